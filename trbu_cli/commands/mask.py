"""`trbu mask` on one file: write the defects that are found and the holes that are drawn."""

import math
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from trbu_cli.commands.mask_preview import open_preview
from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.record import MaskRecord
from trbu_cli.commands.reporter import Reporter
from trbu_cli.commands.request import MaskRequest
from trbu_cli.core.chunk import ArrayChunk, Chunk
from trbu_cli.core.errors import InputError, OutputError, UsageError
from trbu_cli.core.layout import as_visual
from trbu_cli.core.model import Booleans, progress_between
from trbu_cli.core.samples import Samples
from trbu_cli.io import formats, own_files
from trbu_cli.io.content import Content, Source, on_grid_of
from trbu_cli.io.limits import Limits
from trbu_cli.io.mask_writer import open_mask_writer
from trbu_cli.io.opening import open_reader
from trbu_cli.io.reader import FileReader, Reader


def write_mask(request: MaskRequest, reporter: Reporter) -> MaskRecord:
    """Both destinations are checked before the search. A clip is streamed."""
    reader, spec = _open(request), request.holes
    mask = _outline_of_mask(reader, request)
    path, notes = _destination(request, mask), reporter.notes
    side_inputs = [spec.infrared, *(Source.parse(file).path for file in spec.files().values())]
    protected = [request.input, *filter(None, side_inputs)]
    has_frames = reader.is_clip and "t" in (mask.layout or "")
    part = replace(mask, data=mask.data[0], layout=(mask.layout or "")[1:]) if has_frames else mask
    count = chunks = 0
    with ExitStack() as stack:
        write = stack.enter_context(open_mask_writer(reader, mask, path, protected))
        _require_replaceable(path, request)
        source = MaskedInput(reader, spec, request.reading.limits)
        if preview := request.preview:
            add_to_preview = stack.enter_context(open_preview(reader, preview, protected, notes))
        notes += reader.notes
        reporter.on_length(reader.length if reader.is_clip else 0)
        source.prepare(progress_between(reporter.advance, 0, source.prepared_share))
        advance = progress_between(reporter.advance, source.prepared_share, 1)
        for chunk, each, _ in stack.enter_context(closing(source.chunks())):
            holes = _holes_of(chunk, each.target, part)
            if has_frames or not chunks:
                levels = replace(part, data=np.zeros(part.data.shape, np.uint8))
                levels.arranged("tyxc")[holes] = 255
                write(levels.data, chunk.seconds)
                count += int(np.count_nonzero(holes))
            chunks += 1
            if preview:
                add_to_preview(chunk, holes)
            if not (has_frames or (preview and formats.names_a_clip(preview))):
                break  # every frame has this mask, so the rest need not be decoded
            advance(min(chunks / reader.length, 1))
        notes += [*source.notes, *source.tally.notes()]
        _require_replaceable(path, request)  # it may have been edited during the search
    own_files.remember(path)
    reporter.advance(1)
    shape = (chunks, *part.data.shape) if has_frames else part.data.shape
    return MaskRecord(
        input=str(request.input),
        output=str(path),
        notes=tuple(notes),
        preview=str(preview) if preview else None,
        shape=shape,
        marked=count,
        share=count / math.prod(shape),
        **source.tally.as_fields(),
    )


def _require_replaceable(path: Path, request: MaskRequest) -> None:
    if not (request.overwrite or own_files.is_replaceable(path)):
        raise OutputError.of(
            "{path} was not made by trbu mask here, or was edited since: {--skip-existing} keeps "
            "it, and {--overwrite} replaces it",
            path=path,
        )


def _open(request: MaskRequest) -> Reader:
    reading = request.reading
    if request.size:
        return _blank_picture(request.size, reading.limits)
    if not reading.frame_rate and (reading.layout or reading.variable or request.holes.infrared):
        # These options are for arrays, so a video is read whole.
        return FileReader(request.input, reading)
    return open_reader(request.input, reading)


def _holes_of(chunk: Chunk, target: Booleans, mask: Samples) -> Booleans:
    """As (frames, rows, columns, channels), with the lengths that the mask has."""
    holes = as_visual(target, "yxc" if chunk.is_frame else chunk.samples().axes or "")
    shape = mask.arranged("tyxc").shape
    return np.broadcast_to(holes if shape[3] > 1 else np.any(holes, axis=3, keepdims=True), shape)


def _blank_picture(size: tuple[int, int], limits: Limits) -> Reader:
    try:
        limits.check(size, 4, pixels=size[0] * size[1])
    except InputError as error:
        raise UsageError(f"--size is too large: {error}") from error
    grey = Samples(data=np.broadcast_to(np.uint8(128), size), layout="yx")
    return Reader(Path(), ArrayChunk(grey))


def _outline_of_mask(reader: Reader, request: MaskRequest) -> Content:
    """It has frames and channels only where they can differ, or where the format needs them."""
    samples, spec, path = reader.outline(), request.holes, request.output
    assert path is not None
    if samples.axes is None:
        raise UsageError("a mask needs rows and columns: name the axes with --layout, as in yxc")
    zero = np.zeros((), np.uint8)
    if samples.named_axes and formats.format_for(path).is_array:
        return on_grid_of(samples, np.broadcast_to(zero, samples.data.shape), "mask")
    if spec.marks_entries:
        shape, layout = samples.data.shape, samples.axes
    else:
        shape = samples.arranged("tyxc").shape[:3]
        moves = spec.find or spec.follow or spec.timed_boxes or spec.files()
        varies = shape[0] > 1 and (moves or spec.sample_rate is not None)
        is_clip = reader.is_clip and formats.names_a_clip(path)
        shape, layout = (shape, "tyx") if varies or is_clip else (shape[1:], "yx")
    return Content(data=np.broadcast_to(zero, shape), layout=layout, variable="mask")


def _destination(request: MaskRequest, mask: Content) -> Path:
    path = request.output
    assert path is not None
    if request.holes.marks_entries:
        if not formats.format_for(path).is_array:
            raise UsageError(
                f"{path} would mark whole pixels: for --sampling entry, end it in .npy"
            )
    elif request.may_become_tiff and mask.layout == "tyx":
        return path.with_suffix(".tif")
    return path
