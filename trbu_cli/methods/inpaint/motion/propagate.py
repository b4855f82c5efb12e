"""Flow-guided propagation: fill holes from the frames that show what they hide.

Each pixel is traced along the flow, forwards and backwards, to the first frame where it is
observed, and is sampled there once, so interpolation does not blur it again and again. The observed
pixels around the hole are traced too: their error corrects changes of brightness.

The two directions and a smooth fill are then averaged. A direction's weight falls with the border's
error, and with the strain of the flow along the trace. Strain means that parts of the picture move
against each other, and then the flow inside a hole is a guess: the trace may end on the wrong part.
The weight also falls where the value changes further along the trace, as on a passing object.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.motion.flow import Pyramid, flow, pyramid
from trbu_cli.methods.inpaint.motion.pull_push import pull_push
from trbu_cli.methods.inpaint.motion.sampling import cubic_at, linear_at, motion_at
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.compiled import kernel
from trbu_cli.runtime.threads import ThreadPool

_CELL = 8
_BORDER = 2  # as far as a sample reads
_BORDER_WEIGHT = 0.3  # below 1, so that the border's noise is averaged and not copied inwards
_OUTSIDE = 1.5  # how far a trace may stray over the picture's edge
# Squared errors, on the scale 0..255: the least of a match, and that of noise.
_MIN_MISFIT, _NOISE = 2.0, 20.0
# A match's squared error, against the border's own variance. Unrelated content has 2.
_TRUSTED, _REJECTED = 0.4, 1.1
_MIN_STRAIN = 0.1  # in pixels for each cell, summed over the frames of a trace
_CHECKED_FRAMES = 2  # how far a trace goes on, to see that what it found moves along with it
_CHANGE_BLUR = 2.5  # pixels: an object's flat inside is judged with its edges
_CHANGED = 5.0  # a squared change of this many times the border's error halves the weight
_ODDS_POWER = 0.75
_CERTAIN = 0.95  # a higher confidence counts as 1, so that a good match keeps its full contrast
_SMOOTH_TOLERANCE = 0.05
_DAMPED_DEPTH = 4  # pixels inside a smooth fill, from which it is fully averaged over time


class Motion:
    """The flow from each frame to the next, and its strain, in and near the frames with holes."""

    def __init__(self, values: Array, missing: Booleans, warps: int, pool: ThreadPool) -> None:
        """`values` is (channels, frames, rows, columns), and `missing` lacks the first axis."""
        frames, rows, columns = missing.shape
        fields = np.zeros((frames - 1, -(-rows // _CELL), -(-columns // _CELL), 2), np.float32)
        strains = np.zeros(fields.shape[:3], np.float32)
        has_holes = np.any(missing, axis=(1, 2))

        def measure(pairs: Array, _: int) -> None:
            kept: dict[int, Pyramid] = {}
            for t in pairs:
                kept = {s: kept.get(s) or pyramid(values[:, s], missing[s]) for s in (t, t + 1)}
                fields[t] = flow(kept[t], kept[t + 1], _CELL, warps)
                strains[t] = _strain(fields[t])

        near_holes = ndimage.maximum_filter(has_holes, 2 * _CHECKED_FRAMES + 1)
        pairs = np.flatnonzero(near_holes[:-1] | near_holes[1:])
        pool.each(measure, np.array_split(pairs, 3 * pool.size))
        self.fields, self.strains = fields, strains

    def propagate(
        self, values: Array, missing: Booleans, pool: ThreadPool
    ) -> tuple[Booleans, Booleans]:
        """Fill in place. Returns the holes that no frame shows, and all that are partly smooth."""
        blocked = ndimage.maximum_filter(missing, (1, 2 * _BORDER + 1, 2 * _BORDER + 1))
        unseen, doubt = np.zeros_like(missing), np.zeros(missing.shape, np.float32)

        def fill(t: int, _: int) -> None:
            area = ndimage.find_objects(blocked[t].view(np.uint8))[0]
            holes, frame = missing[t][area], values[:, t, area[0], area[1]]
            estimate, confidence, reached = self._estimate(values, blocked, t, area, holes)
            frame[:, holes], unseen[t][area][holes] = estimate.T, ~reached
            doubt[t][area][holes] = 1 - confidence
            _fade_to_smooth(frame, doubt[t][area])

        pool.each(fill, np.flatnonzero(missing.any(axis=(1, 2))).tolist())
        _damp_flicker(values, doubt)
        return unseen, doubt > 0

    def _estimate(
        self, values: Array, blocked: Booleans, t: int, area: tuple[slice, slice], holes: Booleans
    ) -> tuple[Array, Array, Booleans]:
        """For each hole: the other frames' value, its share of the fill, and if there is one."""
        traced = blocked[t][area]
        border = traced & ~holes
        pixels = np.nonzero(traced)
        known = np.moveaxis(values[:, t, *area], 0, 2)
        local_mean, contrast = _mean_and_variance(known, border, holes)
        total, total_odds = np.zeros_like(local_mean), np.zeros_like(contrast)
        reached = np.zeros(len(contrast), bool)
        for step in (-1, 1):
            found = np.zeros(known.shape, np.float32)
            strain, change = np.zeros((2, *holes.shape), np.float32)
            corner, motion = (t, area[0].start, area[1].start), (self.fields, self.strains)
            _trace(values, blocked, motion, corner, step, pixels, found, strain, change)
            shown = strain > 0
            if not shown[holes].any():
                continue
            shift, misfit = _mean_and_variance(known - found, border & shown, holes)
            if not (border & shown).any():
                misfit = contrast  # nothing confirms the match
            change = ndimage.gaussian_filter(change, _CHANGE_BLUR, truncate=3)
            odds = shown[holes] * _odds(misfit, contrast, strain[holes], change[holes])
            total += odds[:, None] * (found[holes] + shift)
            total_odds, reached = total_odds + odds, reached | shown[holes]
        confidence = (total_odds / (1 + total_odds) / _CERTAIN).clip(0, 1)
        return total / total_odds.clip(1e-9)[:, None], confidence, reached


