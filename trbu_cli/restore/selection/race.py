"""The race: every proposed candidate fills test gaps, and each stage keeps its best blend."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Self

import numpy as np

from trbu_cli.core.errors import InputError, SolverError
from trbu_cli.core.model import Array, Booleans, Problem, Progress, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.solve import Solution, until_done
from trbu_cli.restore.selection.blend import blend_weights, huber_loss, huber_threshold
from trbu_cli.restore.selection.candidates import STAGES, Evidence, Stage
from trbu_cli.restore.selection.holdout import gap_kinds, hold_out
from trbu_cli.restore.selection.models import Candidate, Model, Visual
from trbu_cli.restore.selection.parts import Box, best_box
from trbu_cli.restore.selection.plan import Blend, Plan
from trbu_cli.restore.selection.runner import Runner
from trbu_cli.restore.selection.structure import Structure
from trbu_cli.restore.selection.views import slice_moments

# The share of the loss that one more member of a blend has to take off.
_LEAST_GAIN = {"fast": 0.05, "normal": 0.01, "best": 0.005}
_COSTLY_GAIN = {"fast": 0.15, "normal": 0.08, "best": 0.02}
_TRIALS = {"fast": (1, 2), "normal": (1, 4), "best": (2, 8)}  # the fewest and the most
_ENOUGH_HELD_OUT = 1000
_ENTRIES_IN_TRIALS = 60_000  # further trials are for small tensors
_HEAT_SHARE, _FINAL_SHARE = 1 / 10, 1 / 4  # of the part, for the costly candidates
_SMALLEST_CROPPED = 160_000  # a smaller part is cropped as if it had this many entries
_FINALISTS, _QUALIFYING = 2, 1.15  # times the best error of the heat
_USUAL_SOLVES = 8
_EXACT = 1e-7  # of the error of the mean
_NO_SIGNAL, _NEARLY_EXACT = 0.8, 0.03
# A solver that ends by itself is stopped once this many steps have not cut its error to this share.
_IMPATIENT, _PATIENT, _SEARCHING = (15, 0.9), (50, 0.98), (250, 0.98)


# Each candidate's estimate in each trial, and under None that of the earlier stages.
_Estimates = dict[Candidate | None, list[Array]]


@dataclass(frozen=True)
class _Trial:
    """One set of test gaps. Candidates get `problem`, from which they are gone."""

    problem: Problem
    held: Booleans
    truth: Array
    means: Array  # the fill that knows nothing
    units: Array  # in which the errors of each sample are counted
    kinds: Array
    estimate: Array | None = None  # of the stages so far

    def cropped(self, box: Box) -> Self:
        return replace(
            self,
            problem=crop(self.problem, box),
            held=self.held[box],
            truth=self.truth[box],
            means=self.means[box],
            units=self.units[box],
            kinds=self.kinds[box],
            estimate=None if self.estimate is None else self.estimate[box],
        )

    def errors(self, estimate: Array) -> Array:
        return np.asarray((estimate[self.held] - self.truth[self.held]) / self.units[self.held])


def crop(problem: Problem, box: Box) -> Problem:
    """The problem inside `box`."""
    weight = None if problem.weight is None else problem.weight[box]
    values, observed, target = problem.values[box], problem.observed[box], problem.target[box]
    return replace(problem, values=values, observed=observed, target=target, weight=weight)


class Race:
    """Chooses a plan on `part` for a tensor of `entries` entries."""

    def __init__(
        self,
        part: Problem,
        structure: Structure,
        fibre_axes: tuple[int, ...],
        runner: Runner,
        entries: int,
        progress: Progress,
    ) -> None:
        self.skipped: list[Candidate] = []  # for want of memory
        self._settings, self._runner = runner.settings, runner.local()
        self._entries, self._progress, self._solves = entries, progress, 0
        self._rng = np.random.default_rng([runner.settings.seed, 2])
        self._evidence = Evidence(structure, runner.settings)
        self._kind_count = 1 << len(fibre_axes)
        means, units = part.values[part.observed].mean(), np.ones(())
        if structure.has_units and structure.uneven_axis is not None:
            means, units = slice_moments(part.values, part.observed, structure.uneven_axis)
        self._trials = list(_trials(part, means, units, fibre_axes, runner.settings, self._rng))

    def run(self) -> Plan:
        """The best plan that was found."""
        blends: list[Blend] = []
        rmse = relative = math.inf
        for stage in STAGES:
            proposals: Iterable[Candidate] = (
                each for propose in stage.proposers for each in propose(self._evidence)
            )
            trials = self._trials
            if stage.is_costly:
                proposals, trials = self._finalists(stage, proposals), self._cropped(_FINAL_SHARE)
            estimates = self._race(stage, proposals, trials, self._runner)
            if set(estimates) <= {None}:
                continue
            blend = self._blend(stage, trials, estimates)
            if not blend.candidates:
                continue
            blends = [*blends, blend] if blend.needs_earlier else [blend]
            mixed = [_mixed(blend, estimates, k, trial.kinds) for k, trial in enumerate(trials)]
            blended = [replace(t, estimate=mix) for t, mix in zip(trials, mixed, strict=True)]
            # The small part is not typical, so it only tells by how much the error falls.
            rmse = (
                rmse * _rmse(blended) / (_rmse(trials) or 1) if stage.is_costly else _rmse(blended)
            )
            errors = _errors(blended, mixed)
            relative = float(np.linalg.norm(errors) / (np.linalg.norm(_of_mean(blended)) or 1))
            self._trials = blended
            if relative < _EXACT:
                break
        return Plan(tuple(blends), rmse, relative)

    def _finalists(self, stage: Stage, proposals: Iterable[Candidate]) -> list[Candidate]:
        """Those that come near the earlier stages in a heat, on a small part at little effort."""
        trials = self._cropped(_HEAT_SHARE)[:1]
        estimates = self._race(stage, proposals, trials, self._runner.hastened())
        scores = dict(zip(estimates, _scores(trials, estimates.values()), strict=True))
        limit = _QUALIFYING * min(scores.values())
        ranked = sorted(filter(None, scores), key=scores.__getitem__)
        return [candidate for candidate in ranked[:_FINALISTS] if scores[candidate] <= limit]

    def _cropped(self, share: float) -> list[_Trial]:
        """To where most is held out, and varies most."""
        first = self._trials[0]

        def merit(box: Box) -> float:
            held = (first.truth[box] / first.units[box])[first.held[box]]
            return float(held.std() * held.size)

        entries = int(share * max(first.held.size, _SMALLEST_CROPPED))
        box = best_box(first.held, entries, merit, self._rng)
        return [trial.cropped(box) for trial in self._trials if trial.held[box].any()]

    def _race(
        self, stage: Stage, proposals: Iterable[Candidate], trials: list[_Trial], runner: Runner
    ) -> _Estimates:
        estimates: _Estimates = {}
        if earlier := [trial.estimate for trial in trials if trial.estimate is not None]:
            estimates[None] = earlier
        scores = _scores(trials, estimates.values())
        for candidate in proposals:
            if candidate in estimates:
                continue
            if not runner.fits(candidate, self._entries):
                self.skipped.append(candidate)
            elif results := self._solve(candidate, stage, trials, min(scores, default=1), runner):
                estimates[candidate] = results
                scores = _scores(trials, estimates.values())
                if not earlier:
                    self._evidence.errors.update(zip(filter(None, estimates), scores, strict=True))
                if scores[-1] < _EXACT:
                    break
        return estimates

    def _solve(
        self,
        candidate: Candidate,
        stage: Stage,
        trials: list[_Trial],
        to_beat: float,
        runner: Runner,
    ) -> list[Array] | None:
        """None if the candidate fails here."""
        results = []
        try:
            for trial in trials:
                first = trial.estimate if stage.refines else None
                progress = partial(self._report, 1 / len(trials))
                if isinstance(candidate, Model) and candidate.ends_by_itself:
                    counted = trial.held & ~candidate.undetermined(trial.problem.observed)
                    if not counted.any():
                        return None
                    driver = partial(_until_stalled, replace(trial, held=counted), to_beat, stage)
                    solution = candidate.solve(trial.problem, first, progress, driver)
                else:
                    solution = runner.solve(candidate, trial.problem, first, progress)
                results.append(solution.estimate)
                self._solves += 1
        except SolverError:
            return None
        except InputError:
            if not isinstance(candidate, Visual):
                raise
            self.skipped.append(candidate)
            return None
        return results

    def _report(self, size: float, share: float) -> None:
        done = (self._solves + share) * size
        self._progress(done / (done + _USUAL_SOLVES))

    def _blend(self, stage: Stage, trials: list[_Trial], estimates: _Estimates) -> Blend:
        errors = np.array([_errors(trials, each) for each in estimates.values()])
        kinds = np.concatenate([trial.kinds[trial.held] for trial in trials])
        gain = (_COSTLY_GAIN if stage.is_costly else _LEAST_GAIN)[self._settings.effort]
        weights = blend_weights(
            errors, kinds, self._kind_count, gain, first_is_free=None in estimates
        )
        used = weights.any(axis=1)
        members = tuple(compress(estimates, np.asarray(used)))
        return Blend(members, weights[used], stage.refines)


def _trials(
    part: Problem,
    means: Array,
    units: Array,
    fibre_axes: tuple[int, ...],
    settings: Settings,
    rng: np.random.Generator,
) -> Iterator[_Trial]:
    fewest, most = _TRIALS[settings.effort]
    means, units = (np.broadcast_to(each, part.values.shape) for each in (means, units))
    holes, total = part.target & ~part.observed, 0
    for count in range(1, most + 1):
        held = hold_out(part.observed, holes, rng)
        observed = part.observed & ~held
        problem = replace(
            part, values=part.values * observed, observed=observed, target=holes | held
        )
        kinds = gap_kinds(observed, fibre_axes)
        yield _Trial(problem, held, part.values, means, units, kinds)
        total += int(np.count_nonzero(held))
        is_enough = total >= _ENOUGH_HELD_OUT or (count + 1) * held.size > _ENTRIES_IN_TRIALS
        if count >= fewest and is_enough:
            return


def _until_stalled(
    trial: _Trial, to_beat: float, stage: Stage, run: Run, progress: Progress | None
) -> Solution:
    """Drive a solver while its held-out error falls, and keep its best step."""
    baseline = trial.errors(trial.means)
    threshold = huber_threshold(baseline[None]) * min(to_beat, 1)
    unit = float(huber_loss(baseline, threshold)) or 1
    best, bests = None, [math.inf]
    with closing(until_done(run)) as steps:
        for step in steps:
            estimate = step.estimate()
            error = math.sqrt(huber_loss(trial.errors(estimate), threshold) / unit)
            if error < bests[-1]:
                best = np.array(estimate)
            bests.append(min(bests[-1], error))
            if progress:
                progress(len(bests) / (len(bests) + 50))
            if min(bests[-1], to_beat) > _NO_SIGNAL and not stage.is_costly:
                window, gain = _SEARCHING
            elif bests[-1] < to_beat or to_beat < _NEARLY_EXACT or not stage.is_costly:
                window, gain = _PATIENT
            else:
                window, gain = _IMPATIENT
            if error < _EXACT / 10 or (len(bests) > window and bests[-1] > gain * bests[-window]):
                break
    if best is None:
        raise SolverError("the solver diverged")
    return Solution(best, ())


def _mixed(blend: Blend, estimates: _Estimates, index: int, kinds: Array) -> Array:
    terms = (blend.weight_of(member, kinds) * estimates[member][index] for member in blend.members)
    return sum(terms, np.zeros(()))


def _errors(trials: list[_Trial], estimates: Sequence[Array]) -> Array:
    return np.concatenate(list(map(_Trial.errors, trials, estimates)))


def _of_mean(trials: list[_Trial]) -> Array:
    return _errors(trials, [trial.means for trial in trials])


def _scores(trials: list[_Trial], estimates: Iterable[list[Array]]) -> list[float]:
    """The root of each one's loss, as a share of that of the mean."""
    errors = np.array([_of_mean(trials), *(_errors(trials, each) for each in estimates)])
    losses = huber_loss(errors, huber_threshold(errors))
    return list(np.sqrt(losses[1:] / (losses[0] or 1)))


def _rmse(trials: list[_Trial]) -> float:
    errors = np.concatenate([(trial.estimate - trial.truth)[trial.held] for trial in trials])
    return float(np.sqrt(np.mean(errors**2)))
