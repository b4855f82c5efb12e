"""Values between the points of a grid. Beyond its edge, the edge is repeated."""

import math

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import kernel

_HALF, _ONE, _TWO = np.float32(0.5), np.float32(1), np.float32(2)
_SIXTH = np.float32(1 / 6)


@kernel
def motion_at(field: Array, cell: int, y: float, x: float) -> tuple[float, float]:
    """Bilinear, in a field of (rows, columns, 2) with a vector at the centre of each cell."""
    rows, columns, _ = field.shape
    y = min(max((y + 0.5) / cell - 0.5, 0.0), rows - 1.0)
    x = min(max((x + 0.5) / cell - 0.5, 0.0), columns - 1.0)
    top, left = int(y), int(x)
    bottom, right = min(top + 1, rows - 1), min(left + 1, columns - 1)
    y, x = y - top, x - left
    a, b, c, d = (1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x
    down = a * field[top, left, 0] + b * field[top, right, 0]
    across = a * field[top, left, 1] + b * field[top, right, 1]
    down += c * field[bottom, left, 0] + d * field[bottom, right, 0]
    across += c * field[bottom, left, 1] + d * field[bottom, right, 1]
    return down, across


@kernel
def linear_at(plane: Array, cell: int, y: float, x: float) -> float:
    """Bilinear, in a plane with a value at the centre of each cell."""
    rows, columns = plane.shape
    y = min(max((y + 0.5) / cell - 0.5, 0.0), rows - 1.0)
    x = min(max((x + 0.5) / cell - 0.5, 0.0), columns - 1.0)
    top, left = int(y), int(x)
    bottom, right = min(top + 1, rows - 1), min(left + 1, columns - 1)
    upper = plane[top, left] + (x - left) * (plane[top, right] - plane[top, left])
    lower = plane[bottom, left] + (x - left) * (plane[bottom, right] - plane[bottom, left])
    return float(upper + (y - top) * (lower - upper))


@kernel
def cubic_at(plane: Array, y: float, x: float) -> float:
    """Catmull-Rom, which passes through the pixels and reads up to two away."""
    return _sample(plane, y, x, np.float32(0))


@kernel
def spline_at(knots: Array, y: float, x: float) -> float:
    """The cubic B-spline, which is smoother than its knots."""
    return _sample(knots, y, x, _ONE)


@kernel
def _sample(plane: Array, y: float, x: float, smooth: np.float32) -> float:
    rows, columns = plane.shape
    y, x = min(max(y, 0.0), rows - 1.0), min(max(x, 0.0), columns - 1.0)
    top, left = math.floor(y), math.floor(x)
    down, across = _taps(np.float32(y - top), smooth), _taps(np.float32(x - left), smooth)
    before, after, last = max(left - 1, 0), min(left + 1, columns - 1), min(left + 2, columns - 1)
    total = np.float32(0)
    for tap in range(4):
        row = min(max(top + tap - 1, 0), rows - 1)
        near = across[1] * plane[row, left] + across[2] * plane[row, after]
        total += down[tap] * (near + across[0] * plane[row, before] + across[3] * plane[row, last])
    return total  # type: ignore[return-value]


@kernel
def _taps(t: np.float32, smooth: np.float32) -> tuple[np.float32, ...]:
    s = _ONE - t
    first, last = -_HALF * t * s * s, -_HALF * t * t * s
    if smooth:
        first, last = _SIXTH * s * s * s, _SIXTH * t * t * t
    return first, s - _TWO * first + last, t - _TWO * last + first, last
