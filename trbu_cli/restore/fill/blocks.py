"""Cutting visual data into blocks around its holes, and fading their fills together.

The plan depends on the holes and the size of a tile, never on the number of workers.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from trbu_cli.core.boxes import CELL, Box, boxes_around
from trbu_cli.core.mask import unbroadcast
from trbu_cli.core.model import Array, Booleans

# These lengths count cells.
TILES = (32, 16, 8, 4, 2)  # the usual side first, then those for less memory
_FADE = 1
_CONTEXT = 2
_WIDE_CONTEXT = 6  # around a hole that covers a whole cell: its texture comes from further off
_FADE_FRAMES = 2
_CONTEXT_FRAMES = 2

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Frames:
    """A block's extent in time, with the meanings that `Block` gives these names."""

    window: slice
    target: slice
    solid_from: int


@dataclass(frozen=True)
class Block:
    """A piece of work. Blocks are merged in order, each fading in over those before it."""

    window: Box  # what the solver sees
    target: Box  # whose holes it fills
    solid: Box  # where it counts alone; its weight falls to zero over one fade outside this
    frames: Frames

    @property
    def pixels(self) -> int:
        """How many the solver sees, over all frames."""
        (height, width), span = self.window.shape, self.frames.window
        return int(span.stop - span.start) * height * width

    @property
    def seen(self) -> Index:
        """The window's index into an array of axes (frames, rows, columns, channels)."""
        return self.frames.window, *self.window.slices

    @property
    def filled(self) -> Index:
        """The target's index into that array."""
        return self.frames.target, *self.target.slices

    @property
    def filled_of_seen(self) -> Index:
        """The target's index into the window."""
        return tuple(
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(self.filled, self.seen, strict=True)
        )

    def weights(self, frames: Array, rows: Array, columns: Array) -> Array:
        """Its share of the fill at these pixels."""
        width = _FADE * CELL + 1
        down = np.maximum(self.solid.top - rows, rows + 1 - self.solid.bottom).clip(0, width)
        across = np.maximum(self.solid.left - columns, columns + 1 - self.solid.right)
        early = (self.frames.solid_from - frames).clip(0) / (_FADE_FRAMES + 1)
        return np.asarray((1 - down / width) * (1 - across.clip(0, width) / width) * (1 - early))


@dataclass(frozen=True)
class Cut:
    """How finely to cut."""

    tile: int = TILES[0]  # cells
    length: int | None = None  # frames; None for all
    local: bool = True  # the solver needs only the surroundings of the holes, not whole tiles
    deep_apart: bool = True  # a hole that is too deep for a tile is one block, however large


def plan(missing: Booleans, cut: Cut = Cut()) -> list[Block]:
    """For each span of frames: tiles that have holes, then each hole too deep for a tile."""
    needed, count = unbroadcast(missing), len(missing)
    blocks = []
    for start, stop in _spans(count, cut.length or count):
        target = slice(max(start - _FADE_FRAMES, 0), stop)
        margin = _CONTEXT_FRAMES
        while True:
            window = slice(max(target.start - margin, 0), min(stop + margin, count))
            if len(needed) == 1 or window == slice(0, count) or not needed[window].all():
                break
            margin *= 2
        blocks += _plan_frames(missing, Frames(window, target, start), cut)
    return blocks


def cells(missing: Booleans) -> tuple[Booleans, Booleans]:
    """Which cells have something missing, and in which of its channels each has nothing known."""
    needed = unbroadcast(missing)
    missing = np.broadcast_to(needed, (len(needed), *missing.shape[1:3], needed.shape[3]))
    starts = np.arange(0, missing.shape[2], CELL)
    holed, blank = [], []
    for top in range(0, missing.shape[1], CELL):
        band = missing[:, top : top + CELL]
        holed.append(np.logical_or.reduceat(np.any(band.any(axis=(0, 1)), axis=1), starts))
        blank.append(np.logical_and.reduceat(band.all(axis=(0, 1)), starts))
    return np.array(holed), np.array(blank)


def _plan_frames(missing: Booleans, frames: Frames, cut: Cut) -> list[Block]:
    rows, columns = missing.shape[1:3]
    seen = missing[frames.window]
    holed, blank = cells(seen)
    if not holed.any():
        return []
    blank &= ~blank.all(axis=(0, 1))  # no window is wide enough to find an unseen channel

    # What a frame hides may lie far off in the next.
    hidden = np.any([cells(f[None])[1] for f in seen[: len(unbroadcast(seen))]], 0)

    def block(target: Box, solid: Box, context: int) -> Block:
        window = target.grown(context)
        while blank[window.slices].all(axis=(0, 1)).any():
            window = window.grown(max(window.shape))
        return Block(
            window.in_pixels(rows, columns),
            target.in_pixels(rows, columns),
            solid.in_pixels(rows, columns),
            frames,
        )

    def context_of(target: Box) -> int:
        wide = hidden[target.grown(1).slices].any()
        return min(_WIDE_CONTEXT if wide else _CONTEXT, cut.tile // 2)

    deep = _deep_holes(blank) if cut.deep_apart else []
    if cut.local and holed.size <= (1.5 * cut.tile) ** 2:  # cutting would gain too little
        target = Box.around(holed)
        return [block(target, target, max([context_of(target), *map(_deep_context, deep)]))]
    for hole in deep:
        holed[hole.slices] = False
    blocks = []
    for (top, bottom), (left, right) in product(*(_spans(n, cut.tile) for n in holed.shape)):
        solid = Box(top, left, bottom, right)
        target = replace(solid, top=max(top - _FADE, 0), left=max(left - _FADE, 0))
        if holed[target.slices].any():
            if cut.local:
                target = Box.around(holed[target.slices], target.top, target.left)
            blocks.append(block(target, solid, context_of(target)))
    return blocks + [block(hole.grown(_FADE), hole, _deep_context(hole)) for hole in deep]


def _spans(length: int, longest: int) -> list[tuple[int, int]]:
    count = -(-length // longest)
    return [(length * index // count, length * (index + 1) // count) for index in range(count)]


def _deep_holes(blank: Booleans) -> list[Box]:
    """Boxes, apart from each other, around the holes that cover two cells by two."""
    corners = blank[:-1, :-1] & blank[1:, :-1] & blank[:-1, 1:] & blank[1:, 1:]
    if not corners.any():
        return []
    from scipy import ndimage

    padded = np.pad(corners.any(axis=2), (0, 1))
    covered = ndimage.binary_dilation(padded, np.ones((3, 3), bool), iterations=2)
    return boxes_around(covered)


def _deep_context(hole: Box) -> int:
    return max(_WIDE_CONTEXT, min(hole.shape) // 2)
