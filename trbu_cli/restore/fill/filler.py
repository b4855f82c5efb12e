"""Filling an array that is in memory: whole if the method and the budget allow, else in blocks."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from trbu_cli.core.mask import Mask
from trbu_cli.core.messages import Message
from trbu_cli.core.model import Array, Progress
from trbu_cli.core.scale import Scale
from trbu_cli.core.settings import Settings
from trbu_cli.methods import METHODS, Solver
from trbu_cli.restore.fill.budget import Budget, bytes_needed, fitting_plan, is_tiled
from trbu_cli.restore.fill.job import Job
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.ranges import KnownRanges, observed_in
from trbu_cli.restore.fill.tiled import fill_blocks
from trbu_cli.runtime.resources import Resources, format_memory


@dataclass(frozen=True)
class Filler:
    """Fills one group of channels with its solver. Subclasses fill in other ways.

    Visual data is (frames, rows, columns, channels).
    """

    solver: Solver
    settings: Settings
    resources: Resources
    visual: bool = True
    span: tuple[float, float] | None = None  # of the values of a whole clip, if this is a part
    held: int = 0  # bytes that are taken already, apart from the array
    is_scratch: bool = False  # the array is a copy, of which only the targets are kept

    def fill(self, data: Array, mask: Mask, progress: Progress) -> FillLog:
        """Replace the mask's targets in `data`."""
        if not self.visual or mask.weight is None:
            return self.solve(data, mask, progress)
        from trbu_cli.restore.fill.weighted import fill_with_weights

        scale = self.scale_of(data, mask)
        return fill_with_weights(data, mask, scale, lambda holes: self.solve(data, holes, progress))

    def scale_of(self, frames: Array, mask: Mask) -> Scale:
        missing = np.broadcast_to(mask.missing, frames.shape)
        span = self.span or KnownRanges.of(frames, missing, visual=True).span
        return Scale.of(frames.dtype, *span, visual=True)

    def job(self, data: Array, mask: Mask) -> tuple[Job, KnownRanges, Budget]:
        ranges = KnownRanges.of(data, np.broadcast_to(mask.missing, data.shape), visual=self.visual)
        scale = Scale.of(data.dtype, *(self.span or ranges.span), visual=self.visual)
        job = Job(data, mask, self.visual, scale, self.solver, self.settings)
        return job, ranges, Budget.of(self.resources, self.held + data.nbytes + mask.nbytes)

    def solve(self, data: Array, mask: Mask, progress: Progress) -> FillLog:
        """As `fill`, but any weights are left to the solver."""
        job, ranges, budget = self.job(data, mask)
        changes: tuple[float, ...] = ()
        notes = list(ranges.notes)
        if not is_tiled(job, budget):
            budget.require(job.bytes_to_solve, job)
            if ranges.is_constant:
                job.start()  # settings that do not fit the data are refused all the same
            else:
                changes = self._fill_whole(job, progress)
        elif not ranges.is_constant:
            changes = self._fill_in_blocks(job, budget, progress, notes)
        _copy_constant_channels(job, ranges)
        return FillLog(changes, tuple(notes))

    def _fill_whole(self, job: Job, progress: Progress) -> tuple[float, ...]:
        if self.resources.cluster:
            solution = self.resources.cluster.submit(Job.solve, job).result()
        else:
            solution = job.solve(self.resources.threads, progress)
        job.stored[job.full_mask.target] = job.scale.to_stored(solution.estimate)
        return solution.changes

    def _fill_in_blocks(
        self, job: Job, budget: Budget, progress: Progress, notes: list[str]
    ) -> tuple[float, ...]:
        allowed = format_memory(budget.total)
        plan = fitting_plan(job, budget, deep_apart=True)
        if not budget.fits(bytes_needed(job, plan)):
            if budget.fits(0) and (rest := self._fill_insides(job, budget)):
                job, budget = rest, replace(budget, held=budget.held + rest.mask.nbytes)
                notes.append(
                    Message(
                        "a hole is too large to solve in {allowed} of memory, so its inside is "
                        "filled smoothly: a higher {--memory} avoids that",
                        allowed=allowed,
                    )
                )
            plan = fitting_plan(job, budget, deep_apart=False)
        affordable = budget.require(bytes_needed(job, plan), job)
        if not job.solver.local:
            whole = format_memory(budget.held + job.bytes_to_solve)
            notes.append(
                Message(
                    "{--method:{method}} was tiled into {count:,} block(s) to fit in {allowed}, "
                    "which changes its result: it needs {--memory} of {whole} to see the whole",
                    method=job.settings.method,
                    count=len(plan),
                    allowed=allowed,
                    whole=whole,
                )
            )
        # A local solver changes nothing but the missing entries.
        job = replace(job, is_scratch=self.is_scratch and job.solver.local and len(plan) == 1)
        return fill_blocks(job, plan, self.resources, affordable, progress)

    def _fill_insides(self, job: Job, budget: Budget) -> Job | None:
        from trbu_cli.restore.fill.coarse import fill_insides

        rest = replace(self.resources, memory=max(budget.total - budget.held, 1))
        smooth = Filler(METHODS["smooth"].visual, Settings(method="smooth"), rest)
        return fill_insides(job, lambda means, mask: smooth.fill(means, mask, lambda _: None))


def _copy_constant_channels(job: Job, ranges: KnownRanges) -> None:
    """A channel of one value gets that very value, where a solver would only come close."""
    for channel in np.flatnonzero(ranges.lows == ranges.highs):
        index = (..., channel) if job.visual else (...,)
        stored, mask = job.stored[index], job.full_mask.map(itemgetter(index))
        # From the data, since the ranges' floats cannot hold every 64-bit integer.
        level = stored.flat[int(observed_in(stored, mask.missing).argmax())]
        np.copyto(stored, level, where=mask.target)
