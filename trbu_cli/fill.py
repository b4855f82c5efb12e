"""From an array and its holes to the filled array: check, cut into blocks, solve, merge."""

import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the threads can be limited)
from threadpoolctl import ThreadpoolController

from trbu_cli import blocks
from trbu_cli.errors import InputError, UsageError
from trbu_cli.layout import as_visual, check_layout
from trbu_cli.methods import Solver, default_method, solver_for
from trbu_cli.model import Array, Booleans, Problem, Progress, Result, Run
from trbu_cli.resources import free_memory, usable_cores
from trbu_cli.runner import bounded_map
from trbu_cli.scale import Scale
from trbu_cli.settings import Settings
from trbu_cli.solve import Solution, drive
from trbu_cli.survey import Survey, distinct, usable

_BLAS = ThreadpoolController().select(user_api="blas")


@dataclass(frozen=True)
class _Job:
    """Arrays and settings in, an array out: all that a worker needs."""

    stored: Array
    missing: Booleans
    visual: bool
    scale: Scale
    settings: Settings

    @property
    def solver(self) -> Solver:
        return solver_for(self.settings, visual=self.visual)

    def within(self, box: blocks.Box) -> "_Job":
        return replace(self, stored=box.cut(self.stored), missing=box.cut(self.missing))

    def start(self, threads: int = 1) -> Run:
        observed = usable(self.stored, self.missing)
        values = self.scale.to_working(self.stored, observed)
        return self.solver.start(Problem(values, observed, self.visual, threads), self.settings)


def fill(
    data: Array,
    missing: Booleans,
    layout: str | None,
    settings: Settings,
    *,
    jobs: int | None = None,
    progress: Progress | None = None,
    in_place: bool = False,
) -> Result:
    """Fill the entries of `data` where `missing`, which broadcasts to its shape, is true.

    Without a `layout` the data is a plain tensor. Faults in the data and the settings are raised
    before the solve begins.
    """
    visual = layout is not None
    settings = replace(settings, method=settings.method or default_method(visual=visual))
    solver_for(settings, visual=visual)
    if jobs is not None and jobs < 1:
        raise UsageError(f"--jobs cannot be {jobs}: give a whole number from 1 up")
    report = progress or (lambda _: None)
    started = time.perf_counter()
    filled = data if in_place else data.copy(order="K")
    canvas, holes = filled, np.broadcast_to(missing, data.shape)
    if layout is not None:
        layout = check_layout(layout, data.shape)
        canvas, holes = as_visual(canvas, layout), as_visual(holes, layout)
    if not distinct(holes).any():
        return Result(filled, 0, time.perf_counter() - started, settings)

    survey = Survey.of(canvas, holes, visual=visual)
    scale = Scale.of(data.dtype, survey.lows.min(), survey.highs.max(), visual=visual)
    job = _Job(canvas, holes, visual, scale, settings)
    changes: tuple[float, ...] = ()
    # Threaded BLAS is far slower on these small matrices; whole tasks run in parallel instead.
    with _BLAS.limit(limits=1):
        if survey.is_flat:
            _fill_flat(job, survey.lows)
        elif visual and job.solver.local:
            changes = _fill_blocks(job, jobs or usable_cores(), report)
        else:
            changes = _fill_whole(job, jobs or usable_cores(), report)
    report(1)
    seconds = time.perf_counter() - started
    return Result(filled, len(changes), seconds, settings, changes, survey.notes)


def _fill_flat(job: _Job, levels: Array) -> None:
    """The answer is known exactly, where an iteration would only come close."""
    if not job.solver.local:
        _require_memory(job)
        job.start()  # settings that do not fit the data are refused all the same
    np.copyto(job.stored, levels.clip(job.scale.lowest, job.scale.highest), "unsafe", job.missing)


def _fill_whole(job: _Job, threads: int, progress: Progress) -> tuple[float, ...]:
    _require_memory(job)
    solution = drive(job.start(threads), progress)
    job.stored[job.missing] = job.scale.to_stored(solution.estimate[job.missing])
    return solution.changes


def _fill_blocks(job: _Job, threads: int, progress: Progress) -> tuple[float, ...]:
    plan = blocks.plan(job.missing)
    parts = [job.within(block.window) for block in plan]
    largest = max(parts, key=lambda part: part.stored.size)
    affordable = _require_memory(largest)
    # A few blocks would leave threads idle, so then the threads share the work inside each.
    at_once = min(threads, affordable) if len(plan) >= 4 * threads else 1
    done = np.cumsum([0, *(part.stored.size for part in parts)])
    done = done / done[-1]

    def one_by_one() -> Generator[Solution, None, None]:
        for index, part in enumerate(parts):
            low, high = done[index : index + 2]
            yield drive(part.start(threads), lambda share: progress(low + share * (high - low)))  # noqa: B023

    def side_by_side() -> Generator[Solution, None, None]:
        with ThreadPoolExecutor(at_once) as pool:
            yield from bounded_map(pool, lambda part: drive(part.start()), parts, 2 * at_once)

    changes: tuple[float, ...] = ()
    with closing(one_by_one() if at_once == 1 else side_by_side()) as solutions:
        for index, (block, solution) in enumerate(zip(plan, solutions, strict=True)):
            _merge(job, block, solution.estimate)
            changes = max(changes, solution.changes, key=len)
            progress(done[index + 1])
    return changes


def _merge(job: _Job, block: blocks.Block, estimate: Array) -> None:
    target = job.within(block.target)
    where = np.nonzero(target.missing)
    frames, rows, columns, channels = where
    rows, columns = rows + block.target.top, columns + block.target.left
    fresh = estimate[frames, rows - block.window.top, columns - block.window.left, channels]
    weights = block.weights(rows, columns)
    fading = weights < 1
    earlier = job.scale.to_working(target.stored[where][fading], np.ones(fading.sum(), bool))
    fresh[fading] += (1 - weights[fading]) * (earlier - fresh[fading])
    target.stored[where] = job.scale.to_stored(fresh)


def _require_memory(job: _Job) -> int:
    """How many such jobs fit in memory at once. It is an error if none does."""
    needed, free = job.stored.size * job.solver.bytes_per_entry, free_memory()
    if needed > free:
        raise InputError(
            f"--method {job.settings.method} needs about {needed / 1e9:.2f} GB of memory here, and "
            f"{free / 1e9:.2f} GB is free: crop the input, or free some memory"
        )
    return free // needed
