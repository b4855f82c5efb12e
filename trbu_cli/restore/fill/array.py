"""Filling an array that is in memory: a picture, a short clip or a plain tensor."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from trbu_cli.core.chunk import ArrayChunk
from trbu_cli.core.errors import InputError
from trbu_cli.core.layout import as_visual
from trbu_cli.core.mask import Mask, unbroadcast
from trbu_cli.core.model import Array, Booleans, Progress, Result, progress_between
from trbu_cli.core.samples import Samples
from trbu_cli.core.settings import Settings
from trbu_cli.methods import default_method, solver_for
from trbu_cli.restore.classes.recognition import are_classes
from trbu_cli.restore.fill.bounds import Bounds
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.ranges import KnownRanges
from trbu_cli.restore.fill.windows import Windows, needs_windows
from trbu_cli.restore.selection.kept import KeptPlans
from trbu_cli.runtime.resources import Resources

_COLOUR_SHARE = 0.8  # of the time, in a picture with alpha
_DENOISING_SHARE = 0.75  # in a plain tensor
_CLASSES_NOTE = (
    "the values look like class codes, so the holes got existing values only: "
    "--no-classes treats them as numbers"
)


def fill_samples(
    samples: Samples,
    mask: Mask,
    settings: Settings,
    resources: Resources,
    progress: Progress = lambda share: None,
    kept: KeptPlans | None = None,
) -> Result:
    """Replace the mask's targets in `samples.data`, in place.

    Faults in the data and the settings are raised before the solve begins. `kept` remembers the
    model that is chosen for a plain tensor, for further calls.
    """
    if samples.channels_per_picture and mask.target.any():
        return _fill_pictures_apart(samples, mask, settings, resources, progress)
    may_be_classes = settings.chosen() <= {"effort", "seed", "range"}
    settings = with_method(settings, visual=samples.layout is not None)
    if is_recognised := may_be_classes and _are_classes(samples, mask):
        settings = replace(settings, classes=True)
    colours = samples.channels(samples.channel_groups[0])
    data, of_colours = samples.data[colours], mask.broadcast_to(samples.data.shape)[colours]
    bounds = Bounds.of(data, of_colours.missing, settings)
    result = _fill_unbounded(samples, mask, settings, resources, progress, kept)
    bounds.apply(data, of_colours.target)
    return replace(result, notes=(_CLASSES_NOTE, *result.notes)) if is_recognised else result


def _fill_pictures_apart(
    samples: Samples, mask: Mask, settings: Settings, resources: Resources, progress: Progress
) -> Result:
    """Each group of channels is a picture of its own, and learns nothing from the others."""
    size, mask = samples.channels_per_picture or 1, mask.broadcast_to(samples.data.shape)
    firsts = range(0, samples.arranged("tyxc").shape[3], size)
    groups = {first: samples.channels(slice(first, first + size)) for first in firsts}
    groups = {first: group for first, group in groups.items() if mask.target[group].any()}
    for first, group in groups.items():
        if mask.missing[group].all():
            raise InputError(
                f"nothing is known of channel {first} (counted from 0 through all series), and "
                "the others are unrelated to it: leave it out with --protect or --variable"
            )
    results = []
    for done, group in enumerate(groups.values()):
        picture = Samples(data=samples.data[group], layout=samples.layout)
        share = progress_between(progress, done / len(groups), (done + 1) / len(groups))
        results.append(fill_samples(picture, mask[group], settings, resources, share))
    return replace(
        max(results, key=lambda result: len(result.changes)),
        data=samples.data,
        seconds=sum(result.seconds for result in results),
        notes=tuple(dict.fromkeys(note for result in results for note in result.notes)),
    )


def _fill_unbounded(
    samples: Samples,
    mask: Mask,
    settings: Settings,
    resources: Resources,
    progress: Progress,
    kept: KeptPlans | None = None,
) -> Result:
    started = time.perf_counter()
    data, mask = samples.data, mask.broadcast_to(samples.data.shape)
    if samples.layout is not None:
        layout = samples.layout
        data, mask = as_visual(data, layout), mask.map(lambda array: as_visual(array, layout))
    filler = Filler(
        settings, resources, kept=kept or KeptPlans(), visual=samples.layout is not None
    )
    if samples.last_channel == "colour" or settings.classes:
        log = _fill_group(filler, data, mask, progress)
    else:
        colours, last = ((*[slice(None)] * 3, group) for group in samples.channel_groups)
        if mask.missing[last].all():
            raise InputError("the last channel is missing entirely: keep some of its pixels known")
        first_part = progress_between(progress, 0, _COLOUR_SHARE)
        log = _fill_group(filler, data[colours], mask[colours], first_part)
        # Weights and step lengths are per axis, and one channel has an axis fewer.
        alone = replace(settings, weights=None, step_length=None, denoise=False)
        filler, holes = replace(filler, settings=alone), mask[last].without_corrections()
        _fill_group(filler, data[last], holes, progress_between(progress, _COLOUR_SHARE, 1))
    log = log.with_denoising_note() if settings.denoise else log
    seconds = time.perf_counter() - started
    outcome = log.changes, log.notes, log.model, log.held_out_rmse
    return Result(samples.data, len(log.changes), seconds, settings, *outcome)


def fill(
    data: Array,
    missing: Booleans,
    layout: str | None,
    settings: Settings,
    *,
    resources: Resources | None = None,
) -> Result:
    """Fill a copy of `data` where `missing` is true. Without a `layout` it is a plain tensor."""
    samples = Samples(data=data.copy(order="K"), layout=layout)
    return fill_samples(samples, Mask.of_holes(missing), settings, resources or Resources())


def with_method(settings: Settings, *, visual: bool) -> Settings:
    """Name the method, and check that it uses every setting that was given."""
    settings = replace(settings, method=settings.method or default_method(settings, visual=visual))
    solver_for(settings, visual=visual)
    return settings


def _are_classes(samples: Samples, mask: Mask) -> bool:
    data, missing = samples.data, np.broadcast_to(mask.missing, samples.data.shape)
    if layout := samples.layout:
        data, missing = as_visual(data, layout), as_visual(missing, layout)
    return bool(mask.target.any()) and are_classes(data, missing, has_channels=bool(layout))


def _fill_group(filler: Filler, data: Array, mask: Mask, progress: Progress) -> FillLog:
    """One group of channels. Visual data is (frames, rows, columns, channels)."""
    if not unbroadcast(mask.target).any():
        return FillLog()
    if filler.settings.denoise and not filler.visual:
        return _denoise_and_fill(filler, data, mask, progress)
    if filler.visual and not filler.settings.classes and needs_windows(len(data), filler.settings):
        span = KnownRanges.of(data, mask.missing, visual=True).span
        filler = replace(filler, span=span, held=data.nbytes + mask.nbytes)
        windows = Windows(filler, lambda frames: progress(frames / len(data)))
        mask = mask.map(lambda array: array[..., : unbroadcast(array).shape[3]])
        frames = (ArrayChunk(Samples(data=frame, layout="yxc")) for frame in data)
        for _ in windows.fill((frame, mask[t,]) for t, frame in enumerate(frames)):
            pass
        log = windows.log
    elif solver_for(filler.settings, visual=filler.visual).competes and not filler.settings.classes:
        from trbu_cli.restore.fill.chosen import fill_by_choice

        log = fill_by_choice(filler, data, mask, progress, _fill_unbounded)
    else:
        log = filler.fill(data, mask.map(unbroadcast), progress)
    progress(1)
    return log


def _denoise_and_fill(filler: Filler, data: Array, mask: Mask, progress: Progress) -> FillLog:
    """A plain tensor. The default denoises it, whichever method then fills its holes."""
    from trbu_cli.restore.denoise.tensor import HELD_BYTES_PER_ENTRY, Fill, denoise_tensor

    effort, seed = filler.settings.effort, filler.settings.seed

    def new_fill() -> Fill:
        default = Settings(method="trbu+", effort=effort, seed=seed)
        held = filler.held + HELD_BYTES_PER_ENTRY * data.size
        return partial(_fill_group, Filler(default, filler.resources, visual=False, held=held))

    first_part = progress_between(progress, 0, _DENOISING_SHARE)
    holes, counts = denoise_tensor(data, mask, new_fill, effort, seed, first_part)
    rest = replace(filler, settings=replace(filler.settings, denoise=False))
    log = _fill_group(rest, data, holes, progress_between(progress, _DENOISING_SHARE, 1))
    return replace(log, corrections=(counts,))
