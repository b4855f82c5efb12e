"""The parts of a window of frames that are solved on their own."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.morphology import boxes_around, grown
from trbu_cli.restore.fill.blocks import is_one_block

# Around the holes. What a hole hides must still be in its area one frame later.
_MARGIN, _BRIEF_MARGIN = 5, 2  # cells: the least around a hole that lasts, and around dirt
_FASTEST_PAN = 1 / 16  # of the frame's longer side, from one frame to the next
_CONTEXT_FRAMES, _BRIEF_CONTEXT = 4, 2
_BRIEF = 3  # frames, for which dirt lasts at most


class Area(NamedTuple):
    frames: range
    box: Box  # in cells
    holed: Booleans  # the cells whose holes it fills, in all of the window

    @property
    def cells(self) -> int:
        return len(self.frames) * self.box.width * self.box.height


def areas_of(
    holed: Booleans, covered: Booleans, size: tuple[int, int], speed: Callable[[range, Box], float]
) -> list[Area]:
    """`holed` tells the cells of each frame that have holes, and `covered` those that are all hole.

    `speed` is the fastest motion in a box of cells in some frames, in pixels a frame.
    Dirt all over large frames would join into one area. Each speck then gets a few frames instead.
    """
    labels, _ = ndimage.label(holed, np.ones((3, 3, 3)))
    margins, brief = np.zeros(holed.shape, int), np.zeros_like(holed)
    # A deep hole that lasts may be inpainted, and then needs texture from further off.
    deep = ndimage.minimum_filter1d(covered, _BRIEF + 1, axis=0)
    for label, index in enumerate(ndimage.find_objects(labels), 1):
        own, frames = labels[index] == label, range(len(holed))[index[0]]
        is_brief = len(frames) <= min(_BRIEF, len(holed) - 1)
        least, margin = (_BRIEF_MARGIN, _MARGIN) if is_brief else (_MARGIN, _margin(size))
        if least < margin and (is_brief or not deep[index][own].any()):
            box = Box(index[2].start, index[1].start, *own.shape[:0:-1])
            reach = _BRIEF_CONTEXT * speed(frames, box.grown(_BRIEF_MARGIN)) / CELL
            margin = round(min(max(_BRIEF_MARGIN + min(box.shape) // 4 + reach, least), margin))
        margins[index][own], brief[index][own] = margin, is_brief
    together = _around(holed, margins, _CONTEXT_FRAMES)
    apart = _around(holed & ~brief, margins, _CONTEXT_FRAMES)
    for time in np.flatnonzero(brief.any(axis=(1, 2))).tolist():
        frames = range(len(holed))[max(time - _BRIEF_CONTEXT, 0) : time + _BRIEF_CONTEXT + 1]
        own = np.zeros_like(brief)
        own[time] = brief[time]
        apart += [Area(frames, box, own) for box in _boxes(margins[time] * brief[time])]
    return min(together, apart, key=lambda areas: sum(map(_work, areas)))


def areas_in_all_frames(holed: Booleans, size: tuple[int, int], *, is_cropped: bool) -> list[Area]:
    """For a method that takes all frames of a window."""
    margin = _margin(size)
    return _around(holed, margin if is_cropped else max(holed.shape), len(holed))


def _work(area: Area) -> int:
    """With their context, tiles cover an area about twice."""
    return area.cells * (1 if is_one_block(area.box.shape) else 2)


def _margin(size: tuple[int, int]) -> int:
    return max(_MARGIN, math.ceil(_FASTEST_PAN * max(size) / CELL))


def _boxes(margins: Array) -> list[Box]:
    """Around the cells that have a margin."""
    near = np.zeros(margins.shape, bool)
    for margin in set(margins[margins > 0].tolist()):
        near |= grown(margins == margin, margin, (0, 1))
    return boxes_around(near)


def _around(holed: Booleans, margins: Array | int, context: int) -> list[Area]:
    """Holes that lie far apart in time get areas of their own, as two subtitles do."""
    areas, margins = [], holed * margins
    runs, _ = ndimage.label(grown(np.any(holed, axis=(1, 2)), context, [0]))
    for (times,) in ndimage.find_objects(runs):
        for box in _boxes(margins[times].max(axis=0)):
            own = times.start + np.flatnonzero(holed[times, *box.slices].any(axis=(1, 2)))
            frames = range(len(holed))[max(own[0] - context, 0) : own[-1] + 1 + context]
            areas.append(Area(frames, box, holed))
    return areas
