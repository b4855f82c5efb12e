"""One clip from end to end. Its frames stream through: read, mark, fill in windows, write."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path

import numpy as np

from trbu_cli.clip_damage import ClipDamage, Marked
from trbu_cli.clip_review import Pair, paired, review_clip, scores_of
from trbu_cli.damage import named_source
from trbu_cli.errors import InputError, UsageError
from trbu_cli.fill import windows_for
from trbu_cli.fill.windows import Slot
from trbu_cli.media import formats
from trbu_cli.media.atomic import check_destination
from trbu_cli.media.clip import Clip, WriteFrame
from trbu_cli.media.content import Source, spell
from trbu_cli.media.frame_folder import FrameFolder, folder_writer
from trbu_cli.media.output import default_clip_path
from trbu_cli.media.video import Video
from trbu_cli.media.video_writer import VideoTarget, video_writer
from trbu_cli.model import Progress
from trbu_cli.request import DEFAULT_FRAME_RATE, Outcome, Request

_WRITING = 0.25  # about its share of a frame's time


def restore_clip(
    request: Request,
    progress: Progress,
    on_note: Callable[[str], None],
    on_length: Callable[[int], None],
) -> Outcome:
    """Fill a video or a folder of frames. Memory does not grow with its length."""
    if request.layout is not None or request.variable is not None:
        raise UsageError(f"{request.input} is a clip: leave out --layout and --variable")
    if request.uncertainty is not None:
        raise UsageError(
            f"{request.input} is a clip, which is streamed, so --uncertainty cannot map all of it: "
            "use --estimate, or --report x.html for maps of some frames"
        )
    clip, damage = open_damaged(request)
    reference = reference_of(request, clip)
    is_sampled = request.holes.sample_rate is not None
    path = request.output or default_clip_path(request.input, is_sampled=is_sampled)
    notes, told, length = list(damage.notes), 0, max(clip.shape[0], 1)
    on_length(length)

    solved, count = 0.0, 0

    def advance(frames: float) -> None:
        nonlocal told, solved
        for note in notes[told:]:  # once the solver has accepted the work
            on_note(note)
        told = len(notes)
        solved = frames
        progress(min((solved - _WRITING * (solved - count)) / length, 1))

    windows = windows_for(request.settings, request.resources, clip.span, advance)
    waiting: deque[Marked] = deque()

    def slots(frames: Iterator[Marked]) -> Iterator[Slot]:
        for marked in frames:
            waiting.append(marked)
            yield Slot(marked.frame.layers(), marked.frame.as_stored(marked.missing))

    started, holes = time.perf_counter(), []
    with _writer(request, clip, path, notes) as write, closing(damage.frames()) as frames:
        for _ in windows.filled(slots(frames)):
            marked = waiting.popleft()
            write(marked.frame, marked.missing, marked.sentinels)
            count += 1
            advance(solved)
            holes.append(
                np.count_nonzero(marked.missing) * clip.shape[3] // marked.missing.shape[2]
            )
    seconds, filled = time.perf_counter() - started, sum(holes)
    notes += windows.notes if filled else ["nothing is missing, so no frame was changed"]
    is_scored = reference is not None or is_sampled

    def pairs() -> Generator[Pair, None, None]:
        return paired(damage, open_clip(request, path), reference)

    shares = [missing / math.prod(clip.shape[1:]) for missing in holes]
    findings = review_clip(request, pairs, shares, windows.changes, notes)
    length = count  # the index may have been wrong
    advance(count)
    return Outcome(
        input=str(request.input),
        output=str(path),
        method=windows.settings.method,
        shape=(count, *clip.shape[1:]),
        filled=int(filled),
        iterations=len(windows.changes),
        seconds=seconds,
        settings=request.as_settings(windows.settings),
        notes=tuple(notes),
        **(scores_of(pairs()) if is_scored else {}),
        **findings,
    )


def open_clip(request: Request, path: Path, *, as_rgb: bool = False) -> Clip:
    if path.is_dir() or (request.frame_rate and path == request.input):
        return FrameFolder(path, request.frame_rate or DEFAULT_FRAME_RATE, request.limits)
    format = formats.identify(path)
    if not format.demuxer:
        raise InputError(f"{path} is {format.name}: give a clip, or a folder of frames")
    return Video(Source(path, limits=request.limits), format, as_rgb=as_rgb)


def open_damaged(request: Request) -> tuple[Clip, ClipDamage]:
    """Subsampled colour cannot keep single known channels or pixels, so then the work is in RGB."""
    holes, seed, limits = request.holes, request.settings.seed, request.limits
    clip = open_clip(request, request.input, as_rgb=holes.sample_rate is not None)
    damage = ClipDamage(clip, holes, seed=seed, limits=limits)
    if damage.splits_pixels and isinstance(clip, Video):
        damage.clip = clip = open_clip(request, request.input, as_rgb=True)
    return clip, damage


def reference_of(request: Request, clip: Clip) -> Clip | None:
    if request.reference is None:
        return None
    reference = open_clip(request, request.reference)
    if reference.shape[1:3] != clip.shape[1:3] or (
        reference.shape[0] != clip.shape[0] and reference.count() != clip.count()
    ):
        raise InputError(
            f"the reference {request.reference} has the shape {spell(reference.shape)} and the "
            f"input {spell(clip.shape)}: give a reference of the same size and length"
        )
    if reference.dtype != clip.dtype:
        raise InputError(
            f"the reference {request.reference} is {reference.dtype.name} and the input "
            f"{clip.dtype.name}: give a reference of the same depth"
        )
    return reference


def _writer(
    request: Request, clip: Clip, path: Path, notes: list[str]
) -> AbstractContextManager[WriteFrame]:
    others = (aid for aid in (request.holes.mask, request.reference) if aid)
    protected = [request.input, *(named_source(aid, request.limits).path for aid in others)]
    is_named = path.suffix.lower() in formats.SUFFIXES  # a folder's name may have a dot too
    if path.is_dir() or not path.suffix or (request.frame_rate and not is_named):
        if isinstance(clip, Video):
            notes.append("written as PNG frames, which keep no sound and no timing")
        return folder_writer(path, [each for each in protected if each.is_dir()])
    format = formats.format_for(path)
    if not format.muxer:
        suffixes = " ".join(f.suffixes[0] for f in formats.FORMATS if f.muxer)
        raise UsageError(
            f"cannot write {path}: {format.name} cannot hold a clip: end it in one of {suffixes}, "
            "or name a folder"
        )
    check_destination(path, protected=protected, size=1)
    effort, threads = request.settings.effort, request.resources.threads
    return video_writer(clip, VideoTarget(format, effort, request.lossless, path, threads), notes)
