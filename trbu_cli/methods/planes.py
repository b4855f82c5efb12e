"""Visual data with its channels first, as the grid and patch methods want it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from trbu_cli.core.model import Array, Booleans, Problem, Run, Step, Steps
from trbu_cli.runtime.threads import ThreadPool

# The methods' constants suit a photograph's contrast. A dull picture, or one whose range is set by
# a few outliers, is stretched until nearly all of it spans this much.
_LEAST_SPAN = 48
_LARGEST_GAIN = 1e4
_SAMPLES = 20_000


@dataclass(frozen=True)
class Planes:
    """The channels of which something is known, with the axes (channels, frames, rows, columns)."""

    values: Array
    missing: Booleans  # one plane only, where all channels have the same holes
    seen: Booleans  # which of the problem's channels these are
    zero: float = 0  # values = (the problem's values − zero) · gain
    gain: float = 1

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """A copy of a visual problem."""
        missing = np.logical_not(np.moveaxis(problem.observed, 3, 0), order="C")
        seen = np.array([not plane.all() for plane in missing])
        values = np.array(np.moveaxis(problem.values, 3, 0), np.float32, order="C")
        if not seen.any():
            return cls(values, np.zeros_like(missing[:1]), ~seen)
        if not seen.all():
            values, missing = values[seen], missing[seen]
        alike = all(np.array_equal(plane, missing[0]) for plane in missing[1:])
        zero, gain = _stretch(values, missing)
        if gain != 1:
            np.copyto(values, (values - zero) * gain, where=~missing)
        return cls(values, missing[:1] if alike else missing, seen, zero, gain)

    def run(self, stages: Callable[[ThreadPool], Iterator[None]], count: int, threads: int) -> Run:
        """A solver of `count` steps, from stages that change `values` and yield after each."""

        def steps() -> Steps:
            flat, holes = self.values.reshape(-1, self.missing.size), np.flatnonzero(self.missing)
            size = math.sqrt(float(np.vdot(flat, flat))) or 1
            before = flat[:, holes]
            with ThreadPool(threads) as team:
                for _ in stages(team):
                    after = flat[:, holes]
                    yield Step(self._restore, float(np.linalg.norm(after - before)) / size)
                    before = after

        return Run(steps(), max_iter=count, tol=0)

    def _restore(self) -> Array:
        """Back in the problem's axes. An unseen channel lies between its seen neighbours."""
        values = self.values if self.gain == 1 else self.values / self.gain + self.zero
        if not self.seen.all():
            known = np.flatnonzero(self.seen)
            places = np.interp(np.arange(len(self.seen)), known, np.arange(len(known)))
            below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
            share = (places - below).astype(np.float32).reshape(-1, 1, 1, 1)
            values = values[below] + share * (values[above] - values[below])
        return np.moveaxis(values, 0, 3)


def _stretch(values: Array, missing: Booleans) -> tuple[float, float]:
    every = values.size // _SAMPLES | 1
    known = values.reshape(-1)[::every][~missing.reshape(-1)[::every]]
    low, high = np.percentile(known, (1, 99)).tolist() if known.size else (0, 0)
    if not 0 < high - low < _LEAST_SPAN:
        return 0, 1
    return low, min(_LEAST_SPAN / (high - low), _LARGEST_GAIN)
