"""The parts of a window of frames that are solved on their own."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.model import Booleans
from trbu_cli.imaging.morphology import boxes_around, grown

# Around the holes. What a hole hides must still be in its area one frame later.
_MIN_MARGIN = 5  # cells
_FASTEST_PAN = 1 / 16  # of the frame's longer side, from one frame to the next
_CONTEXT_FRAMES, _BRIEF_CONTEXT = 4, 3
_BRIEF = 3  # frames, for which dirt lasts at most


class Area(NamedTuple):
    frames: range
    box: Box  # in cells
    holed: Booleans  # the cells whose holes it fills, in all of the window

    @property
    def cells(self) -> int:
        return len(self.frames) * self.box.width * self.box.height


def areas_of(holed: Booleans, size: tuple[int, int]) -> list[Area]:
    """`holed` tells the cells of each frame that have holes.

    Dirt all over large frames would join into one area. Each speck then gets a few frames instead.
    """
    margin = _margin(size)
    together = _around(holed, margin, _CONTEXT_FRAMES)
    labels, _ = ndimage.label(holed, np.ones((3, 3, 3)))
    lengths = [0, *(frames.stop - frames.start for frames, *_ in ndimage.find_objects(labels))]
    brief = holed & (np.array(lengths) <= _BRIEF)[labels]
    apart = _around(holed & ~brief, margin, _CONTEXT_FRAMES)
    for index in np.flatnonzero(brief.any(axis=(1, 2))).tolist():
        frames = range(len(holed))[max(index - _BRIEF_CONTEXT, 0) : index + _BRIEF_CONTEXT + 1]
        own = np.zeros_like(brief)
        own[index] = brief[index]
        apart += [
            Area(frames, box, own) for box in boxes_around(grown(own[index], _MIN_MARGIN, (0, 1)))
        ]
    return min(together, apart, key=lambda areas: sum(each.cells for each in areas))


def areas_in_all_frames(holed: Booleans, size: tuple[int, int], *, is_cropped: bool) -> list[Area]:
    """For a method that takes all frames of a window."""
    margin = _margin(size)
    return _around(holed, margin if is_cropped else max(holed.shape), len(holed))


def _margin(size: tuple[int, int]) -> int:
    return max(_MIN_MARGIN, math.ceil(_FASTEST_PAN * max(size) / CELL))


def _around(holed: Booleans, margin: int, context: int) -> list[Area]:
    areas = []
    for box in boxes_around(grown(np.asarray(holed.any(axis=0)), margin, (0, 1))):
        first, last = np.flatnonzero(holed[:, *box.slices].any(axis=(1, 2)))[[0, -1]]
        areas.append(
            Area(range(len(holed))[max(first - context, 0) : last + 1 + context], box, holed)
        )
    return areas
