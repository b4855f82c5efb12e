"""Cutting visual data into blocks around its holes, and blending their fills.

The plan depends on the holes and the size of a tile, never on the number of workers.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.mask import Mask, unbroadcast
from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.morphology import boxes_around

# These lengths count cells.
TILES = (32, 16, 8, 4, 2)  # the usual side first, then those for less memory
_BLEND = 1
_CONTEXT = 2
_WIDE_CONTEXT = 6  # around a hole that covers a whole cell: its texture comes from further off
_SOURCE_CONTEXT = 14  # around a large hole, into which whole pieces are copied
_BLEND_FRAMES = 2
_CONTEXT_FRAMES = 2

Index = tuple[slice, ...]


@dataclass(frozen=True)
class FrameSpan:
    """A block's extent in time, with the meanings that `Block` gives these names."""

    window: slice
    target: slice
    core_from: int


@dataclass(frozen=True)
class Block:
    """A piece of work. Blocks are merged in order, each blended over those before it."""

    window: Box  # what the solver sees
    target: Box  # whose holes it fills
    core: Box  # where its weight is 1; outside, the weight falls to 0 within one cell
    frames: FrameSpan

    @property
    def pixels(self) -> int:
        """How many the solver sees, over all frames."""
        (height, width), span = self.window.shape, self.frames.window
        return int(span.stop - span.start) * height * width

    @property
    def window_index(self) -> Index:
        """The window's index into an array of axes (frames, rows, columns, channels)."""
        return self.frames.window, *self.window.slices

    @property
    def target_index(self) -> Index:
        """The target's index into that array."""
        return self.frames.target, *self.target.slices

    @property
    def target_in_window(self) -> Index:
        """The target's index into the window."""
        return tuple(
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.target_index, self.window_index, strict=True)
        )

    def weights(self, frames: Array, rows: Array, columns: Array) -> Array:
        """Its share of the fill at these pixels."""
        width = _BLEND * CELL + 1
        down = np.maximum(self.core.top - rows, rows + 1 - self.core.bottom).clip(0, width)
        across = np.maximum(self.core.left - columns, columns + 1 - self.core.right)
        early = (self.frames.core_from - frames).clip(0) / (_BLEND_FRAMES + 1)
        return np.asarray((1 - down / width) * (1 - across.clip(0, width) / width) * (1 - early))


@dataclass(frozen=True)
class Tiling:
    """How finely to cut."""

    tile: int = TILES[0]  # cells
    length: int | None = None  # frames; None for all
    local: bool = True  # the solver needs only the surroundings of the holes, not whole tiles
    deep_apart: bool = True  # a hole that is too deep for a tile is one block, however large


def plan(mask: Mask, tiling: Tiling = Tiling()) -> list[Block]:
    """For each span of frames: tiles that have holes, then each hole too deep for a tile."""
    needed, count = unbroadcast(mask.missing), len(mask.missing)
    blocks = []
    for start, stop in _spans(count, tiling.length or count):
        target = slice(max(start - _BLEND_FRAMES, 0), stop)
        margin = _CONTEXT_FRAMES
        while True:
            window = slice(max(target.start - margin, 0), min(stop + margin, count))
            if len(needed) == 1 or window == slice(0, count) or not needed[window].all():
                break
            margin *= 2
        blocks += _plan_frames(mask, FrameSpan(window, target, start), tiling)
    return blocks


def is_one_block(cells: tuple[int, ...], tile: int = TILES[0]) -> bool:
    """Whether cutting so many rows and columns of cells would gain too little."""
    return cells[0] * cells[1] <= (1.5 * tile) ** 2


