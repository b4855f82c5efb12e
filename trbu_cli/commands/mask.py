"""`trbu mask` on one file: write the defects that are found and the holes that are drawn."""

from pathlib import Path

import numpy as np

from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.record import MaskRecord
from trbu_cli.commands.report.preview import Previewer
from trbu_cli.commands.reporter import Reporter
from trbu_cli.commands.request import MaskRequest
from trbu_cli.core.chunk import ArrayChunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import as_visual
from trbu_cli.core.model import Booleans
from trbu_cli.core.samples import Samples
from trbu_cli.io import formats
from trbu_cli.io.atomic import check_destination
from trbu_cli.io.content import Content, Source, on_grid_of
from trbu_cli.io.limits import Limits
from trbu_cli.io.output import Output, plan_new
from trbu_cli.io.reader import FileReader, Reader

_PREVIEW_SIDE = 4096


def write_mask(request: MaskRequest, reporter: Reporter) -> MaskRecord:
    """Both destinations are checked before the search."""
    limits, size = request.reading.limits, request.size
    reader = _blank_picture(size, limits) if size else FileReader(request.input, request.reading)
    samples = reader.outline()
    mask = _blank_mask(samples, request)
    destination, preview = _destinations(request, mask)
    source = MaskedInput(reader, request.holes, limits)
    reporter.notes += reader.notes
    levels, target = mask.arranged("tyxc"), source.whole_mask(reporter.advance).target
    target = as_visual(target, samples.axes or "")
    target = np.any(target, axis=3)[..., None] if levels.shape[3] == 1 else target
    target = np.broadcast_to(target, levels.shape)
    reporter.notes += source.notes
    levels[target] = 255
    destination.write(mask)
    if preview:
        reporter.notes += _write_preview(preview, samples, target)
    reporter.advance(1)
    count = int(np.count_nonzero(target))
    return MaskRecord(
        input=str(request.input),
        output=str(destination.path),
        notes=tuple(reporter.notes),
        preview=str(preview.path) if preview else None,
        shape=mask.data.shape,
        marked=count,
        share=count / target.size,
        found=source.builder.defect_counts,
    )


def _blank_picture(size: tuple[int, int], limits: Limits) -> Reader:
    try:
        limits.check(size, 4, pixels=size[0] * size[1])
    except InputError as error:
        raise UsageError(f"--size is too large: {error}") from error
    grey = Samples(data=np.broadcast_to(np.uint8(128), size), layout="yx")
    return Reader(Path(), ArrayChunk(grey))


def _blank_mask(samples: Samples, request: MaskRequest) -> Content:
    """It has frames and channels only where they can differ, or where the file names its axes."""
    if samples.axes is None:
        raise UsageError("a mask needs rows and columns: name the axes with --layout, as in yxc")
    spec, path = request.holes, request.output
    if samples.named_axes and path and formats.format_for(path).is_array:
        return on_grid_of(samples, np.zeros(samples.data.shape, np.uint8), "mask")
    if spec.marks_entries:
        shape, layout = samples.data.shape, samples.axes
    else:
        shape = samples.arranged("tyxc").shape[:3]
        varies = shape[0] > 1 and (spec.find or spec.sample_rate is not None or spec.files())
        shape, layout = (shape, "tyx") if varies else (shape[1:], "yx")
    return Content(data=np.zeros(shape, np.uint8), layout=layout, variable="mask")


def _destinations(request: MaskRequest, mask: Content) -> tuple[Output, Output | None]:
    path, preview, spec = request.output, request.preview, request.holes
    assert path is not None
    if spec.marks_entries:
        if not formats.format_for(path).is_array:
            raise UsageError(
                f"{path} would mark whole pixels: for --sampling entry, end it in .npy"
            )
    elif request.may_become_tiff and mask.layout == "tyx":
        path = path.with_suffix(".tif")
    protected = [
        request.input,
        *filter(None, [spec.infrared]),
        *(Source.parse(f).path for f in spec.files().values()),
    ]
    destination = plan_new(mask, path, protected)
    if preview is None:
        return destination, None
    format = formats.format_for(preview)
    if format.is_array or format in formats.VIDEOS:
        raise UsageError(f"--preview cannot be {preview}: end it in .png or .jpg")
    check_destination(preview, protected=protected)
    return destination, Output(preview, format, rewrites=False, notes=())


def _write_preview(preview: Output, samples: Samples, target: Booleans) -> list[str]:
    """Of the frame with the most holes. Returns the notes."""
    frames = samples.arranged("tyxc")
    t = int(np.count_nonzero(target, axis=(1, 2, 3)).argmax())
    previewer = Previewer(samples, np.broadcast_to(False, samples.data.shape), _PREVIEW_SIDE)
    overlay = previewer.overlay(frames[t], np.any(target[t], axis=2))
    preview.write(Content(data=np.asarray(overlay), layout="yxc"))
    return [f"the preview shows frame {t}"] if len(frames) > 1 else []
