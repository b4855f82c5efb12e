"""Filling an array that is in memory: whole if the method and the budget allow, else in blocks."""

from dataclasses import dataclass, replace

import numpy as np

from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.core.scale import Scale
from trbu_cli.core.settings import Settings
from trbu_cli.restore.fill.budget import Budget, fitting_plan, is_cut, needs
from trbu_cli.restore.fill.job import Job
from trbu_cli.restore.fill.survey import Survey, usable
from trbu_cli.restore.fill.tiled import fill_blocks
from trbu_cli.runtime.resources import Resources, format_memory

History = tuple[tuple[float, ...], tuple[str, ...]]  # each step's change, and the notes


@dataclass(frozen=True)
class Filler:
    settings: Settings
    resources: Resources
    visual: bool = True
    span: tuple[float, float] | None = None  # of the values of a whole clip, if this is a part
    held: int = 0  # bytes that are taken already, apart from the array

    def fill(self, data: Array, marked: Booleans, progress: Progress) -> History:
        """Fill `data` in place where `marked`, which broadcasts to it, is true."""
        survey = Survey.of(data, np.broadcast_to(marked, data.shape), visual=self.visual)
        scale = Scale.of(data.dtype, *(self.span or survey.span), visual=self.visual)
        job = Job(data, marked, self.visual, scale, self.settings)
        budget = Budget.of(self.resources, self.held + data.nbytes + marked.nbytes)
        changes: tuple[float, ...] = ()
        notes = list(survey.notes)
        if not is_cut(job, budget):
            budget.require(data.size * job.solver.bytes_per_entry, job)
            if survey.is_flat:
                job.start()  # settings that do not fit the data are refused all the same
            else:
                changes = self._fill_whole(job, progress)
        elif not survey.is_flat:
            changes = self._fill_in_blocks(job, budget, progress, notes)
        _level_flat_channels(job, survey)
        return changes, tuple(notes)

    def _fill_whole(self, job: Job, progress: Progress) -> tuple[float, ...]:
        if self.resources.cluster:
            solution = self.resources.cluster.submit(Job.solve, job).result()
        else:
            solution = job.solve(self.resources.threads, progress)
        job.stored[job.missing] = job.scale.to_stored(solution.estimate)
        return solution.changes

    def _fill_in_blocks(
        self, job: Job, budget: Budget, progress: Progress, notes: list[str]
    ) -> tuple[float, ...]:
        allowed = format_memory(budget.total)
        plan = fitting_plan(job, budget, deep_apart=True)
        if not budget.fits(needs(job, plan)):
            if budget.fits(0) and (rest := self._fill_insides(job, budget)):
                job, budget = rest, replace(budget, held=budget.held + rest.marked.nbytes)
                notes.append(
                    f"a hole is too large to solve in {allowed} of memory, so its inside is filled "
                    "smoothly: a higher --memory avoids that"
                )
            plan = fitting_plan(job, budget, deep_apart=False)
        affordable = budget.require(needs(job, plan), job)
        if not job.solver.local:
            whole = format_memory(budget.held + job.stored.size * job.solver.bytes_per_entry)
            notes.append(
                f"--method {job.settings.method} was tiled into {len(plan):,} block(s) to fit in "
                f"{allowed}, which changes its result: it needs --memory of {whole} "
                "to see the whole"
            )
        return fill_blocks(job, plan, self.resources, affordable, progress)

    def _fill_insides(self, job: Job, budget: Budget) -> Job | None:
        from trbu_cli.restore.fill.coarse import fill_insides

        rest = replace(self.resources, memory=max(budget.total - budget.held, 1))
        smooth = Filler(Settings(method="smooth"), rest)
        return fill_insides(job, lambda means, unknown: smooth.fill(means, unknown, lambda _: None))


def _level_flat_channels(job: Job, survey: Survey) -> None:
    """A channel of one value gets that very value, where a solver would only come close."""
    for channel in np.flatnonzero(survey.lows == survey.highs):
        index = (..., channel) if job.visual else (...,)
        stored, missing = job.stored[index], job.missing[index]
        # From the data, since the survey's floats cannot hold every 64-bit integer.
        level = stored.flat[int(usable(stored, missing).argmax())]
        np.copyto(stored, level, where=missing)
