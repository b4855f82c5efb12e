"""The paper's six experiments, each as a quick preset and at its full size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from trbu_cli.commands.bench import inputs, published
from trbu_cli.commands.bench.cases import CaseMask, Dataset
from trbu_cli.commands.bench.methods import BenchMethod
from trbu_cli.commands.bench.plan import BenchPlan, Cell, cross, variants
from trbu_cli.commands.bench.request import BenchRequest, Experiment
from trbu_cli.core.errors import InputError, UsageError

_SYNTHETIC_MU0 = 10**-2.5
_EVERY_FIVE_PERCENT = tuple(step / 20 for step in range(1, 20))
_QUICK_FRAMES = 8
_GRAFFITI_SIZE = (256, 384)


def _balance(request: BenchRequest) -> BenchPlan:
    rates = request.rates or (_EVERY_FIVE_PERCENT if request.full else (0.15, 0.3, 0.5, 0.8))
    trbu = BenchMethod.named("trbu").with_settings(mu0=_SYNTHETIC_MU0)
    cells = cross(
        [Dataset.planted(3, 8, 2), Dataset.planted(6, 6, 3)],
        _entry_masks(rates),
        lambda d: [trbu.with_settings(step_length=k + 1) for k in range(len(d.truth.shape) // 2)],
    )
    note = "the paper finds that the more balanced unfolding recovers from fewer samples"
    trials = _trials(request, 100)
    return BenchPlan(cells, trials, "recovery curves", recovered_below=1e-6, notes=[note])


def _exact_recovery(request: BenchRequest) -> BenchPlan:
    rates = request.rates or (published.RECOVERY_RATES if request.full else (0.3,))
    cells = []
    for ring, errors in published.RECOVERY.items():
        by_rate = dict(zip(published.RECOVERY_RATES, errors, strict=True))
        for cell in _planted_cells(request, [ring], rates, _SYNTHETIC_MU0):
            error = by_rate.get(cell.mask.rate or 0) if cell.method.name == "trbu" else None
            cells.append(replace(cell, published=error))
    return BenchPlan(cells, _trials(request, 10), "re", recovered_below=1e-6)


def _phase_transition(request: BenchRequest) -> BenchPlan:
    ranks = request.ranks or (range(2, 20) if request.full else (2, 4, 6))
    rates = request.rates or (_EVERY_FIVE_PERCENT if request.full else (0.1, 0.3, 0.5))
    cells = _planted_cells(request, [(20, 4, rank) for rank in ranks], rates, 1e-2)
    note = "the paper finds that recovery follows df_M, and leaves open the rates below it"
    trials = _trials(request, 10)
    return BenchPlan(cells, trials, "recovery map", recovered_below=1e-4, notes=[note])


def _planted_cells(
    request: BenchRequest, rings: list[tuple[int, int, int]], rates: Sequence[float], mu0: float
) -> list[Cell]:
    named = map(BenchMethod.named, request.methods or ["trbu"])
    methods = [each.with_settings(mu0=mu0) if each.name == "trbu" else each for each in named]
    datasets = [Dataset.planted(*ring) for ring in rings]
    return cross(datasets, _entry_masks(rates), lambda dataset: variants(methods, dataset, "auto"))


def _entry_masks(rates: Sequence[float]) -> Callable[[Dataset], list[CaseMask]]:
    return lambda _: [CaseMask("entry", rate) for rate in rates]


def _pictures(request: BenchRequest) -> BenchPlan:
    datasets, notes = _find(request, published.PICTURES, "yxc", None if request.full else 1)
    rates = request.rates or ([step / 10 for step in range(1, 10)] if request.full else [0.1])
    cells = cross(datasets, _entry_masks(rates), partial(_paper_methods, request))
    notes.append("the paper gives these results as curves, so there are no numbers to compare with")
    return BenchPlan(cells, _trials(request, 10), notes=notes)


def _masks(request: BenchRequest) -> BenchPlan:
    datasets, notes = _find(request, ["house"], "yxc")
    if request.full:
        [second], _ = _find(request, ["llama", "kodim04"], "yxc", 1)
        if second.name != "llama":
            second = replace(inputs.resized(second, *_GRAFFITI_SIZE), name="kodim04, reduced")
            notes.append("no file is named llama, so a part of kodim04 is used instead")
        datasets.append(second)
    names = [*request.masks, *("text", "scratches")[len(request.masks) :]]
    if len(names) > 2:
        raise UsageError("this experiment takes two --masks: the text, then the graffiti")
    mask_of = dict(zip(datasets, names, strict=False))
    cells = cross(
        datasets,
        lambda dataset: inputs.masks_for(dataset, [mask_of[dataset]], [0.9]),
        partial(_paper_methods, request),
    )
    notes.append("the paper's figures are for its own masks, which docs/paper.md rebuilds")
    return BenchPlan(list(map(_with_published_psnr, cells)), _trials(request, 1), notes=notes)


def _video(request: BenchRequest) -> BenchPlan:
    datasets, notes = _find(request, published.CLIPS, "yxct", None if request.full else 1)
    if not request.full:
        datasets = list(map(_middle_frames, datasets))
        notes.append("the paper's figures are for whole clips: --full shows them for comparison")
    masks = _entry_masks(request.rates or [published.VIDEO_RATE])
    cells = cross(datasets, masks, partial(_paper_methods, request))
    cells = [_with_published_psnr(c) if c.mask.rate == published.VIDEO_RATE else c for c in cells]
    return BenchPlan(cells, _trials(request, 5), notes=notes)


def _middle_frames(clip: Dataset) -> Dataset:
    """The middle, as a clip may fade in. Renamed, so that no published PSNR is shown for it."""
    start = max(clip.truth.shape[0] - _QUICK_FRAMES, 0) // 2
    frames = np.asarray(clip.truth)[start : start + _QUICK_FRAMES]
    missing = None if clip.missing is None else clip.missing[start : start + _QUICK_FRAMES]
    return Dataset.of(f"{clip.name}, {len(frames)} frames", frames, clip.layout, missing)


def _trials(request: BenchRequest, in_the_paper: int) -> int:
    return request.trials or (in_the_paper if request.full else 1)


def _paper_methods(request: BenchRequest, dataset: Dataset) -> Iterator[BenchMethod]:
    """The methods, with the settings that the paper used on this dataset."""
    methods = map(BenchMethod.named, request.methods or published.METHODS)
    mu0 = published.DRAWN_MASK_MU0 if request.experiment == "masks" else published.RANDOM_MASK_MU0
    is_clip = "t" in (dataset.layout or "")
    vdt = request.vdt or ("both" if request.full else "better")
    for method in variants(methods, dataset, vdt):
        with_vdt = method.uses_vdt
        if with_vdt and dataset.name in published.FACTORS:
            method = method.with_settings(vdt=published.FACTORS[dataset.name])
        if is_clip:
            ring_rank, cp_rank = published.CLIP_RANKS[with_vdt]
        else:
            ring_rank, cp_rank = published.OWN_RANKS.get(dataset.name, published.PICTURE_RANKS)
        settings: dict[str, dict[str, object]] = {
            "trbu": {"mu0": mu0},
            "tr-als": {"rank_cap": ring_rank},
            "fbcp": {"rank_cap": cp_rank},
            "sttc": {"weights": (1, 0)},
        }
        yield method.with_settings(**settings.get(method.name, {}))


def _with_published_psnr(cell: Cell) -> Cell:
    if cell.method.name not in published.METHODS or cell.dataset.name not in published.PSNR:
        return cell
    figures = published.PSNR[cell.dataset.name][0 if cell.method.uses_vdt else 1]
    return replace(cell, published=figures[published.METHODS.index(cell.method.name)])


def _find(
    request: BenchRequest, names: Sequence[str], layout: str, most: int | None = None
) -> tuple[list[Dataset], list[str]]:
    """The paper's data among the inputs, by file name, and a note on what is not there."""
    files: dict[str, Path] = {}
    for path in inputs.files_in(request.inputs):
        files.setdefault(path.stem.lower().removeprefix("vid_"), path)
    found = [name for name in names if name in files][:most]
    if not found:
        raise InputError(
            f"--experiment {request.experiment} needs a file named {' or '.join(names)}: give "
            "the folder of the paper's data as INPUT"
        )
    absent = [name for name in names if name not in files]
    notes = [f"not found, and left out: {', '.join(absent)}"] if absent and not most else []
    return [inputs.read_dataset(files[name], name, layout) for name in found], notes


PLANS: dict[Experiment, Callable[[BenchRequest], BenchPlan]] = {
    "balance": _balance,
    "exact-recovery": _exact_recovery,
    "phase-transition": _phase_transition,
    "pictures": _pictures,
    "masks": _masks,
    "video": _video,
}