def _odds(misfit: Array, contrast: Array, strain: Array, change: Array) -> Array:
    """The weight of a traced value, where the smooth fill has 1."""
    excess = misfit / (contrast + _NOISE)
    accepted = np.clip((_REJECTED - excess) / (_REJECTED - _TRUSTED), 0, 1)
    fit = (contrast + _NOISE) / (misfit + _MIN_MISFIT)
    changed = change / (_CHANGED * (misfit + _NOISE))
    odds = (fit / np.square(strain.clip(_MIN_STRAIN))) ** _ODDS_POWER
    return np.asarray(accepted * odds / (1 + changed * changed * changed))


def _fade_to_smooth(frame: Array, doubt: Array) -> None:
    """Within the frame alone: where the motion is wrong, other frames would leave a trail."""
    if (doubtful := doubt > 0).any():
        smooth = frame[:, None].copy()
        fill_smoothly(smooth, doubtful[None, None], np.eye(len(frame)), _SMOOTH_TOLERANCE)
        rest = frame[:, ~doubtful]  # the fill would overshoot it beside a sharp edge
        spatial = smooth[:, 0, doubtful].clip(rest.min(axis=1)[:, None], rest.max(axis=1)[:, None])
        frame[:, doubtful] += doubt[doubtful] * (spatial - frame[:, doubtful])


def _damp_flicker(values: Array, doubt: Array) -> None:
    """Average the smooth fill over three frames, except near its edge, which must fit the frame."""
    changes = []
    for t in range(1, len(doubt) - 1):
        lasting = doubt[t - 1 : t + 2].min(axis=0)
        for area in ndimage.find_objects((lasting > 0).view(np.uint8)):
            around = ndimage.uniform_filter(lasting[area], _DAMPED_DEPTH * 2 + 1, mode="constant")
            share = np.minimum(lasting[area], 2 * around - 1).clip(0)
            three = values[:, t - 1 : t + 2, area[0], area[1]][..., share > 0]
            changes.append(
                (t, area, share > 0, share[share > 0] * (three.mean(axis=1) - three[:, 1]))
            )
    for t, area, damped, change in changes:
        values[:, t, area[0], area[1]][:, damped] += change


def _strain(field: Array) -> Array:
    """How much neighbouring cells' motions differ, apart from a zoom or a turn of the whole."""
    squares = np.zeros(field.shape[:2], np.float32)
    for axis in (0, 1):
        if field.shape[axis] > 1:
            slope = np.gradient(field, axis=axis)
            squares += np.square(slope - np.median(slope, axis=(0, 1))).sum(axis=2)
    return np.asarray(ndimage.uniform_filter(np.sqrt(squares), 3))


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
    motion: tuple[Array, Array],
    corner: tuple[int, int, int],
    step: int,
    pixels: tuple[Array, ...],
    found: Array,
    strain: Array,
    change: Array,
) -> None:
    """What these pixels of an area show when first uncovered, and the strain on their way there.

    `change` is the squared difference to what the same trace shows a little later.
    """
    frames, height, width = blocked.shape
    (start, top, left), (fields, strains), (rows, columns) = corner, motion, pixels
    for index in range(len(rows)):
        row, column = rows[index], columns[index]
        t, y, x = start, float(top + row), float(left + column)
        total, since_found = _MIN_STRAIN, -1
        last_t, last_y, last_x = -1, y, x
        while 0 <= t + step < frames and since_found < _CHECKED_FRAMES:
            pair, from_y, from_x = min(t, t + step), y, x
            down, across = motion_at(fields[pair], _CELL, y, x)
            if step < 0:  # the flow is given where it starts
                from_y, from_x = y - down, x - across
                down, across = motion_at(fields[pair], _CELL, from_y, from_x)
            total += linear_at(strains[pair], _CELL, from_y, from_x)
            t, y, x = t + step, y + step * down, x + step * across
            if min(y, x, height - 1 - y, width - 1 - x) < -_OUTSIDE:
                break
            near_y = min(max(int(y + 0.5), 0), height - 1)
            is_shown = not blocked[t, near_y, min(max(int(x + 0.5), 0), width - 1)]
            if since_found >= 0:
                since_found += 1
                if is_shown:
                    last_t, last_y, last_x = t, y, x
            elif is_shown:
                for channel in range(len(values)):
                    found[row, column, channel] = cubic_at(values[channel, t], y, x)
                strain[row, column], since_found = total, 0
        if last_t >= 0:
            for channel in range(len(values)):
                later = cubic_at(values[channel, last_t], last_y, last_x)
                change[row, column] += (later - found[row, column, channel]) ** 2 / len(values)
