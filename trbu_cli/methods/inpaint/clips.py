"""The default method on more than one frame.

Holes in otherwise known frames are filled from the frames that show what they hide. Samples that
are missing everywhere leave no motion to measure, and are filled by patch groups that span frames.
Frames that are lost entirely are set aside, and drawn last.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans, Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.inpaint.motion.between import rebuild
from trbu_cli.methods.inpaint.motion.follow import Motion
from trbu_cli.methods.inpaint.patch_groups import Recipe, refine
from trbu_cli.methods.inpaint.picture import Picture
from trbu_cli.methods.planes import Planes
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.methods.solve import drive
from trbu_cli.runtime.threads import ThreadPool

_SMOOTH_TOLERANCE = 0.02
_START_TOLERANCE = 0.15  # of a smooth fill that patch groups will replace
_THIN = 9  # a hole that holds no square of this side is within the reach of patch groups
_SAMPLING_GAP = 5  # random samples at the rate p leave no square of this side over √p blank
_LEAST_KEY = 16  # pixels that no frame shows, below which a smooth fill does as well


@dataclass(frozen=True)
class _Effort:
    scattered: Recipe
    polish: Recipe  # of thin holes, once motion has filled them
    warps: int
    keys: int  # the most frames that are filled as pictures


_SCATTERED = Recipe(
    patches=((2, 5, 5), (4, 4, 4)),  # for what moves, and for what stays
    stride=(4, 5, 5),
    reach=(6, 4, 4),
    rounds=7,
    members=32,
    updated=14,
    prior_weights=(150, 8),
)
_POLISH = replace(
    _SCATTERED, patches=((3, 5, 5),), reach=(5, 7, 7), rounds=6, updated=8, prior_weights=(80, 8)
)
_EFFORTS = {
    "fast": _Effort(
        replace(_SCATTERED, rounds=3, prior_weights=(80, 20)),
        replace(_POLISH, rounds=1, prior_weights=(20, 20)),
        1,
        1,
    ),
    "normal": _Effort(_SCATTERED, _POLISH, 2, 3),
    "best": _Effort(
        replace(_SCATTERED, rounds=16, averaged=3), replace(_POLISH, rounds=12, averaged=3), 4, 5
    ),
}


def start(problem: Problem, settings: Settings) -> Run:
    """Get ready to fill a problem of several frames."""
    planes, effort = Planes.of(problem), _EFFORTS[settings.effort]
    lost = np.all(planes.missing, axis=(0, 2, 3))
    values, missing = planes.values, planes.missing
    if lost.any():
        values, missing = (np.ascontiguousarray(part[:, ~lost]) for part in (values, missing))
    is_scattered = _is_scattered(missing)
    deep = _deep_parts(np.all(missing, axis=0), is_scattered)
    thin = missing & ~deep
    recipe = effort.scattered if is_scattered else effort.polish
    rounds = recipe.rounds if is_scattered or thin.any() else 0

    def stages(pool: ThreadPool) -> Iterator[None]:
        if is_scattered:
            fill_smoothly(values, missing, channel_covariance(values, missing), _START_TOLERANCE)
            yield
        elif missing.any():
            yield from _follow(values, missing[0], deep, settings, pool)
        if rounds:
            holes = missing if is_scattered else thin
            yield from refine(values, holes, channel_covariance(values, holes, 0.9), recipe, pool)
        if is_scattered and deep.any():
            yield from _follow(values, deep, deep, settings, pool)
        if lost.any():
            planes.values[:, ~lost] = values
            rebuild(planes.values, lost, effort.warps + 1, pool)
        yield

    follows = deep.any() if is_scattered else missing.any()
    return planes.run(stages, int(is_scattered + rounds + 2 * follows + 1), problem.threads)


def _is_scattered(missing: Booleans) -> bool:
    """Whether too little is wholly known to be traced from frame to frame."""
    if len(missing) > 1:
        return True
    sample = missing[0, :: -(-missing.shape[1] // 8)]
    clear = ~ndimage.maximum_filter(sample, (1, 5, 5))
    return bool(np.count_nonzero(clear) < np.count_nonzero(~sample) / 2)


def _follow(
    values: Array, missing: Booleans, deep: Booleans, settings: Settings, pool: ThreadPool
) -> Iterator[None]:
    """Fill from other frames. A deep part that none shows is made up in one, and followed."""
    effort, doubt = _EFFORTS[settings.effort], np.zeros(missing.shape, np.float32)
    motion = Motion.of(values, missing, effort.warps, pool)
    yield
    unseen = motion.follow(values, missing, doubt, pool)
    yield
    for _ in range(effort.keys):
        counts = np.count_nonzero(unseen & deep, axis=(1, 2))
        if counts.max() < _LEAST_KEY:
            break
        fullest = np.flatnonzero(counts == counts.max())
        key = fullest[len(fullest) // 2]
        _fill_as_picture(values[:, key], unseen[key], settings, pool.size)
        doubt[key][unseen[key]], unseen[key] = 0, False
        unseen = motion.follow(values, unseen, doubt, pool)
    if (doubted := doubt > 0).any():
        followed, holes = values[:, doubted], doubted[None]
        fill_smoothly(values, holes, channel_covariance(values, holes), _SMOOTH_TOLERANCE)
        values[:, doubted] = followed + doubt[doubted] * (values[:, doubted] - followed)


def _fill_as_picture(frame: Array, missing: Booleans, settings: Settings, threads: int) -> None:
    observed = np.repeat(~missing[None, ..., None], len(frame), axis=3)
    picture = Problem(
        np.moveaxis(frame, 0, 2)[None] * observed, observed, ~observed, visual=True, threads=threads
    )
    estimate = drive(Picture(Planes.of(picture), settings).run(threads)).estimate
    frame[:, missing] = estimate[0, missing].T


def _deep_parts(blank: Booleans, is_scattered: bool) -> Booleans:
    """The parts of each frame's holes that are too wide for patch groups, or for chance."""
    side = math.ceil(_SAMPLING_GAP / math.sqrt(1 - blank.mean())) if is_scattered else 0
    size = (1, *[max(side, _THIN) | 1] * 2)
    return np.asarray(ndimage.maximum_filter(ndimage.minimum_filter(blank, size), size))
