"""Pictures and clips as one plane for each channel: the layout that the inpainting stages use."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trbu_cli.core.model import Array, Booleans, Problem, Run, Step, Steps
from trbu_cli.runtime.threads import ThreadPool

# The methods' constants suit a photograph's contrast. A dull picture, or one whose range is set by
# a few outliers, is stretched until its 1st to 99th percentiles span this much.
_MIN_SPAN = 48
_MAX_GAIN = 1e4
_SAMPLES, _MOST_WATCHED = 20_000, 200_000


class Stage(NamedTuple):
    """One stage of a method that fills `Planes` in place.

    `run` yields after each step, at most `steps` times. A stage of no steps is skipped. What it
    does after its last yield counts towards the next stage, so the last stage must end by yielding.
    """

    steps: int
    run: Callable[[ThreadPool], Iterable[None]]


@dataclass(frozen=True)
class Planes:
    """The channels with any observed sample, as (channels, frames, rows, columns)."""

    values: Array
    missing: Booleans  # one plane only, where all channels have the same holes
    has_data: Booleans  # for each of the problem's channels: whether it is among these
    offset: float = 0  # values = (the problem's values − offset) · gain
    gain: float = 1

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Of a visual problem, whose values are copied unless they are disposable."""
        observed = np.moveaxis(problem.observed, 3, 0)
        missing = np.logical_not(observed if observed.strides[0] else observed[:1], order="C")
        has_data = np.array([not plane.all() for plane in missing]).repeat(
            len(observed) // len(missing)
        )
        values = np.array(
            np.moveaxis(problem.values, 3, 0),
            np.float32,
            order="C",
            copy=not problem.is_disposable or None,
        )
        if not has_data.any():
            return cls(values, np.zeros_like(missing[:1]), ~has_data)
        if not has_data.all():
            values, missing = values[has_data], missing[has_data]
        same_holes = all(np.array_equal(plane, missing[0]) for plane in missing[1:])
        offset, gain = _contrast_stretch(values, missing)
        if gain != 1:
            values = (values - offset) * gain  # a copy, since the observed ones may be the caller's
            np.copyto(values, 0, where=missing)
        return cls(values, missing[:1] if same_holes else missing, has_data, offset, gain)

    def run(
        self, stages: list[Stage], threads: int, bounds: tuple[float, float] | None = None
    ) -> Run:
        """A solver that runs the stages in order, and clips to `bounds` after each step."""

        def steps() -> Steps:
            flat, holes = self.values.reshape(-1, self.missing.size), np.flatnonzero(self.missing)
            size = math.sqrt(float(np.vdot(flat, flat))) or 1
            if not bounds:  # the change is only reported, so some of very many holes will do
                step = len(holes) // _MOST_WATCHED + 1
                holes, size = holes[::step], size / math.sqrt(step)
            before = flat.take(holes, axis=1)
            with ThreadPool(threads) as pool:
                for stage in stages:
                    for done, _ in enumerate(stage.run(pool) if stage.steps else ()):
                        assert done < stage.steps, "the driver would stop before the last stage"
                        after = flat.take(holes, axis=1)
                        if bounds and ((after < bounds[0]) | (after > bounds[1])).any():
                            flat[:, holes] = after = after.clip(*bounds)
                        yield Step(self._restore, float(np.linalg.norm(after - before)) / size)
                        before = after

        return Run(steps(), max_iter=sum(stage.steps for stage in stages), tol=0)

    def _restore(self) -> Array:
        """In the problem's axes and scale. A wholly missing channel is interpolated linearly."""
        values = self.values if self.gain == 1 else self.values / self.gain + self.offset
        if not self.has_data.all():
            known = np.flatnonzero(self.has_data)
            places = np.interp(np.arange(len(self.has_data)), known, np.arange(len(known)))
            below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
            share = (places - below).astype(np.float32).reshape(-1, 1, 1, 1)
            values = values[below] + share * (values[above] - values[below])
        return np.moveaxis(values, 0, 3)


def _contrast_stretch(values: Array, missing: Booleans) -> tuple[float, float]:
    stride = values.size // _SAMPLES | 1
    known = values.reshape(-1)[::stride][
        ~missing.reshape(-1)[np.arange(0, values.size, stride) % missing.size]
    ]
    # NumPy's default method imports its masked arrays, which is slow.
    low, high = np.percentile(known, (1, 99), method="nearest").tolist() if known.size else (0, 0)
    if not 0 < high - low < _MIN_SPAN:
        return 0, 1
    return low, min(_MIN_SPAN / (high - low), _MAX_GAIN)
