"""Check the estimate, the uncertainty, the defect finders and the scores against the truth.

    python -m benchmarks.trust FOLDER...    # about 35 s of CPU for each picture

Each PNG or JPEG gives its central 256×256 pixels. Prints Markdown; needs scikit-image.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from benchmarks import planted
from trbu_cli.core.settings import Settings
from trbu_cli.restore.detect.finders import find_defects
from trbu_cli.restore.fill.array import fill
from trbu_cli.restore.masks import patterns
from trbu_cli.restore.metrics.scores import score
from trbu_cli.restore.uncertainty.estimate import Filled, assess
from trbu_cli.runtime.resources import Resources

SIDE = 256
KINDS = ("random", *patterns.NAMES)
RATES = (0.1, 0.2, 0.3, 0.5)


def pictures(folders):
    paths = [path for folder in folders for path in folder.iterdir()]
    for path in sorted(paths, key=lambda path: path.name):  # the order decides the masks
        if path.suffix.lower() in (".png", ".jpg", ".jpeg"):
            whole = np.asarray(Image.open(path).convert("RGB"))
            top, left = (max(size - SIDE, 0) // 2 for size in whole.shape[:2])
            yield path.stem, whole[top : top + SIDE, left : left + SIDE].copy()


def refill(data, missing):
    fill(data, missing, "yxc", Settings(), resources=Resources(jobs=1), in_place=True)


def trial(truth, kind, seed):
    if kind == "random":
        missing = np.random.default_rng(seed).random(truth.shape) >= RATES[seed % len(RATES)]
    else:
        plane = patterns.draw(kind, *truth.shape[:2], seed)
        missing = np.broadcast_to(plane[..., None], truth.shape)
    result = np.where(missing, 0, truth)
    started = time.process_time()
    refill(result, missing)
    filled = time.process_time()
    estimate = assess(Filled(result, missing, "yxc", refill, True), seed=0, with_map=True)
    assessed = time.process_time()

    scores = score(result, truth, missing=missing, layout="yxc")
    errors, stated = np.abs(result - truth.astype(float))[missing], estimate.errors[missing]
    doubtful = stated >= np.quantile(stated, 0.9)
    gap = abs(estimate.psnr - scores.psnr_holes)
    return {
        "gap": gap,
        "in range": gap <= estimate.margin,
        "fill": filled - started,
        "extra": assessed - filled,
        "covered": np.mean(errors <= 1.645 * stated),
        "ratio": np.mean(errors[doubtful] ** 2) / np.mean(errors[~doubtful] ** 2),
        "disagreement": max(
            abs(scores.psnr - peak_signal_noise_ratio(truth, result)),
            abs(scores.ssim - structural_similarity(truth, result, channel_axis=2)),
        ),
    }


def table(heading, rows):
    print("\n|", " | ".join(heading), "|\n" + "|---" * len(heading) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|")


def summary(name, trials):
    of = {key: np.array([each[key] for each in trials]) for key in trials[0]}
    return (
        name,
        len(trials),
        f"{np.median(of['gap']):.2f} dB",
        f"{np.mean(of['gap'] <= 2.5):.0%}",
        f"{of['in range'].mean():.0%}",
        f"{np.median(of['extra'] / of['fill']):.2f}×",
        f"{of['covered'].mean():.0%} ({of['covered'].min():.0%} to {of['covered'].max():.0%})",
        f"{np.median(of['ratio']):.1f}× ({of['ratio'].min():.1f}×)",
    )


def check_estimates(subjects, kinds, seed):
    trial(subjects[0][1], "boxes", 0)  # loads the compiled kernels, which is no part of a fill
    trial(subjects[0][1][:48, :48], "random", 0)
    trials = {kind: [] for kind in kinds}
    for index, (name, truth) in enumerate(subjects):
        for kind in kinds:
            trials[kind].append(trial(truth, kind, seed + index))
            print(
                name, kind, *(f"{k} {v:.2f}" for k, v in trials[kind][-1].items()), file=sys.stderr
            )
    every = [each for some in trials.values() for each in some]
    heading = (
        *("holes", "cases", "median gap", "within 2.5 dB", "within the stated range"),
        *("extra CPU time, median", "90% interval covers, mean (range)"),
        "most uncertain tenth, median (least)",
    )
    table(heading, [summary(name, some) for name, some in (trials | {"all": every}).items()])
    worst = max(each["disagreement"] for each in every)
    print(f"\nPSNR and SSIM differ from scikit-image's by at most {worst:.0e}.")


def check_finders(subjects, seed):
    rows, random = [], np.random.default_rng(seed)
    for kind in ("pixels", "lines", "dust", "scratches"):
        found, marked = [], []
        for _, clean in subjects:
            damaged, labels = getattr(planted, kind)(clean, random)
            found += list(planted.found(find_defects(damaged, [kind], 1)[kind], labels))
            marked.append(find_defects(clean, [kind], 1)[kind].mean())
        worst = f"{max(marked):.3%} ({subjects[np.argmax(marked)][0]})"
        rows.append((kind, len(found), f"{np.mean(found):.1%}", f"{np.mean(marked):.3%}", worst))
    table(("defect", "planted", "found", "clean picture marked, mean", "most"), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--holes", nargs="*", choices=KINDS, default=KINDS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--draws", type=int, default=3, help="masks of each kind for a picture")
    options = parser.parse_args()
    subjects = list(pictures(options.folders)) * options.draws
    if options.holes:
        check_estimates(subjects, options.holes, options.seed)
    check_finders(subjects, options.seed)


if __name__ == "__main__":
    main()
