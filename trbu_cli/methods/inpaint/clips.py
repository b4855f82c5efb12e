"""`trbu+` on a clip. `start` lists the stages.

Holes in otherwise observed frames are filled from other frames, along the optical flow. Scattered
samples give no flow to measure, so they are filled by patch groups that span frames. Frames that
are missing entirely are set aside, and interpolated last.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from scipy import ndimage

from trbu_cli.core.boxes import Box
from trbu_cli.core.mask import unbroadcast
from trbu_cli.core.model import Array, Booleans, Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.imaging.morphology import clusters, grown
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.inpaint.motion.interpolate import interpolate_frames
from trbu_cli.methods.inpaint.motion.propagate import Motion
from trbu_cli.methods.inpaint.patch_groups.rounds import refine
from trbu_cli.methods.inpaint.patch_groups.settings import GroupSettings
from trbu_cli.methods.inpaint.picture import Picture
from trbu_cli.methods.planes import Planes, Stage
from trbu_cli.methods.smooth import smooth_stage
from trbu_cli.methods.solve import drive
from trbu_cli.runtime.threads import ThreadPool

_START_TOLERANCE = 0.15  # of a smooth fill that patch groups will replace
_NEAR = 2  # frames
_PRIOR_CORRELATION = 0.9  # between channels
_THIN = 9  # a hole that holds no square of this side is small enough for patch groups
_SAMPLING_GAP = 5  # random samples at the rate p leave no empty square of the side this/√p
_NEARLY_FULLEST = 0.9  # of such frames the middle one is the key, so that traces to it are short
_MIN_KEY_PIXELS = 16  # pixels that no frame shows, below which a smooth fill does as well


@dataclass(frozen=True)
class _Effort:
    scattered: GroupSettings
    polish: GroupSettings  # of the thin holes that propagation leaves in doubt
    warps: int  # of the optical flow, at each level
    key_frames: int  # the most key frames, which are filled as pictures


_SCATTERED = GroupSettings(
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
    """Set up the solver for a problem of several frames."""
    planes, effort = Planes.of(problem), _EFFORTS[settings.effort]
    lost = np.all(planes.missing, axis=(0, 2, 3))
    values, missing = planes.values, planes.missing
    if lost.any():
        values, missing = (np.ascontiguousarray(part[:, ~lost]) for part in (values, missing))
    is_scattered = _is_scattered(missing)
    deep = _deep_parts(np.all(missing, axis=0), is_scattered)
    # Frames far from any target are only looked at.
    needed = grown(
        np.any(unbroadcast(problem.target), axis=(1, 2, 3)) | np.zeros_like(lost), _NEAR, [0]
    )[~lost]
    needed |= is_scattered or lost.any()
    to_polish = missing[0] & ~deep

    def patch_groups(pool: ThreadPool) -> Iterator[None]:
        covariance = channel_covariance(values, missing, _PRIOR_CORRELATION)
        return refine(values, missing, covariance, effort.scattered, pool)

    def propagation(holes: Booleans) -> Stage:
        run = partial(_propagate, values, holes, needed, deep, to_polish, settings)
        return Stage(2 if holes.any() else 0, run)

    def lost_frames(pool: ThreadPool) -> Iterator[None]:
        if lost.any():
            planes.values[:, ~lost] = values
            interpolate_frames(planes.values, lost, effort.warps + 3, pool)
        yield

    if is_scattered:
        stages = [
            smooth_stage(values, missing, channel_covariance(values, missing), _START_TOLERANCE),
            Stage(effort.scattered.rounds, patch_groups),
            propagation(deep),
        ]
    else:
        polish = partial(_polish, values, to_polish, needed, effort.polish)
        stages = [
            propagation(missing[0]),
            Stage(effort.polish.rounds * bool(to_polish.any()), polish),
        ]
    return planes.run([*stages, Stage(1, lost_frames)], problem.threads)


def _is_scattered(missing: Booleans) -> bool:
    """Whether the observed samples are too scattered to measure optical flow."""
    if len(missing) > 1:
        return True
    sample = missing[0, :: -(-missing.shape[1] // 8)]
    near = sum(cv2.countNonZero(cv2.dilate(it.astype(np.uint8), np.ones((5, 5)))) for it in sample)
    return bool(sample.size - near < np.count_nonzero(~sample) / 2)


def _propagate(
    values: Array,
    missing: Booleans,
    needed: Booleans,
    deep: Booleans,
    to_polish: Booleans,
    settings: Settings,
    pool: ThreadPool,
) -> Iterator[None]:
    """Fill from other frames. A deep part that none shows is inpainted in a key frame first.

    Clears `to_polish` where the match is certain: patch groups would only blur those pixels.
    """
    effort = _EFFORTS[settings.effort]
    motion = Motion(values, missing, effort.warps, pool)
    yield
    unfilled, doubtful = motion.propagate(values, missing, needed, pool)
    to_polish &= doubtful
    yield
    for _ in range(effort.key_frames):
        counts = np.count_nonzero(unfilled & deep, axis=(1, 2))
        if counts.max() < _MIN_KEY_PIXELS:
            break
        fullest = np.flatnonzero(counts >= _NEARLY_FULLEST * counts.max())
        key = fullest[len(fullest) // 2]
        _fill_as_picture(values[:, key], unfilled[key], settings, pool.size)
        unfilled[key] = False
        unfilled[~needed] = missing[~needed]
        unfilled, _ = motion.propagate(values, unfilled, needed, pool)


def _polish(
    values: Array, holes: Booleans, needed: Booleans, groups: GroupSettings, pool: ThreadPool
) -> Iterator[None]:
    """By patch groups, in the surroundings of each cluster of holes."""
    parts = []
    for (frames,) in ndimage.find_objects(ndimage.label(needed)[0]):
        for box in clusters(holes[frames].any(axis=0), 1):
            index, own = (slice(None), frames, *box.slices), holes[None, frames, *box.slices]
            part, covariance = (
                values[index].copy(),
                channel_covariance(values, own, _PRIOR_CORRELATION),
            )
            parts.append((index, part, refine(part, own, covariance, groups, pool)))
    for _ in range(groups.rounds):
        for index, part, rounds in parts:
            next(rounds)
            values[index] = part
        yield


def _fill_as_picture(frame: Array, missing: Booleans, settings: Settings, threads: int) -> None:
    observed = np.repeat(~missing[None, ..., None], len(frame), axis=3)
    values = np.moveaxis(frame, 0, 2)[None] * observed
    picture = Problem(values, observed, ~observed, visual=True, threads=threads)
    estimate = drive(Picture(Planes.of(picture), settings).run(threads)).estimate
    frame[:, missing] = estimate[0, missing].T


def _deep_parts(missing: Booleans, is_scattered: bool) -> Booleans:
    """The parts of each frame's holes that are too wide for patch groups or random sampling."""
    side = math.ceil(_SAMPLING_GAP / math.sqrt(1 - missing.mean())) if is_scattered else 0
    side, deep = max(side, _THIN) | 1, np.zeros_like(missing)
    if missing.any():
        near, square = Box.around(np.any(missing, axis=0)).grown(side).slices, np.ones((side, side))
        for own, plane in zip(deep, missing, strict=True):
            own[near] = cv2.morphologyEx(plane[near].astype(np.uint8), cv2.MORPH_OPEN, square)
    return deep
