"""Solving a plan's blocks, here or on a cluster, and merging them in the plan's order."""

from collections.abc import Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from trbu_cli.core.mask import index_of
from trbu_cli.core.model import Array, Progress, progress_between
from trbu_cli.methods.solve import Solution
from trbu_cli.restore.fill.blocks import Block
from trbu_cli.restore.fill.job import Job
from trbu_cli.runtime.resources import Resources
from trbu_cli.runtime.workers import bounded_map

Solutions = Generator[Solution, None, None]


def fill_blocks(
    job: Job, plan: list[Block], resources: Resources, affordable: int, progress: Progress
) -> tuple[float, ...]:
    """Fill `job` in place, `affordable` blocks at a time at most. Returns the longest history."""
    source, mask = job, job.mask
    if mask.target is not mask.missing and (mask.target & ~mask.missing).any():
        # Or a block would learn from samples that an earlier one has corrected, or is correcting.
        source = replace(job, stored=job.stored.copy())
    parts = [source.part(block) for block in plan]
    sizes = [block.pixels for block in plan]
    done = np.cumsum([0, *sizes]) / max(sum(sizes), 1)
    # A few blocks would leave threads idle, so then the threads share the work inside each.
    at_once = min(resources.threads, affordable, sum(sizes) // (2 * max(sizes, default=1)))
    if cluster := resources.cluster:
        solutions = bounded_map(cluster, Job.solve, parts, cluster.in_flight)
    elif at_once > 1:
        solutions = _solve_in_threads(parts, at_once, resources.threads // at_once)
    else:
        solutions = (
            part.solve(resources.threads, progress_between(progress, *done[i : i + 2]))
            for i, part in enumerate(parts)
        )
    changes: tuple[float, ...] = ()
    with closing(solutions):
        for block, solution, share in zip(plan, solutions, done[1:], strict=True):
            _merge(job, block, solution.estimate)
            changes = max(changes, solution.changes, key=len)
            progress(float(share))
    return changes


def _solve_in_threads(parts: list[Job], at_once: int, threads_each: int) -> Solutions:
    ended = Event()

    def stop_if_ended(_: float) -> None:
        if ended.is_set():
            raise CancelledError

    with ThreadPoolExecutor(at_once) as pool:
        try:
            solve = partial(Job.solve, threads=threads_each, progress=stop_if_ended)
            yield from bounded_map(pool, solve, parts, 16 * at_once)
        finally:
            ended.set()


def _merge(job: Job, block: Block, fresh: Array) -> None:
    stored, target = job.stored[block.target_index], job.full_mask.target[block.target_index]
    where = index_of(target)
    earlier = stored[where]
    blend = np.array(fresh).reshape(earlier.shape)
    if block.target != block.core or block.frames.target.start != block.frames.core_from:
        places = where if len(where) > 1 else np.nonzero(target)
        spans = zip(places, block.target_index, strict=False)
        weights = block.weights(*(place + span.start for place, span in spans))
        blended = weights < 1
        # Inside a deep hole nothing has been filled yet, and that hole's own block comes later.
        with np.errstate(all="ignore"):
            earlier = earlier[blended]
            earlier = job.scale.to_working(earlier, np.ones(earlier.shape, bool))
            blend[blended] += ((1 - weights[blended]) * (earlier - blend[blended]).T).T
    with np.errstate(all="ignore"):
        stored[where] = job.scale.to_stored(blend)
