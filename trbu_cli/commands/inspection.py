"""What `trbu inspect` tells of a file: what was read, its unfoldings, and the plan of its fill."""

import math
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from trbu_cli.commands.intake.damage import find_damage
from trbu_cli.commands.intake.reading import is_clip, read_input
from trbu_cli.commands.outcome import RECORD_VERSION, strict
from trbu_cli.commands.request import Request
from trbu_cli.core.layout import as_visual
from trbu_cli.core.mask import unbroadcast
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.scale import Scale
from trbu_cli.core.settings import Settings
from trbu_cli.io import formats
from trbu_cli.restore.fill.array import fill, needs_windows, with_method
from trbu_cli.restore.fill.budget import Budget, fitting_plan, is_cut, needs
from trbu_cli.restore.fill.job import Job
from trbu_cli.restore.fill.survey import Survey, usable
from trbu_cli.restore.fill.windows import longest_window
from trbu_cli.tensor import spectra
from trbu_cli.tensor.vdt import Tensorization

_MOST_ENTRIES = 1_000_000  # whose spectra are taken
_MOST_FILLED = 250_000  # of a plain tensor, which the paper's method must fill first
_MOST_HELD = 100_000_000  # entries of a clip


@dataclass(frozen=True)
class _Subject:
    facts: dict[str, Any]
    data: Array  # visual data as (frames, rows, columns, channels); of a clip, its first holes
    missing: Booleans
    void: Booleans  # the part of it that holds no true value
    notes: list[str]


def inspect_file(request: Request, rank_error: float | None) -> dict[str, Any]:
    """The JSON record. `rank_error` is the relative error that a rank may leave."""
    subject = _read_clip(request) if is_clip(request) else _read_array(request)
    data, facts, visual = subject.data, subject.facts, subject.facts["layout"] is not None
    survey = Survey.of(data, subject.missing, visual=visual)
    low, high = float(survey.lows.min()), float(survey.highs.max())
    scale = Scale.of(data.dtype, low, high, visual=visual)
    # The default method has no use for factors, but they shape the unfoldings that are shown.
    vdt, settings = request.settings.vdt, request.settings
    settings = with_method(settings if settings.method else Settings(), visual=visual)
    frames = facts.pop("frames", len(data))
    tensor = Tensorization.plan((frames, *data.shape[1:]), vdt) if visual else None
    job = Job(data, unbroadcast(subject.missing), visual, scale, settings)
    error = rank_error or (0.05 if visual else 0.001)
    record = {"version": RECORD_VERSION, "input": str(request.input), **facts}
    record |= {
        "missing_share": facts["missing"] / math.prod(facts["shape"]),
        "min": low,
        "max": high,
        "vdt": str(tensor.factors) if tensor and tensor.factors else None,
        "tensor_shape": tensor.shape if tensor else data.shape,
        **_ranks(subject, request, error, whole=frames == len(data)),
        **_plan(job, request, frames),
    }
    return strict(record | {"notes": [*subject.notes, *survey.notes]})


def _read_array(request: Request) -> _Subject:
    content, format = read_input(request)
    damage = find_damage(content, request.holes, seed=request.settings.seed, limits=request.limits)
    data, layout = content.data, content.layout
    facts = _facts(format.name, data.shape, data.dtype.name, layout)
    facts["missing"] = int(np.count_nonzero(damage.missing))
    void = _void(damage.missing, damage.void, request)
    arrays = [as_visual(a, layout) if layout else a for a in (data, damage.missing, void)]
    return _Subject(facts, arrays[0], arrays[1], arrays[2], [*content.notes, *damage.notes])


