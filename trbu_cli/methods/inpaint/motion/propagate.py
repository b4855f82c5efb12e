"""Flow-guided propagation: fill holes from the frames that show what they hide.

Each pixel is traced along the flow, forwards and backwards, to the first frame where it is
observed, and is sampled there once, so interpolation does not blur it again and again. The observed
pixels around the hole are traced too: their error weighs the two directions, and corrects changes
of brightness.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.motion.flow import Pyramid, flow, pyramid
from trbu_cli.methods.inpaint.motion.pull_push import pull_push
from trbu_cli.methods.inpaint.motion.sampling import cubic_at, motion_at
from trbu_cli.runtime.compiled import kernel
from trbu_cli.runtime.threads import ThreadPool

_CELL = 8
_BORDER = 2  # as far as a sample reads
_BORDER_WEIGHT = 0.3  # below 1, so that the border's noise is averaged and not copied inwards
_OUTSIDE = 1.5  # how far a trace may stray over the picture's edge
# Squared errors, on the scale 0..255: the least of a match, its growth, and that of noise.
_MIN_ERROR, _ERROR_PER_FRAME, _NOISE = 0.5, 0.1, 20.0
# A match's squared error, against the border's own variance. Unrelated content has 2.
_TRUSTED, _REJECTED = 0.4, 1.1


class Motion:
    """The flow from each frame to the next, wherever either has holes."""

    def __init__(self, values: Array, missing: Booleans, warps: int, pool: ThreadPool) -> None:
        """`values` is (channels, frames, rows, columns), and `missing` lacks the first axis."""
        frames, rows, columns = missing.shape
        fields = np.zeros((frames - 1, -(-rows // _CELL), -(-columns // _CELL), 2), np.float32)
        has_holes = np.any(missing, axis=(1, 2))

        def measure(pairs: Array, _: int) -> None:
            kept: dict[int, Pyramid] = {}
            for t in pairs:
                kept = {s: kept.get(s) or pyramid(values[:, s], missing[s]) for s in (t, t + 1)}
                fields[t] = flow(kept[t], kept[t + 1], _CELL, warps)

        pairs = np.flatnonzero(has_holes[:-1] | has_holes[1:])
        pool.each(measure, np.array_split(pairs, 3 * pool.size))
        self.fields = fields

    def propagate(
        self, values: Array, missing: Booleans, uncertainty: Array, pool: ThreadPool
    ) -> Booleans:
        """Fill in place, and set `uncertainty` (0 to 1). Returns the holes that no frame shows."""
        blocked = ndimage.maximum_filter(missing, (1, 2 * _BORDER + 1, 2 * _BORDER + 1))
        unfilled = np.zeros_like(missing)

        def fill(t: int, _: int) -> None:
            area = ndimage.find_objects(blocked[t].view(np.uint8))[0]
            holes = missing[t][area]
            estimate, confidence, reached = self._estimate(values, blocked, t, area, holes)
            values[:, t, area[0], area[1]][:, holes] = estimate.T
            uncertainty[t][area][holes], unfilled[t][area][holes] = 1 - confidence, ~reached

        pool.each(fill, np.flatnonzero(missing.any(axis=(1, 2))).tolist())
        return unfilled

    def _estimate(
        self, values: Array, blocked: Booleans, t: int, area: tuple[slice, slice], holes: Booleans
    ) -> tuple[Array, Array, Booleans]:
        traced = blocked[t][area]
        border = traced & ~holes
        rows, columns = np.nonzero(traced)
        known = np.moveaxis(values[:, t, *area], 0, 2)
        local_mean, contrast = _mean_and_variance(known, border, holes)
        total, total_weight, error = (
            np.zeros_like(local_mean),
            np.zeros_like(contrast),
            np.zeros_like(contrast),
        )
        for step in (-1, 1):
            found, distances = np.zeros(known.shape, np.float32), np.zeros(holes.shape, np.float32)
            corner = (t, area[0].start, area[1].start)
            _trace(values, blocked, self.fields, corner, step, rows, columns, found, distances)
            if not distances[holes].any():
                continue
            shift, misfit = _mean_and_variance(known - found, border & (distances > 0), holes)
            expected_error = misfit + _MIN_ERROR + _ERROR_PER_FRAME * distances[holes]
            weight = (distances[holes] > 0) / expected_error**2
            total += weight[:, None] * (found[holes] + shift)
            total_weight, error = total_weight + weight, error + weight * misfit
        reached = total_weight > 0
        total_weight[~reached] = 1
        excess = error / total_weight / (contrast + _NOISE)
        confidence = reached * np.clip((_REJECTED - excess) / (_REJECTED - _TRUSTED), 0, 1)
        return (
            local_mean + confidence[:, None] * (total / total_weight[:, None] - local_mean),
            confidence,
            reached,
        )


def _mean_and_variance(values: Array, where: Booleans, holes: Booleans) -> tuple[Array, Array]:
    """Of the values `where` that lie around each of the holes."""
    squares = np.einsum("yxc,yxc->yx", values, values)[..., None]
    weights = where * np.float32(_BORDER_WEIGHT)
    moments = pull_push(np.concatenate([values, squares], axis=2), weights)[holes]
    mean = moments[:, :-1]
    return mean, (moments[:, -1] - np.einsum("nc,nc->n", mean, mean)).clip(0) / mean.shape[1]


@kernel
def _trace(
    values: Array,
    blocked: Booleans,
    fields: Array,
    corner: tuple[int, int, int],
    step: int,
    rows: Array,
    columns: Array,
    found: Array,
    distances: Array,
) -> None:
    """What these pixels of an area show when first uncovered, and after how many frames."""
    frames, height, width = blocked.shape
    start, top, left = corner
    for index in range(len(rows)):
        row, column = rows[index], columns[index]
        t, y, x = start, float(top + row), float(left + column)
        while 0 <= t + step < frames:
            down, across = motion_at(fields[min(t, t + step)], _CELL, y, x)
            if step < 0:  # the flow is given where it starts
                down, across = motion_at(fields[t - 1], _CELL, y - down, x - across)
            t, y, x = t + step, y + step * down, x + step * across
            if min(y, x, height - 1 - y, width - 1 - x) < -_OUTSIDE:
                break
            near_y = min(max(int(y + 0.5), 0), height - 1)
            if not blocked[t, near_y, min(max(int(x + 0.5), 0), width - 1)]:
                for channel in range(len(values)):
                    found[row, column, channel] = cubic_at(values[channel, t], y, x)
                distances[row, column] = abs(t - start)
                break
