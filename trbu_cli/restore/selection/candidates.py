"""The table of candidates. A new one is a function that proposes it, and its name in `STAGES`.

A function sees the errors of all that raced before, its own earlier proposals included. So settings
are searched one at a time around the leader, and what has no chance is not proposed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import combinations

from trbu_cli.core.settings import Settings
from trbu_cli.restore.selection.models import (
    STIFF,
    Candidate,
    Interpolation,
    Kriging,
    LowRank,
    Model,
    Ring,
    Visual,
)
from trbu_cli.restore.selection.structure import Structure
from trbu_cli.restore.selection.views import View

_LOW_RANK_STEPS = {"fast": 16, "normal": 28, "best": 50}
_KRIGING_ROUNDS = {"fast": 1, "normal": 3, "best": 8}
_KRIGED_VIEWS = {"fast": 1, "normal": 2, "best": 4}
_TRUNCATIONS = (0.1, 0.25, 0.03)
_CONTENDING = {"fast": 1.1, "normal": 1.5, "best": 2.5}  # times the leader's error
_NEARLY_EXACT = 0.1  # of the error of the mean
_SHORTEST_SIDE = 16  # of a picture
_MOST_CHANNELS = 64
_MOST_SINGLE_UNFOLDINGS = 4
_MOST_UNDETERMINED = 0.6


@dataclass(frozen=True)
class Evidence:
    """What is known when candidates are proposed."""

    structure: Structure
    settings: Settings
    # The held-out errors in the first stage, as shares of the error of the mean.
    errors: dict[Candidate, float] = field(default_factory=dict)

    def ranking(self, *kinds: type[Model]) -> list[Model]:
        """The models of these kinds that are near the leader, best first."""
        limit = _CONTENDING[self.settings.effort] * min(self.errors.values(), default=0)
        ranked = sorted(self.errors, key=self.errors.__getitem__)
        return [each for each in ranked if isinstance(each, kinds) and self.errors[each] <= limit]

    @property
    def plain_view(self) -> View:
        """Values as they are, unless their units differ."""
        structure = self.structure
        return View(standardized_axis=structure.uneven_axis if structure.has_units else None)

    @property
    def folds(self) -> list[tuple[int, int]]:
        """The ways to fold the longest axis."""
        return [(self.structure.longest_axis, period) for period in self.structure.periods]


def interpolations(evidence: Evidence) -> Iterator[Candidate]:
    """Slice means, and interpolation along all ordered axes and along the smoothest alone."""
    weights, view = evidence.structure.weights, evidence.plain_view
    yield Interpolation(weights=(0,) * len(weights), view=view)
    if any(weights):
        yield Interpolation(weights=weights, view=view)
        yield Interpolation(weights=weights, view=view, stiffness=STIFF)
        leader = next(iter(evidence.ranking(Interpolation)), None)
        if leader and any(leader.weights):
            yield replace(leader, weights=tuple(float(weight == 1) for weight in weights))


def low_ranks(evidence: Evidence) -> Iterator[Candidate]:
    """All plain unfoldings together and each alone, and the same at each period."""
    structure = evidence.structure
    for fold in [None, *evidence.folds]:
        order = len(structure.shape) + bool(fold)
        choices = [tuple(range(order))] if order > 2 else [(0,)] * (order == 2)
        if 2 < order <= _MOST_SINGLE_UNFOLDINGS and not fold and evidence.settings.effort != "fast":
            shares = structure.empty_fibre_shares
            choices += [(axis,) for axis in range(order) if shares[axis] < _MOST_UNDETERMINED]
        for axes in choices:
            yield LowRank(
                weights=structure.weights,
                view=replace(evidence.plain_view, fold=fold),
                axes=axes,
                truncation=_TRUNCATIONS[0],
                steps=_LOW_RANK_STEPS[evidence.settings.effort],
            )


def other_views(evidence: Evidence) -> Iterator[Candidate]:
    """The best low-rank model, of square roots and of standardized slices."""
    structure = evidence.structure
    for leader in evidence.ranking(LowRank)[:1]:
        if structure.is_skewed:
            yield replace(leader, view=replace(leader.view, square_root=True))
        axis = None if structure.has_units else structure.uneven_axis
        yield replace(leader, view=replace(leader.view, standardized_axis=axis))


def other_truncations(evidence: Evidence) -> Iterator[Candidate]:
    """The best low-rank models with more singular values left unshrunk, and with fewer."""
    count = {"fast": 0, "normal": 2, "best": 4}[evidence.settings.effort]
    for leader in evidence.ranking(LowRank)[:count]:
        assert isinstance(leader, LowRank)
        for truncation in _TRUNCATIONS[1:]:
            yield (variant := replace(leader, truncation=truncation))
            if evidence.errors.get(variant, 0) < evidence.errors[leader]:
                break


def ring_first(evidence: Evidence) -> Iterator[Candidate]:
    """Without order, only a low rank can help, so the ring races on the large part."""
    if not evidence.structure.ordered_axes:
        yield from _ring(evidence, evidence.settings)


def ring_last(evidence: Evidence) -> Iterator[Candidate]:
    """With order, the ring seldom wins, so it races on the small part."""
    if evidence.structure.ordered_axes:
        yield from _ring(evidence, evidence.settings)


def convex_ring(evidence: Evidence) -> Iterator[Candidate]:
    """The paper's method can be exact at ranks that are too high for the ring fit."""
    is_near = min(evidence.errors.values()) < _NEARLY_EXACT and evidence.ranking(LowRank)
    is_unexplained = len(evidence.structure.shape) > 3 and evidence.ranking(LowRank)
    if not evidence.structure.ordered_axes and (is_near or is_unexplained):
        yield from _ring(evidence, Settings(method="trbu"))


