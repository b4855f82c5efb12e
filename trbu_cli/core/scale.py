"""Between the data's own numbers and the floats that solvers work in."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from trbu_cli.core.model import Array, Booleans

# Sensors of these depths store their samples in 16 bits. A fill must stay within their range.
_SENSOR_DEPTHS = (10, 12, 14)


@dataclass(frozen=True)
class Scale:
    """working = (stored − zero) / unit. Results are clipped to `lowest`..`highest`."""

    dtype: np.dtype[np.generic]
    working_dtype: type[np.floating]
    zero: float
    unit: float
    lowest: float
    highest: float

    @classmethod
    def of(cls, dtype: np.dtype[np.generic], low: float, high: float, *, visual: bool) -> Self:
        """The scale for data whose known values span `low`..`high`.

        Visual data goes to 0..255, on which the methods' constants are stated: by its type's range
        if it uses most of that, else by its own. A plain tensor keeps its units.
        """
        lowest, highest = type_range(np.dtype(float) if dtype.itemsize > 8 else dtype)
        if float(highest) > highest:  # the largest 64-bit integers round up, and would wrap around
            highest = math.nextafter(highest, 0)
        if not visual:
            return cls(dtype, np.float64, 0, 1, lowest, highest)
        if dtype.kind == "u" and dtype.itemsize == 2:
            highest = next((2**d - 1 for d in _SENSOR_DEPTHS if 2**d / 2 <= high < 2**d), highest)
        if dtype == np.uint8 or (dtype.kind == "u" and high - low > highest / 2):
            return cls(dtype, np.float32, 0, highest / 255, lowest, highest)
        return cls(dtype, np.float32, low, high / 255 - low / 255 or 1, lowest, highest)

    def to_working(self, stored: Array, observed: Booleans, *, in_place: bool = False) -> Array:
        """A contiguous array, zero wherever nothing is observed.

        With `in_place` it is `stored` itself, if that needs no change to its observed entries.
        """
        is_kept = in_place and not self.zero and self.unit == 1
        with np.errstate(all="ignore"):  # anything may lie under a hole
            values = stored.astype(self._exact_dtype, order="C", copy=not is_kept)
            if self.zero or self.unit != 1:
                values /= self.unit
                values -= self.zero / self.unit
        np.copyto(values, 0, where=~observed)
        return values.astype(self.working_dtype, copy=False)

    def to_stored(self, working: Array) -> Array:
        """Rounded and clipped values of the data's own type."""
        with np.errstate(over="ignore"):  # the clip below brings an overflow back
            values = (working.astype(np.float64) + self.zero / self.unit) * self.unit
        if self.dtype.kind != "f":
            np.rint(values, out=values)
        return np.asarray(np.clip(values, self.lowest, self.highest).astype(self.dtype))

    @property
    def _exact_dtype(self) -> type[np.floating]:
        """Wide enough to take off `zero` without losing the detail that rides on it."""
        small = self.dtype.kind != "f" and self.dtype.itemsize <= 2 and not self.zero
        as_it_is = self.dtype == self.working_dtype and not self.zero and self.unit == 1
        return self.working_dtype if small or as_it_is else np.float64


def type_range(dtype: np.dtype[Any]) -> tuple[float, float]:
    """The least and greatest finite values. Those of an integer type are exact Python integers."""
    if dtype.kind == "f":
        return -float(np.finfo(dtype).max), float(np.finfo(dtype).max)
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
