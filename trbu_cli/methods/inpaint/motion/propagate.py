"""Flow-guided propagation: fill holes from the frames that show what they hide.

Each pixel is traced along the flow, forwards and backwards, to the first frame where it is
observed, and is sampled there once, so interpolation does not blur it again and again. The observed
pixels around the hole are traced too: their error corrects changes of brightness.

The two directions and a smooth fill are then averaged. A direction's weight falls with the border's
error, and with the strain of the flow along the trace. Strain means that parts of the picture move
against each other, and then the flow inside a hole is a guess: the trace may end on the wrong part.
The weight also falls where the value changes further along the trace, as on a passing object.
"""

import cv2
import numpy as np
from scipy import ndimage

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.flow import flow
from trbu_cli.imaging.morphology import clusters
from trbu_cli.imaging.pull_push import pull_push
from trbu_cli.imaging.pyramid import Pyramid, pyramid
from trbu_cli.methods.inpaint.motion.trace import (
    CHECKED_FRAMES,
    HIDDEN,
    MIN_STRAIN,
    SQUARE,
    Squares,
    Tracer,
)
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.threads import ThreadPool

_CELL = 8
_BORDER = 2  # as far as a sample reads
_BORDER_WEIGHT = 0.3  # below 1, so that the border's noise is averaged and not copied inwards
# Squared errors, on the scale 0..255: the least of a match, and that of noise.
_MIN_MISFIT, _NOISE = 2.0, 20.0
# A match's squared error, against the border's own variance. Unrelated content has 2.
_TRUSTED, _REJECTED = 0.4, 1.1
_CHANGE_BLUR = 2.5  # pixels: an object's flat inside is judged with its edges
_CHANGED = 5.0  # a squared change of this many times the border's error halves the weight
_ODDS_POWER = 0.75
_CERTAIN = 0.95  # a higher confidence counts as 1, so that a good match keeps its full contrast
_SMOOTH_TOLERANCE = 0.05
_SLIGHT_DOUBT = 0.15  # below this share, a cruder smooth fill does as well
_DAMPED_DEPTH = 4  # pixels inside a smooth fill, from which it is fully averaged over time


class Motion:
    """The flow from each frame to the next, and its strain, in and near the frames with holes."""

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

        near_holes = ndimage.maximum_filter(has_holes, 2 * CHECKED_FRAMES + 1)
        pairs = np.flatnonzero(near_holes[:-1] | near_holes[1:])
        pool.each(measure, np.array_split(pairs, 3 * pool.size))
        self._tracer = Tracer(fields, _strains(fields), _CELL)

    def propagate(
        self, values: Array, missing: Booleans, needed: Booleans, pool: ThreadPool
    ) -> tuple[Booleans, Booleans]:
        """Fill the `needed` frames in place.

        Returns the holes that no frame shows, and all that are partly smooth.
        """
        unseen, doubtful = np.zeros((2, *missing.shape), bool)
        if not missing.any():
            return unseen, doubtful
        box = Box.around(np.any(missing, axis=0)).grown(_BORDER)
        near, has_holes = (..., *box.slices), missing.any(axis=(1, 2))
        blocked, doubt = np.zeros(missing.shape, np.uint8), np.zeros(missing.shape, np.float32)
        for t in np.flatnonzero(has_holes):
            wider = cv2.dilate(missing[t][near].astype(np.uint8), np.ones([2 * _BORDER + 1] * 2))
            deep = cv2.erode(wider, np.ones([2 * SQUARE + 1] * 2), borderValue=0)
            blocked[t][near] = wider + (HIDDEN - 1) * deep

        def fill(t: int, _: int) -> None:
            for cluster in clusters(blocked[t]):
                area = Box.around(blocked[t][cluster.slices], cluster.top, cluster.left).slices
                holes, frame = missing[t][area], values[:, t, area[0], area[1]]
                estimate, confidence, reached = self._estimate(values, blocked, t, area, holes)
                for plane, estimated in zip(frame, estimate, strict=True):
                    plane[holes] = estimated
                unseen[t][area][holes], doubt[t][area][holes] = ~reached, 1 - confidence
                _fade_to_smooth(frame, doubt[t][area])

        pool.each(fill, np.flatnonzero(has_holes & needed).tolist())
        _damp_flicker(values[near], doubt[near])
        doubtful[near] = doubt[near] > 0
        return unseen, doubtful

    def _estimate(
        self, values: Array, blocked: Array, t: int, area: tuple[slice, slice], holes: Booleans
    ) -> tuple[Array, Array, Booleans]:
        """For each hole: the other frames' value, its share of the fill, and if there is one."""
        traced = blocked[t][area] > 0
        border = traced & ~holes
        known = values[:, t, *area]
        local_mean, contrast = _mean_and_variance(known, border, holes)
        total, total_odds = np.zeros_like(local_mean), np.zeros_like(contrast)
        reached = np.zeros(len(contrast), bool)
        squares = Squares(traced, area[0].start, area[1].start)
        for step in (-1, 1):
            results = np.zeros((len(values) + 2, *holes.shape), np.float32)
            along = self._tracer.trace(values, blocked, t, step, squares)
            for plane, result in zip(results.reshape(len(results), -1), along, strict=True):
                plane[squares.places] = result
            found, (strain, change) = results[:-2], results[-2:]
            shown = strain > 0
            if not shown[holes].any():
                continue
            shift, misfit = _mean_and_variance(known - found, border & shown, holes)
            if not (border & shown).any():
                misfit = contrast  # nothing confirms the match
            change = cv2.GaussianBlur(change, (17, 17), _CHANGE_BLUR, borderType=cv2.BORDER_REFLECT)
            odds = shown[holes] * _odds(misfit, contrast, strain[holes], change[holes])
            total += odds * (_at(found, holes) + shift)
            total_odds, reached = total_odds + odds, reached | shown[holes]
        confidence = (total_odds / (1 + total_odds) / _CERTAIN).clip(0, 1)
        return total / total_odds.clip(1e-9), confidence, reached


