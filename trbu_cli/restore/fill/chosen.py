"""Filling a plain tensor with the model that `restore.selection` chooses for it."""

from dataclasses import replace

from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Progress
from trbu_cli.core.scale import Scale
from trbu_cli.restore.fill.budget import Budget
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.job import Job
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.ranges import KnownRanges, observed_in
from trbu_cli.restore.selection import choose
from trbu_cli.restore.selection.runner import FillSamples, Runner


def fill_by_choice(
    filler: Filler, data: Array, mask: Mask, progress: Progress, fill_samples: FillSamples
) -> FillLog:
    """Replace the mask's targets. `fill_samples` runs the candidates for pictures and clips."""
    ranges = KnownRanges.of(data, mask.missing, visual=False)
    if ranges.is_constant:
        return replace(filler.fill(data, mask, progress), notes=())
    budget = Budget.of(filler.resources, filler.held + data.nbytes + mask.nbytes)
    mask = replace(mask, missing=~observed_in(data, mask.missing))
    region = choose.region_to_solve(~mask.missing, mask.target, filler.settings.effort)
    data, mask = data[region], mask[region]

    job = Job(data, mask, False, Scale.of(data.dtype, *ranges.span, visual=False), filler.settings)
    held = choose.HELD_BYTES_PER_ENTRY * data.size
    usable = min(held + job.bytes_to_solve, budget.total - budget.held)
    budget.require(max(usable, choose.LEAST_BYTES_PER_ENTRY * data.size), job)
    resources = replace(filler.resources, memory=budget.total - budget.held - held, sharers=1)
    runner = Runner(filler.settings, resources, fill_samples)
    choice = choose.choose_and_fill(data, mask, runner, progress, filler.kept)
    return FillLog(choice.changes, choice.notes, choice.model, choice.held_out_rmse)
