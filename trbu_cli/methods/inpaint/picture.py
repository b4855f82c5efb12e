"""`trbu+` on one picture. `Picture.run` lists the stages.

Stages that need SciPy import their modules when they run, because SciPy is slow to load.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from trbu_cli.core.model import Array, Booleans, Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.inpaint.border_lines import find_border_lines, hide
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles, find_deep_holes
from trbu_cli.methods.inpaint.patch_groups.geometry import missing_shares
from trbu_cli.methods.inpaint.patch_groups.rounds import refine
from trbu_cli.methods.inpaint.roughness import roughness
from trbu_cli.methods.inpaint.schedule import (
    LARGE_DEPTH,
    MAX_JOINT_CHANNELS,
    has_known_surroundings,
    min_depth_for,
    schedule_for,
)
from trbu_cli.methods.planes import Planes, Stage
from trbu_cli.methods.smooth import smooth_stage
from trbu_cli.runtime.threads import ThreadPool

_START_TOLERANCE = 0.05
_PRIOR_CORRELATION = 0.9  # between channels, in the patch groups' prior
_TARGET_MARGIN = 3  # pixels
_OVERSHOOT = 0.25  # how far a fill may leave the observed range, as a share of it
# The weight of the structure against the patch groups' fill, by the agreement of its matches.
_AGREEMENTS, _STRUCTURE_WEIGHTS = (0.15, 0.7), (0.1, 0.85)


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for a picture."""
    picture = Picture(Planes.of(problem), settings, _near_targets(problem))
    return picture.run(problem.threads, copies=not problem.is_measured)


def _near_targets(problem: Problem) -> Booleans | None:
    """The pixels that matter to the targets, or None if nothing that is missing is left alone."""
    observed, target = (np.moveaxis(each, 3, 0) for each in (problem.observed, problem.target))
    if np.logical_or(observed, target, order="C").all():
        return None
    from scipy.ndimage import maximum_filter

    return np.asarray(maximum_filter(np.any(problem.target[0], axis=2), 2 * _TARGET_MARGIN + 1))


def _mean_share(missing: Booleans) -> float:
    """The share that is missing, of the patches that have holes."""
    shares = missing_shares(missing, (1, 8, 8))
    return float(shares.sum()) / max(int(np.count_nonzero(shares > 0)), 1)


def _is_large(holes: DeepHoles) -> bool:
    return bool(holes.depth.max() >= LARGE_DEPTH)


def _bounds(planes: Planes) -> tuple[float, float]:
    known = planes.values.copy()
    np.copyto(known, np.nan, where=planes.missing)
    low, high = np.fmin.reduce(known, axis=None), np.fmax.reduce(known, axis=None)
    margin = _OVERSHOOT * (high - low)
    return low - margin, high + margin


class Picture:
    """The state that the stages share while they fill `planes` in place."""

    def __init__(self, planes: Planes, settings: Settings, wanted: Booleans | None = None) -> None:
        """Missing pixels that are not `wanted` get only the smooth start, which is quick."""
        self._bounds = _bounds(planes)
        self._border_lines = find_border_lines(planes.values, planes.missing)
        if self._border_lines:
            planes = replace(planes, missing=hide(self._border_lines, planes.missing))
        self._planes = planes
        missing = planes.missing if wanted is None else planes.missing & wanted
        channels = len(planes.values)
        share = _mean_share(missing)
        min_depth = min_depth_for(settings.effort, share)
        self._deep = find_deep_holes(np.all(missing[:, 0], axis=0), min_depth)
        self._covariance = channel_covariance(planes.values, planes.missing)
        self._structures: list[tuple[DeepHoles, Array, Array]] = []
        count = -(-len(missing) // MAX_JOINT_CHANNELS)
        edges = [channels * part // count for part in range(count + 1)]
        self._band_sets = list(map(slice, edges, edges[1:]))
        shallow, self._in_reach = missing.copy(), missing.copy()
        for holes in self._deep:
            shallow[..., *holes.window] &= ~holes.inside
            self._in_reach[..., *holes.window] &= holes.near_boundary
        narrow = not any(map(_is_large, self._deep)) and has_known_surroundings(missing, share)
        if self._deep and not narrow:
            share = _mean_share(shallow)
        self._schedule = schedule_for(
            settings.effort,
            share,
            -(-channels // count),
            same_holes=len(missing) == 1,
            roughness=lambda: roughness(planes.values[:, 0], ~planes.missing[0, 0]),
            narrow=narrow,
        )

    def run(self, threads: int, *, copies: bool = True) -> Run:
        """Set up the solver. If it `copies`, large holes get pieces of the picture."""
        values, missing = self._planes.values, self._planes.missing
        rounds = sum(settings.rounds for settings in self._schedule.passes) * len(self._band_sets)
        stages = [
            smooth_stage(values, missing, self._covariance, _START_TOLERANCE),
            Stage(self._schedule.ring_steps, self._ring),
            Stage(len(self._deep), self._structure),
            Stage(rounds, self._patch_groups),
            Stage(len(self._deep), partial(self._blend_and_copy, copies)),
            Stage(len(self._border_lines), self._restore_border_lines),
        ]
        return self._planes.run(stages, threads, self._bounds)

    def _restore_border_lines(self, _: ThreadPool) -> Iterator[None]:
        for line in self._border_lines:
            line.restore(self._planes.values)
            yield

    def _ring(self, pool: ThreadPool) -> Iterator[None]:
        from trbu_cli.methods.inpaint.ring_admm import lower_ring_rank

        planes, steps = self._planes, self._schedule.ring_steps
        return lower_ring_rank(planes.values, planes.missing, self._covariance, steps, pool)

    def _structure(self, pool: ThreadPool) -> Iterator[None]:
        from trbu_cli.methods.inpaint.deep_holes.pyramid import refine_coarse_to_fine
        from trbu_cli.methods.inpaint.deep_holes.structure import continue_structure

        for holes in self._deep:
            part = self._planes.values[:, 0, *holes.window]
            agreement = continue_structure(part, holes, pool)
            weight = (holes.depth / 3).clip(max=1)  # zero at the boundary, to leave no seam
            weight[holes.inside] *= np.interp(
                agreement[holes.inside], _AGREEMENTS, _STRUCTURE_WEIGHTS
            )
            self._structures.append((holes, part.copy(), weight))
            if _is_large(holes):
                refine_coarse_to_fine(part, holes, self._schedule.coarse, pool)
            yield

    def _patch_groups(self, pool: ThreadPool) -> Iterator[None]:
        for bands in self._band_sets:
            values = self._planes.values[bands]
            missing = self._in_reach if len(self._in_reach) == 1 else self._in_reach[bands]
            covariance = channel_covariance(values, missing, _PRIOR_CORRELATION)
            earlier = []
            for number, settings in enumerate(self._schedule.passes):
                if number:
                    earlier.append(values.copy())
                yield from refine(values, missing, covariance, settings, pool)
            if earlier:
                np.copyto(values, np.mean([*earlier, values], axis=0), where=missing)

    def _blend_and_copy(self, copies: bool, _: ThreadPool) -> Iterator[None]:
        for holes, structure, weight in self._structures:
            part = self._planes.values[:, 0, *holes.window]
            part += weight * (structure - part)
            if copies and (large := holes.large_parts()):
                from trbu_cli.methods.inpaint.deep_holes.pieces import copy_pieces

                missing = np.all(self._planes.missing[:, 0, *holes.window], axis=0)
                copy_pieces(part, holes, large, missing)
            yield
