"""`--preview-span`: a stretch of a clip before and after the fill, and the whole run's time."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np

from trbu_cli.commands.masked_input import LEAD, MaskedInput
from trbu_cli.commands.report.preview import Previewer
from trbu_cli.commands.request import FillRequest
from trbu_cli.commands.segments.run import at_once
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import UsageError
from trbu_cli.core.messages import Message
from trbu_cli.core.model import Array
from trbu_cli.io import names
from trbu_cli.io.opening import open_writer
from trbu_cli.io.options import WriteOptions
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.opening import derived_clip_writer
from trbu_cli.io.writer import Write
from trbu_cli.restore.masks.findings import MaskedChunk
from trbu_cli.restore.route import Restorer

_UNITS = ("h", 3600), ("min", 60), ("s", 1)
_WIDEST = 1920  # of each half
_CORES_IN_ONE_PASS = 1.5  # that one segment keeps busy


class _TimedError(Exception):
    """It ends a writer whose output is not wanted."""


def frames_to_preview(request: FillRequest, source: MaskedInput) -> range:
    assert request.preview_span
    (start, end), clip = request.preview_span, source.reader
    if not isinstance(clip, Clip):
        raise UsageError.of("{path} is no clip: leave out {--preview-span}", path=request.input)
    if start >= clip.seconds:
        why = f"is past the end of {request.input}, which lasts {clip.seconds:.3f} s"
        raise UsageError.of("{--preview-span} {why}: give an earlier time", why=why)
    first = clip.index_at(start)
    return range(first, max(clip.length if end >= clip.seconds else clip.index_at(end), first + 1))


def write_preview(
    request: FillRequest,
    source: MaskedInput,
    restorer: Restorer,
    writing: WriteOptions,
    started: float,
    notes: list[str],
) -> None:
    """The stretch also goes through the real encoder, to time that. The run began at `started`."""
    clip, span = source.reader, frames_to_preview(request, source)
    assert isinstance(clip, Clip)
    assert request.output
    start, stop = max(span.start - LEAD, 0), min(span.stop + LEAD, clip.length)
    previewer, originals = (
        Previewer(clip.first.samples(), np.zeros(clip.shape[1:], bool), _WIDEST),
        deque[Array](),
    )
    own_seconds, prepared, restorer.length = 0.0, time.perf_counter() - started, stop - start

    def shown(chunk: Chunk) -> Array:
        pixels = previewer.rgb(chunk.pixels())
        scale = min(_WIDEST / pixels.shape[1], 1)
        size = [max(round(side * scale / 2), 1) * 2 for side in pixels.shape[1::-1]]
        return np.asarray(cv2.resize(pixels, size, interpolation=cv2.INTER_AREA))

    def remembered(chunks: Iterator[MaskedChunk]) -> Iterator[MaskedChunk]:
        nonlocal own_seconds
        for index, each in enumerate(chunks, start):
            own_seconds -= time.thread_time()
            originals.extend([shown(each.chunk)] if index in span else [])
            own_seconds += time.thread_time()
            yield each

    with ExitStack() as stack:
        first = np.hstack([shown(clip.first)] * 2)
        add = stack.enter_context(
            derived_clip_writer(clip, first, request.output, writing.protected, lossless=False)
        )
        chunks = stack.enter_context(closing(source.frames(start, stop, span)))
        began, zero = time.process_time(), clip.seconds_at(span.start)
        with _discarding_writer(clip, range(start, stop), writing) as write:
            for index, (chunk, mask) in enumerate(restorer.restore(remembered(chunks)), start):
                if index in span:
                    own_seconds -= time.thread_time()
                    add(
                        np.hstack([originals.popleft(), shown(chunk)]), max(chunk.seconds - zero, 0)
                    )
                    own_seconds += time.thread_time()
                write(chunk, mask.target)
        per_frame = (time.process_time() - began - own_seconds) / (stop - start)
    restorer.shares = restorer.shares[span.start - start :][: len(span)]
    restorer.filled = sum(round(share * clip.first.pixels().size) for share in restorer.shares)
    resources = request.resources
    cores = max(at_once(clip, resources), min(resources.threads, _CORES_IN_ONE_PASS))
    whole = prepared + per_frame * clip.length / cores
    unit, seconds = next(each for each in _UNITS if whole >= 2 * each[1] or each[1] == 1)
    notes.append(
        Message(
            "the original is on the left; without {--preview-span}, all {count:,} frames would "
            "take about {time} on this machine, if they are like these",
            count=clip.length,
            time=f"{whole / seconds:.1f} {unit}",
        )
    )


@contextmanager
def _discarding_writer(clip: Clip, frames: range, writing: WriteOptions) -> Iterator[Write]:
    """It encodes as the whole run would by default, and is given up before it copies the sound."""
    with TemporaryDirectory() as name, suppress(_TimedError):
        path = Path(name, names.default_clip_path(clip.path, is_sampled=False).name)
        with open_writer(clip, path, writing, np.array(True), []) as writer:
            parts = writer.parts
            with parts.open(frames, Path(name), 1) if parts else nullcontext(writer.write) as write:
                yield write
            raise _TimedError
