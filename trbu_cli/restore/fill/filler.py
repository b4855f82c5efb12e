"""Filling an array that is in memory: whole if the method and the budget allow, else in blocks."""

from dataclasses import dataclass, field, replace
from operator import itemgetter

import numpy as np

from trbu_cli.core.errors import InputError
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Progress, progress_between
from trbu_cli.core.scale import Scale
from trbu_cli.core.settings import Settings
from trbu_cli.restore.fill.budget import Budget, bytes_needed, fitting_plan, is_tiled
from trbu_cli.restore.fill.job import Job
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.ranges import KnownRanges, observed_in
from trbu_cli.restore.fill.tiled import fill_blocks
from trbu_cli.restore.selection.kept import KeptPlans
from trbu_cli.runtime.resources import Resources, format_memory


@dataclass(frozen=True)
class Filler:
    """Fills one group of channels. Visual data is (frames, rows, columns, channels)."""

    settings: Settings
    resources: Resources
    visual: bool = True
    span: tuple[float, float] | None = None  # of the values of a whole clip, if this is a part
    held: int = 0  # bytes that are taken already, apart from the array
    kept: KeptPlans = field(default_factory=KeptPlans)

    def fill(self, data: Array, mask: Mask, progress: Progress) -> FillLog:
        """Replace the mask's targets in `data`."""
        if self.visual and mask.weight is not None and not self.settings.denoise:
            from trbu_cli.restore.fill.weighted import fill_with_weights

            scale = self._scale_of(data, mask)
            return fill_with_weights(data, mask, scale, lambda m: self._solve(data, m, progress))
        if not self.settings.denoise:
            return self._solve(data, mask, progress)
        from trbu_cli.restore.denoise.visual import denoise_frames

        settings = Settings(method="trbu+", effort=self.settings.effort, denoise=True)
        denoiser = replace(self, settings=settings, held=self.held + data.nbytes)
        holes, counts = denoise_frames(
            data,
            mask,
            self._scale_of(data, mask),
            lambda known: denoiser._solve(data, known, progress_between(progress, 0, 0.5)),
        )
        log = FillLog(corrections=tuple(counts))
        if holes.target.any():
            rest = replace(self, settings=replace(self.settings, denoise=False))
            log += rest._solve(data, holes, progress_between(progress, 0.5, 1))
        return log

    def _scale_of(self, frames: Array, mask: Mask) -> Scale:
        missing = np.broadcast_to(mask.missing, frames.shape)
        span = self.span or KnownRanges.of(frames, missing, visual=True).span
        return Scale.of(frames.dtype, *span, visual=True)

    def _solve(self, data: Array, mask: Mask, progress: Progress) -> FillLog:
        ranges = KnownRanges.of(data, np.broadcast_to(mask.missing, data.shape), visual=self.visual)
        scale = Scale.of(data.dtype, *(self.span or ranges.span), visual=self.visual)
        job = Job(data, mask, self.visual, scale, self.settings)
        budget = Budget.of(self.resources, self.held + data.nbytes + mask.nbytes)
        if self.settings.classes:
            return _fill_classes(job, ranges, budget, progress)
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
                    f"a hole is too large to solve in {allowed} of memory, so its inside is filled "
                    "smoothly: a higher --memory avoids that"
                )
            plan = fitting_plan(job, budget, deep_apart=False)
        affordable = budget.require(bytes_needed(job, plan), job)
        if not job.solver.local:
            whole = format_memory(budget.held + job.bytes_to_solve)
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
        return fill_insides(job, lambda means, mask: smooth.fill(means, mask, lambda _: None))


def _fill_classes(job: Job, ranges: KnownRanges, budget: Budget, progress: Progress) -> FillLog:
    from trbu_cli.restore.classes.fill import bytes_to_fill, fill_classes

    data, mask = job.stored, job.mask
    if (ranges.lows > ranges.highs).any():
        raise InputError("a channel is missing entirely, so it has no classes: drop --classes")
    budget.require(bytes_to_fill(data), job)
    if data.dtype.kind == "f":
        mask = replace(mask, missing=~observed_in(data, job.full_mask.missing))
    fill_classes(data, mask, has_channels=job.visual, progress=progress)
    return FillLog()


def _copy_constant_channels(job: Job, ranges: KnownRanges) -> None:
    """A channel of one value gets that very value, where a solver would only come close."""
    for channel in np.flatnonzero(ranges.lows == ranges.highs):
        index = (..., channel) if job.visual else (...,)
        stored, mask = job.stored[index], job.full_mask.map(itemgetter(index))
        # From the data, since the ranges' floats cannot hold every 64-bit integer.
        level = stored.flat[int(observed_in(stored, mask.missing).argmax())]
        np.copyto(stored, level, where=mask.target)
