"""How well `--follow` covers objects, from a mask or a box on the first frame, and how fast.

    python -m benchmarks.follow FOLDER

The folder holds clips `NAME.mp4`, and their true masks `NAME_mask.mkv`.
"""

import argparse
import time
from pathlib import Path

import av
import numpy as np
from scipy import ndimage

from benchmarks.common import heading, row, timed
from trbu_cli import complete, find
from trbu_cli.core.boxes import Box

DISC = np.hypot(*np.ogrid[-4:5, -4:5]) <= 4


def frames_of(path):
    with av.open(path) as clip:
        return np.array([frame.to_ndarray(format="rgb24") for frame in clip.decode(video=0)])


def cover_and_spread(masks, truth):
    sizes, inside = truth.sum((1, 2)), (masks & truth).sum((1, 2))
    spread = masks.sum() / ndimage.binary_dilation(truth, DISC[None]).sum()
    return np.mean(inside[sizes > 0] / sizes[sizes > 0]), spread


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    heading("clip", "cover", "spread", "cover from a box", "spread", "following, ms", "fill, ms")
    rows, options = [], {"layout": "tyxc", "clock": time.process_time}
    for path in sorted(parser.parse_args().folder.glob("*.mp4")):
        frames = frames_of(path)
        truth = frames_of(path.with_name(f"{path.stem}_mask.mkv"))[..., 0] > 127
        found, following = timed(find, frames, follow=truth[0], **options)
        from_box = find(frames, follow=tuple(Box.around(truth[0])), layout="tyxc")
        _, filling = timed(complete, frames, found.mask, jobs=1, **options)
        scores = [n for it in (found, from_box) for n in cover_and_spread(it.mask[1:], truth[1:])]
        rows.append([*scores, 1000 * following / len(frames), 1000 * filling / len(frames)])
        row(path.stem, *(f"{n:.3f}" for n in rows[-1]))
    row("mean", *(f"{n:.3f}" for n in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
