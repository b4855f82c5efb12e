"""Follow and Snap: the marks that were drawn last give way to the object which they show."""

import cv2
import numpy as np

from trbu_cli.commands.following import follow_in
from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.history import History, Step
from trbu_cli.commands.paint.marks import Action, Mark, Outline, Polygon, new_id
from trbu_cli.commands.paint.raster import HOLE, add_frame, bitmap_of, covered, labels_in, rasterize
from trbu_cli.commands.reporter import Reporter
from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Booleans, progress_between
from trbu_cli.find.follow.frames import scale_for
from trbu_cli.find.follow.objects import MARGIN, Seed
from trbu_cli.find.follow.snap import snapped

_SAME_OBJECT = 0.4  # of the smaller of a followed object and a new box, that lies in the other
_MARGINS = 2  # a followed mask is wider than its object even without its margin
_FOLLOWING_SHARE = 0.9  # of the time


def follow_last(frames: Frames, history: History, span: range, reporter: Reporter) -> Action:
    """Marks on an object that is followed already correct it."""
    drawn = [
        step for step in history.steps if _is_drawn(step) and step.action.id not in history.hidden
    ]
    if not drawn:
        raise UsageError("mark the object first, with a box, the lasso or the brush")
    frame, picture = drawn[-1].action.frame or 0, frames.box
    earlier = _corrected(history, drawn[-1], frame, picture)
    rasters = earlier.rasters if earlier else []
    body = covered(picture, rasters, frame)
    own = _connected([step for step in drawn if step.action.frame == frame], body, frame, picture)
    marks = [raster for step in own for raster in step.rasters]
    area = labels_in(picture, marks, frame) == HOLE
    if body.any():  # without its margin
        inside = cv2.distanceTransform(body.astype(np.uint8), cv2.DIST_L2, 5)
        area |= (inside > _MARGINS * MARGIN / scale_for(body)) & ~covered(picture, marks, frame)
    if not area.any():
        raise UsageError("the last marks hold nothing to remove: mark the object")
    hides, found = [step.action.id for step in ([earlier] if earlier else []) + own], list[Mark]()
    if frames.count == 1:
        add_frame(found, "hole", 0, snapped(frames.copy_of(0), area))
        return Action(new_id(), found, hides)
    outlines = [
        each for each in (earlier.action.outlines if earlier else []) if each.frame != frame
    ]
    is_rough = not earlier or any(map(_is_enclosing, own))
    outlines.append(Outline(frame, bitmap_of(area), is_rough))
    seeds = [Seed(each.frame, _plane(each, picture), each.is_rough) for each in outlines]
    followed = follow_in(
        frames.reader, seeds, progress_between(reporter.advance, 0, _FOLLOWING_SHARE)
    )
    indices = sorted(
        {index for track in followed.tracks for index in track if index in span} | {frame}
    )
    for done, index in enumerate(indices):
        reporter.advance(_FOLLOWING_SHARE + (1 - _FOLLOWING_SHARE) * done / len(indices))
        add_frame(found, "hole", index, followed.plane(index))
    reporter.notes.append(f"followed from frame {indices[0] + 1} to {indices[-1] + 1}")
    reporter.notes += (
        f"at frame {index + 1} {why}: mark the object there, and press Follow again"
        for index, _, why in followed.stops
        if index in span
    )
    return Action(new_id(), found, hides, outlines=outlines)


def _is_drawn(step: Step) -> bool:
    return step.action.frame is not None and all(it.effect != "protect" for it in step.rasters)


def _is_enclosing(step: Step) -> bool:
    return any(isinstance(mark.shape, Polygon) for mark in step.action.marks)


def _corrected(history: History, last: Step, frame: int, picture: Box) -> Step | None:
    """The followed object that a mark lies on."""
    marked, best, most = _touching(covered(picture, last.rasters, frame)), None, 0
    for step in (each for each in history.shown if each.action.outlines):
        body = covered(picture, step.rasters, frame)
        least = _SAME_OBJECT * min(body.sum(), marked.sum()) if _is_enclosing(last) else 0
        if (shared := int((body & marked).sum())) > max(least, most):
            best, most = step, shared
    return best


def _connected(steps: list[Step], body: Booleans, frame: int, picture: Box) -> list[Step]:
    """The last of the steps, and those that touch it or the `body`, also by way of each other."""
    every = covered(picture, (raster for step in steps for raster in step.rasters), frame)
    pieces = cv2.connectedComponents(_touching(every | body).astype(np.uint8))[1]

    def pieces_of(step: Step) -> set[int]:
        return {
            int(n)
            for it in step.rasters
            for n in np.unique(pieces[it.box.slices][it.within(it.box)])
        }

    own = pieces_of(steps[-1])
    return [step for step in steps if pieces_of(step) & own]


def _touching(plane: Booleans) -> Booleans:
    return np.asarray(cv2.dilate(plane.astype(np.uint8), np.ones((3, 3))) > 0)


def _plane(outline: Outline, picture: Box) -> Booleans:
    return covered(picture, [rasterize(Mark("hole", outline.shape, (0, 0)), picture)], 0)
