"""The requests that the page makes. A file is named by its place in the list, never by a path."""

import mimetypes
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from trbu_cli.commands.paint.document import Layer, OutOfStepError
from trbu_cli.commands.paint.find import piece_at, search
from trbu_cli.commands.paint.marks import Action, Coordinate, Count, Id, Query, Span
from trbu_cli.commands.paint.masks import Masks
from trbu_cli.commands.paint.session import Session
from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import OutputError, TrbuError, UsageError, describe, trace_if_debugging
from trbu_cli.core.text import printable
from trbu_cli.find.kinds import KINDS
from trbu_cli.restore.masks.spec import MaskSpec

MOST_REQUEST_BYTES = 64_000_000
_LONGEST_VIEW = 1024  # pixels, after the reduction
_LONGEST_INLINE_VIEW = 256
_POLL_SECONDS = 0.25
_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
Level = Annotated[int, Meta(ge=0, le=16)]  # how often the size is halved


class Nothing(Struct):
    pass


class OfFile(Struct):
    file: Count


class Edit(OfFile):
    after: Id
    added: list[Action]
    frame: Count
    edited: float


class ViewRequest(OfFile):
    layer: Layer
    box: tuple[Count, Count, Count, Count]  # top, left, bottom, right
    level: Level


class Fill(OfFile):
    level: Level  # at which the page shows the result


class Click(OfFile):
    row: Coordinate
    column: Coordinate
    reach: Annotated[int, Meta(ge=0, le=1000)]


class Find(OfFile):
    query: Query


class Follow(OfFile):
    frames: Span


class Save(OfFile):
    replaces: bool = False  # the user has agreed to replace an output from elsewhere


def _files(session: Session, _: Nothing) -> object:
    return {
        "names": [printable(file.name) for file in session.files],
        "finders": [
            {
                "name": name,
                "description": it.description,
                "needsClip": it.is_for_clips,
            }
            for name, it in KINDS.items()
        ],
    }


def _open(session: Session, asked: OfFile) -> object:
    document = session.open(asked.file)
    (rows, columns), draft = document.frames.box.shape, document.storage.draft
    with suppress(OutputError):  # the server says so
        session.store()  # the browser's draft belongs to this picture from now on
    return {
        "key": document.storage.key,
        "rows": rows,
        "columns": columns,
        "frames": document.frames.count,
        "notes": [*map(printable, document.notes)],
        "actions": draft.actions,
        "edited": draft.edited,
        "isClip": document.frames.reader.is_clip,
        "task": session.task.status if session.task and session.task.is_running else None,
    }


def _state(session: Session, asked: OfFile) -> object:
    """What follows from the marks and from the disk."""
    document = session.document(asked.file)
    history, states = document.history, [summary.state for summary in session.summaries]
    states[asked.file] = document.summary(session.port).state
    asks = document.would_replace and document.has_targets
    findings = [finding for search in history.searches for finding in search.findings]
    return {
        "id": history.last_id,
        "files": states,
        "spans": history.marked_spans,
        "findings": [(finding, finding.id not in history.hidden) for finding in findings],
        "query": history.searches[-1].query if history.searches else None,
        "wouldReplace": printable(str(document.file.output)) if asks else None,
    }


def _edit(session: Session, edit: Edit) -> object:
    boxes = session.document(edit.file).edit(edit.after, edit.added, edit.frame, edit.edited)
    return [*map(_edges, boxes)]


def _edges(box: Box) -> tuple[int, ...]:
    return box.top, box.left, box.bottom, box.right


def _fill(session: Session, fill: Fill) -> object:
    """A small region comes with its view, which saves the page a call."""
    document, step = session.document(fill.file), 2**fill.level
    boxes, left = document.fill_next()
    regions = []
    for box in boxes:
        box = box.in_cells(step).in_pixels(*document.frames.box.shape, step)
        is_small = max(box.shape) <= _LONGEST_INLINE_VIEW * step
        png = document.view("result", box, step) if is_small else None
        regions.append({"box": _edges(box), "png": png})
    return {"regions": regions, "left": left}


