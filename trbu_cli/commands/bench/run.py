"""A run from end to end: plan, resume, execute, and write the results."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from trbu_cli.commands.bench import experiments, inputs, tables
from trbu_cli.commands.bench.execute import execute
from trbu_cli.commands.bench.plan import comparison
from trbu_cli.commands.bench.request import BenchRequest
from trbu_cli.commands.bench.results import ResultFiles
from trbu_cli.commands.bench.store import Store
from trbu_cli.commands.bench.summary import summarise
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Progress


@dataclass(frozen=True)
class BenchReport:
    """The table, notes and files of a finished run."""

    table: tables.Table
    notes: Sequence[str]
    files: Sequence[Path]
    succeeded: int  # trials


def bench(request: BenchRequest, progress: Progress, on_note: Callable[[str], None]) -> BenchReport:
    """Run what `request.out_dir` does not hold yet, and write the results there."""
    plan = (experiments.PLANS[request.experiment] if request.experiment else comparison)(request)
    if request.vdt and not any(c.method.takes_vdt and c.dataset.layout for c in plan.cells):
        raise UsageError("none of --methods has a choice of VDT on this data: leave --vdt out")
    if any(os.path.isdir(p) and p.resolve() == request.out_dir.resolve() for p in request.inputs):
        raise UsageError("--out-dir is an INPUT, so plots would become inputs: give another")
    store = Store(request.out_dir)
    results = ResultFiles(request, [*inputs.files_in(request.inputs), *map(Path, request.masks)])

    by_cell = plan.trials_by_cell(request)
    # Trial by trial, so that an interrupted run already has something of every cell.
    trials = [trial for round in zip(*by_cell, strict=True) for trial in round]
    waiting = [trial for trial in trials if not store.has(trial)]
    if len(waiting) < len(trials):
        stored = len(trials) - len(waiting)
        on_note(f"resuming: {stored} of {len(trials)} trials are stored already")
    if waiting:
        finished = execute(waiting, store, jobs=request.jobs, scheduler=request.scheduler)
        with closing(finished):
            for done, _ in enumerate(finished, 1):
                progress(done / len(waiting))

    rows = [store.rows[trial.key] for trial in trials]
    lines = summarise(plan, ([store.rows[trial.key] for trial in cell] for cell in by_cell))
    is_sweep = plan.kind in ("recovery curves", "recovery map")
    table = tables.thresholds_table(lines) if is_sweep else tables.metrics_table(lines)
    results.write(table, lines)
    results.draw(plan.kind, lines, store)
    faults = {(row.method, row.status): row for row in rows if row.status != "ok"}
    notes = [f"{row.method} on {row.data}: {row.status}: {row.error}" for row in faults.values()]
    succeeded = sum(row.status == "ok" for row in rows)
    return BenchReport(table, [*plan.notes, *notes], results.files, succeeded)
