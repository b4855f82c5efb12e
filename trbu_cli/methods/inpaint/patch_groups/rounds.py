"""The rounds of the patch stage: every group votes on the holes, and the votes are averaged."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.patch_groups import geometry
from trbu_cli.methods.inpaint.patch_groups.geometry import OVERHANG, Patch, with_overhang
from trbu_cli.methods.inpaint.patch_groups.match import Matches, Search, find_group
from trbu_cli.methods.inpaint.patch_groups.recipe import Extent, Recipe
from trbu_cli.methods.inpaint.patch_groups.regress import VARIANCE_FLOOR, Gaussian, condition, fit
from trbu_cli.runtime.compiled import float32, kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, splat, store
from trbu_cli.runtime.threads import ThreadPool
from trbu_cli.tensor.small import invert

# Groups are dealt out in batches that do not depend on the threads, so neither does the result.
_MOST_BATCHES = 16
_LEAST_BATCH = 24
_OVERSHOOT = 0.05
_PRECISION_BELOW = 0.35  # missing share of a patch under which the precision matrix is cheaper


def refine(
    values: Array, missing: Booleans, covariance: Array, recipe: Recipe, pool: ThreadPool
) -> Iterator[None]:
    """Improve the holes of `Planes` in place, and yield after each round.

    `covariance` is the prior between the channels.
    """
    if not missing.any():
        return
    balanced = recipe.balanced and len(missing) == 1
    # A fresh copy: for a read-only or strided array, Numba would compile every kernel again.
    missing = np.array(missing if balanced else np.broadcast_to(missing, values.shape), order="C")
    stage = _Stage(values, missing, np.ones((1, 1)) if balanced else covariance, recipe)
    holes = np.flatnonzero(missing)
    current = stage.values[: values.size].reshape(-1, missing.size)
    estimate = current[:, holes]
    move, summed = np.zeros_like(estimate), np.zeros_like(estimate)
    bounds = _bounds(values, holes, missing.size)
    for number in range(recipe.rounds):
        totals, weights = stage.vote(number, pool)
        step = totals.reshape(current.shape)[:, holes] / weights.reshape(-1)[holes]
        step *= recipe.relaxation
        averaged = number + 1 - max(recipe.rounds - recipe.averaged, 0)
        if averaged > 0:
            summed += (estimate + step).clip(*bounds)
        move = step + recipe.momentum * move
        estimate = (estimate + move).clip(*bounds)
        current[:, holes] = estimate
        result = summed / averaged if averaged > 0 else estimate
        values.reshape(current.shape, copy=False)[:, holes] = result
        yield


def _bounds(values: Array, holes: Array, size: int) -> list[Array]:
    """For each hole, a little more than its channel's range: over-relaxation can run away."""
    planes = values.reshape(len(values), -1)
    low, high = planes.min(axis=1), planes.max(axis=1)
    channels = (np.arange(0, values.size, size)[:, None] + holes) // planes.shape[1]
    margin = _OVERSHOOT * (high - low)
    return [(low - margin)[channels], (high + margin)[channels]]


class _Round(NamedTuple):
    """What all groups of one round have in common."""

    values: Array
    shares: Array  # of missing entries, in the patch at each pixel
    prior: Array
    prior_weight: float
    updated: int


class _Votes(NamedTuple):
    """Weighted moves and their weights, for the stretch of each plane from `first` on."""

    totals: Array
    weights: Array
    first: int
    entries: Array  # of a patch, in these shortened planes