def _view(session: Session, view: ViewRequest) -> object:
    document, step = session.document(view.file), 2**view.level
    box = Box.between(*view.box).clipped(document.frames.box)
    if not 0 < min(box.shape) <= max(box.shape) <= _LONGEST_VIEW * step:
        raise UsageError(f"a view must have 1 to {_LONGEST_VIEW} pixels a side: ask for another")
    return Response(document.view(view.layer, box, step), media_type="image/png")


def _piece(session: Session, click: Click) -> object:
    it = session.document(click.file)
    rasters = it.history.rasters
    return piece_at(click.row, click.column, click.reach, rasters, it.frame, it.frames.box)


def _find(session: Session, find: Find) -> object:
    it, query = session.document(find.file), find.query
    MaskSpec(find=query.kinds, sensitivity=query.sensitivity)  # refuses bad values at once
    work = partial(search, it.frames, it.history, it.logos, query)
    return session.start("Find", lambda reporter, _: work(reporter)).status


def _follow(session: Session, asked: Follow) -> object:
    from trbu_cli.commands.paint.follow import follow_last  # OpenCV is slow to import

    it, (first, last) = session.document(asked.file), asked.frames
    work = partial(follow_last, it.frames, it.history, range(first, last + 1))
    return session.start("Follow", lambda reporter, _: work(reporter)).status


def _play(session: Session, asked: OfFile) -> object:
    from trbu_cli.commands.paint.play import filled_video

    it = session.document(asked.file)
    masks = Masks(it.history, it.frames.box)
    work = partial(filled_video, it.file.request, it.frames, masks, it.logos, it.frame)
    return session.start("Play", lambda reporter, _: work(reporter.advance)).status


def _save(session: Session, asked: Save) -> object:
    document = session.document(asked.file)
    document.check_save(replaces=asked.replaces)
    return session.start("Save", partial(document.save, session.options)).status


def _task(session: Session, _: Nothing) -> object:
    """Answers as soon as the task ends, or else after a moment."""
    if session.task:
        session.task.wait(_POLL_SECONDS)
    return session.task and session.task.status


def _cancel(session: Session, _: Nothing) -> object:
    if session.task:
        session.task.cancel()
    return None


# Each takes a POST with JSON of the type beside it.
_CALLS: dict[str, tuple[type, Callable[[Session, Any], object]]] = {
    "files": (Nothing, _files),
    "open": (OfFile, _open),
    "state": (OfFile, _state),
    "edit": (Edit, _edit),
    "fill": (Fill, _fill),
    "view": (ViewRequest, _view),
    "piece": (Click, _piece),
    "find": (Find, _find),
    "follow": (Follow, _follow),
    "play": (OfFile, _play),
    "save": (Save, _save),
    "task": (Nothing, _task),
    "cancel": (Nothing, _cancel),
}


def application(session: Session, token: str) -> Starlette:
    async def call(name: str, request: Request) -> Response:
        return await run_in_threadpool(_answer, session, name, await request.body())

    for suffix, kind in _TYPES.items():  # the Windows registry may name others
        mimetypes.add_type(kind, suffix)
    calls = [Route(f"/api/{name}", partial(call, name), methods=["POST"]) for name in _CALLS]
    page = StaticFiles(packages=[("trbu_cli.commands.paint", "page")], html=True)
    routes = [Mount(f"/{token}", routes=[*calls, Mount("/", page)])]
    return Starlette(routes=routes, max_body_size=MOST_REQUEST_BYTES)


def _answer(session: Session, name: str, body: bytes) -> Response:
    kind, handle = _CALLS[name]
    try:
        try:
            asked: object = msgspec.json.decode(body, type=kind)
        except msgspec.DecodeError as error:
            raise UsageError(f"the request is malformed ({error}): reload the page") from None
        answer = handle(session, asked)
    except Exception as fault:
        trace_if_debugging()
        is_foreseen = isinstance(fault, TrbuError)
        status = 409 if isinstance(fault, OutOfStepError) else 400 if is_foreseen else 500
        return Response(printable(describe(fault)[0]), status, media_type="text/plain")
    if session.has_ended:
        return Response(status_code=503)
    if isinstance(answer, Response):
        return answer
    return Response(msgspec.json.encode(answer), media_type="application/json")
