"""`trbu complete` on one file: open, build the mask, check, fill, write, score, record."""

import os
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

from trbu_cli.commands.comparison import Comparison, compare, open_reference, scores_of
from trbu_cli.commands.diagnostics import Diagnoser
from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.record import FillRecord
from trbu_cli.commands.reporter import Reporter
from trbu_cli.commands.request import FillRequest
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Booleans, progress_between
from trbu_cli.io.content import Source
from trbu_cli.io.opening import open_writer, read_back
from trbu_cli.io.options import WriteOptions, keeps_the_format
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.groups import CannotCopyError
from trbu_cli.io.writer import Writer
from trbu_cli.restore.masks.build import require_a_source
from trbu_cli.restore.route import Restorer

_SEARCH_SHARE = 0.4  # of the time, for what is searched before the fill begins


def run_fill(request: FillRequest, reporter: Reporter) -> FillRecord:
    """Every fault that can be foreseen is raised before the solve."""
    try:
        return _run_fill(request, reporter)
    except CannotCopyError as why:  # it showed only once the clip was written
        reporter.notes.clear()
        writing = replace(request.writing, why_not_copied=str(why))
        return _run_fill(replace(request, writing=writing), reporter)


def _run_fill(request: FillRequest, reporter: Reporter) -> FillRecord:
    path, reading, notes = request.output, request.reading_for_fill, reporter.notes
    assert path is not None
    started = time.perf_counter()

    # Open, and build the mask.
    has_range = request.settings.range is not None  # it is in grey or RGB levels
    source = MaskedInput.open(request.input, reading, request.holes, as_rgb=has_range)
    reader, writing = source.reader, _write_options(request)
    reader.threads = request.resources.threads

    # Check.
    if reader.is_clip and (reading.layout is not None or reading.variable is not None):
        raise UsageError.of(
            "{path} is a clip: leave out {--layout} and {--variable}", path=request.input
        )
    length = reader.length if reader.is_clip else 0
    if request.preview_span:
        from trbu_cli.commands import span_preview  # PyAV is slow to import

        length = len(span_preview.frames_to_preview(request, source))
    require_a_source(request.holes, reader.first.samples())
    searched = _SEARCH_SHARE if source.prepared_share else 0
    targets = source.check(progress_between(reporter.advance, 0, searched))
    reference = open_reference(request.diagnostics.reference, reader, reading.limits)
    diagnoser = Diagnoser(source, request.diagnostics, [*writing.protected, path])
    notes += [*reader.notes, *source.notes]

    # Fill and write. A picture's estimate takes a second fill; a clip's only a few frames.
    middle = 0.5 if diagnoser.estimates and not reader.is_clip else 1
    filling = progress_between(reporter.advance, searched, middle)
    reporter.on_length(length)
    restorer = Restorer(request.settings, request.resources, filling, reader.length, reader.span)
    if request.preview_span:
        span_preview.write_preview(request, source, restorer, writing, started, notes)
    else:
        _fill_and_write(request, source, restorer, writing, targets, reporter)
    notes += [note for note in source.notes if note not in notes]  # those about later frames
    notes += source.tally.notes()
    unchanged = "no frame was changed" if reader.is_clip else "the output is an unchanged copy"
    if not (request.preview_span or keeps_the_format(request.input, path, writing)):
        unchanged = "the output is only converted"
    lack = (
        "to be filled"
        if restorer.left_alone or request.holes.is_confined or request.holes.find
        else "missing"
    )
    is_changed = restorer.filled or request.settings.denoise
    notes += restorer.log.notes if is_changed else [f"nothing is {lack}, so {unchanged}"]

    # Score.
    def comparisons() -> Generator[Comparison, None, None]:
        return compare(source, read_back(reader, path, reading), reference)

    remaining = progress_between(reporter.advance, middle, 1)
    diagnostics = diagnoser.run(comparisons, restorer, remaining, notes)
    scores = scores_of(comparisons(), reader) if diagnoser.has_truth else {}
    reporter.advance(1)

    # Record.
    shape, outline = reader.first.pixels().shape, reader.outline()
    return FillRecord(
        input=str(request.input),
        output=str(path),
        notes=tuple(notes),
        method=restorer.filler.settings.method,
        shape=(len(restorer.shares), *shape) if reader.is_clip else shape,
        filled=restorer.filled,
        iterations=len(restorer.log.changes),
        model=restorer.log.model,
        held_out_rmse=restorer.log.held_out_rmse,
        columns=restorer.log.columns or None,
        seconds=restorer.seconds,
        settings=request.as_settings(restorer.filler.settings),
        **(source.tally.as_fields() if request.holes.find else {}),
        is_picture=outline.layout is not None and outline.data.dtype.str[1:] in ("u1", "u2"),
        **scores,
        **diagnostics,
    )


def _fill_and_write(
    request: FillRequest,
    source: MaskedInput,
    restorer: Restorer,
    writing: WriteOptions,
    targets: Booleans,
    reporter: Reporter,
) -> None:
    assert request.output
    opened = partial(
        open_writer, source.reader, request.output, target=targets, notes=reporter.notes
    )
    if isinstance(clip := source.reader, Clip) and os.path.isdir(request.output.absolute().parent):
        from trbu_cli.commands.segments import run  # PyAV is slow to import

        if run.can_be_split(source, clip, restorer):
            with (
                run.kept_parts(request, reporter) as folder,
                opened(replace(writing, work_folder=folder.joining)) as writer,
            ):
                if len(spans := run.spans_for(source, clip, writer)) > 1:
                    run.fill_in_segments(source, spans, restorer, writer, folder, reporter)
                else:
                    _in_one_pass(source, restorer, writer)
            return
    with opened(writing) as writer:
        _in_one_pass(source, restorer, writer)


def _in_one_pass(source: MaskedInput, restorer: Restorer, writer: Writer) -> None:
    with closing(source.chunks()) as chunks:
        for chunk, mask in restorer.restore(chunks):
            writer.write(chunk, mask.target)


def _write_options(request: FillRequest) -> WriteOptions:
    return replace(
        request.writing,
        effort=request.settings.effort,
        threads=request.resources.threads,
        nodata=request.holes.nodata,
        denoised=request.settings.denoise,
        protected=(request.input, *(Source.parse(path).path for path in request.side_inputs)),
    )
