"""`trbu complete` on one file: open, build the mask, check, fill, write, score, record."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from trbu_cli.commands.comparison import Comparison, compare, open_reference, scores_of
from trbu_cli.commands.diagnostics import Diagnoser
from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.record import FillRecord
from trbu_cli.commands.reporter import Reporter
from trbu_cli.commands.request import FillRequest
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import progress_between
from trbu_cli.io.content import Source
from trbu_cli.io.options import WriteOptions
from trbu_cli.io.writer import open_writer, read_back
from trbu_cli.restore.fill.chunks import ChunkFiller
from trbu_cli.restore.masks.build import require_a_source

_WRITING_SHARE = 0.25  # of a frame's time


def complete_file(request: FillRequest, reporter: Reporter) -> FillRecord:
    """Every fault that can be foreseen is raised before the solve."""
    path, reading, notes = request.output, request.reading, reporter.notes
    assert path is not None
    source = MaskedInput.open(request.input, reading, request.holes)
    reader, writing = source.reader, _write_options(request)

    if reader.is_clip and (reading.layout is not None or reading.variable is not None):
        raise UsageError(f"{request.input} is a clip: leave out --layout and --variable")
    require_a_source(request.holes, reader.first.samples())
    targets = source.check()
    reference = open_reference(request.diagnostics.reference, reader, reading.limits)
    diagnoser = Diagnoser(source, request.diagnostics, [*writing.protected, path])
    notes += [*reader.notes, *source.notes]
    if reader.is_clip:
        reporter.on_length(max(reader.length, 1))

    # A picture's estimate takes a second fill; a clip's only fills a few frames again.
    middle = 0.5 if diagnoser.estimates and not reader.is_clip else 1
    shape, counts, solved = reader.outline().data.shape, list[int](), 0.0
    chunk_shape = shape[reader.is_clip :]

    def advance(chunks_solved: float) -> None:
        nonlocal solved
        solved = chunks_solved
        done = solved - reader.is_clip * _WRITING_SHARE * (solved - len(counts))
        reporter.advance(middle * min(done / max(reader.length, 1), 1))

    filler = ChunkFiller(request.settings, request.resources, advance, reader.span)
    with (
        open_writer(reader, path, writing, targets, notes) as write,
        closing(source.chunks()) as chunks,
    ):
        for chunk, mask in filler.fill(chunks):
            write(chunk, mask.target)
            repeats = math.prod(chunk_shape) // mask.target.size
            counts.append(int(np.count_nonzero(mask.target)) * repeats)
            advance(solved)
    unchanged = "no frame was changed" if reader.is_clip else "the output is an unchanged copy"
    notes += filler.log.notes if any(counts) else [f"nothing is missing, so {unchanged}"]

    def comparisons() -> Generator[Comparison, None, None]:
        return compare(source, read_back(reader, path, reading), reference)

    last_part = progress_between(reporter.advance, middle, 1)
    shares = [count / math.prod(chunk_shape) for count in counts]
    findings = diagnoser.run(comparisons, shares, filler, last_part, notes)
    scores = scores_of(comparisons(), reader) if diagnoser.has_truth else {}
    reporter.advance(1)
    return FillRecord(
        input=str(request.input),
        output=str(path),
        notes=tuple(notes),
        method=filler.settings.method,
        shape=(len(counts), *chunk_shape) if reader.is_clip else shape,
        filled=sum(counts),
        iterations=len(filler.log.changes),
        seconds=filler.seconds,
        settings=request.as_settings(filler.settings),
        **scores,
        **findings,
    )


def _write_options(request: FillRequest) -> WriteOptions:
    side_inputs = filter(None, (request.holes.mask, request.diagnostics.reference))
    return replace(
        request.writing,
        effort=request.settings.effort,
        threads=request.resources.threads,
        nodata=request.holes.nodata,
        protected=(request.input, *(Source.parse(path).path for path in side_inputs)),
    )
