"""From an array and its holes to the filled array: check, cut into blocks, solve, merge."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trbu_cli.core.layers import layers_of
from trbu_cli.core.layout import as_visual, check_layout
from trbu_cli.core.mask import unbroadcast
from trbu_cli.core.model import Array, Booleans, Progress, Result
from trbu_cli.core.settings import Settings
from trbu_cli.methods import default_method, solver_for
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.survey import Survey
from trbu_cli.restore.fill.windows import Slot, Windows, longest_window, names_frames
from trbu_cli.runtime.resources import Resources


def fill(
    data: Array,
    missing: Booleans,
    layout: str | None,
    settings: Settings,
    *,
    resources: Resources | None = None,
    progress: Progress | None = None,
    in_place: bool = False,
) -> Result:
    """Fill the entries of `data` where `missing`, which broadcasts to its shape, is true.

    Without a `layout` the data is a plain tensor. Faults in the data and the settings are raised
    before the solve begins.
    """
    visual = layout is not None
    settings = with_method(settings, visual=visual)
    resources = resources or Resources()
    report = progress or (lambda _: None)
    started = time.perf_counter()
    filled = data if in_place else data.copy(order="K")
    canvas, holes = filled, np.broadcast_to(missing, data.shape)
    if layout is not None:
        layout = check_layout(layout, data.shape)
        canvas, holes = as_visual(canvas, layout), as_visual(holes, layout)
    marked = unbroadcast(holes)
    if not marked.any():
        return Result(filled, 0, time.perf_counter() - started, settings)

    if visual and needs_windows(len(canvas), settings):
        span, held = Survey.of(canvas, holes, visual=True).span, canvas.nbytes + marked.nbytes
        windows = windows_for(settings, resources, span, lambda n: report(n / len(canvas)), held)
        frames = zip(canvas, holes[..., : marked.shape[3]], strict=True)
        for _ in windows.filled(Slot(layers_of(f, last_apart=False), m) for f, m in frames):
            pass
        changes, notes = windows.changes, tuple(windows.notes)
    else:
        changes, notes = Filler(settings, resources, visual).fill(canvas, marked, report)
    report(1)
    return Result(filled, len(changes), time.perf_counter() - started, settings, changes, notes)


def windows_for(
    settings: Settings,
    resources: Resources,
    span: tuple[float, float] | None,
    progress: Callable[[float], None],
    held: int = 0,
) -> Windows:
    """Ready to fill a clip whose values run through `span`. `progress` takes the frames done.

    `held` bytes of the memory are taken already.
    """
    settings = with_method(settings, visual=True)
    filler = Filler(settings, resources, span=span, held=held)
    memory = resources.memory and max(resources.memory - held, 1)
    return Windows(settings, filler.fill, memory, progress)


def with_method(settings: Settings, *, visual: bool) -> Settings:
    settings = replace(settings, method=settings.method or default_method(visual=visual))
    solver_for(settings, visual=visual)
    return settings


def needs_windows(frames: int, settings: Settings) -> bool:
    """A local method also needs them to find the cuts between shots."""
    if solver_for(settings, visual=True).local:
        return frames > 1
    return frames > longest_window(settings) and not names_frames(settings)
