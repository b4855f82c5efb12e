"""One file from end to end: read, find the holes, check, solve, write, score."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from trbu_cli.damage import Damage, find_damage, find_void, named_source, sentinels_of
from trbu_cli.errors import InputError, UsageError
from trbu_cli.fill import fill
from trbu_cli.frame_scores import by_frame
from trbu_cli.layout import check_layout
from trbu_cli.media import formats, output
from trbu_cli.media.content import Content, Source, spell
from trbu_cli.metrics import score
from trbu_cli.model import Array, Booleans, Progress, Result
from trbu_cli.request import Outcome, Request
from trbu_cli.settings import Settings


def restore(
    request: Request,
    *,
    progress: Progress | None = None,
    on_note: Callable[[str], None] = lambda note: None,
    on_length: Callable[[int], None] = lambda frames: None,
) -> Outcome:
    """Fill one file. Every fault that can be foreseen is raised before the solve."""
    if request.frame_rate or formats.is_clip(request.input, formats.identify(request.input)):
        from trbu_cli.clip_pipeline import restore_clip

        return restore_clip(request, progress or (lambda _: None), on_note, on_length)
    if request.holes.start is not None or request.holes.end is not None:
        raise UsageError(f"{request.input} is no clip, and has no times: drop --start and --end")
    source = Source(request.input, request.variable, request.limits)
    content, format = formats.read(source)
    _apply_layout(content, request)
    damage = find_damage(content, request.holes, seed=request.settings.seed, limits=request.limits)
    truth = _ground_truth(content, damage, request)
    others = (path for path in (request.holes.mask, request.reference) if path)
    protected = [request.input, *(named_source(path, request.limits).path for path in others)]
    target = output.plan(content, damage.missing, (source.path, format), request.output, protected)
    if request.lossless and target.lossy:
        raise UsageError(f"{target.format.name} is not lossless: drop --lossless, or use .png")
    filled = int(np.count_nonzero(damage.missing))

    notes = (*content.notes, *damage.notes, *target.notes)
    untold = list(notes)

    def advance(share: float) -> None:
        # Once the solver has accepted the work, and in time to stop a run with the wrong mask.
        while untold:
            on_note(untold.pop(0))
        if progress:
            progress(share)

    result = _fill_channels(content, damage.missing, request, advance)
    untold.extend(result.notes)
    advance(1)
    if filled:
        output.make_storable(content, damage.missing, target, damage.sentinels)
    target.write(content)

    scores: dict[str, Any] = {}
    if truth is not None:
        stored, (values, unknown) = target.stored(content, source), truth
        whole = score(stored, values, missing=damage.missing, layout=content.axes, unknown=unknown)
        scores = asdict(whole) | by_frame(stored, values, unknown, content.layout)
    return Outcome(
        input=str(request.input),
        output=str(target.path),
        method=result.settings.method,
        shape=content.data.shape,
        filled=filled,
        iterations=result.iterations,
        seconds=result.seconds,
        settings=request.as_settings(result.settings),
        notes=(*notes, *result.notes),
        **scores,
    )


def _apply_layout(content: Content, request: Request) -> None:
    if request.layout is None:
        return
    layout = check_layout(request.layout, content.data.shape)
    is_fixed = content.palette or content.last_channel != "colour"
    if layout != content.layout and is_fixed:
        raise UsageError(f"{request.input} has the layout {content.layout}: leave out --layout")
    content.layout = layout


def _ground_truth(
    content: Content, damage: Damage, request: Request
) -> tuple[Array, Booleans | None] | None:
    """What to score against, if anything, and where that has no value."""
    if request.reference is None:
        return None if request.holes.sample_rate is None else (content.data.copy(), damage.void)
    reference, _ = formats.read(named_source(request.reference, request.limits))
    truth, data = reference.data, content.data
    if reference.layout and content.layout and set(reference.layout) == set(content.layout):
        reference = replace(
            reference, data=reference.arranged(content.layout), layout=content.layout
        )
        truth = reference.data
    if truth.squeeze().shape != data.squeeze().shape or (
        truth.ndim == data.ndim and truth.shape != data.shape
    ):
        raise InputError(
            f"the reference {request.reference} has the shape {spell(truth.shape)} and the input "
            f"{spell(data.shape)}: give a reference of the same size and channels"
        )
    if {truth.dtype.name, data.dtype.name} == {"uint8", "uint16"}:
        raise InputError(
            f"the reference {request.reference} is {truth.dtype.name} and the input "
            f"{data.dtype.name}: give a reference of the same depth"
        )
    void = find_void(reference, sentinels_of(reference, None))
    if void is not None:
        void = np.broadcast_to(void, truth.shape).reshape(data.shape)
    return truth.reshape(data.shape), void


def _fill_channels(
    content: Content, missing: Booleans, request: Request, progress: Progress
) -> Result:
    """Fill in place. Alpha and infrared are no colours, and are filled on their own."""

    def fill_part(which: slice, settings: Settings, start: float, end: float) -> Result:
        index = content.channels(which)
        return fill(
            content.data[index],
            missing[index],
            content.layout,
            settings,
            resources=request.resources,
            progress=lambda share: progress(start + share * (end - start)),
            in_place=True,
        )

    if content.last_channel == "colour":
        result = fill_part(slice(None), request.settings, 0, 1)
    else:
        last = slice(-1, None)
        if missing[content.channels(last)].all():
            raise InputError("the last channel is missing entirely: keep some of its pixels known")
        result = fill_part(slice(-1), request.settings, 0, 0.8)
        # Weights and step lengths are per axis, and one channel has an axis fewer.
        rest = fill_part(last, replace(request.settings, weights=None, step_length=None), 0.8, 1)
        result = replace(result, seconds=result.seconds + rest.seconds)
    if not missing.any():
        result = replace(result, notes=("nothing is missing, so the output is an unchanged copy",))
    return result
