"""A picture or array from end to end. All of it is held in memory."""

from dataclasses import replace

import numpy as np

from trbu_cli.commands.intake.damage import find_damage
from trbu_cli.commands.intake.reading import files_read, ground_truth, read_input
from trbu_cli.commands.outcome import Outcome
from trbu_cli.commands.pipeline.reporter import Reporter
from trbu_cli.commands.pipeline.review import Review
from trbu_cli.commands.request import Request
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.model import Array, Booleans, Progress, Result
from trbu_cli.core.settings import Settings
from trbu_cli.io import output
from trbu_cli.io.content import Content, Source
from trbu_cli.io.storable import make_storable
from trbu_cli.restore.fill.array import fill


def restore_whole(request: Request, reporter: Reporter) -> Outcome:
    if request.holes.start is not None or request.holes.end is not None:
        raise UsageError(f"{request.input} is no clip, and has no times: drop --start and --end")
    source = Source(request.input, request.variable, request.limits)
    content, format = read_input(request)
    damage = find_damage(content, request.holes, seed=request.settings.seed, limits=request.limits)
    truth = ground_truth(content, damage, request)
    protected = files_read(request)
    target = output.plan(content, damage.missing, (source.path, format), request.output, protected)
    if request.lossless and target.lossy:
        raise UsageError(f"{target.format.name} is not lossless: drop --lossless, or use .png")
    review = Review(request, content, damage.missing, truth, [*protected, target.path])
    filled = int(np.count_nonzero(damage.missing))
    fills = 2 if review.estimates else 1

    reporter.notes += [*content.notes, *damage.notes, *target.notes]

    def advance(fills_done: float) -> None:
        reporter.advance(fills_done / fills)

    result = _fill_channels(content, damage.missing, request, advance)
    reporter.notes += result.notes
    advance(1)
    if filled:
        make_storable(content, damage.missing, target, damage.sentinels)
    target.write(content)

    def refill(data: Array, missing: Booleans) -> None:
        _fill_channels(replace(content, data=data), missing, request, lambda s: advance(1 + s))

    stored = target.stored(content, source) if truth else content.data
    scores = truth.scores(stored, damage.missing, content) if truth else {}
    findings = review.finish(result, refill, reporter.notes)
    return Outcome(
        input=str(request.input),
        output=str(target.path),
        method=result.settings.method,
        shape=content.data.shape,
        filled=filled,
        iterations=result.iterations,
        seconds=result.seconds,
        settings=request.as_settings(result.settings),
        **scores,
        **findings,
    )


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
