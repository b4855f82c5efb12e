"""The norms behind PSNR and RE, taken in strips, so that they need no float copy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from trbu_cli.core.model import Array, Booleans

ENTRIES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Norms:
    """Over the entries of which the reference has a finite value. Squares could overflow."""

    error: float
    hole_error: float
    reference: float
    count: int
    hole_count: int

    @classmethod
    def of(cls, result: Array, reference: Array, target: Booleans, unscored: Booleans) -> Self:
        """The booleans broadcast to the arrays."""
        parts = []
        for got, truth, hole, left_out in _pieces(result, reference, target, unscored):
            scored = ~left_out & np.isfinite(truth)
            truth, hole = truth[scored].astype(float), hole[scored]
            with np.errstate(over="ignore"):
                errors = got[scored] - truth
            in_holes = errors[hole]
            norms = _norm(errors), _norm(in_holes), _norm(truth)
            parts.append(cls(*norms, truth.size, in_holes.size))
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Those of the whole, from those of its parts."""
        return cls(
            math.hypot(*(part.error for part in parts)),
            math.hypot(*(part.hole_error for part in parts)),
            math.hypot(*(part.reference for part in parts)),
            sum(part.count for part in parts),
            sum(part.hole_count for part in parts),
        )

    def psnr(self, peak: float) -> float | None:
        return _psnr(self.error, self.count, peak)

    def psnr_holes(self, peak: float) -> float | None:
        return _psnr(self.hole_error, self.hole_count, peak)

    @property
    def re(self) -> float | None:
        return self.error / self.reference if 0 < self.reference < math.inf else None


def value_range(reference: Array, unscored: Booleans) -> tuple[float, float]:
    """The type's full range; for floats, the reference's own."""
    if reference.dtype.kind == "b":
        return 0, 1
    if reference.dtype.kind != "f":
        return float(np.iinfo(reference.dtype).min), float(np.iinfo(reference.dtype).max)
    low, high = math.inf, -math.inf
    for truth, left_out in _pieces(reference, unscored):
        values = truth[~left_out & np.isfinite(truth)]
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return (low, high) if low <= high else (0, 0)


def _norm(values: Array) -> float:
    largest = float(np.abs(values).max(initial=0))
    if not 0 < largest < math.inf:
        return largest
    return largest * math.sqrt(np.square(values / largest).sum())


def _psnr(error: float, count: int, peak: float) -> float | None:
    if not count or math.isnan(error):
        return None
    if not error:
        return math.inf
    return 20 * (math.log10(peak) - math.log10(error)) + 10 * math.log10(count) if peak else None


def _pieces(*arrays: Array) -> Iterator[tuple[Array, ...]]:
    yield from np.nditer(arrays, ["external_loop", "buffered"], buffersize=ENTRIES_AT_ONCE)
