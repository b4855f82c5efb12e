"""The look of a line in one frame, by which it is found in others without a network."""

from typing import NamedTuple

import cv2
import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.mask import drawn
from trbu_cli.core.model import Array, Booleans
from trbu_cli.find.text.strokes import Strokes, dilated

Shift = tuple[int, int]  # down and across, in pixels of the frame

_HEIGHT = 20  # lines are reduced by a whole factor to about this
_MARGIN = 10  # reduced pixels around the strokes


class Match(NamedTuple):
    shift: Shift
    correlation: float
    gain: float  # the contrast of the strokes, as a share of that in the pattern's own frame


class Change(NamedTuple):
    """Between two views of a line, in levels of 255."""

    ink: float  # the median
    surroundings: Array  # of each pixel next to the line, without a change of exposure
    sides: tuple[Array, Array]  # likewise, a little further out on each of its long sides


class Pattern:
    def __init__(self, frame: Array, strokes: Strokes, height: float) -> None:
        self.scale = scale = max(round(height / _HEIGHT), 1)
        rows, columns = (-(-side // scale) + 2 * _MARGIN for side in strokes.box.shape)
        corner = strokes.box.moved(-_MARGIN * scale, -_MARGIN * scale)
        self._box = Box(corner.x, corner.y, columns * scale, rows * scale)
        ink, holes = (self._reduced(strokes.box, each) for each in (strokes.ink, strokes.holes))
        self._ink = ink >= min(0.5, ink.max())
        self._near = dilated(self._ink, 2.3)
        self._surroundings = dilated(holes > 0, 5) & ~dilated(holes > 0, 1)
        self.own = self.view(frame, (0, 0))
        # Colours count as far as they tell the ink from its ground.
        contrast = self.own[self._ink].mean(axis=0) - self.own[self._near].mean(axis=0)
        self._weights = contrast[None] / (np.abs(contrast).sum() + 1e-3)
        detail = self._detail(self.own)
        self._template = (detail - detail[self._near].mean()) * self._near
        self._values = self._template[self._near]
        self._norm = float(np.linalg.norm(self._values)) + 1e-3

    @property
    def is_on_black(self) -> bool:
        return bool(np.percentile(self.own[self._surroundings], 70) < 20)

    @property
    def is_on_paint(self) -> bool:
        """On one strong, even colour, as the letters of a signboard are."""
        low, middle, high = np.percentile(self.own[self._surroundings], (25, 50, 75), axis=0)
        return bool(np.ptp(middle) > 40 and (high - low).max() < 15)

    def view(self, frame: Array, shift: Shift, margin: int = 0) -> Array:
        """The reduced colours at the shifted line. The frame's edges are repeated."""
        box = self._box.moved(*shift)
        size = np.add(box[2:], 2 * margin * self.scale)
        crop = cv2.getRectSubPix(frame, size, np.add(box[:2], np.subtract(box[2:], 1) / 2))
        crop = cv2.resize(crop, size // self.scale, interpolation=cv2.INTER_AREA)
        return np.atleast_3d(crop).astype(np.float32)

    def match(self, frame: Array, expected: Shift, reach: int) -> Match:
        """Where it is expected, unless it clearly lies up to `reach` reduced pixels from there."""
        there = self._match(self._detail(self.view(frame, expected)), expected)
        if there.correlation > 0.93 or not reach:
            return there
        detail = self._detail(self.view(frame, expected, reach))
        x, y = cv2.minMaxLoc(cv2.matchTemplate(detail, self._template, cv2.TM_CCORR))[3]
        shift = expected[0] + (y - reach) * self.scale, expected[1] + (x - reach) * self.scale
        best = self._match(detail[y:, x:][: len(self.own), : self.own.shape[1]], shift)
        return best if best.correlation > max(there.correlation + 0.02, 0.65) else there

    def change(self, first: Array, second: Array) -> Change:
        difference = second - first
        smooth = np.atleast_3d(cv2.blur(difference, (2, 2)))
        around = np.abs(smooth - np.median(smooth[self._surroundings], axis=0)).max(axis=2)
        ink = np.median(np.abs(difference[self._ink]).max(axis=1))
        rows = around if around.shape[1] >= len(around) else around.T
        return Change(float(ink), around[self._surroundings], (rows[:4], rows[-4:]))

    def _match(self, detail: Array, shift: Shift) -> Match:
        values = detail[self._near]
        product = float(values @ self._values) / self._norm
        spread = float(np.linalg.norm(values - values.mean())) + 1e-3
        return Match(shift, product / spread, product / self._norm)

    def _detail(self, view: Array) -> Array:
        plane = cv2.transform(view, self._weights)
        return np.asarray(plane - cv2.blur(plane, (7, 7)))

    def _reduced(self, box: Box, marked: Booleans) -> Array:
        plane = drawn([(box.seen_from(self._box), marked)], self._box.shape).astype(np.float32)
        size = np.array(self._box[2:]) // self.scale
        return np.asarray(cv2.resize(plane, size, interpolation=cv2.INTER_AREA))
