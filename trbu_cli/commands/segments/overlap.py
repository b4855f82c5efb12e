"""Fading one segment's fill into the next one's, where both have filled the same frames.

Two segments guess differently what no frame shows. Within a shot, that would be a jump.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.layers import Area, Layer
from trbu_cli.core.model import Booleans
from trbu_cli.imaging.cuts import Thumbnail, find_cuts
from trbu_cli.io.atomic import atomic_write
from trbu_cli.restore.fill.held_frames import MaskedFrame

FADE = 20  # frames before a segment


def is_needed(before: Sequence[MaskedFrame], after: Sequence[MaskedFrame]) -> bool:
    """Whether a hole lasts from the last of these frames into the next, with no cut between."""
    if not after or not (before[-1][1].target & after[0][1].target).any():
        return False
    near = [chunk.layers()[0].preview() for chunk, _ in (*before[-4:], *after[:3])]
    small = [Thumbnail.of(each, np.zeros((*each.shape[:2], 1), bool)) for each in near]
    changes = [0.0, *(one.change_to(other) for one, other in pairwise(small))]
    return len(before[-4:]) not in find_cuts(changes)


def store(frames: Sequence[MaskedFrame], path: Path) -> None:
    """Their filled samples."""
    arrays = {}
    for name, layer, area, holes in _holes(frames):
        arrays[f"{name} values"] = layer.read(area, holes)[holes[..., 0]]
        arrays[f"{name} places"] = np.argwhere(holes[..., 0]).astype("i4") + np.array(
            [area[0].start, area[1].start], "i4"
        )
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


def fade(frames: Sequence[MaskedFrame], path: Path) -> None:
    """Move their holes, more with each frame, to what the next segment has stored for them."""
    with np.load(path) as theirs:
        for name, layer, area, holes in _holes(frames):
            if f"{name} values" not in theirs:
                continue
            at = theirs[f"{name} places"] - np.array([area[0].start, area[1].start])
            inside = ((at >= 0) & (at < holes.shape[:2])).all(axis=1)
            values, share = layer.read(area, holes).copy(), (FADE + name[0] + 1) / FADE
            mixed = (1 - share) * values[*at[inside].T] + share * theirs[f"{name} values"][inside]
            values[*at[inside].T] = mixed if values.dtype.kind == "f" else np.rint(mixed)
            layer.write(area, values, holes)


def _holes(
    frames: Sequence[MaskedFrame],
) -> Iterator[tuple[tuple[int, int, int], Layer, Area, Booleans]]:
    """Each layer's area with holes, named by its frame (the last is −1), field and place."""
    for time, (chunk, mask) in enumerate(frames, -len(frames)):
        target = np.all(chunk.as_stored(mask.target), axis=2)
        fields = chunk.fields() if chunk.is_interlaced else [(slice(None), chunk.layers())]
        for field, (rows, layers) in enumerate(fields):
            if (own := target[rows]).any():
                area = Box.around(own).in_cells(CELL).in_pixels(*own.shape).slices
                for place, layer in enumerate(layers):
                    yield (time, field, place), layer, area, own[area][..., None]
