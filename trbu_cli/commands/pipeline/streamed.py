"""A clip from end to end. Its frames stream through: read, mark, fill in windows, write."""

import math
import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path

import numpy as np

from trbu_cli.commands.intake.clip_damage import Marked
from trbu_cli.commands.intake.clip_reading import (
    Pairs,
    open_clip,
    open_damaged,
    paired,
    reference_of,
    scores_of,
)
from trbu_cli.commands.intake.reading import files_read
from trbu_cli.commands.outcome import Outcome
from trbu_cli.commands.pipeline.clip_review import review_clip
from trbu_cli.commands.pipeline.reporter import Reporter
from trbu_cli.commands.request import Request
from trbu_cli.core.errors import UsageError
from trbu_cli.io import formats
from trbu_cli.io.atomic import check_destination
from trbu_cli.io.names import default_clip_path
from trbu_cli.io.video.clip import Clip, WriteFrame
from trbu_cli.io.video.frame_folder import folder_writer
from trbu_cli.io.video.reader import Video
from trbu_cli.io.video.writer import VideoTarget, video_writer
from trbu_cli.restore.fill.array import windows_for
from trbu_cli.restore.fill.windows import Slot

_WRITING = 0.25  # about its share of a frame's time


def restore_streamed(request: Request, reporter: Reporter) -> Outcome:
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
    notes, length = reporter.notes, max(clip.shape[0], 1)
    notes += damage.notes
    reporter.on_length(length)
    solved, count = 0.0, 0

    def advance(frames: float) -> None:
        nonlocal solved
        solved = frames
        reporter.advance(min((solved - _WRITING * (solved - count)) / length, 1))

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

    def pairs() -> Pairs:
        return paired(damage, open_clip(request, path), reference)

    shares = [missing / math.prod(clip.shape[1:]) for missing in holes]
    findings = review_clip(request, pairs, shares, windows.changes, notes)
    return Outcome(
        input=str(request.input),
        output=str(path),
        method=windows.settings.method,
        shape=(count, *clip.shape[1:]),
        filled=int(filled),
        iterations=len(windows.changes),
        seconds=seconds,
        settings=request.as_settings(windows.settings),
        **(scores_of(pairs()) if request.has_truth else {}),
        **findings,
    )


def _writer(
    request: Request, clip: Clip, path: Path, notes: list[str]
) -> AbstractContextManager[WriteFrame]:
    protected = files_read(request)
    is_named = path.suffix.lower() in formats.SUFFIXES  # a folder's name may have a dot too
    if os.path.isdir(path) or not path.suffix or (request.frame_rate and not is_named):
        if isinstance(clip, Video):
            notes.append("written as PNG frames, which keep no sound and no timing")
        return folder_writer(path, [each for each in protected if os.path.isdir(each)])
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
