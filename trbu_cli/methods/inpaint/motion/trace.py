"""Following pixels along the optical flow, to the first frame that shows them.

The flow is smooth, so only the corners of small squares are moved, and a pixel keeps its place
among its four. A square that lies deep in a hole needs no look at its pixels.
"""

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.sampling import cubic_at
from trbu_cli.runtime.compiled import float32, kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, splat, store

MIN_STRAIN = 0.1  # in pixels for each cell, summed over the frames of a trace
CHECKED_FRAMES = 2  # how far a trace goes on, to see that what it found moves along with it
SQUARE = 4  # pixels
HIDDEN = 2  # in `blocked`: also all pixels within a square's side are
_OUTSIDE = 1.5  # how far a trace may stray over the picture's edge
_T, _Y, _X, _STRAIN = range(4)  # a place on a trace, and the strain on the way there
_FIRST, _PENDING, _FOUND = range(3)  # of a square: its first pixel, those that go on, any shown


class Squares:
    """The pixels of a plane that starts at `top` and `left`, in the order of their squares."""

    def __init__(self, traced: Booleans, top: int, left: int) -> None:
        rows, columns = (-(-side // SQUARE) for side in traced.shape)
        padded = np.zeros((rows * SQUARE, columns * SQUARE), bool)
        padded[: len(traced), : traced.shape[1]] = traced
        by_square = padded.reshape(rows, SQUARE, columns, SQUARE).swapaxes(1, 2).reshape(-1)
        squares, within = np.divmod(np.flatnonzero(by_square), SQUARE**2)
        self.within = within.astype(np.uint8)
        self.firsts = np.flatnonzero(np.diff(squares, prepend=-1, append=-1))
        down, across = np.divmod(squares[self.firsts[:-1]], columns)
        offsets = np.add.outer(np.arange(SQUARE) * traced.shape[1], np.arange(SQUARE)).ravel()
        origins = SQUARE * (down * traced.shape[1] + across)
        self.places = origins.repeat(np.diff(self.firsts)) + offsets[within]  # flat, in the plane
        self.corners = down * (columns + 1) + across  # the upper left of each
        self.lattice = np.zeros((rows + 1, columns + 1, 4), np.float32)
        self.lattice[..., _Y] = top + SQUARE * np.arange(rows + 1)[:, None]
        self.lattice[..., _X] = left + SQUARE * np.arange(columns + 1)
        self.lattice[..., _T], self.lattice[..., _STRAIN] = -1, MIN_STRAIN


class Tracer:
    """Takes the flow from each frame to the next and its strain, at the centre of each cell."""

    def __init__(self, fields: Array, strains: Array, cell: int) -> None:
        # Padded for the far corners of an interpolation, and for the last vector.
        motion = np.concatenate([fields, strains[..., None]], axis=3)
        self._motion, self._cell = np.pad(motion, ((0, 2), (0, 1), (0, 1), (0, 0))), cell

    def trace(self, values: Array, blocked: Array, t: int, step: int, squares: Squares) -> Array:
        """A column for each pixel of frame `t`, which is zero if no frame shows it.

        The rows are its channels where it is first shown, the strain on the way there, and the
        mean squared difference to what the trace shows a little later. `blocked` is bytes.
        """
        count, lattice = len(squares.within), squares.lattice.copy()
        places = np.full((2, count, 4), -1, np.float32)  # first shown and last shown
        states = np.column_stack(
            [squares.firsts, np.diff(squares.firsts, append=0), 0 * squares.firsts]
        )
        own = (
            squares.corners,
            squares.within,
            states,
            np.zeros(count, bool),
            np.arange(len(states) - 1),
        )
        _follow(
            (self._motion, np.zeros(LANES, np.float32)),
            self._cell,
            blocked,
            t,
            step,
            lattice,
            own,
            places,
        )
        results = np.zeros((len(values) + 2, count), np.float32)
        _sample(values, places, np.zeros((2, len(values) + LANES), np.float32), results)
        return results


@kernel
def _follow(
    flow: tuple[Array, Array],
    cell: int,
    blocked: Array,
    start: int,
    step: int,
    lattice: Array,
    squares: tuple[Array, Array, Array, Array, Array],
    places: Array,
) -> None:
    """All traces advance by one frame in turn: each step of one trace would wait for the last."""
    corners, within, states, has_ended, active = squares
    frames, height, width = blocked.shape
    half, columns, per_pixel = float32(0.5), lattice.shape[1], float32(1 / SQUARE)
    count, t = len(active), start + step
    while count and 0 <= t < frames:
        for turn in range(count):
            row, column = divmod(corners[active[turn]], columns)
            for corner in range(4):
                point = lattice[row + corner // 2, column + corner % 2]
                if point[_T] != t:
                    _advance(flow, cell, t, step, point)
        kept = 0
        for turn in range(count):
            square, state = active[turn], states[active[turn]]
            row, column = divmod(corners[square], columns)
            a, b = lattice[row, column], lattice[row, column + 1]
            c, d = lattice[row + 1, column], lattice[row + 1, column + 1]
            y, x = int(half * (a[_Y] + d[_Y])), int(half * (a[_X] + d[_X]))
            is_inside = SQUARE <= y < height - SQUARE and SQUARE <= x < width - SQUARE
            is_hidden = is_inside and not state[_FOUND] and blocked[t, y, x] == HIDDEN
            for pixel in range(state[_FIRST], 0 if is_hidden else states[square + 1, _FIRST]):
                if has_ended[pixel]:
                    continue
                down = float32(within[pixel] // SQUARE) * per_pixel
                across = float32(within[pixel] % SQUARE) * per_pixel
                at_y, at_x = (
                    _between(a, b, c, d, _Y, down, across),
                    _between(a, b, c, d, _X, down, across),
                )
                found = places[0, pixel]
                ends = not (-_OUTSIDE <= at_y <= height - 1 + _OUTSIDE)
                ends |= not (-_OUTSIDE <= at_x <= width - 1 + _OUTSIDE)
                near_y = min(max(int(at_y + half), 0), height - 1)
                if not ends and not blocked[t, near_y, min(max(int(at_x + half), 0), width - 1)]:
                    shown = found if found[_T] < 0 else places[1, pixel]
                    shown[_T], shown[_Y], shown[_X] = t, at_y, at_x
                    shown[_STRAIN], state[_FOUND] = _between(a, b, c, d, _STRAIN, down, across), 1
                if ends or (found[_T] >= 0 and abs(t - found[_T]) >= CHECKED_FRAMES):
                    has_ended[pixel] = True
                    state[_PENDING] -= 1
            if state[_PENDING]:
                active[kept] = square
                kept += 1
        count, t = kept, t + step


@kernel
def _between(a: Array, b: Array, c: Array, d: Array, k: int, down: float, across: float) -> float:
    upper, lower = a[k] + across * (b[k] - a[k]), c[k] + across * (d[k] - c[k])
    return float32(upper + down * (lower - upper))


@kernel
def _advance(flow: tuple[Array, Array], cell: int, t: int, step: int, point: Array) -> None:
    """Move a point on to frame `t`."""
    motion, vector = flow
    _, rows, columns, depth = motion.shape
    zero, half, one, per_cell = float32(0), float32(0.5), float32(1), float32(1 / cell)
    pair = min(t, t - step)
    y, x = from_y, from_x = point[_Y], point[_X]
    for _ in range(1 if step > 0 else 2):  # the flow is given where it starts
        row = min(max((from_y + half) * per_cell - half, zero), float32(rows - 2))
        column = min(max((from_x + half) * per_cell - half, zero), float32(columns - 2))
        down, across = row - float32(int(row)), column - float32(int(column))
        at = ((pair * rows + int(row)) * columns + int(column)) * depth
        left, right = splat(one - across), splat(across)
        upper = left * load(motion, at) + right * load(motion, at + depth)
        at += columns * depth
        lower = left * load(motion, at) + right * load(motion, at + depth)
        store(vector, 0, upper + splat(down) * (lower - upper))
        from_y, from_x = y - vector[0], x - vector[1]
    point[_Y], point[_X] = y + float32(step) * vector[0], x + float32(step) * vector[1]
    point[_T], point[_STRAIN] = t, point[_STRAIN] + vector[2]


@kernel
def _sample(values: Array, places: Array, samples: Array, results: Array) -> None:
    channels = len(values)
    for pixel in range(places.shape[1]):
        for k in range(2):
            place = places[k, pixel]
            if place[_T] >= 0:
                cubic_at(values, int(place[_T]), place[_Y], place[_X], samples[k])
        if places[0, pixel, _T] >= 0:
            results[channels, pixel] = places[0, pixel, _STRAIN]
            for channel in range(channels):
                results[channel, pixel] = samples[0, channel]
                if places[1, pixel, _T] >= 0:
                    change = samples[1, channel] - samples[0, channel]
                    results[channels + 1, pixel] += change * change / channels
