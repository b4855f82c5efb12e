"""`trbu+` on a plain tensor: fit a tensor ring's cores, and blend the result with TRBU's.

About 5% of the observed entries are held out. If a ring predicts them exactly, it is the answer.
Otherwise the result is w·ring + (1 − w)·TRBU, with w fitted to them by least squares.
"""

import math
import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from trbu_cli.core.model import Array, Booleans, Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank import ring_search, trbu
from trbu_cli.methods.lowrank.normalized import Iterates, Normalized, relative_change
from trbu_cli.methods.lowrank.ring_search import Fitter, SearchBudget
from trbu_cli.methods.solve import until_done

_EFFORTS = {
    "fast": SearchBudget(15, 5),
    "normal": SearchBudget(40, 50),
    "best": SearchBudget(150, 400),
}
_HELD_OUT_SHARE = 0.05
_MIN_HELD_OUT, _MAX_HELD_OUT = 30, 20_000  # fewer cannot weigh two inexact estimates
_POLISHED = 1e-10
_POLISHING_SWEEPS = 4
_USUAL_STEPS = 200
_RING_ALONE = 0.95  # from this weight on, TRBU is not run again with the held-out entries


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`."""
    tensor = Normalized.of(problem, settings)
    run = tensor.run(_iterate(tensor, problem.threads), max_iter=sys.maxsize, tol=0)
    return replace(run, usual_steps=_USUAL_STEPS)


def _iterate(tensor: Normalized, threads: int) -> Iterates:
    values, observed = np.ascontiguousarray(tensor.values), np.ascontiguousarray(tensor.observed)
    rng = np.random.default_rng([tensor.settings.seed, 1])
    held_out = _hold_out(observed, rng)
    if min(values.shape) == 1 or not held_out.any():
        yield from _convex(values, observed, threads)
        return
    search = ring_search.search(
        Fitter(values, observed & ~held_out, held_out), _EFFORTS[tensor.settings.effort], rng
    )
    ring, estimate = yield from search
    on_all_observed = Fitter(values, observed, observed)
    if ring.error < ring_search.EXACT:
        for polished in on_all_observed.converge(ring, goal=_POLISHED):
            yield polished, relative_change(estimate, polished)
            estimate = polished
        return

    weight = 0.0
    if np.count_nonzero(held_out) >= _MIN_HELD_OUT:
        convex = yield from _convex(values, observed & ~held_out, threads)
        weight = _blend_weight((estimate - convex)[held_out], (values - convex)[held_out])
    if weight < _RING_ALONE:
        convex = yield from _convex(values, observed, threads)
    for _ in range(_POLISHING_SWEEPS if weight else 0):
        estimate = on_all_observed.sweep(ring)
    yield weight * estimate + (1 - weight) * convex, math.inf


def _blend_weight(predictor: Array, response: Array) -> float:
    """The regression slope of `response` on `predictor`, less one standard error, in 0..1."""
    energy = predictor @ predictor or 1
    share = predictor @ response / energy
    standard_error = np.linalg.norm(predictor * (response - share * predictor)) / energy
    return float(np.clip(share - standard_error, 0, 1))


def _hold_out(observed: Booleans, rng: np.random.Generator) -> Booleans:
    """Choose observed entries under a shifted copy of the holes, to be as hard to predict."""
    known = int(np.count_nonzero(observed))
    count = min(max(int(_HELD_OUT_SHARE * known), _MIN_HELD_OUT), _MAX_HELD_OUT, known // 8)
    axes = tuple(range(observed.ndim))
    shifted = np.roll(~observed, tuple(rng.integers(observed.shape)), axes)
    indices = np.flatnonzero(observed)
    priority = rng.random(known) - shifted.take(indices)
    held_out = np.zeros(observed.shape, bool)
    held_out.put(indices[np.argsort(priority)[:count]], True)
    for axis in axes:  # a slice with nothing left to fit would only add a constant to every error
        others = axes[:axis] + axes[axis + 1 :]
        held_out &= (observed & ~held_out).any(axis=others, keepdims=True)
    return held_out


def _convex(
    values: Array, observed: Booleans, threads: int
) -> Generator[tuple[Array, float], None, Array]:
    """TRBU's steps. Only the last one carries its estimate."""
    run = trbu.start(
        Problem(values * observed, observed, ~observed, visual=False, threads=threads), Settings()
    )
    with closing(until_done(run)) as steps:
        for step in steps:
            yield values, step.change
    estimate = step.estimate()
    yield estimate, step.change
    return estimate