def _read_clip(request: Request) -> _Subject:
    from trbu_cli.commands.intake.clip_reading import notes_on_gaps, open_damaged

    clip, damage = open_damaged(request)
    settings = with_method(Settings(method=request.settings.method), visual=True)
    most = min(max(_MOST_HELD // math.prod(clip.shape[1:]), 2), longest_window(settings))
    held: list[tuple[Array, Booleans, Booleans]] = []
    count = missing = 0
    with closing(damage.frames()) as frames:
        for marked in frames:
            holes = np.broadcast_to(marked.missing, clip.shape[1:])
            if not missing and holes.any():
                del held[:-1]  # the window starts where the holes do
            count, missing = count + 1, missing + int(np.count_nonzero(holes))
            if len(held) < most:
                held.append((marked.frame.pixels(), holes, _void(holes, marked.void, request)))
    name = "frames" if request.frame_rate else formats.identify(request.input).name
    facts = _facts(name, (count, *clip.shape[1:]), clip.dtype.name, "tyxc")
    data, holes, void = map(np.stack, zip(*held, strict=True))
    notes = [*damage.notes, *notes_on_gaps(clip)]
    return _Subject(facts | {"missing": missing, "frames": count}, data, holes, void, notes)


def _facts(format: str, shape: tuple[int, ...], dtype: str, layout: str | None) -> dict[str, Any]:
    return {"format": format, "shape": shape, "dtype": dtype, "layout": layout}


def _void(missing: Booleans, void: Booleans | None, request: Request) -> Booleans:
    """What an experiment drops at random is still there to be looked at."""
    holes = request.holes
    if (
        holes.sample_rate is None
        or replace(holes, sample_rate=None, sampling="entry").names_a_source
    ):
        return missing
    return np.broadcast_to(False if void is None else void, missing.shape)


def _ranks(subject: _Subject, request: Request, error: float, *, whole: bool) -> dict[str, Any]:
    visual, has_gaps = subject.facts["layout"] is not None, unbroadcast(subject.void).any()
    part = _middle(subject.data.shape, _MOST_FILLED if has_gaps and not visual else _MOST_ENTRIES)
    data, gaps = subject.data[part], ~usable(subject.data[part], subject.void[part])
    whole = whole and data.shape == subject.data.shape
    if not whole:
        subject.notes.append("the unfoldings are those of a part from the middle of the data")
    if gaps.all():
        subject.notes.append("nothing is known of that part, so it has no spectra")
        data = np.zeros(data.shape)
    elif gaps.any():
        method = "smooth" if visual else "trbu"
        data = fill(data, gaps, "tyxc" if visual else None, Settings(method=method)).data
        subject.notes.append(f"the spectra are of a fill by {method}, so the ranks may be too low")
    tensor = data.astype(float)
    if visual:
        vdt = request.settings.vdt if whole or request.settings.vdt == "none" else "auto"
        tensor = Tensorization.plan(data.shape, vdt).forward(tensor)
    found = spectra.unfoldings(tensor, error)
    samples = round(tensor.size * (1 - np.count_nonzero(subject.missing[part]) / data.size))
    ratio = samples / min(unfolding.df for unfolding in found)
    return {
        "unfolded_shape": tensor.shape,
        "rank_error": error,
        "unfoldings": [asdict(unfolding) for unfolding in found],
        "samples_per_df": ratio,
        "samples": spectra.verdict(ratio),
    }


def _middle(shape: tuple[int, ...], most: int) -> tuple[slice, ...]:
    """A part of a ring has the ring's ranks, as long as it is large enough to show them."""
    sizes = list(shape)
    while math.prod(sizes) > most:
        sizes[sizes.index(max(sizes))] = (max(sizes) + 1) // 2
    return tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(shape, sizes, strict=True))


def _plan(job: Job, request: Request, frames: int) -> dict[str, Any]:
    in_windows = job.visual and needs_windows(frames, job.settings)
    if in_windows:
        window = slice(longest_window(job.settings))
        job = replace(job, stored=job.stored[window], marked=unbroadcast(job.missing[window]))
    budget = Budget.of(request.resources, job.stored.nbytes + job.marked.nbytes)
    if not job.marked.any():
        blocks, needed = 0, 0
    elif is_cut(job, budget):
        plan = fitting_plan(job, budget, deep_apart=True)
        blocks, needed = len(plan), needs(job, plan)
    else:
        blocks, needed = 1, job.stored.size * job.solver.bytes_per_entry
    return {
        "method": job.settings.method,
        "blocks": blocks,
        "window_frames": len(job.stored) if in_windows else None,
        "memory": budget.held + needed,
        "memory_allowed": budget.total,
    }