def _odds(misfit: Array, contrast: Array, strain: Array, change: Array) -> Array:
    """The weight of a traced value, where the smooth fill has 1."""
    excess = misfit / (contrast + _NOISE)
    accepted = np.clip((_REJECTED - excess) / (_REJECTED - _TRUSTED), 0, 1)
    fit = (contrast + _NOISE) / (misfit + _MIN_MISFIT)
    changed = change / (_CHANGED * (misfit + _NOISE))
    odds = (fit / np.square(strain.clip(MIN_STRAIN))) ** _ODDS_POWER
    return np.asarray(accepted * odds / (1 + changed * changed * changed))


def _fade_to_smooth(frame: Array, doubt: Array) -> None:
    """Within the frame alone: where the motion is wrong, other frames would leave a trail."""
    if (doubtful := doubt > 0).any():
        smooth = frame.copy()
        if doubt[doubtful].mean() < _SLIGHT_DOUBT:
            smooth = pull_push(frame, (~doubtful).astype(np.float32))
        else:
            fill_smoothly(
                smooth[:, None], doubtful[None, None], np.eye(len(frame)), _SMOOTH_TOLERANCE
            )
        for plane, spatial in zip(frame, smooth, strict=True):
            rest = plane[~doubtful]  # the fill would overshoot it beside a sharp edge
            plane += doubt * (spatial.clip(rest.min(), rest.max()) - plane)


def _damp_flicker(values: Array, doubt: Array) -> None:
    """Average the smooth fill over three frames, except near its edge, which must fit the frame."""
    changes = []
    for t in range(1, len(doubt) - 1):
        lasting = doubt[t - 1 : t + 2].min(axis=0)
        for area in (box.slices for box in clusters(lasting > 0)):
            side = (_DAMPED_DEPTH * 2 + 1,) * 2
            around = cv2.blur(lasting[area], side, borderType=cv2.BORDER_CONSTANT)
            share = np.minimum(lasting[area], 2 * around - 1).clip(0)
            before, now, after = values[:, t - 1 : t + 2, area[0], area[1]].swapaxes(0, 1)
            changes.append((now, share / 3 * (before + after - 2 * now)))
    for now, change in changes:
        now += change


def _strains(fields: Array) -> Array:
    """How much neighbouring cells' motions differ, apart from a zoom or a turn of the whole."""
    motions = np.ascontiguousarray(np.moveaxis(fields, 3, 0))
    squares = np.zeros(fields.shape[:3], np.float32)
    for axis in (2, 3):
        if motions.shape[axis] > 1 and motions.size:
            slope = np.gradient(motions, axis=axis)
            squares += np.square(slope - np.median(slope, axis=(2, 3), keepdims=True)).sum(axis=0)
    return np.asarray(ndimage.uniform_filter(np.sqrt(squares), (1, 3, 3)))


def _mean_and_variance(values: Array, where: Booleans, holes: Booleans) -> tuple[Array, Array]:
    """Of the values `where` that lie around each of the holes."""
    squares = np.square(values).sum(axis=0, keepdims=True)
    weights = where * np.float32(_BORDER_WEIGHT)
    moments = _at(pull_push(np.concatenate([values, squares]), weights), holes)
    mean = moments[:-1]
    return mean, (moments[-1] - np.square(mean).sum(axis=0)).clip(0) / len(mean)


def _at(planes: Array, where: Booleans) -> Array:
    """As `planes[:, where]`, which is several times slower."""
    return np.array([plane[where] for plane in planes])
