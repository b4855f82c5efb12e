"""Rectangles around what is marked in a plane."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trbu_cli.core.model import Booleans

CELL = 16  # holes are surveyed in squares of this many pixels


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

    def in_pixels(self, rows: int, columns: int, cell: int = CELL) -> "Box":
        """From cells of this side, in a picture of this size."""
        bottom, right = min(self.bottom * cell, rows), min(self.right * cell, columns)
        return Box(self.top * cell, self.left * cell, bottom, right)

    def in_cells(self, cell: int = CELL) -> "Box":
        """From pixels: the cells of this side that it touches."""
        bottom, right = -(-self.bottom // cell), -(-self.right // cell)
        return Box(self.top // cell, self.left // cell, bottom, right)

    def seen_from(self, other: "Box") -> "Box":
        """Counted from the other's top left corner."""
        top, left = other.top, other.left
        return Box(self.top - top, self.left - left, self.bottom - top, self.right - left)

    def clipped(self, other: "Box") -> "Box":
        """Its part inside the other, which may have no rows or no columns."""
        rows = (min(max(row, other.top), other.bottom) for row in (self.top, self.bottom))
        columns = (min(max(each, other.left), other.right) for each in (self.left, self.right))
        (top, bottom), (left, right) = rows, columns
        return Box(top, left, bottom, right)

    def joined(self, other: "Box") -> "Box":
        """The smallest box around both."""
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Box(top, left, max(self.bottom, other.bottom), max(self.right, other.right))

    def overlaps(self, other: "Box") -> bool:
        in_rows = self.top < other.bottom and other.top < self.bottom
        return in_rows and self.left < other.right and other.left < self.right

    def grown(self, margin: int) -> "Box":
        """Wider by `margin` on every side; the far sides may leave the plane."""
        top, left = max(self.top - margin, 0), max(self.left - margin, 0)
        return Box(top, left, self.bottom + margin, self.right + margin)


def boxes_around(covered: Booleans) -> list[Box]:
    """Boxes that hold all that is true in a plane, and do not touch each other."""
    from scipy import ndimage

    covered = covered.copy()
    while True:
        boxes = ndimage.find_objects(ndimage.label(covered, np.ones((3, 3)))[0])
        if all(covered[box].all() for box in boxes):
            return [Box(down.start, across.start, down.stop, across.stop) for down, across in boxes]
        for box in boxes:
            covered[box] = True
