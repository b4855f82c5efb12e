"""A run from end to end: plan, resume, execute, and write the results."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from trbu_cli.bench import experiments, inputs, plots, tables
from trbu_cli.bench.execute import execute
from trbu_cli.bench.plan import comparison
from trbu_cli.bench.request import BenchRequest
from trbu_cli.bench.store import Store
from trbu_cli.bench.summary import Line, summarise
from trbu_cli.errors import UsageError
from trbu_cli.media.atomic import atomic_write, check_destination
from trbu_cli.model import Progress

_ENDINGS = (".csv", ".json", ".md", ".tex", "-quality.png", "-time.png", "-sheet.png")


@dataclass(frozen=True)
class Report:
    """What to tell the user."""

    table: tables.Table
    notes: Sequence[str]
    files: Sequence[Path]
    succeeded: int  # trials


def bench(request: BenchRequest, progress: Progress, on_note: Callable[[str], None]) -> Report:
    """Run what `request.out_dir` does not hold yet, and write the results there."""
    plan = (experiments.PLANS[request.experiment] if request.experiment else comparison)(request)
    paths = {
        end: request.out_dir / f"{request.experiment or 'comparison'}{end}" for end in _ENDINGS
    }
    if any(p.is_dir() and p.resolve() == request.out_dir.resolve() for p in request.inputs):
        raise UsageError("--out-dir is an INPUT, so plots would become inputs: give another")
    store = Store(request.out_dir)
    protected = [*inputs.files_in(request.inputs), *map(Path, request.masks)]
    for path in paths.values():
        check_destination(path, protected=protected)

    by_cell = plan.trials_by_cell(request)
    # Trial by trial, so that an interrupted run already has something of every cell.
    trials = [trial for round in zip(*by_cell, strict=True) for trial in round]
    waiting = [trial for trial in trials if not store.has(trial)]
    if len(waiting) < len(trials):
        on_note(
            f"resuming: {len(trials) - len(waiting)} of {len(trials)} trials are stored already"
        )
    if waiting:
        finished = execute(waiting, store, jobs=request.jobs, scheduler=request.scheduler)
        with closing(finished):
            for done, _ in enumerate(finished, 1):
                progress(done / len(waiting))

    rows = [store.rows[trial.key] for trial in trials]
    lines = summarise(plan, ([store.rows[trial.key] for trial in cell] for cell in by_cell))
    is_sweep = request.experiment in ("balance", "phase-transition")
    table = tables.thresholds_table(lines) if is_sweep else tables.figures_table(lines)
    texts = {
        ".csv": tables.as_csv(lines),
        ".json": tables.as_json(lines),
        ".md": tables.as_markdown(table),
        ".tex": tables.as_latex(table),
    }
    for ending, text in texts.items():
        with atomic_write(paths[ending]) as temporary:
            temporary.write_bytes(text.encode("utf-8", "backslashreplace"))
    if not _draw(lines, request, store, paths):
        paths.pop("-sheet.png").unlink(missing_ok=True)  # an earlier run's would mislead
    faults = {(row.method, row.status): row for row in rows if row.status != "ok"}
    notes = [f"{row.method} on {row.data}: {row.status}: {row.error}" for row in faults.values()]
    succeeded = sum(row.status == "ok" for row in rows)
    return Report(table, [*plan.notes, *notes], list(paths.values()), succeeded)


def _draw(lines: list[Line], request: BenchRequest, store: Store, paths: dict[str, Path]) -> bool:
    """Returns whether there is a sheet."""
    quality = paths["-quality.png"]
    if request.experiment == "phase-transition":
        plots.phase_map(lines, quality)
    elif request.experiment == "balance":
        plots.curves(lines, "recovered", "trials recovered (%)", quality)
    elif request.experiment == "exact-recovery":
        plots.curves(lines, "re", "relative error", quality)
    else:
        plots.curves(lines, "psnr", "PSNR (dB)", quality)
    plots.curves(lines, "seconds", "seconds", paths["-time.png"])
    visual = [line for line in lines if line.cell.subject.layout and not line.is_mean]
    if visual:
        plots.sheet(visual, request.seed, store.preview_path, paths["-sheet.png"])
    return bool(visual)
