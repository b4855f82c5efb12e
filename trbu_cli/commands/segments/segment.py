"""One segment, from decoding to encoding, in any process that sees the files."""

import os
import pickle
import time
import zlib
from collections import deque
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import msgspec

from trbu_cli.commands.masked_input import LEAD, MaskedInput
from trbu_cli.commands.segments import overlap
from trbu_cli.commands.segments.folder import PartsFolder
from trbu_cli.core.messages import Parts, as_parts
from trbu_cli.core.model import Progress
from trbu_cli.core.settings import Settings
from trbu_cli.find.tally import Sighting
from trbu_cli.io.writer import PartWriter
from trbu_cli.restore.fill.held_frames import MaskedFrame
from trbu_cli.restore.route import Restorer
from trbu_cli.runtime.resources import Resources

_TAIL = 20  # frames after a segment, which its holes may be filled from
_RECORD = ".record"
_SECONDS_BETWEEN_CHECKS = 0.3


@dataclass(frozen=True)
class Work:
    """What all segments share."""

    source: MaskedInput
    settings: Settings
    parts: PartWriter
    spans: list[range]

    def packed(self) -> bytes:
        """Each segment gets a copy of its own, also in a thread."""
        return zlib.compress(pickle.dumps(self), 1)


class SegmentRecord(msgspec.Struct):
    """What a finished part adds to the clip's record. Not a pickle, since it is read from disk."""

    shares: list[float]
    seconds: list[float]  # of each frame
    sightings: list[Sighting]
    topics: dict[str, Parts]  # notes on the mask
    notes: list[Parts]
    changes: list[float]
    left_alone: bool

    @classmethod
    def read(cls, part: Path) -> "SegmentRecord":
        return msgspec.msgpack.decode((part / _RECORD).read_bytes(), type=cls)


def fill_segment(packed: bytes, place: int, folder: PartsFolder, resources: Resources) -> bool:
    """Write the part of the span at this place. Returns false if the folder is not seen here."""
    if not folder.is_wanted:
        return False
    try:
        work: Work = pickle.loads(zlib.decompress(packed))
    except OSError:
        return False
    span, source, last_check = work.spans[place], work.source, 0.0
    source.reader.threads, source.tally.sightings = resources.threads, []

    def progress(share: float) -> None:
        nonlocal last_check
        if time.monotonic() - last_check > _SECONDS_BETWEEN_CHECKS:
            last_check = time.monotonic()
            if not folder.is_wanted or os.path.exists(folder.part(span)):
                raise CancelledError
            os.truncate(marker, int(1000 * share))  # its size can be read at any moment

    (marker := folder.progress(span)).touch()
    restorer = Restorer(
        work.settings, resources, progress, len(span) + LEAD + _TAIL, source.reader.span
    )
    with suppress(CancelledError), folder.new_part(span) as part:
        seconds, held = list[float](), deque[MaskedFrame]()
        with (
            work.parts.open(span, part, resources.threads) as write,
            closing(_filled(work, place, restorer, folder)) as frames,
        ):

            def write_held(kept: int) -> None:
                while len(held) > kept:
                    chunk, mask = held.popleft()
                    seconds.append(chunk.seconds)
                    write(chunk, mask.target)

            is_last = span is work.spans[-1]
            for index, frame in enumerate(
                frames if is_last else islice(frames, len(span)), span.start
            ):
                held.append(frame)
                write_held(0 if is_last else max(index + 1 - span.stop + overlap.FADE, 0))
            if not is_last and overlap.is_needed([*held], [*islice(frames, 3)]):
                frames.close()
                _make_overlap(packed, place + 1, folder, resources, lambda _: progress(1))
                overlap.fade([*held], folder.overlap(span.stop))
            write_held(0)
        record = SegmentRecord(
            restorer.shares[min(LEAD, span.start) :][: len(seconds)],
            seconds,
            source.tally.sightings,
            {topic: as_parts(note) for topic, note in source.builder.topics.items()},
            [*map(as_parts, restorer.log.notes)],
            [*map(float, restorer.log.changes)],
            restorer.left_alone,
        )
        (part / _RECORD).write_bytes(msgspec.msgpack.encode(record))
    return True


def _filled(
    work: Work, place: int, restorer: Restorer, folder: PartsFolder
) -> Generator[MaskedFrame, None, None]:
    """The span's frames and a few more. Those before it are stored for the segment before."""
    span = work.spans[place]
    start, stop = max(span.start - LEAD, 0), None if span is work.spans[-1] else span.stop + _TAIL
    counted = range(span.start, span.stop if stop else 2**62)
    with closing(work.source.frames(start, stop, counted)) as chunks:
        frames = restorer.restore(chunks)
        if lead := [*islice(frames, span.start - start)]:
            overlap.store(lead[-overlap.FADE :], folder.overlap(span.start))
        lead.clear()
        yield from frames


def _make_overlap(
    packed: bytes, place: int, folder: PartsFolder, resources: Resources, progress: Progress
) -> None:
    """If that segment has not begun yet, do its beginning here. That gives the same samples."""
    work: Work = pickle.loads(zlib.decompress(packed))
    if not os.path.exists(folder.overlap(work.spans[place].start)):
        work.source.tally.sightings = []
        restorer = Restorer(
            work.settings, resources, progress, len(work.spans[place]), work.source.reader.span
        )
        with closing(_filled(work, place, restorer, folder)) as frames:
            next(frames)
