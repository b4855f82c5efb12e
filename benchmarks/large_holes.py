"""The default method on holes 60 to 100 pixels wide: its PSNR, and a sheet to judge by eye.

    python -m benchmarks.large_holes [PICTURE...] [--layouts N] [--effort E] [--sheet OUT.png]

Each square of 256 pixels gets one hole, a box or a blob. Only `complete()` is called, so
PYTHONPATH can name another version to compare with.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.common import heading, psnr, row, timed
from fixtures.photos import PHOTOS, SAMPLES, read
from trbu_cli import complete

SQUARE, SHOWN = 256, 128


def draw_holes(shape, seed):
    """The missing pixels, and the centre of each hole."""
    random, missing, centres = np.random.default_rng(seed), np.zeros(shape, bool), []
    corners = np.ndindex(*(max(side // SQUARE, 1) for side in shape))
    for index, corner in enumerate(corners):
        room = np.minimum(shape, SQUARE) - SHOWN // 2
        centres.append(SQUARE * np.array(corner) + random.integers(SHOWN // 2, room + 1))
        radii = random.uniform(30, 50, (2, 1, 1))
        down, across = (np.indices(shape) - centres[-1][:, None, None]) / radii
        if (index + seed) % 2:
            angle = np.arctan2(down, across) + random.uniform(0, 2 * np.pi)
            outline = 1 + 0.12 * np.sin(3 * angle) + 0.08 * np.sin(5 * angle)
            missing |= np.hypot(down, across) < outline
        else:
            missing |= np.maximum(abs(down), abs(across)) < 1
    return missing, centres


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="*", type=Path, default=[SAMPLES / p for p in PHOTOS])
    parser.add_argument("--layouts", type=int, default=2, help="sets of holes for each picture")
    parser.add_argument("--effort", default="normal")
    parser.add_argument("--sheet", type=Path, help="write each hole's truth above its fill")
    asked = parser.parse_args()
    small = read(asked.pictures[0])[:96, :96]
    complete(small, np.pad(np.ones((40, 40), bool), 28))  # compiles, and loads every library

    heading("picture", "PSNR in the holes", "CPU seconds a hole")
    sheet = []
    for path in asked.pictures:
        truth, fills, masks, shown, seconds = read(path), [], [], [], 0
        for seed in range(asked.layouts):
            missing, centres = draw_holes(truth.shape[:2], seed)
            damaged = truth * ~missing[..., None]
            options = {"effort": asked.effort, "jobs": 1, "clock": time.process_time}
            result, took = timed(complete, damaged, missing, **options)
            fills.append(result.data)
            masks.append(missing)
            seconds += took
            for top, left in np.subtract(centres, SHOWN // 2):
                crop = np.s_[top : top + SHOWN, left : left + SHOWN]
                shown.append(np.vstack([truth[crop], result.data[crop]]))
        truths = [truth] * len(fills)
        score = psnr(np.array(fills)[np.array(masks)], np.array(truths)[np.array(masks)])
        row(path.stem, score, seconds / len(shown))
        sheet.append(np.hstack(shown))
    if asked.sheet:
        width = max(strip.shape[1] for strip in sheet)
        padded = [np.pad(strip, [(0, 4), (0, width - strip.shape[1]), (0, 0)]) for strip in sheet]
        Image.fromarray(np.vstack(padded)).save(asked.sheet)


if __name__ == "__main__":
    main()
