"""Morphology with squares, and the boxes around connected regions."""

from collections.abc import Iterable

import numpy as np

from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.model import Booleans


def grown(marked: Booleans, steps: int, along: Iterable[int]) -> Booleans:
    """Widen what is marked by `steps` on every side, corners included."""
    from scipy.ndimage import maximum_filter1d

    for axis in along:
        width = 2 * min(steps, marked.shape[axis]) + 1
        marked = maximum_filter1d(marked, width, axis=axis, mode="constant")
    return marked


def boxes_around(covered: Booleans) -> list[Box]:
    """Boxes that hold all that is true in a plane, and do not touch each other."""
    from scipy import ndimage

    covered = covered.copy()
    while True:
        boxes = ndimage.find_objects(ndimage.label(covered, np.ones((3, 3)))[0])
        if all(covered[box].all() for box in boxes):
            return [Box.between(ys.start, xs.start, ys.stop, xs.stop) for ys, xs in boxes]
        for box in boxes:
            covered[box] = True


def clusters(marked: Booleans, margin: int = 0) -> list[Box]:
    """Boxes of whole cells around what is true in a plane, with `margin` cells more, and apart."""
    if not marked.any():
        return []
    box = Box.around(marked).in_cells()
    own = marked[box.in_pixels(*marked.shape).slices]
    bands = np.array([own[top : top + CELL].any(axis=0) for top in range(0, len(own), CELL)])
    cells = np.zeros([-(-side // CELL) for side in marked.shape], bool)
    cells[box.slices] = np.logical_or.reduceat(bands, np.arange(0, own.shape[1], CELL), axis=1)
    cells = grown(cells, margin, (0, 1)) if margin else cells
    return [each.in_pixels(*marked.shape) for each in boxes_around(cells)]
