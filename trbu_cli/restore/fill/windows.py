"""Filling a clip of any length, a window of frames at a time.

A window starts with the last frames that were filled, which now count as known: so there is no
jump at its edge, and what was once seen is carried on. It ends with frames that are only looked
at, and are filled by the next window.
"""

import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from trbu_cli.core.boxes import boxes_around
from trbu_cli.core.layers import Area, Layer
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.core.settings import Factors, Settings
from trbu_cli.methods import solver_for
from trbu_cli.restore.fill import blocks
from trbu_cli.restore.fill.cuts import Thumbnail, find_cuts
from trbu_cli.restore.fill.filler import History

_SHORTEST, _LONGEST = 16, 64  # frames
_LONGEST_WHOLE = 128  # for a method that models its window as a whole
_HELD_PIXELS = 100_000_000
_SOLVED_PIXELS = 8_000_000
_CARRIED = 4
_CONTEXT_FRAMES = 4
_MARGIN = 5  # cells around the holes

# Fills (frames, rows, columns, channels) in place.
Solve = Callable[[Array, Booleans, Progress], History]


@dataclass
class Slot:
    """A frame on its way through the windows."""

    layers: list[Layer]
    missing: Booleans  # (rows, columns, 1 or channels), lying as the layers do
    holed: Booleans = field(init=False)  # by cell
    change: float | None = field(init=False)  # from the last frame; None if it is lost


@dataclass
class Windows:
    """One pass over a clip, and the record of its solves."""

    settings: Settings
    solve: Solve
    memory: int | None  # the user's limit; what happens to be free does not change the windows
    progress: Callable[[float], None]  # takes the number of frames done
    changes: tuple[float, ...] = ()  # the longest history
    notes: dict[str, None] = field(default_factory=dict)

    def filled(self, slots: Iterable[Slot]) -> Iterator[Slot]:
        """Yield each frame once its holes are filled."""
        window: list[Slot] = []
        carried = done = 0
        for slot in _surveyed(slots):
            if self._is_full(window):
                # Far frames matter to a logo, but hardly to samples that are missing everywhere.
                is_dense = np.median([held.holed.mean() for held in window]) > 0.5
                end = len(window) - (_CARRIED if is_dense else len(window) // 3)
                self._fill(window, range(carried, end), done)
                yield from window[carried:end]
                done += end - carried
                window = [*map(_as_known, window[end - _CARRIED : end]), *window[end:]]
                carried = _CARRIED
            window.append(slot)
        self._fill(window, range(carried, len(window)), done)
        yield from window[carried:]

    def _is_full(self, window: list[Slot]) -> bool:
        if len(window) < _SHORTEST or all(slot.change is None for slot in window):
            return False
        rows, columns, _ = window[0].missing.shape
        held = min(_HELD_PIXELS, (self.memory or 8 * _HELD_PIXELS) // 8)
        if names_frames(self.settings):
            return False
        if len(window) >= longest_window(self.settings) or len(window) * rows * columns >= held:
            return True
        if window[-1].change is None:  # lost frames wait for the one that ends their run
            return False
        solved = min(_SOLVED_PIXELS, held // 4)
        return len(window) * sum(map(_pixels, _areas(window))) >= solved

    def _fill(self, window: list[Slot], wanted: range, done: int) -> None:
        _return_free_memory()
        is_local = solver_for(self.settings, visual=True).local
        cuts = find_cuts([slot.change for slot in window]) if is_local else []
        has_factors = Factors.given_in(self.settings.vdt) is not None
        pieces = []
        for first, last in pairwise([0, *cuts, len(window)]):
            for area in _areas(window[first:last], whole=has_factors):
                holed = [t for t in range(first, last) if window[t].missing[area].any()]
                if holed[0] < wanted.stop:
                    context = _CONTEXT_FRAMES if is_local else len(window)
                    span = range(max(holed[0] - context, first), min(holed[-1] + 1 + context, last))
                    pieces.append((span, area))
        for index, (span, area) in enumerate(pieces):

            def report(share: float, index: int = index) -> None:
                self.progress(done + len(wanted) * (index + share) / len(pieces))

            self._fill_piece(window[span.start : span.stop], area, wanted.stop - span.start, report)
        _return_free_memory()
        self.progress(done + len(wanted))

    def _fill_piece(self, slots: list[Slot], area: Area, count: int, progress: Progress) -> None:
        """Solve an area of these frames, and store the first `count` of them."""
        missing = np.stack(np.broadcast_arrays(*(slot.missing[area] for slot in slots)))
        for index, layers in enumerate(zip(*(slot.layers for slot in slots), strict=True)):
            holes = missing[..., layers[0].channels] if missing.shape[3] > 1 else missing
            if not holes.any():
                continue
            first = layers[0].read(area, holes[0])
            data = np.empty((len(layers), *first.shape), first.dtype)
            for t, layer in enumerate(layers):
                data[t] = layer.read(area, holes[t])
            changes, notes = self.solve(data, holes, (lambda _: None) if index else progress)
            for layer, values, hole in zip(layers[:count], data, holes, strict=False):
                if hole.any():
                    layer.write(area, values, hole)
            self.changes = max(self.changes, changes, key=len)
            self.notes.update(dict.fromkeys(notes))


def longest_window(settings: Settings) -> int:
    """The most frames that are solved together."""
    return _LONGEST if solver_for(settings, visual=True).local else _LONGEST_WHOLE


def names_frames(settings: Settings) -> bool:
    """Whether the settings were chosen for the whole clip, and would not fit a window."""
    factors = Factors.given_in(settings.vdt)
    return bool((factors and factors.frames) or settings.weights)


def _return_free_memory() -> None:
    """Frames leave gaps in glibc's heap, which it would keep, so that later windows took more."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _surveyed(slots: Iterable[Slot]) -> Iterator[Slot]:
    last: Thumbnail | None = None
    for slot in slots:
        slot.holed, slot.change = blocks.cells(slot.missing[None])[0], None
        if not slot.missing.all():
            thumbnail = Thumbnail.of(slot.layers[0].preview(), slot.missing)
            slot.change, last = last.change_to(thumbnail) if last else 0.0, thumbnail
        yield slot


def _as_known(slot: Slot) -> Slot:
    known = Slot(slot.layers, np.broadcast_to(False, (*slot.missing.shape[:2], 1)))
    known.holed, known.change = np.zeros_like(slot.holed), slot.change or 0.0
    return known


def _areas(slots: list[Slot], *, whole: bool = False) -> list[Area]:
    """Rectangles, apart from each other, around the holes of these frames."""
    from scipy.ndimage import maximum_filter

    holed = np.any([slot.holed for slot in slots], axis=0)
    if not holed.any():
        return []
    near = np.ones_like(holed) if whole else maximum_filter(holed, 2 * _MARGIN + 1)
    rows, columns, _ = slots[0].missing.shape
    return [box.in_pixels(rows, columns).slices for box in boxes_around(near)]


def _pixels(area: Area) -> int:
    return int((area[0].stop - area[0].start) * (area[1].stop - area[1].start))
