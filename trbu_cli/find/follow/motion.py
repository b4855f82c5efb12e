"""How the background and an object have moved from one frame to the next."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans

_GRID = 8  # pixels between the points that the background's motion is fitted to
_TEMPLATE_SIDE = 18  # of a square with the box's area


@dataclass(frozen=True)
class Motion:
    """Each field says, for a pixel of the new frame, where it lay in the old one."""

    flow: Array  # as (rows, columns, 2) of x and y
    background: Array  # the same, by one homography

    @classmethod
    def between(cls, old: Array, new: Array, mask: Array) -> Self:
        """`mask` is the object in the `old` frame. The frames are RGB."""
        finder = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        finder.setPatchStride(4)
        finder.setGradientDescentIterations(16)
        finder.setVariationalRefinementIterations(3)
        places = np.dstack([*np.indices(mask.shape, np.float32)[::-1]])
        greys = [cv2.cvtColor(each, cv2.COLOR_RGB2GRAY) for each in (new, old)]
        flow = places + finder.calc(*greys, None)
        grid = np.s_[_GRID // 2 :: _GRID, _GRID // 2 :: _GRID]
        near = cv2.dilate(np.maximum(mask, moved(mask, flow))[grid], np.ones((3, 3))) > 0.1
        starts, ends, homography = places[grid][~near], flow[grid][~near], None
        if len(starts) >= 12:
            homography, _ = cv2.findHomography(starts, ends, cv2.RANSAC, 1.0, maxIters=100)
        return cls(
            flow, places if homography is None else cv2.perspectiveTransform(places, homography)
        )

    def growth_of(self, marked: Booleans) -> float:
        """The factor by which the area of what is marked in the new frame has grown."""
        rows, columns = (
            each[:: np.count_nonzero(marked) // 300 + 1] for each in np.nonzero(marked)
        )
        if len(rows) < 20:
            return 1
        now = np.column_stack([columns, rows]).astype(np.float32)
        matrix, _ = cv2.estimateAffinePartial2D(self.flow[rows, columns], now, method=cv2.LMEDS)
        return 1 if matrix is None else float(np.clip(np.linalg.det(matrix[:, :2]), 0.6, 1.6))


def moved(planes: Array, field: Array, *, extends: bool = False) -> Array:
    """What comes from outside the frame is zero, unless its edge `extends`."""
    border = cv2.BORDER_REPLICATE if extends else cv2.BORDER_CONSTANT
    return np.asarray(cv2.remap(planes, field, None, cv2.INTER_LINEAR, borderMode=border))


class Template:
    """The object as it was last seen. It is found as a whole where the flow misses a fast one."""

    def __init__(self, frame: Array, mask: Array) -> None:
        self._mask, self.box = mask, Box.around(mask > 0.5)
        self._scale = min(_TEMPLATE_SIDE / np.sqrt(self.box.width * self.box.height), 1)
        self._pixels, weights = (self._reduced(each[self.box.slices]) for each in (frame, mask))
        self._weights = np.dstack([np.sqrt(weights)] * 3)

    def search(self, frame: Array, expected: Array) -> tuple[Array, Array]:
        """Its shift in x and y, near the `expected` one, and its mask there."""
        box, reach = self.box, 24 + max(self.box.shape) // 2
        size = box.width + 2 * reach, box.height + 2 * reach
        centre = np.array([box.left + box.right - 1, box.top + box.bottom - 1]) / 2 + expected
        centre = np.clip(centre, 0, np.array(frame.shape[1::-1]) - 1)
        area = self._reduced(cv2.getRectSubPix(frame, size, centre.tolist()))
        costs = cv2.matchTemplate(area, self._pixels, cv2.TM_SQDIFF, mask=self._weights)
        down, across = (np.linspace(-1, 1, side) for side in costs.shape)
        costs = (costs / np.square(self._weights).sum() + 30) * (
            1 + np.add.outer(down**2, across**2)
        )
        row, column = np.unravel_index(np.argmin(costs), costs.shape)
        shift = expected + reach * np.array([across[column], down[row]])
        return shift, cv2.warpAffine(
            self._mask, np.column_stack([np.eye(2), shift]), frame.shape[1::-1]
        )

    def _reduced(self, planes: Array) -> Array:
        size = [max(round(side * self._scale), 1) for side in planes.shape[1::-1]]
        return np.asarray(cv2.resize(planes, size, interpolation=cv2.INTER_AREA), np.float32)
