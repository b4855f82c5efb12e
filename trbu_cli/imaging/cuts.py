"""Where one shot ends and the next begins, judged from known pixels alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from trbu_cli.core.model import Array, Booleans

_SAMPLES_PER_SIDE = 96
_CELLS_PER_SIDE = 16
_SAMPLES_PER_CELL = 16
_LEAST_CHANGE = 0.4  # of the frames' contrast
_SUDDEN = 3  # times the change between the frames around
_AROUND = 2


@dataclass(frozen=True)
class Thumbnail:
    """A frame's known samples on a coarse grid, as (rows, columns, channels)."""

    values: Array
    observed: Booleans

    @classmethod
    def of(cls, picture: Array, missing: Booleans) -> Self:
        grid = tuple(slice(None, None, -(-side // _SAMPLES_PER_SIDE)) for side in picture.shape[:2])
        values, missing = picture[grid].astype(np.float64), missing[grid]
        if missing.shape[2] != values.shape[2]:
            missing = missing[..., :1]
        observed = ~missing & np.isfinite(values)
        values = np.where(observed, values, 0)
        return cls(values, observed)

    def change_to(self, other: "Thumbnail") -> float:
        """The mean difference between cells, in units of their spread within a frame."""
        rows, columns, _ = self.observed.shape
        fewest = min(int(self.observed.sum()), int(other.observed.sum()))
        cells = min(math.isqrt(fewest // _SAMPLES_PER_CELL), _CELLS_PER_SIDE, rows, columns)
        if cells < 2:
            return 0
        (one, seen), (another, also_seen) = self._means(cells), other._means(cells)
        one, another = one[seen & also_seen], another[seen & also_seen]
        if not one.size:
            return 0
        unit = max(np.abs(one).max(), np.abs(another).max()) or 1
        one, another = one / unit, another / unit
        # A flat frame has no spread, and a slight change of light is no cut.
        return float(np.abs(one - another).mean() / max((one.std() + another.std()) / 2, 0.05))

    def _means(self, cells: int) -> tuple[Array, Booleans]:
        sums, counts = self.values, self.observed.astype(int)
        for axis in (0, 1):
            starts = np.arange(cells) * sums.shape[axis] // cells
            sums, counts = (np.add.reduceat(part, starts, axis) for part in (sums, counts))
        means = (sums / np.maximum(counts, 1)).sum(axis=2) / np.maximum((counts > 0).sum(axis=2), 1)
        return means, (counts > 0).sum(axis=2) == (counts > 0).sum(axis=2).max()


def find_cuts(changes: Sequence[float | None]) -> list[int]:
    """The first frame of each new shot.

    `changes` holds each frame's change from the last one that was not lost, or None if it is lost.
    A cut among lost frames is put in their middle.
    """
    shown = [(index, change) for index, change in enumerate(changes) if change is not None]
    gaps = np.diff([index for index, _ in shown])
    rates = [change / gap for (_, change), gap in zip(shown[1:], gaps, strict=True)]
    cuts = []
    for place, ((index, change), gap) in enumerate(zip(shown[1:], gaps, strict=True)):
        around = rates[max(place - _AROUND, 0) : place] + rates[place + 1 : place + 1 + _AROUND]
        usual = float(np.median(around or 0))
        if change > max(_LEAST_CHANGE, usual * (_SUDDEN + gap - 1)):
            cuts.append(index - int(gap) // 2)
    return cuts
