"""Marks that the user does not draw: what finders and mask files select, and a clicked piece."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.history import History
from trbu_cli.commands.paint.logos import Logos
from trbu_cli.commands.paint.marks import (
    Action,
    Bitmap,
    Effect,
    Listed,
    Mark,
    Query,
    Search,
    new_id,
)
from trbu_cli.commands.paint.raster import HOLE, Raster, add_frame, bitmap_of, covered, labels_in
from trbu_cli.commands.reporter import Reporter
from trbu_cli.core.boxes import Box
from trbu_cli.core.layout import as_visual
from trbu_cli.core.model import Booleans, Progress, progress_between
from trbu_cli.find.finding import Finding
from trbu_cli.find.kinds import is_lasting
from trbu_cli.find.search import SURVEY_SHARE
from trbu_cli.io.limits import Limits
from trbu_cli.io.video.clip import Clip, ClipSpan
from trbu_cli.restore.masks.spec import MaskSpec

_FRAMES_EACH_SIDE = 5  # of a span, with which the finders compare its first and last frames
_FIRST_REACH = 64  # pixels around a click, in which its piece is looked for first
_MOSTLY_ERASED = 0.2  # of a piece; a higher sensitivity makes it larger than what was unmarked


def selected_marks(
    frames: Frames, spec: MaskSpec, effect: Effect, limits: Limits, notes: list[str]
) -> list[Mark]:
    """What the mask or box of `spec` selects."""
    source, marks = (
        MaskedInput(frames.reader, replace(spec, includes_nodata=False), limits),
        list[Mark](),
    )
    for index, plane in enumerate(_planes(source, frames, lambda share: None)):
        add_frame(marks, effect, index, plane)
    notes += source.notes
    return marks


def search(
    frames: Frames, history: History, logos: Logos, query: Query, reporter: Reporter
) -> Action:
    """It replaces the earlier searches that it includes. What the user unmarked stays so."""
    span = range(frames.count)[query.frames[0] : query.frames[1] + 1]
    spec = MaskSpec(
        find=query.kinds,
        sensitivity=query.sensitivity,
        polarity=query.polarity,
        includes_nodata=False,
    )
    reader, first = frames.reader, 0
    progress: Progress = reporter.advance
    unblends = "logo" in query.kinds and len(span) == frames.count
    if unblends:
        finder = logos.finder(query, progress_between(progress, 0, SURVEY_SHARE))
        spec, progress = (
            replace(spec, surveyed=(finder,)),
            progress_between(progress, SURVEY_SHARE, 1),
        )
    elif isinstance(reader, Clip):
        first = max(span.start - _FRAMES_EACH_SIDE, 0)
        reader = ClipSpan(reader, range(frames.count)[first : span.stop + _FRAMES_EACH_SIDE])
    source, erasers = MaskedInput(reader, spec, Limits()), _erasers(history, frames.box)
    ids, marks = defaultdict[int, str](new_id), defaultdict[object, list[Mark]](list)
    footprints = defaultdict[int, list[Mark]](list)

    def take(finding: Finding) -> None:
        if (index := first + finding.frames.start) not in span:
            return
        box, number = finding.box, finding.number
        is_repeated = unblends and finding.kind == "logo" and finding.status == "accepted"
        parts: dict[Effect, Booleans] = {"hole": finding.marked}
        if is_repeated:
            add_frame(footprints[number], "hole", index, finding.marked, box)
            parts = {"hole": finding.holes, "unblend": finding.marked & ~finding.holes}
        erased = _with_their_pieces(covered(box, erasers, index), finding.marked)
        for effect, plane in parts.items():
            add_frame(marks[number, effect], effect, index, plane & ~erased, box, ids[number])

    source.tally.on_finding = take
    for _ in _planes(source, frames, progress):
        pass
    found, counts = (
        [each for each in source.tally.findings if each.number in ids],
        source.tally.as_fields()["found"],
    )
    reporter.notes += [*source.notes, *(f"{kind}: {n:,} found" for kind, n in counts.items())]
    listed = [
        _listed(each, source.tally.clearest[each.number][1], ids[each.number], first, span)
        for each in found
    ]
    left_alone = [ids[each.number] for each in found if each.status != "accepted"]
    earlier = [step.action for step in history.shown if _includes(query, step.action.search)]
    decided = _decisions(history, earlier, listed)
    rejected = [it.id for it in listed if not decided.get(it.id, it.id not in left_alone)]
    record = Search(query, listed, [mark for own in footprints.values() for mark in own])
    every = [mark for own in marks.values() for mark in own]
    return Action(new_id(), every, [*(each.id for each in earlier), *rejected], search=record)


def piece_at(
    row: int, column: int, reach: int, rasters: Sequence[Raster], frame: int, picture: Box
) -> Bitmap | None:
    """The connected holes that are nearest to a pixel, if any lies within `reach` of it."""
    from scipy import ndimage

    pixel = Box(column, row, 1, 1)
    near = pixel.grown(reach).clipped(picture)
    places = np.argwhere(labels_in(near, rasters, frame) == HOLE) + np.array([near.top, near.left])
    if not len(places):
        return None
    seed = places[((places - (row, column)) ** 2).sum(axis=1).argmin()]
    window = near.grown(_FIRST_REACH).clipped(picture)
    while True:
        pieces, _ = ndimage.label(labels_in(window, rasters, frame) == HOLE, np.ones((3, 3)))
        piece = pieces == pieces[seed[0] - window.top, seed[1] - window.left]
        rim = Box.around(piece, window.top, window.left).grown(1).clipped(picture)
        if rim.clipped(window) == rim:
            return bitmap_of(piece, window.top, window.left)
        window = window.grown(max(window.shape)).clipped(picture)


def _listed(finding: Finding, clearest: Finding, id: str, first: int, span: range) -> Listed:
    words = [finding.kind if is_lasting(finding.kind) else f"{finding.kind} ({finding.count:,})"]
    start, end = (
        min(max(first + n, span.start), span[-1]) + 1
        for n in (finding.frames[0], finding.frames[-1])
    )
    words += (
        [f"frames {start} to {end}"] if end > start else [f"frame {start}"] if span.stop > 1 else []
    )
    words += ["doubtful"] if finding.status == "doubtful" else []
    box, frame = clearest.box, min(max(first + clearest.frames.start, span.start), span[-1])
    return Listed(
        id, finding.kind, ", ".join(words), (box.top, box.left, box.bottom, box.right), frame
    )


def _includes(query: Query, earlier: Search | None) -> bool:
    if earlier is None or not set(earlier.query.kinds) <= set(query.kinds):
        return False
    return query.frames[0] <= earlier.query.frames[0] and earlier.query.frames[1] <= query.frames[1]


def _decisions(history: History, earlier: list[Action], listed: list[Listed]) -> dict[str, bool]:
    """Whether each finding is accepted, if it is one of an earlier search."""
    decisions = {}
    chosen = {
        id
        for action, *_ in history.steps
        if not action.search
        for id in action.hides + action.shows
    }
    for old in (each for action in earlier if action.search for each in action.search.findings):
        for new in listed:
            one, other = Box.between(*old.box), Box.between(*new.box)
            is_same = 2 * np.prod(one.clipped(other).shape) > np.prod(one.joined(other).shape)
            if old.id in chosen and old.kind == new.kind and is_same:
                decisions[new.id] = old.id not in history.hidden
    return decisions


def _erasers(history: History, picture: Box) -> list[Raster]:
    """The marks that erase, since the whole picture was last cleared."""
    erasers: list[Raster] = []
    for raster in history.rasters:
        if raster.effect == "erase":
            clears = raster.box == picture and raster.within(picture).all()
            erasers = [] if clears else [*erasers, raster]
    return erasers


def _with_their_pieces(erased: Booleans, marked: Booleans) -> Booleans:
    from scipy import ndimage

    if not (erased & marked).any():
        return erased
    pieces, count = ndimage.label(marked, np.ones((3, 3)))
    shares = np.bincount(pieces[erased], minlength=count + 1) / np.bincount(pieces.ravel()).clip(1)
    return np.asarray(erased | (shares > _MOSTLY_ERASED)[pieces])


def _planes(source: MaskedInput, frames: Frames, progress: Progress) -> Iterator[Booleans]:
    """What is selected in each frame."""
    source.prepare(progress_between(progress, 0, source.prepared_share))
    reader, advance = source.reader, progress_between(progress, source.prepared_share, 1)
    if not reader.is_clip:
        target = as_visual(source.whole().mask.target, reader.outline().axes or "")
        yield from np.broadcast_to(np.any(target, axis=3), (frames.count, *frames.box.shape))
        return
    with closing(source.chunks()) as chunks:
        for index, (_, mask, _) in enumerate(chunks):
            advance(index / reader.length)
            yield np.broadcast_to(np.any(mask.target, axis=2), frames.box.shape)
