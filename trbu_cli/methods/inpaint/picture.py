"""The default on a picture: a smooth start, the ring, patch groups, and care for deep holes."""

from collections.abc import Iterator

import numpy as np

from trbu_cli.core.model import Booleans, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.inpaint.deep_holes.depth import find_deep_holes
from trbu_cli.methods.inpaint.patch_groups import refine
from trbu_cli.methods.inpaint.patch_groups.geometry import missing_shares
from trbu_cli.methods.inpaint.recipes import LEAST_DEEP, MOST_JOINT_CHANNELS, Damage, plan_for
from trbu_cli.methods.planes import Planes
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.threads import ThreadPool

_START_TOLERANCE = 0.05
_PATCH_CLOSENESS = 0.9  # of the channels, in the groups' prior
_OVERSHOOT = 0.25  # how far a fill may leave the known range, as a share of it


class Picture:
    """One picture's way through the stages."""

    def __init__(self, planes: Planes, settings: Settings) -> None:
        self.planes, self._seed = planes, settings.seed
        missing = planes.missing
        self.deep = find_deep_holes(np.all(missing[:, 0], axis=0), LEAST_DEEP[settings.effort])
        count = -(-len(missing) // MOST_JOINT_CHANNELS)
        edges = [len(planes.values) * part // count for part in range(count + 1)]
        self._band_sets = list(map(slice, edges, edges[1:]))
        shallow, self._in_reach = missing.copy(), missing.copy()
        for holes in self.deep:
            shallow[..., *holes.window] &= ~holes.inside
            self._in_reach[..., *holes.window] &= holes.near_rim
        shares = missing_shares(shallow, (1, 8, 8))
        share = float(shares.sum()) / max(int(np.count_nonzero(shares)), 1)
        damage = Damage(share, -(-len(planes.values) // count), same_holes=len(missing) == 1)
        self.plan = plan_for(damage, settings.effort)

    def run(self, threads: int) -> Run:
        """The solver, which fills the planes in place."""
        rounds = sum(recipe.rounds for recipe in self.plan.recipes) * len(self._band_sets)
        steps = 2 + self.plan.ring_steps + rounds + len(self.deep)
        return self.planes.run(self._stages, steps, threads)

    def _stages(self, pool: ThreadPool) -> Iterator[None]:
        values, missing = self.planes.values, self.planes.missing
        known = np.where(missing, np.nan, values)
        low, high = np.fmin.reduce(known, axis=None), np.fmax.reduce(known, axis=None)
        del known
        margin = _OVERSHOOT * (high - low)
        for _ in self._unbounded_stages(pool):
            values.clip(low - margin, high + margin, out=values)
            yield

    def _unbounded_stages(self, pool: ThreadPool) -> Iterator[None]:
        values, missing, deep = self.planes.values, self.planes.missing, self.deep
        covariance = channel_covariance(values, missing)
        fill_smoothly(values, missing, covariance, _START_TOLERANCE)
        yield
        if self.plan.ring_steps:
            from trbu_cli.methods.inpaint.ring_core import lower_ring_rank

            yield from lower_ring_rank(values, missing, covariance, self.plan.ring_steps, pool)
        groups = self._group(self._in_reach, pool)
        if deep:
            from trbu_cli.methods.inpaint.deep_holes.stages import around_groups

            groups = around_groups(values[:, 0], deep, groups, self.plan.coarse, self._seed, pool)
        yield from groups
        yield

    def _group(self, missing: Booleans, pool: ThreadPool) -> Iterator[None]:
        for bands in self._band_sets:
            values = self.planes.values[bands]
            holes = missing if len(missing) == 1 else missing[bands]
            covariance = channel_covariance(values, holes, _PATCH_CLOSENESS)
            results = []
            for recipe in self.plan.recipes:
                yield from refine(values, holes, covariance, recipe, pool)
                results.append(values.copy())
            if len(results) > 1:
                np.copyto(values, np.mean(results, axis=0), where=holes)