def _ring(evidence: Evidence, settings: Settings) -> Iterator[Candidate]:
    if len(evidence.structure.shape) > 1:
        yield Ring(weights=evidence.structure.weights, settings=settings)


def krigings(evidence: Evidence) -> Iterator[Candidate]:
    """In the views of the best models so far."""
    settings = evidence.settings
    views = [model.view for model in evidence.ranking(Interpolation, LowRank)]
    if views:
        views.insert(1, replace(views[0], fold=None))
    for view in list(dict.fromkeys(views))[: _KRIGED_VIEWS[settings.effort]]:
        yield Kriging(
            weights=evidence.structure.weights,
            view=view,
            rounds=_KRIGING_ROUNDS[settings.effort],
            seed=settings.seed,
        )


def pictures(evidence: Evidence) -> Iterator[Candidate]:
    """Two long ordered axes as rows and columns, and any others as channels or frames."""
    structure = evidence.structure
    shape, weights = structure.shape, structure.weights
    sides = [axis for axis in structure.ordered_axes if shape[axis] >= _SHORTEST_SIDE]
    if len(sides) < 2 or len(shape) > 4 or not evidence.ranking(Interpolation):
        return
    pairs = list(combinations(sides, 2))
    largest = max(pairs, key=lambda pair: shape[pair[0]] * shape[pair[1]])
    most_alike = max(pairs, key=lambda pair: min(weights[k] for k in pair) / max(weights[k] for k in pair))
    for plane in (largest, most_alike):
        rest = sorted(set(range(len(shape))) - set(plane), key=shape.__getitem__)
        for roles in (["", ], ["t", "c"], ["ct"])[len(rest)]:
            names = dict(zip([*plane, *rest], "yx" + roles, strict=True))
            if all(_can_be(role, axis, structure) for axis, role in names.items()):
                yield Visual("".join(names[axis] for axis in range(len(shape))))


def _can_be(role: str, axis: int, structure: Structure) -> bool:
    if role == "t":
        return structure.weights[axis] > 0 and structure.shape[axis] > 4
    return role != "c" or structure.shape[axis] <= _MOST_CHANNELS


@dataclass(frozen=True)
class Stage:
    """Candidates that are blended with each other and with the result of the earlier stages."""

    proposers: tuple[Callable[[Evidence], Iterator[Candidate]], ...]
    refines: bool = False  # its candidates start from that result
    is_costly: bool = False  # they race on a smaller part, so no stage can follow


STAGES = (
    Stage((interpolations, low_ranks, ring_first, other_views, other_truncations, convex_ring)),
    Stage((krigings,), refines=True),
    Stage((pictures, ring_last), is_costly=True),
)
