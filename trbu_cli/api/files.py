"""`complete_file()`: `trbu complete` on one input, as a Python call."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from trbu_cli.api.keywords import Columns, Keywords, Kinds, Nodata, Ranges
from trbu_cli.commands import report as reports
from trbu_cli.commands.batch.plan import plan_batch
from trbu_cli.commands.batch.run import run_request
from trbu_cli.commands.parsing import as_text, fill_request, parsed, repeats_of
from trbu_cli.commands.record import FillRecord
from trbu_cli.commands.reporter import Reporter
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Progress
from trbu_cli.core.settings import Effort, RankCap
from trbu_cli.core.table_options import DateOrder
from trbu_cli.find.kinds import Polarity
from trbu_cli.io import formats
from trbu_cli.io.limits import Limits
from trbu_cli.restore.masks.spec import Sampling
from trbu_cli.runtime.resources import open_resources

File = str | os.PathLike[str]
Region = File | Sequence[int]  # a mask, or a box as "X,Y,W,H" or (x, y, width, height)
Time = float | str  # seconds, or such as "1:30"

_REPEATABLE = (
    "--box",
    "--follow",
    "--start",
    "--end",
    "--within",
    "--protect",
    "--nodata",
    "--range",
    "--kind",
)


def complete_file(
    path: File,
    *,
    mask: File | None = None,
    invert_mask: bool = False,
    mask_band: int | None = None,
    mask_values: int | str | Sequence[int] | None = None,
    mask_bits: int | str | Sequence[int] | None = None,
    grow: int = 0,
    box: str | Sequence[int] | Sequence[str | Sequence[int]] | None = None,
    follow: Region | Sequence[Region] | None = None,
    mask_color: str | int | Sequence[int] | None = None,
    color_tolerance: float = 0,
    nodata: Nodata | None = None,
    start: Time | Sequence[Time] | None = None,
    end: Time | Sequence[Time] | None = None,
    find: str | Sequence[str] | None = None,
    sensitivity: float = 1,
    polarity: Polarity | None = None,
    infrared: File | None = None,
    skip_finding: int | Sequence[int] | None = None,
    within: Region | Sequence[Region] | None = None,
    protect: Region | Sequence[Region] | None = None,
    max_gap: int | None = None,
    sample_rate: float | None = None,
    sampling: Sampling = "entry",
    seed: int = 0,
    reference: File | None = None,
    method: str | None = None,
    effort: Effort = "normal",
    range: Ranges | None = None,
    classes: bool | None = None,
    denoise: bool = False,
    vdt: str = "auto",
    mu0: float | None = None,
    beta: float | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    step_length: int | None = None,
    weights: Sequence[float] | str | None = None,
    rank_cap: RankCap | None = None,
    time: Columns | None = None,
    by: Columns | None = None,
    date_order: DateOrder | None = None,
    add_rows: bool = False,
    kind: Kinds | None = None,
    layout: str | None = None,
    variable: str | Sequence[str] | None = None,
    frames: bool = False,
    fps: float | Fraction | str | None = None,
    max_pixels: int = Limits.pixels,
    max_entries: int = Limits.entries,
    max_order: int = Limits.order,
    output: File | None = None,
    out_dir: File | None = None,
    skip_existing: bool = False,
    report: File | None = None,
    estimate: bool = False,
    uncertainty: File | None = None,
    preview_span: str | None = None,
    lossless: bool = False,
    codec: str | None = None,
    crf: int | None = None,
    jobs: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> FillRecord:
    """Fill the holes of a picture, clip or array file, and write what `trbu complete` writes.

    Each keyword is the option of that name, which `trbu complete --help` explains. It takes the
    option's text, or numbers and tuples. Where an option can be repeated, it also takes a list.
    `progress` is called with the share that is done, from 0 to 1. Nothing is printed.

    Returns
    -------
    FillRecord
        The fields of `--json`, as attributes.

    Raises
    ------
    UsageError, InputError, OutputError, SolverError, MissingDependencyError
        The message names the cause and the fix. No partial file is left.
    """
    arguments, keywords = dict(locals()), Keywords({"INPUT": "path"})
    with keywords.in_errors():
        template = fill_request(path, arguments)
        if os.path.isdir(template.input) and not frames:
            raise UsageError.of(
                "{path} is a folder: make a call for each file in it, or set {--frames} if it "
                "holds the frames of one clip",
                path=template.input,
            )
        if not os.path.lexists(template.input):  # or it would be taken for a pattern
            formats.identify(template.input)  # says why
        inputs = [str(template.input)]
        batch = plan_batch(template, inputs, False, parsed("out_dir", out_dir), skip_existing)
        if report_path := parsed("report", report):
            reports.check(report_path, batch.files)
        done, reporter = batch.settled, Reporter(progress or (lambda _: None))
        if batch.requests:
            with open_resources(jobs, memory, scheduler) as resources:
                done = [run_request(replace(batch.requests[0], resources=resources), reporter)]
        record = FillRecord(**vars(done[0]))
        if report_path:
            words = ["complete", *inputs, *_as_options(arguments)]
            reports.write(report_path, [record], words, is_batch=False)
    return replace(record, notes=keywords.in_notes(record.notes), illustrations=None)


def _as_options(arguments: Mapping[str, Any]) -> Iterator[str]:
    """Those of the command that does the same, which a report shows."""
    for name, default in (complete_file.__kwdefaults__ or {}).items():
        flag, value = "--" + name.replace("_", "-"), arguments[name]
        if isinstance(value, bool):
            yield from [flag if value else f"--no-{name}"] if value is not default else ()
        elif name != "progress" and value is not None and as_text(value) != as_text(default):
            for each in repeats_of(flag, value) if flag in _REPEATABLE else [value]:
                yield from (flag, as_text(each)) if as_text(each) else ()
