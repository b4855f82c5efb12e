"""Handing a whole file to a cluster's worker that sees it. It reads, cuts, merges and writes.

Whatever that worker cannot do, the caller does again, sending blocks. So an error is always the
caller's own, and a file that is too large for a worker is filled all the same.
"""

import re
import sys
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from trbu_cli.commands.batch.memory import with_share
from trbu_cli.commands.batch.messages import ToCaller, ToWorker
from trbu_cli.commands.record import FillRecord
from trbu_cli.commands.reporter import Reporter
from trbu_cli.commands.request import FillRequest
from trbu_cli.core.errors import describe, is_debugging
from trbu_cli.core.messages import edited
from trbu_cli.io.content import Source
from trbu_cli.runtime.cluster import Cluster
from trbu_cli.runtime.peers import Peers, memory_for_a_job, own_address
from trbu_cli.runtime.resources import usable_cores
from trbu_cli.runtime.shared_files import SharedFiles, offer
from trbu_cli.runtime.workers import WorkerLostError

_SECONDS_BETWEEN_MESSAGES = 0.5


@dataclass(frozen=True)
class _Unseen:
    worker: str


def complete_on_a_worker(request: FillRequest, reporter: Reporter) -> FillRecord | None:
    """None if no worker did it."""
    inputs = [request.input, *(Source.parse(path).path for path in request.side_inputs)]
    outputs = [path for path in (request.output, request.diagnostics.uncertainty) if path]
    try:
        with offer(inputs, outputs) as files:
            outcome = _hand_over(request, files, reporter, _as_given([*inputs, *outputs]))
    except (OSError, WorkerLostError) as fault:
        outcome = str(fault)
    if isinstance(outcome, FillRecord):
        return outcome
    if is_debugging():
        print(f"{request.input} is read and written here: {outcome}", file=sys.stderr)
    return None


def _hand_over(
    request: FillRequest, files: SharedFiles, reporter: Reporter, as_given: Callable[[str], str]
) -> FillRecord | str:
    """The record, or why there is none."""
    resources, cluster = request.resources, request.resources.cluster
    assert isinstance(cluster, Cluster)
    placement, kind = cluster.placement, files.file_systems()
    placement.survey(kind, lambda: cluster.workers_that_deny(files.are_here))
    # The caller's budget decides the blocks, wherever they are cut.
    portable = replace(
        resources,
        jobs=resources.threads,
        default_memory=resources.budget(),
        cluster=None,
        may_start_processes=False,
    )
    job = replace(request.with_paths(Path.absolute), resources=portable)
    renaming = replace(reporter, on_note=lambda note: reporter.on_note(as_given(note)))
    messages = ToWorker(files.folder, renaming)
    while True:
        with placement.reserve(kind) as worker:
            if worker is None:
                return "no free worker sees the same files, and writes as the same user"
            # The first files of a batch are placed before the others are counted.
            if resources.sharers < cluster.size:
                messages.announce_spare_threads()
            folder = files.folder if placement.all_see(kind) else None
            future = cluster.submit_to(worker, _complete, job, files, cluster.size, folder)
            while not wait([future], _SECONDS_BETWEEN_MESSAGES).done:
                messages.receive()
                if placement.has_spare_threads:
                    messages.announce_spare_threads()
            outcome = future.result()
        if isinstance(outcome, _Unseen):
            placement.exclude(kind, outcome.worker)
            continue
        if isinstance(outcome, str):
            return outcome
        for note in outcome.notes:
            messages.show(note)
        reporter.on_progress(1)
        return replace(
            outcome,
            input=str(request.input),
            output=str(request.output),
            notes=tuple(map(as_given, outcome.notes)),
            settings=(outcome.settings or {}) | request.holes.as_dict(),
        )


def _complete(
    request: FillRequest, files: SharedFiles, size: int, folder: Path | None
) -> FillRecord | _Unseen | str:
    """Runs on a worker, which may be another than the one that was chosen."""
    if not files.are_here():
        return _Unseen(own_address())
    from trbu_cli.commands.complete import run_fill

    messages, budget = ToCaller(files.folder), request.resources.budget()
    threads = min(request.resources.threads, usable_cores())
    peers = Peers(size, messages.has_spare_threads, folder)
    resources = replace(request.resources, jobs=threads, cluster=peers)
    try:
        shared = with_share(request, resources, budget, -(-budget // memory_for_a_job()))
        return run_fill(shared, messages.reporter())
    except Exception as fault:
        return f"on the worker {own_address()}, {describe(fault)[0]}"


def _as_given(paths: list[Path]) -> Callable[[str], str]:
    """Puts these paths into a worker's text as the user wrote them. The worker's are absolute."""
    given = {str(path.absolute()): str(path) for path in paths}
    pattern = "|".join(map(re.escape, sorted(given, key=len, reverse=True)))
    return partial(edited, edit=partial(re.sub, pattern, lambda found: given[found[0]]))
