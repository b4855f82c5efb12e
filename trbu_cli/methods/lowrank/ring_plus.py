"""`trbu+` on a plain tensor: find the ring's own cores, and fall back on TRBU as far as needed.

A few known entries are held out. If a ring predicts them exactly, it is the answer. Otherwise they
decide how to mix the best ring with TRBU's convex estimate.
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
from trbu_cli.methods.lowrank.ring_search import Effort, Samples
from trbu_cli.methods.solve import until_done

_EFFORTS = {"fast": Effort(15, 5), "normal": Effort(40, 50), "best": Effort(150, 400)}
_HELD_OUT_SHARE = 0.05
_FEWEST_HELD_OUT, _MOST_HELD_OUT = 30, 20_000  # fewer cannot weigh two inexact estimates
_POLISHED = 1e-10
_POLISHING_SWEEPS = 4
_USUAL_STEPS = 200
_RING_ALONE = 0.95  # from this weight on, TRBU is not run again for the entries that were held out


def start(problem: Problem, settings: Settings) -> Run:
    """Get ready to solve `problem`."""
    tensor = Normalized.of(problem, settings)
    run = tensor.run(_iterate(tensor, problem.threads), max_iter=sys.maxsize, tol=0)
    return replace(run, usual_steps=_USUAL_STEPS)


def _iterate(tensor: Normalized, threads: int) -> Iterates:
    values, observed = np.ascontiguousarray(tensor.values), np.ascontiguousarray(tensor.observed)
    rng = np.random.default_rng([tensor.settings.seed, 1])
    held = _hold_out(observed, rng)
    if min(values.shape) == 1 or not held.any():
        yield from _convex(values, observed, threads)
        return
    search = ring_search.search(
        Samples(values, observed & ~held, held), _EFFORTS[tensor.settings.effort], rng
    )
    ring, estimate = yield from search
    everything = Samples(values, observed, observed)
    if ring.error < ring_search.EXACT:
        for polished in everything.converge(ring, goal=_POLISHED):
            yield polished, relative_change(estimate, polished)
            estimate = polished
        return

    weight = 0.0
    if np.count_nonzero(held) >= _FEWEST_HELD_OUT:
        convex = yield from _convex(values, observed & ~held, threads)
        weight = _cautious_share((estimate - convex)[held], (values - convex)[held])
    if weight < _RING_ALONE:
        convex = yield from _convex(values, observed, threads)
    for _ in range(_POLISHING_SWEEPS if weight else 0):
        estimate = everything.sweep(ring)
    yield weight * estimate + (1 - weight) * convex, math.inf


def _cautious_share(offered: Array, wanted: Array) -> float:
    """The multiple of `offered` that is nearest `wanted`, less its standard error, within 0..1."""
    energy = offered @ offered or 1
    share = offered @ wanted / energy
    doubt = np.linalg.norm(offered * (wanted - share * offered)) / energy
    return float(np.clip(share - doubt, 0, 1))


def _hold_out(observed: Booleans, rng: np.random.Generator) -> Booleans:
    """Known entries under shifted copies of the holes, so that they are as hard as the holes."""
    known = int(np.count_nonzero(observed))
    wanted = min(max(int(_HELD_OUT_SHARE * known), _FEWEST_HELD_OUT), _MOST_HELD_OUT, known // 8)
    axes = tuple(range(observed.ndim))
    shifted = np.roll(~observed, tuple(rng.integers(observed.shape)), axes)
    places = np.flatnonzero(observed)
    priority = rng.random(known) - shifted.take(places)
    held = np.zeros(observed.shape, bool)
    held.put(places[np.argsort(priority)[:wanted]], True)
    for axis in axes:  # a slice with nothing left to fit would only add a constant to every error
        others = axes[:axis] + axes[axis + 1 :]
        held &= (observed & ~held).any(axis=others, keepdims=True)
    return held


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
