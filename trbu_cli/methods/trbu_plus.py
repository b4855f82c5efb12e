"""The default for pictures: a smooth start, the ring, patch groups, and care for deep holes."""

from collections.abc import Iterator

import numpy as np

from trbu_cli.methods import clips
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.deep_holes import DeepHoles, add_texture, carry_edges, continue_structure
from trbu_cli.methods.patch_groups import refine
from trbu_cli.methods.patch_groups.geometry import missing_shares
from trbu_cli.methods.planes import Planes
from trbu_cli.methods.recipes import LEAST_DEEP, MOST_JOINT_CHANNELS, Damage, plan_for
from trbu_cli.methods.ring_core import lower_ring_rank
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.model import Booleans, Problem, Run
from trbu_cli.settings import Settings
from trbu_cli.threads import Team

_START_TOLERANCE = 0.05
_PATCH_CLOSENESS = 0.9  # of the channels, in the groups' prior
_OVERSHOOT = 0.25  # how far a fill may leave the known range, as a share of it
_PATCH_DEPTH = 14  # what lies deeper in a hole is left as the coarser levels made it
# Where distant matches agree this much, their structure has this weight against the groups' fill.
_AGREEMENTS, _TRUSTS = (0.15, 0.7), (0.1, 0.85)


def start(problem: Problem, settings: Settings) -> Run:
    """Get ready to fill a picture, or hand a clip on."""
    if len(problem.values) > 1:
        return clips.start(problem, settings)
    picture = Picture(Planes.of(problem), settings)
    return picture.planes.run(picture.stages, picture.step_count, problem.threads)


class Picture:
    """One picture's way through the stages."""

    def __init__(self, planes: Planes, settings: Settings) -> None:
        self.planes, self._seed = planes, settings.seed
        missing = planes.missing
        self.deep = DeepHoles.find(np.all(missing[:, 0], axis=0), LEAST_DEEP[settings.effort])
        count = -(-len(missing) // MOST_JOINT_CHANNELS)
        edges = [len(planes.values) * part // count for part in range(count + 1)]
        self._band_sets = list(map(slice, edges, edges[1:]))
        shares = missing_shares(missing & ~self.deep.inside if self.deep else missing, (1, 8, 8))
        share = float(shares.sum()) / max(int(np.count_nonzero(shares)), 1)
        damage = Damage(share, -(-len(planes.values) // count), same_holes=len(missing) == 1)
        self.plan = plan_for(damage, settings.effort)

    @property
    def step_count(self) -> int:
        """How often `stages` yields."""
        rounds = sum(recipe.rounds for recipe in self.plan.recipes) * len(self._band_sets)
        return 2 + self.plan.ring_steps + rounds + (2 if self.deep else 0)

    def stages(self, team: Team) -> Iterator[None]:
        """Fill the planes in place."""
        values, missing = self.planes.values, self.planes.missing
        known = np.where(missing, np.nan, values)
        low, high = np.fmin.reduce(known, axis=None), np.fmax.reduce(known, axis=None)
        del known
        margin = _OVERSHOOT * (high - low)
        for _ in self._unbounded_stages(team):
            values.clip(low - margin, high + margin, out=values)
            yield

    def _unbounded_stages(self, team: Team) -> Iterator[None]:
        values, missing, deep = self.planes.values, self.planes.missing, self.deep
        covariance = channel_covariance(values, missing)
        fill_smoothly(values, missing, covariance, _START_TOLERANCE)
        yield
        if self.plan.ring_steps:
            yield from lower_ring_rank(values, missing, covariance, self.plan.ring_steps, team)
        if deep is None:
            yield from self._group(missing, team)
            yield
            return
        picture = values[:, 0]
        agreement = continue_structure(picture, deep, team)
        structure = picture.copy()
        yield
        carry_edges(picture, deep, self.plan.coarse, team)
        yield
        yield from self._group(missing & (deep.depth <= _PATCH_DEPTH), team)
        # At the rim the groups know best, and the weight must start from zero to leave no seam.
        trust = np.interp(agreement, _AGREEMENTS, _TRUSTS) * (deep.depth / 3).clip(max=1)
        picture += (trust * (structure - picture)).astype(np.float32)
        add_texture(picture, deep, trust.astype(np.float32), self._seed, team)
        yield

    def _group(self, missing: Booleans, team: Team) -> Iterator[None]:
        for bands in self._band_sets:
            values = self.planes.values[bands]
            holes = missing if len(missing) == 1 else missing[bands]
            covariance = channel_covariance(values, holes, _PATCH_CLOSENESS)
            results = []
            for recipe in self.plan.recipes:
                yield from refine(values, holes, covariance, recipe, team)
                results.append(values.copy())
            if len(results) > 1:
                np.copyto(values, np.mean(results, axis=0), where=holes)
