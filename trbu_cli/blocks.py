"""Cutting visual data into blocks around its holes, and fading their fills together.

The plan depends on the holes alone, never on the number of workers.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from trbu_cli.model import Array, Booleans
from trbu_cli.survey import distinct

_CELL = 16  # holes are surveyed in squares of this many pixels; the lengths below count cells
_TILE = 32
_LARGEST_UNCUT = 48
_FADE = 1
_CONTEXT = 2
_WIDE_CONTEXT = 6  # around a hole that covers a whole cell: its texture comes from further off


@dataclass(frozen=True)
class Box:
    """A rectangle of rows and columns; `bottom` and `right` lie just outside it."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def around(cls, marked: Booleans, top: int = 0, left: int = 0) -> Self:
        """The smallest box around all that is true in a plane which starts at `top`, `left`."""
        rows, columns = np.flatnonzero(marked.any(axis=1)), np.flatnonzero(marked.any(axis=0))
        first, last = (top + rows[0], left + columns[0]), (top + rows[-1], left + columns[-1])
        return cls(int(first[0]), int(first[1]), int(last[0]) + 1, int(last[1]) + 1)

    @property
    def slices(self) -> tuple[slice, slice]:
        """Its index into a plane."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def shape(self) -> tuple[int, int]:
        """Its height and width."""
        return self.bottom - self.top, self.right - self.left

    def grown(self, margin: int) -> "Box":
        """Wider by `margin` on every side; the far sides may leave the plane."""
        top, left = max(self.top - margin, 0), max(self.left - margin, 0)
        return Box(top, left, self.bottom + margin, self.right + margin)

    def cut(self, visual: Array) -> Array:
        """Its part of an array of axes (frames, rows, columns, channels)."""
        return visual[:, *self.slices]


@dataclass(frozen=True)
class Block:
    """A piece of work. Blocks are merged in order, each fading in over those before it."""

    window: Box  # what the solver sees
    target: Box  # whose holes it fills
    solid: Box  # where it counts alone; its weight falls to zero over one fade outside this

    def weights(self, rows: Array, columns: Array) -> Array:
        """Its share of the fill at these pixels."""
        width = _FADE * _CELL + 1
        down = np.maximum(self.solid.top - rows, rows + 1 - self.solid.bottom).clip(0, width)
        across = np.maximum(self.solid.left - columns, columns + 1 - self.solid.right)
        return np.asarray((1 - down / width) * (1 - across.clip(0, width) / width))


def plan(missing: Booleans) -> list[Block]:
    """Tiles that have holes, cropped to them; then each hole that is too deep for a tile."""
    rows, columns = missing.shape[1:3]
    needed = distinct(missing)
    holed, blank = _cells(np.broadcast_to(needed, (len(needed), rows, columns, needed.shape[3])))

    def in_pixels(cells: Box) -> Box:
        bottom, right = min(cells.bottom * _CELL, rows), min(cells.right * _CELL, columns)
        return Box(cells.top * _CELL, cells.left * _CELL, bottom, right)

    def block(target: Box, solid: Box, context: int) -> Block:
        window = target.grown(context)
        while blank[window.slices].all():
            window = window.grown(max(window.shape))
        return Block(*map(in_pixels, (window, target, solid)))

    def context_of(target: Box) -> int:
        return _WIDE_CONTEXT if blank[target.grown(1).slices].any() else _CONTEXT

    deep = _deep_holes(blank)
    if holed.size <= _LARGEST_UNCUT**2:
        target = Box.around(holed)
        return [block(target, target, max([context_of(target), *map(_deep_context, deep)]))]
    for hole in deep:
        holed[hole.slices] = False
    blocks = []
    for (top, bottom), (left, right) in product(*map(_tile_spans, holed.shape)):
        reach = Box(max(top - _FADE, 0), max(left - _FADE, 0), bottom, right)
        if holed[reach.slices].any():
            target = Box.around(holed[reach.slices], reach.top, reach.left)
            blocks.append(block(target, Box(top, left, bottom, right), context_of(target)))
    return blocks + [block(hole.grown(_FADE), hole, _deep_context(hole)) for hole in deep]


def _cells(missing: Booleans) -> tuple[Booleans, Booleans]:
    """Which cells have something missing, and which have nothing observed."""
    starts = np.arange(0, missing.shape[2], _CELL)
    holed, blank = [], []
    for top in range(0, missing.shape[1], _CELL):
        band = missing[:, top : top + _CELL]
        holed.append(np.logical_or.reduceat(np.any(band.any(axis=(0, 1)), axis=1), starts))
        blank.append(np.logical_and.reduceat(np.all(band.all(axis=(0, 1)), axis=1), starts))
    return np.array(holed), np.array(blank)


def _tile_spans(cells: int) -> list[tuple[int, int]]:
    count = -(-cells // _TILE)
    return [(cells * index // count, cells * (index + 1) // count) for index in range(count)]


def _deep_holes(blank: Booleans) -> list[Box]:
    """Boxes, apart from each other, around the holes that cover two cells by two."""
    corners = blank[:-1, :-1] & blank[1:, :-1] & blank[:-1, 1:] & blank[1:, 1:]
    if not corners.any():
        return []
    from scipy import ndimage

    covered = ndimage.binary_dilation(np.pad(corners, (0, 1)), np.ones((3, 3), bool), iterations=2)
    while True:
        boxes = ndimage.find_objects(ndimage.label(covered, np.ones((3, 3)))[0])
        if all(covered[box].all() for box in boxes):
            return [Box(down.start, across.start, down.stop, across.stop) for down, across in boxes]
        for box in boxes:
            covered[box] = True


def _deep_context(hole: Box) -> int:
    return max(_WIDE_CONTEXT, min(hole.shape) // 2)
