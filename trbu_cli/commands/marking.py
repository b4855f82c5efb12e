"""Making a mask file: from defects that are found, and holes that are drawn."""

import numpy as np
from scipy import ndimage

from trbu_cli.commands.intake.reading import read_input
from trbu_cli.commands.outcome import MaskOutcome
from trbu_cli.commands.pipeline.reporter import Reporter
from trbu_cli.commands.report.camera import Previewer
from trbu_cli.commands.request import MaskRequest
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.io import formats
from trbu_cli.io.atomic import check_destination
from trbu_cli.io.content import Content, Source, format_shape
from trbu_cli.io.output import Output, plan_new
from trbu_cli.restore.detect.finders import KINDS, find_defects
from trbu_cli.restore.masks import patterns
from trbu_cli.restore.masks import sources as masks

_PREVIEW_SIDE = 4096


def check(request: MaskRequest) -> None:
    """Refuse options that no input can satisfy."""
    find = request.find
    for option, given, known in (("--find", find, KINDS), ("--draw", request.draw, patterns.NAMES)):
        for word in set(given) - set(known):
            raise UsageError(f"{option} cannot be {word!r}: give any of {', '.join(known)}")
    if not (find or request.draw or request.holes.names_a_source):
        raise UsageError("nothing says what to mark: give --find, --draw, --box or --sample-rate")
    if not 0.1 <= request.sensitivity <= 10:
        raise UsageError(f"--sensitivity cannot be {request.sensitivity:g}: give 0.1 to 10")
    if request.sensitivity != 1 and not find:
        raise UsageError("--sensitivity does nothing without --find: add that, or drop it")
    if request.infrared and not {"dust", "scratches"} & set(find):
        raise UsageError("--infrared does nothing without --find dust: add that, or drop it")
    if find and request.size:
        raise UsageError("--find needs a picture to search: give one in place of --size")
    if request.size and request.output is None:
        raise UsageError("there is no input to name the mask after: give -o")


def write_mask(request: MaskRequest, reporter: Reporter) -> MaskOutcome:
    """Both destinations are checked before the search."""
    content = _canvas(request)
    reporter.notes += content.notes
    mask = _blank_mask(content, request)
    target, preview = _destinations(request, mask)
    levels = mask.arranged("tyxc")
    marked, counts = _mark(content, request, levels.shape, reporter.advance)
    if "infrared" in counts:
        reporter.notes.append(
            "dust and scratches were found by their shadows in the infrared channel"
        )
    levels[marked] = 255
    target.write(mask)
    if preview:
        reporter.notes += _write_preview(preview, content, marked)
    reporter.advance(1)
    count = int(np.count_nonzero(marked))
    return MaskOutcome(
        input=str(request.input),
        output=str(target.path),
        notes=tuple(reporter.notes),
        preview=str(preview.path) if preview else None,
        shape=mask.data.shape,
        marked=count,
        share=count / marked.size,
        found=counts,
    )


def _canvas(request: MaskRequest) -> Content:
    if (size := request.size) is None:
        return read_input(request)[0]
    try:
        request.limits.check(size, 4, pixels=size[0] * size[1])
    except InputError as error:
        raise UsageError(f"--size is too large: {error}") from error
    return Content(data=np.broadcast_to(np.uint8(128), size), layout="yx")


def _blank_mask(content: Content, request: MaskRequest) -> Content:
    """It has frames and channels only where they can differ."""
    if content.axes is None:
        raise UsageError("a mask needs rows and columns: name the axes with --layout, as in yxc")
    if request.marks_entries:
        shape, layout = content.data.shape, content.axes
    else:
        shape = content.arranged("tyxc").shape[:3]
        varies = shape[0] > 1 and (request.find or request.holes.sample_rate is not None)
        shape, layout = (shape, "tyx") if varies else (shape[1:], "yx")
    return Content(data=np.zeros(shape, np.uint8), layout=layout, variable="mask")


