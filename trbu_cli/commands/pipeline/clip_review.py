"""A second pass over a clip that has been written: its scores, its estimate, the report's views."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from trbu_cli.commands.intake.clip_reading import Pair, Pairs, with_channels_of
from trbu_cli.commands.outcome import Exhibit, View
from trbu_cli.commands.pipeline.review import estimate_fields, estimate_of, wants_estimate
from trbu_cli.commands.report.pictures import Sheet
from trbu_cli.commands.request import Request
from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content, picture_content
from trbu_cli.restore.fill.array import fill
from trbu_cli.restore.uncertainty.estimate import Estimate

_EXCERPTS, _EXCERPT_FRAMES = 3, 24
_EXCERPT_ENTRIES = 150_000_000
_SURROUNDINGS = 128  # pixels around the holes, for the probes to lie in
_EXCERPT_MARGIN = 1.5  # dB: the excerpts are not the clip, and have fewer frames to draw on


def review_clip(
    request: Request,
    pairs: Callable[[], Pairs],
    shares: Sequence[float],
    changes: tuple[float, ...],
    notes: list[str],
) -> dict[str, Any]:
    """Fields of the outcome, from a few excerpts. `shares` is what each frame had missing."""
    estimates, shows = wants_estimate(request), request.pictures != "none"
    if not (estimates or shows):
        return {}
    with closing(pairs()) as stream:
        affordable = max(_EXCERPT_ENTRIES // next(stream).result.size, 1)
    length = min(_EXCERPT_FRAMES, affordable) if estimates else 1
    views: list[View] = []
    found: list[tuple[float, Estimate]] = []
    reasons: list[str] = []
    with closing(pairs()) as stream:
        done = 0
        for span, shown in _excerpts(shares, length):
            frames = islice(stream, span.start - done, span.stop - done)
            excerpt, done = dict(zip(span, frames, strict=False)), span.stop
            shown = [index for index in shown if index in excerpt]
            maps: dict[int, Array] = {}
            if estimates and shown and (both := _estimate(excerpt, shown, request, reasons)):
                estimate, maps = both
                found.append((sum(shares[span.start : span.stop]), estimate))
            for index in shown if shows else ():
                views += _views(excerpt[index], index, maps.get(index), request)
    fields = estimate_fields(_pooled(found)) if found else {}
    notes += [] if found else reasons[:1]
    return fields | ({"exhibit": Exhibit(tuple(views), changes, tuple(shares))} if shows else {})


def _excerpts(shares: Sequence[float], length: int) -> list[tuple[range, list[int]]]:
    """Runs of frames that are spread over the holes and do not overlap, and the frames to show."""
    holed = np.flatnonzero(shares) if any(shares) else np.arange(len(shares))
    middles = holed[len(holed) * np.arange(1, 2 * _EXCERPTS, 2) // (2 * _EXCERPTS)]
    excerpts: list[tuple[range, list[int]]] = []
    done = 0
    for middle in np.unique(middles).tolist():
        if middle >= done:
            start = max(min(middle - length // 2, len(shares) - length), done)
            done = min(start + length, len(shares))
            excerpts.append((range(start, done), []))
        excerpts[-1][1].append(middle)
    return excerpts


def _estimate(
    excerpt: dict[int, Pair], shown: list[int], request: Request, notes: list[str]
) -> tuple[Estimate, dict[int, Array]] | None:
    """The excerpt's estimate, and the maps of the frames that are shown."""
    pairs = excerpt.values()
    holed = np.any([pair.missing.any(axis=2) for pair in pairs], axis=0)
    area = Box.around(holed).grown(_SURROUNDINGS).slices if holed.any() else ()
    missing = np.stack(np.broadcast_arrays(*(pair.missing[area] for pair in pairs)))
    data = np.stack([pair.result[area] for pair in pairs])
    # The known samples come from the input: a lossy output has changed them.
    known = np.stack(
        [with_channels_of(pair.marked.frame.pixels(), pair.result)[area] for pair in pairs]
    )
    np.copyto(data[..., : known.shape[3]], known, where=~missing)

    def refill(again: Array, emptied: Booleans) -> None:
        fill(again, emptied, "tyxc", request.settings, resources=request.resources, in_place=True)

    estimate = estimate_of(Content(data=data, layout="tyxc"), missing, refill, request, notes)
    if estimate is None:
        return None
    maps = {}
    if estimate.errors is not None:
        for index in shown:
            maps[index] = np.zeros(excerpt[index].result.shape, np.float32)
            maps[index][area] = estimate.errors[index - min(excerpt)]
    return replace(estimate, errors=None), maps


def _pooled(found: list[tuple[float, Estimate]]) -> Estimate:
    shares, estimates = zip(*found, strict=True)
    rms = math.sqrt(np.average([each.rms**2 for each in estimates], weights=shares))
    margin = math.hypot(max(each.margin for each in estimates), _EXCERPT_MARGIN)
    return Estimate(rms, max(each.peak for each in estimates), margin, None)


def _views(pair: Pair, index: int, errors: Array | None, request: Request) -> list[View]:
    before = picture_content(pair.marked.frame.pixels())
    sheet = Sheet(before, np.broadcast_to(pair.marked.missing, before.data.shape), request)
    title = f"Frame {index}, at {pair.marked.frame.seconds:.2f} s"
    views = sheet.views(pair.result, pair.truth if request.has_truth else None, errors)
    return [replace(view, title=title) for view in views]
