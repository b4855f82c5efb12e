"""A second pass over a clip that has been written: its scores, its estimate, the report's views."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from trbu_cli.blocks import Box
from trbu_cli.clip_damage import ClipDamage, Marked
from trbu_cli.fill import fill
from trbu_cli.frame_scores import Tally
from trbu_cli.media.clip import Clip
from trbu_cli.media.content import Content, picture_content
from trbu_cli.model import Array, Booleans
from trbu_cli.reading import Truth
from trbu_cli.report.pictures import Sheet
from trbu_cli.request import Exhibit, Request, View
from trbu_cli.review import estimate_fields, estimate_of, wants_estimate
from trbu_cli.trust import Estimate

_EXCERPTS, _EXCERPT_FRAMES = 3, 24
_EXCERPT_PIXELS = 50_000_000
_SURROUNDINGS = 128  # pixels around the holes, for the probes to lie in
_EXCERPT_MARGIN = 1.5  # dB: the excerpts are not the clip, and have fewer frames to draw on


@dataclass(frozen=True)
class Pair:
    """A frame of the input and of the output, as (rows, columns, channels)."""

    marked: Marked
    result: Array  # as a player decodes it
    truth: Truth  # without a reference, the input

    @property
    def missing(self) -> Booleans:
        return self.marked.missing[..., : self.result.shape[2]]


Pairs = Generator[Pair, None, None]


def paired(damage: ClipDamage, stored: Clip, reference: Clip | None) -> Pairs:
    truths = (frame.pixels() for frame in reference.frames()) if reference else None
    with closing(damage.frames()) as inputs, closing(stored.frames()) as results:
        for marked, result in zip(inputs, results, strict=False):
            truth = marked.frame.pixels() if truths is None else next(truths, None)
            if truth is None:
                break
            pixels = _like(result.pixels(), truth)
            unknown = None if truths else marked.void
            yield Pair(marked, pixels, Truth(truth[..., : pixels.shape[2]], unknown))


def scores_of(pairs: Pairs) -> dict[str, Any]:
    tally = Tally()
    with closing(pairs):
        for pair in pairs:
            tally.add(pair.result, pair.truth.values, pair.missing, pair.truth.unknown)
    return asdict(tally.whole()) | tally.by_frame()


def review_clip(
    request: Request,
    pairs: Callable[[], Pairs],
    holes: Sequence[int],
    changes: tuple[float, ...],
    notes: list[str],
) -> dict[str, Any]:
    """Fields of the outcome, from a few excerpts. `holes` counts each frame's missing entries."""
    estimates = wants_estimate(request)
    if not estimates and request.pictures == "none":
        return {}
    views: list[View] = []
    found: list[tuple[int, Estimate]] = []
    reasons: list[str] = []
    with closing(pairs()) as stream:
        done, size = 0, 1
        for span, shown in _excerpts(holes, _EXCERPT_FRAMES if estimates else 1):
            frames = []
            for index, pair in enumerate(islice(stream, span.stop - done), done):
                size = pair.result.size
                # Large frames make a shorter excerpt.
                if index in span and abs(index - shown) <= _EXCERPT_PIXELS * 1.5 / size:
                    frames.append((index, pair))
            done, excerpt = span.stop, dict(frames)
            if shown not in excerpt:
                break
            estimate, errors = _estimate(excerpt, shown, request, reasons) if estimates else _NONE
            if estimate:
                found.append((sum(holes[index] for index in excerpt), estimate))
            if request.pictures != "none":
                views += _views(excerpt[shown], shown, errors, request)
    fields = estimate_fields(_pooled(found)) if found else {}
    notes += [] if found else reasons[:1]
    if request.pictures != "none":
        fields["exhibit"] = Exhibit(tuple(views), changes, tuple(n / size for n in holes))
    return fields


_NONE = None, None


def _excerpts(holes: Sequence[int], length: int) -> list[tuple[range, int]]:
    """Runs of frames that are spread over the holes and do not overlap, and the frame to show."""
    holed = np.flatnonzero(holes) if any(holes) else np.arange(len(holes))
    excerpts, done = [], 0
    for part in range(_EXCERPTS):
        shown = int(holed[len(holed) * (2 * part + 1) // (2 * _EXCERPTS)])
        if shown >= done:
            start = max(min(shown - length // 2, len(holes) - length), done)
            done = min(start + length, len(holes))
            excerpts.append((range(start, done), shown))
    return excerpts


def _estimate(
    excerpt: dict[int, Pair], shown: int, request: Request, notes: list[str]
) -> tuple[Estimate | None, Array | None]:
    """The excerpt's estimate, and the map of the frame that is shown."""
    pairs = excerpt.values()
    holed = np.any([pair.missing.any(axis=2) for pair in pairs], axis=0)
    area = Box.around(holed).grown(_SURROUNDINGS).slices if holed.any() else ()
    missing = np.stack(np.broadcast_arrays(*(pair.missing[area] for pair in pairs)))
    data = np.stack([pair.result[area] for pair in pairs])
    # The known samples come from the input: a lossy output has changed them.
    known = np.stack([_like(pair.marked.frame.pixels(), pair.result)[area] for pair in pairs])
    np.copyto(data[..., : known.shape[3]], known, where=~missing)

    def refill(again: Array, emptied: Booleans) -> None:
        fill(again, emptied, "tyxc", request.settings, resources=request.resources, in_place=True)

    estimate = estimate_of(Content(data=data, layout="tyxc"), missing, refill, request, notes)
    if estimate is None or estimate.errors is None:
        return estimate, None
    errors = np.zeros(excerpt[shown].result.shape, np.float32)
    errors[area] = estimate.errors[list(excerpt).index(shown)]
    return replace(estimate, errors=None), errors


def _pooled(found: list[tuple[int, Estimate]]) -> Estimate:
    counts, estimates = zip(*found, strict=True)
    rms = math.sqrt(np.average([each.rms**2 for each in estimates], weights=counts))
    margin = math.hypot(max(each.margin for each in estimates), _EXCERPT_MARGIN)
    return Estimate(rms, max(each.peak for each in estimates), margin, None)


def _views(pair: Pair, index: int, errors: Array | None, request: Request) -> list[View]:
    before = picture_content(pair.marked.frame.pixels())
    sheet = Sheet(before, np.broadcast_to(pair.marked.missing, before.data.shape), request)
    has_truth = request.reference is not None or request.holes.sample_rate is not None
    title = f"Frame {index}, at {pair.marked.frame.seconds:.2f} s"
    views = sheet.views(pair.result, pair.truth if has_truth else None, errors)
    return [replace(view, title=title) for view in views]


def _like(pixels: Array, truth: Array) -> Array:
    """A format may have turned grey into RGB, added or dropped alpha, or held only 8 bits."""
    if pixels.dtype.itemsize < truth.dtype.itemsize:
        pixels = pixels.astype(truth.dtype) * 257
    if pixels.shape[2] == 1:
        return np.broadcast_to(pixels, truth.shape)
    return pixels[..., : truth.shape[2]]