def _destinations(request: MaskRequest, mask: Content) -> tuple[Output, Output | None]:
    path, preview = request.output, request.preview
    assert path is not None  # the plan names it
    if request.marks_entries:
        if not formats.format_for(path).is_array:
            raise UsageError(
                f"{path} would mark whole pixels: for --sampling entry, end it in .npy"
            )
    elif request.is_format_free and mask.layout == "tyx":
        path = path.with_suffix(".tif")
    protected = [request.input, *([request.infrared] if request.infrared else [])]
    target = plan_new(mask, path, protected)
    if preview is None:
        return target, None
    format = formats.format_for(preview)
    if format.is_array or format in formats.VIDEOS:
        raise UsageError(f"--preview cannot be {preview}: end it in .png or .jpg")
    check_destination(preview, protected=protected)
    return target, Output(preview, format, rewrites=False, notes=())


def _mark(
    content: Content, request: MaskRequest, shape: tuple[int, ...], progress: Progress
) -> tuple[Booleans, dict[str, int]]:
    """All sources together, as (frames, rows, columns, channels), and the defects' counts."""
    holes, seed, axes = request.holes, request.settings.seed, content.axes or ""
    marked = masks.in_boxes(holes.boxes, shape, "tyxc") | np.zeros((*shape[:3], 1), bool)
    for name in request.draw:
        marked |= patterns.draw(name, shape[1], shape[2], seed)[..., None]
    counts = _find(content, request, marked, progress) if request.find else {}
    if holes.grow:
        marked = masks.grown(marked, holes.grow, (1, 2))
    if holes.sample_rate is not None:
        # In the data's own order, so that `trbu complete --sample-rate` drops the same.
        drawn = tuple(shape["tyxc".index(axis)] for axis in axes)
        dropped = masks.dropped_at_random(drawn, holes.sample_rate, seed)
        marked = marked | arrange(dropped, axes, "tyxc")
    return marked, counts


def _write_preview(preview: Output, content: Content, marked: Booleans) -> list[str]:
    """Of the frame with the most holes. Returns the notes."""
    frames = content.arranged("tyxc")
    t = int(np.count_nonzero(marked, axis=(1, 2, 3)).argmax())
    camera = Previewer(content, np.broadcast_to(False, content.data.shape), _PREVIEW_SIDE)
    overlay = camera.overlay(frames[t], np.any(marked[t], axis=2))
    preview.write(Content(data=np.asarray(overlay), layout="yxc"))
    return [f"the preview shows frame {t}"] if len(frames) > 1 else []


def _find(
    content: Content, request: MaskRequest, marked: Booleans, progress: Progress
) -> dict[str, int]:
    """Add the defects to `marked`, and count those of each kind."""
    pixels, infrared = content.arranged("tyxc"), _infrared(content, request)
    pixels = pixels if content.last_channel == "colour" else pixels[..., :-1]
    counts: dict[str, int] = {}
    for t, frame in enumerate(pixels):

        def report(share: float, t: int = t) -> None:
            progress((t + share) / len(pixels))

        light = None if infrared is None else infrared[t]
        defects = find_defects(frame, request.find, request.sensitivity, light, report)
        for kind, found in defects.items():
            marked[t] |= found[..., None]
            counts[kind] = counts.get(kind, 0) + ndimage.label(found, np.ones((3, 3)))[1]
    return counts


def _infrared(content: Content, request: MaskRequest) -> Array | None:
    pixels = content.arranged("tyxc")
    if request.infrared is None:
        is_film_scan = content.last_channel == "extra" and pixels.shape[3] in (2, 4)
        return pixels[..., -1] if is_film_scan else None
    scan, _ = formats.read(Source(request.infrared, limits=request.limits))
    if scan.axes is None or scan.arranged("tyxc").shape[:3] != pixels.shape[:3]:
        raise InputError(
            f"the infrared scan {request.infrared} has the shape {format_shape(scan.data.shape)} "
            f"and the picture {format_shape(content.data.shape)}: give one of the same size"
        )
    return scan.arranged("tyxc")[..., -1]
