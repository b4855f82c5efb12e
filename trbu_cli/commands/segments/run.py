"""Handing out a clip's segments, and joining their parts in order."""

import os
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from itertools import pairwise

from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.reporter import Reporter
from trbu_cli.commands.request import FillRequest
from trbu_cli.commands.segments.folder import PartsFolder
from trbu_cli.commands.segments.segment import SegmentRecord, Work, fill_segment
from trbu_cli.core.errors import OutputError, TrbuError
from trbu_cli.core.messages import Message, message_of, of_parts
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.groups import CannotCopyError
from trbu_cli.io.writer import Writer
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.route import Restorer
from trbu_cli.runtime.resources import Resources

_BYTES_PER_PIXEL, _LEAST_BYTES = 700, 300_000_000  # of a frame, that a segment takes; and in all
_MOST_MERGED = 4  # segments, for the sake of an object
_POLL_SECONDS = 0.25


def can_be_split(source: MaskedInput, clip: Clip, restorer: Restorer) -> bool:
    """Random samples are drawn in order, and lost frames need both ends of their gap."""
    if source.spec.sample_rate or source.builder.covers_everything:
        return False
    return restorer.fills_locally(clip.first) and len(clip.segments) > 1


@contextmanager
def kept_parts(request: FillRequest, reporter: Reporter) -> Iterator[PartsFolder]:
    """The folder is removed after a success, and named after a failure if it has any parts."""
    folder = PartsFolder.of(request)
    if folder.prepare():
        reporter.notes.append(
            "the input, the options or trbu changed, so an earlier run's parts were removed"
        )
    try:
        yield folder
    except BaseException as fault:
        folder.stop()
        if not (folder.has_parts and request.is_resumable):
            folder.remove()
        elif not isinstance(fault, CannotCopyError):
            advice = (
                f"the finished segments are kept in {folder.path}: "
                "the same command goes on from them, or else remove that folder"
            )
            if isinstance(fault, TrbuError):
                fault.args = (Message("{fault}; {advice}", fault=message_of(fault), advice=advice),)
            else:
                reporter.on_note(advice)
                fault.add_note(advice)
        raise
    folder.remove()


def spans_for(source: MaskedInput, clip: Clip, writer: Writer) -> list[range]:
    """The clip's segments. Two are one where the output cannot be joined between them.

    They are also one while an object is removed: only earlier frames may show what it hides.
    """
    starts, merged = [0], 1
    for start in (each.start for each in clip.segments[1:] if writer.parts):
        is_wanted = merged >= _MOST_MERGED or not source.has_object_at(start)
        if is_wanted and writer.parts and writer.parts.may_start_at(start):
            starts, merged = [*starts, start], 0
        merged += 1
    return [range(*ends) for ends in pairwise([*starts, clip.length])]


def at_once(clip: Clip, resources: Resources) -> int:
    """How many segments this machine takes at a time. It changes no result."""
    needed = max(_BYTES_PER_PIXEL * clip.shape[1] * clip.shape[2], _LEAST_BYTES)
    room = resources.budget() // resources.sharers // needed
    return max(min(resources.threads, room, len(clip.segments)), 1)


def fill_in_segments(
    source: MaskedInput,
    spans: list[range],
    restorer: Restorer,
    writer: Writer,
    folder: PartsFolder,
    reporter: Reporter,
) -> None:
    """Afterwards `restorer` and the source's tally are as after one pass over all frames."""
    started, clip = time.perf_counter(), source.reader
    assert isinstance(clip, Clip)
    assert writer.parts
    _number_findings(source, restorer)
    waiting = deque(k for k, span in enumerate(spans) if not os.path.isdir(folder.part(span)))
    if done := len(spans) - len(waiting):
        reporter.notes.append(f"resumed: {done} of {len(spans)} segments were finished before")
    reporter.on_note(
        f"until all {len(spans)} segments are done, the finished ones are kept in {folder.path}"
    )
    packed = Work(source, restorer.settings, writer.parts, spans).packed()
    with closing(_finished(packed, waiting, spans, clip, restorer, folder)) as finished:
        for span in finished:
            writer.join(span, folder.part(span))
            record = SegmentRecord.read(folder.part(span))
            source.tally.is_counting = True
            source.tally.merge(record.sightings, record.seconds)
            for topic, note in record.topics.items():
                source.builder.note_once(topic, of_parts(note))
            log = FillLog(tuple(record.changes), tuple(map(of_parts, record.notes)))
            restorer.add_pass(clip.first, record.shares, log, left_alone=record.left_alone)
    restorer.seconds = time.perf_counter() - started


def _number_findings(source: MaskedInput, restorer: Restorer) -> None:
    """A finding's number depends on all before it, so skipped ones are searched for first."""
    if highest := max(source.spec.skip_finding, default=0):
        with closing(source.chunks()) as chunks:
            for _ in chunks:
                restorer.progress(0)
                if source.tally.has_numbered(highest):
                    break
        source.tally.forget_counts()


def _finished(
    packed: bytes,
    waiting: deque[int],
    spans: list[range],
    clip: Clip,
    restorer: Restorer,
    folder: PartsFolder,
) -> Generator[range, None, None]:
    """Each span in turn, once its part is there. What a cluster cannot do is done here."""
    resources, count = restorer.resources, at_once(clip, restorer.resources)
    peers = resources.cluster if resources.cluster and resources.cluster.shares_files else None
    own = replace(
        resources, default_memory=resources.budget(), cluster=None if peers else resources.cluster
    )
    running: dict[Future[bool], tuple[int, bool]] = {}
    with ExitStack() as stack:
        local = stack.enter_context(_local_workers(own, count))
        stack.callback(folder.stop)

        def start(place: int, *, is_here: bool) -> None:
            # The last one gets every core, since the others will end first.
            threads = resources.threads // (count if waiting else 1)
            given = replace(own, jobs=max(threads, 1) if is_here else 1)
            workers = local if is_here or not peers else peers
            running[workers.submit(fill_segment, packed, place, folder, given)] = place, is_here

        for span in spans:
            while not os.path.isdir(folder.part(span)):
                while waiting and len(running) < (peers.size + 1 if peers else count):
                    start(waiting.popleft(), is_here=not peers)
                    if any(future.done() for future in running):
                        break
                if not running:
                    raise OutputError(
                        f"{folder.path} was removed or taken over by another run: run it again"
                    )
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    place, is_here = running.pop(future)
                    if not future.result() and not is_here:
                        start(place, is_here=True)
                restorer.progress(
                    _share_done(spans, [spans[k] for k, _ in running.values()], waiting, folder)
                )
            yield span


def _share_done(
    spans: list[range], running: list[range], waiting: deque[int], folder: PartsFolder
) -> float:
    left = float(sum(len(spans[place]) for place in waiting) + sum(map(len, running)))
    for span in running:
        with suppress(OSError):
            left -= len(span) * min(folder.progress(span).stat().st_size / 1000, 1)
    return 0.99 * (1 - left / spans[-1].stop)


def _local_workers(resources: Resources, count: int) -> Executor:
    """Threads where no process may be started, and where they only wait for a cluster."""
    if count == 1 or resources.cluster or not resources.may_start_processes:
        return ThreadPoolExecutor(count)
    from trbu_cli.runtime.processes import Processes

    return Processes(count)