class _Stage:
    """The working copy, and what stays the same for a patch size from round to round."""

    def __init__(self, values: Array, missing: Booleans, covariance: Array, recipe: Recipe) -> None:
        self.values = with_overhang(values)
        self._shape, self._missing = values.shape, missing
        self._covariance, self._recipe = covariance, recipe
        self._prepared: dict[Extent, tuple[Patch, Array, Booleans, Array]] = {}

    def vote(self, number: int, pool: ThreadPool) -> tuple[Array, Array]:
        """For each entry, the weighted sum of the moves that groups propose, and of the weights."""
        recipe = self._recipe
        patch, shares, holed, prior = self._prepare(recipe.patches[number % len(recipe.patches)])
        search = self._search(patch)
        common = _Round(
            self.values, shares, prior, float32(recipe.prior_weight(number)), recipe.updated
        )
        references = geometry.references(holed, patch.extent, recipe.stride, number)
        count = min(max(len(references) // _LEAST_BATCH, 1), _MOST_BATCHES)
        batches = [(part, self._votes(part, patch)) for part in np.array_split(references, count)]
        memory = [
            (Matches.empty(search, recipe.members), Gaussian.empty(patch, recipe.members))
            for _ in range(min(pool.size, count))
        ]
        pool.each(lambda batch, me: _vote(*batch, common, patch, search, *memory[me]), batches)

        totals = np.zeros((self._shape[0], math.prod(self._shape[1:])), np.float32)
        weights = np.zeros((len(self._missing), totals.shape[1]), np.float32)
        for _, votes in batches:
            for whole, part in ((totals, votes.totals), (weights, votes.weights)):
                whole[:, votes.first :][:, : part.shape[1] - OVERHANG] += part[:, :-OVERHANG]
        return totals, weights

    def _prepare(self, wanted: Extent) -> tuple[Patch, Array, Booleans, Array]:
        if wanted not in self._prepared:
            frames, rows, columns = map(min, wanted, self._shape[1:])
            extent = (frames, rows, columns)
            shares = geometry.missing_shares(self._missing, extent)
            self._prepared[wanted] = (
                Patch.of(extent, self._shape, joint=len(self._missing)),
                shares.reshape(-1),
                shares > 0,
                geometry.prior(extent, self._recipe.prior_correlation, self._covariance),
            )
        return self._prepared[wanted]

    def _search(self, patch: Patch) -> Search:
        guide = self.values
        if len(patch.layers) > 1:  # brightness alone finds the same patches, for less
            guide = with_overhang(guide[:-OVERHANG].reshape(self._shape).mean(axis=0))
        _, frames, rows, columns = self._shape
        return Search(
            guide,
            self._missing.reshape(-1),
            patch.entries,
            (frames, rows, columns),
            patch.extent,
            self._recipe.reach,
            float32(self._recipe.hole_weight),
            float32(self._recipe.distance_penalty),
        )

    def _votes(self, references: Array, patch: Patch) -> _Votes:
        channels, frames, rows, columns = self._shape
        strides = (rows * columns, columns, 1)
        reach, extent = (int(np.dot(e, strides)) for e in (self._recipe.reach, patch.extent))
        first = max(int(references[0]) - reach, 0)
        last = min(int(references[-1]) + reach + extent - sum(strides) + 1, frames * rows * columns)
        length = last - first + OVERHANG
        planes, pixels = np.divmod(patch.entries, frames * rows * columns)
        return _Votes(
            np.zeros((channels, length), np.float32),
            np.zeros((len(self._missing), length), np.float32),
            first,
            planes * length + pixels,
        )


@kernel
def _vote(
    references: Array,
    votes: _Votes,
    common: _Round,
    patch: Patch,
    search: Search,
    matches: Matches,
    group: Gaussian,
) -> None:
    for reference in references:
        members = matches.members[: find_group(search, reference, matches)]
        variance = fit(common.values, patch, members, common.prior, common.prior_weight, group)
        inverted, updated = False, 0
        for member in range(len(members)):
            share = common.shares[members[member]]
            if share == 0:
                continue
            by_precision = share < _PRECISION_BELOW
            if by_precision and not inverted:
                invert(group.covariance, len(patch.entries), group.system, group.precision)
                inverted = True
            condition(search.missing, patch, members[member], member, by_precision, group)
            # Patches that know more, in groups that agree more, count for more.
            weight = (1.01 - share) ** 2 / np.sqrt(variance + VARIANCE_FLOOR)
            _cast(votes, patch, members[member], group.moves, weight)
            updated += 1
            if updated == common.updated:
                break


@kernel
def _cast(votes: _Votes, patch: Patch, first: int, moves: Array, weight: float) -> None:
    for index in range(len(patch.runs)):
        run = patch.runs[index]
        lanes = load(patch.run_lanes, index * LANES) * splat(weight)
        at = first - votes.first + votes.entries[run]
        store(votes.weights, at, load(votes.weights, at) + lanes)
        for layer in range(len(patch.layers)):
            move = load(moves, layer * moves.shape[1] + run)
            store(votes.totals, at, load(votes.totals, at) + lanes * move)
            at += votes.totals.shape[1]