def cells(missing: Booleans) -> tuple[Booleans, Booleans]:
    """Which cells have any true entry, and in which of its channels each cell is all true."""
    needed = unbroadcast(missing)
    missing = np.broadcast_to(needed, (len(needed), *missing.shape[1:3], needed.shape[3]))
    starts = np.arange(0, missing.shape[2], CELL)
    holed, all_true = [], []
    for top in range(0, missing.shape[1], CELL):
        band = missing[:, top : top + CELL]
        holed.append(np.logical_or.reduceat(np.any(band.any(axis=(0, 1)), axis=1), starts))
        all_true.append(np.logical_and.reduceat(band.all(axis=(0, 1)), starts))
    return np.array(holed), np.array(all_true)


def _plan_frames(mask: Mask, frames: FrameSpan, tiling: Tiling) -> list[Block]:
    rows, columns = mask.target.shape[1:3]
    mask = mask[frames.window,]
    holed, all_missing = cells(mask.missing)
    all_missing &= ~all_missing.all(axis=(0, 1))  # no window can find a channel that has no data
    all_holes = all_missing
    if mask.target is not mask.missing:
        holed, all_targets = cells(mask.target)
        all_holes = all_missing & all_targets
    if not holed.any():
        return []

    # What a frame hides may lie far off in the next.
    varying = mask.missing[: len(unbroadcast(mask.missing))]
    holed_in, hidden_in = zip(*(cells(frame[None]) for frame in varying), strict=True)
    hidden = np.any(hidden_in, axis=0)
    # Motion is measured where a frame has no holes, and may carry what is hidden far off.
    is_clip = tiling.local and len(mask.missing) > 1
    shows_motion = is_clip & ~np.all(holed_in, axis=0)

    def block(target: Box, core: Box, context: int) -> Block:
        window = target.grown(context)
        while all_missing[window.slices].all(axis=(0, 1)).any():
            window = window.grown(max(window.shape))
        return Block(
            window.in_pixels(rows, columns),
            target.in_pixels(rows, columns),
            core.in_pixels(rows, columns),
            frames,
        )

    def context_of(target: Box) -> int:
        around = target.grown(1).slices
        wide = hidden[around].any() or shows_motion[around].any()
        return min(_WIDE_CONTEXT if wide else _CONTEXT, tiling.tile // 2)

    deep = _deep_holes(all_holes) if tiling.deep_apart else []
    if tiling.local and is_one_block(holed.shape, tiling.tile):
        target = Box.around(holed)
        context = tiling.tile // 2 if shows_motion.any() else context_of(target)
        return [block(target, target, max([context, *map(widest_context, deep)]))]
    for hole in deep:
        holed[hole.slices] = False
    blocks = []
    for (top, bottom), (left, right) in product(*(_spans(n, tiling.tile) for n in holed.shape)):
        core = Box.between(top, left, bottom, right)
        target = Box.between(max(top - _BLEND, 0), max(left - _BLEND, 0), bottom, right)
        if holed[target.slices].any():
            if tiling.local:
                target = Box.around(holed[target.slices], target.top, target.left)
            blocks.append(block(target, core, context_of(target)))
    return blocks + [block(hole.grown(_BLEND), hole, widest_context(hole)) for hole in deep]


def _spans(length: int, longest: int) -> list[tuple[int, int]]:
    count = -(-length // longest)
    return [(length * index // count, length * (index + 1) // count) for index in range(count)]


def _deep_holes(all_holes: Booleans) -> list[Box]:
    """Boxes, apart from each other, around the holes that cover two cells by two."""
    corners = all_holes[:-1, :-1] & all_holes[1:, :-1] & all_holes[:-1, 1:] & all_holes[1:, 1:]
    if not corners.any():
        return []
    from scipy import ndimage

    padded = np.pad(corners.any(axis=2), (0, 1))
    covered = ndimage.binary_dilation(padded, np.ones((3, 3), bool), iterations=2)
    return boxes_around(covered)


def widest_context(hole: Box) -> int:
    """The most cells around a hole that its solve looks at."""
    return max(_WIDE_CONTEXT, min(*hole.shape, _SOURCE_CONTEXT), min(hole.shape) // 2)
