"""Values between the points of a grid. Beyond its edge, the edge is repeated."""

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import float32, kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, splat, store

_HALF, _ONE, _TWO = float32(0.5), float32(1), float32(2)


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
def cubic_at(values: Array, frame: int, y: float, x: float, samples: Array) -> None:
    """By Catmull-Rom, which passes through the pixels and reads up to two away.

    `values` is contiguous (channels, frames, rows, columns). `samples` needs `LANES` more entries.
    """
    channels, frames, rows, columns = values.shape
    y, x = min(max(y, 0.0), rows - 1.0), min(max(x, 0.0), columns - 1.0)
    top, left = int(y), int(x)
    down, (a, b, c, d) = _cubic_taps(float32(y - top)), _cubic_taps(float32(x - left))
    if 0 < top < rows - 3 and 0 < left < columns - 2 and columns >= LANES:
        for k in range(channels):
            at = ((k * frames + frame) * rows + top) * columns + left - 1
            line = splat(down[0]) * load(values, at - columns) + splat(down[1]) * load(values, at)
            at += columns
            line = line + splat(down[2]) * load(values, at)
            store(samples, k, line + splat(down[3]) * load(values, at + columns))
            far = a * samples[k] + d * samples[k + 3]
            samples[k] = far + b * samples[k + 1] + c * samples[k + 2]
        return
    before, after, last = max(left - 1, 0), min(left + 1, columns - 1), min(left + 2, columns - 1)
    for k in range(channels):
        total = float32(0)
        for tap in range(4):
            row = values[k, frame, min(max(top + tap - 1, 0), rows - 1)]
            total += down[tap] * (a * row[before] + b * row[left] + c * row[after] + d * row[last])
        samples[k] = total


@kernel
def _cubic_taps(t: float) -> tuple[float, ...]:
    s = _ONE - t
    first, last = -_HALF * t * s * s, -_HALF * t * t * s
    return first, s - _TWO * first + last, t - _TWO * last + first, last


@kernel
def spline_taps(t: float) -> tuple[float, float, float, float]:
    """The weights of a cubic B-spline's four knots, at `t` past the second."""
    first, last = (1 - t) * (1 - t) * (1 - t) / 6, t * t * t / 6
    return first, 1 - t - 2 * first + last, t - 2 * last + first, last
