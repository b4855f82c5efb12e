"""The plain data types that pass between the layers."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from trbu_cli.core.settings import Settings

Array = NDArray[Any]
Booleans = NDArray[np.bool_]
Item = TypeVar("Item")

# Called with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


def progress_between(progress: Progress, start: float, end: float) -> Progress:
    """For a part of the work, which takes `progress` from `start` to `end`."""
    return lambda share: progress(float(start + share * (end - start)))


def progress_in_parts(items: Sequence[Item], progress: Progress) -> Iterator[tuple[Item, Progress]]:
    """Each item with an equal part of the progress."""
    for done, item in enumerate(items):
        yield item, progress_between(progress, done / len(items), (done + 1) / len(items))


@dataclass(frozen=True)
class Problem:
    """What a solver sees: never the values under the holes, and never a file.

    Visual data has the axes (frames, rows, columns, channels) and is scaled to about 0..255.
    Anything else is a plain tensor in its own axes and units. `core.mask.Mask` explains the four
    states that `observed` and `target` give a sample.
    """

    values: Array  # floats, zero where not observed
    observed: Booleans  # the solver learns from these
    target: Booleans  # only these are taken from its estimate
    weight: Array | None = None  # from 0 to 1: how far to trust each observed value
    _: KW_ONLY
    visual: bool
    is_disposable: bool = False  # the solver may work in `values`
    is_measured: bool = False  # such as heights: a low error matters more than a real look
    threads: int = 1  # changes the time, never the result


@dataclass(frozen=True)
class Step:
    """One finished step of a solver."""

    estimate: Callable[[], Array]  # shaped like the problem; made only on request
    change: float  # relative to the last step; infinite where it says nothing of convergence


Steps = Generator[Step, None, None]


@dataclass(frozen=True)
class Run:
    """A solver that is ready to go, and when to stop it."""

    steps: Steps
    max_iter: int
    tol: float
    usual_steps: int = 0  # paces the progress of a solver that ends by itself


@dataclass(frozen=True)
class Result:
    """A completed array, and how it was reached."""

    data: Array
    iterations: int
    seconds: float
    settings: Settings  # with the method named; enough to repeat the run
    changes: tuple[float, ...] = ()  # the relative change at each step
    notes: tuple[str, ...] = ()  # what the user should know about this result
    model: str | None = None  # what `trbu+` chose for a plain tensor, in words
    held_out_rmse: float | None = None  # its error on known samples that were hidden from it
    columns: tuple[dict[str, Any], ...] = ()  # for each variable of a table: its kind and errors
    # With `estimate`: the error in the holes, its 90% range, and each entry's error.
    estimated_rmse_holes: float | None = None
    estimated_psnr_holes: float | None = None
    estimated_psnr_low: float | None = None
    estimated_psnr_high: float | None = None
    uncertainty: Array | None = None
