"""Filling a clip of any length, a window of frames at a time.

A window starts with the last frames that were filled, which now count as known: so there is no
jump at its edge, and what was once seen is carried on. It ends with frames that are only looked
at, and are filled by the next window.
"""

import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress, pairwise
from typing import TYPE_CHECKING

import numpy as np

from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.chunk import ArrayChunk
from trbu_cli.core.mask import Mask, unbroadcast
from trbu_cli.core.model import Array, Booleans, Progress, progress_between
from trbu_cli.core.samples import Samples
from trbu_cli.core.settings import Factors, Settings
from trbu_cli.imaging.borders import Bar, find_bars
from trbu_cli.imaging.cuts import find_cuts
from trbu_cli.methods import Solver
from trbu_cli.restore.fill.borders import fill_apart
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.held_frames import HeldFrame, MaskedFrame, as_known, fastest, measured
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.ranges import KnownRanges

if TYPE_CHECKING:
    from trbu_cli.restore.fill.areas import Area

_SHORTEST, _LONGEST = 16, 64  # frames
_LONGEST_WHOLE = 128  # for a method that models its window as a whole
_HELD_PIXELS = 100_000_000
_SOLVED_PIXELS = 8_000_000
_CARRIED = 4
_BAR_FRAMES = 3  # in which bars are looked for

# Changes the mask's targets in a part of the data. `Filler.fill` is the plainest.
FillPart = Callable[[Filler, Array, Mask, Progress], FillLog]


@dataclass
class Windows:
    """One pass over a clip, and the record of its solves."""

    filler: Filler
    fill_part: FillPart
    progress: Progress  # takes the number of frames done
    log: FillLog = field(default_factory=FillLog)

    def fill(self, frames: Iterable[MaskedFrame]) -> Iterator[MaskedFrame]:
        """Yield each frame once its targets are filled."""
        window: list[HeldFrame] = []
        carried = done = 0
        for frame in measured(frames):
            if self._is_full(window):
                # Far frames matter to a logo, but hardly to samples that are missing everywhere.
                is_dense = np.median([held.holed.mean() for held in window]) > 0.5
                end = len(window) - (_CARRIED if is_dense else len(window) // 3)
                self._fill(window, range(carried, end), done)
                yield from (held.source for held in window[carried:end])
                done += end - carried
                window = [*map(as_known, window[end - _CARRIED : end]), *window[end:]]
                carried = _CARRIED
            window.append(frame)
        self._fill(window, range(carried, len(window)), done)
        yield from (held.source for held in window[carried:])

    def _is_full(self, window: list[HeldFrame]) -> bool:
        if len(window) < _SHORTEST or all(frame.change is None for frame in window):
            return False
        rows, columns, _ = window[0].mask.target.shape
        # Only the user's limit counts: what happens to be free must not change the windows.
        limit = self.filler.resources.memory
        held = min(_HELD_PIXELS, max(limit - self.filler.held, 1) // 8 if limit else _HELD_PIXELS)
        if _is_tied_to_length(self.filler.settings):
            return False
        if (
            len(window) >= longest_window(self.filler.solver)
            or len(window) * rows * columns >= held
        ):
            return True
        if window[-1].change is None:  # lost frames wait for the one that ends their run
            return False
        solved = min(_SOLVED_PIXELS, held // 4)
        # The areas are solved one at a time, so the largest sets the memory.
        areas = self._areas(window) if len(window) % _CARRIED == 0 else []
        return max((area.cells for area in areas), default=0) * CELL**2 >= solved

    def _areas(self, frames: list[HeldFrame]) -> list["Area"]:
        from trbu_cli.restore.fill.areas import areas_in_all_frames, areas_of  # these need SciPy

        holed, (rows, columns, _) = (
            np.array([it.holed for it in frames]),
            frames[0].mask.target.shape,
        )
        if self.filler.solver.local:
            covered = np.array([it.covered for it in frames])
            return areas_of(holed, covered, (rows, columns), partial(fastest, frames))
        has_factors = Factors.given_in(self.filler.settings.vdt) is not None
        return areas_in_all_frames(holed, (rows, columns), is_cropped=not has_factors)

    def _fill(self, window: list[HeldFrame], wanted: range, done: int) -> None:
        _return_free_memory()
        is_local = self.filler.solver.local
        cuts = find_cuts([frame.change for frame in window]) if is_local else []
        pieces = [
            (first, area)
            for first, last in pairwise([0, *cuts, len(window)])
            for area in (self._areas(window[first:last]) if first < min(last, wanted.stop) else ())
            if area.holed[area.frames.start : wanted.stop - first, *area.box.slices].any()
        ]
        ends = np.linspace(done, done + len(wanted), len(pieces) + 1)
        for (first, area), (start, end) in zip(pieces, pairwise(ends), strict=True):
            frames = [window[first + t] for t in area.frames]
            box = area.box.in_pixels(*frames[0].mask.target.shape[:2])
            is_wanted = np.add(first, area.frames) < wanted.stop
            own = (
                area.holed[area.frames, *area.box.slices]
                & (is_wanted | (not is_local))[:, None, None]
            )
            self._fill_piece(
                frames, box, own, [*is_wanted], progress_between(self.progress, start, end)
            )
        _return_free_memory()
        self.progress(done + len(wanted))

    def _fill_piece(
        self,
        frames: list[HeldFrame],
        box: Box,
        cells: Booleans,
        is_wanted: list[bool],
        progress: Progress,
    ) -> None:
        """Solve the holes in these `cells` of a box, and store the frames that are wanted."""
        masks = [
            _within(frame.mask[box.slices], frame.holed[box.in_cells().slices], own)
            for frame, own in zip(frames, cells, strict=True)
        ]
        step = len(frames) // _BAR_FRAMES + 1
        stack, whole = (
            [frame.layers for frame in frames],
            [it.mask.missing for it in frames[::step]],
        )
        previews = [layers[0].preview() for layers in stack[::step]]
        if self.filler.solver.local and any(it.source[0].is_interlaced for it in frames):
            # Upper fields, then lower ones backwards: a hole is filled from lines of its own
            # parity, and yet both get the same guess of what no frame shows.
            upper, lower = zip(*(frame.source[0].fields() for frame in frames), strict=True)
            fields, is_wanted = [*upper, *lower[::-1]], is_wanted + is_wanted[::-1]
            masks = [
                mask[rows,] for mask, (rows, _) in zip(masks + masks[::-1], fields, strict=True)
            ]
            stack, box = (
                [layers for _, layers in fields],
                Box.between(box.top // 2, box.left, box.bottom // 2, box.right),
            )
            previews, whole = ([each[::2] for each in planes] for planes in (previews, whole))
        area, stacked, bars = box.slices, Mask.stack(masks), _bars_of(self.filler, previews, whole)

        def fill(data: Array, mask: Mask, progress: Progress) -> FillLog:
            # Denoising and weights read the samples again after a solve that took them for holes.
            is_scratch = mask.weight is None and not self.filler.settings.denoise
            log = self.fill_part(replace(self.filler, is_scratch=is_scratch), data, mask, progress)
            return replace(log, denoised=tuple(compress(log.denoised, is_wanted)))

        for index, layers in enumerate(zip(*stack, strict=True)):
            mask = stacked.map(partial(_of_channels, layers[0].channels))
            if not mask.target.any():
                continue
            first = layers[0].read(area, mask.missing[0])
            planes = np.empty((first.shape[2], len(layers), *first.shape[:2]), first.dtype)
            data = np.moveaxis(planes, 0, 3)  # as the solvers hold it
            for t, layer in enumerate(layers):
                data[t] = layer.read(area, mask.missing[t])
            report = (lambda _: None) if index else progress
            self.log += fill_apart(bars, box, data, mask, fill, report)
            for layer, values, target in compress(
                zip(layers, data, mask.target, strict=True), is_wanted
            ):
                if target.any():
                    layer.write(area, values, target)


def fill_array(
    filler: Filler, fill_part: FillPart, data: Array, mask: Mask, progress: Progress
) -> FillLog:
    """Data that is in memory: in windows if it is a clip that needs them, else as one part."""
    mask = mask.broadcast_to(data.shape)
    if not unbroadcast(mask.target).any():
        return FillLog()
    if needs_windows(len(data), filler):
        span = KnownRanges.of(data, mask.missing, visual=True).span
        filler = replace(filler, span=span, held=data.nbytes + mask.nbytes)
        windows = Windows(filler, fill_part, lambda frames: progress(frames / len(data)))
        mask = mask.map(lambda array: array[..., : unbroadcast(array).shape[3]])
        frames = (ArrayChunk(Samples(data=frame, layout="yxc")) for frame in data)
        for _ in windows.fill((frame, mask[t,]) for t, frame in enumerate(frames)):
            pass
        log = windows.log
    elif filler.visual:
        bars, whole = _bars_of(filler, [data[0]], [mask.missing[0]]), Box(0, 0, *data.shape[2:0:-1])
        log = fill_apart(
            bars, whole, data, mask.map(unbroadcast), partial(fill_part, filler), progress
        )
    else:
        log = fill_part(filler, data, mask.map(unbroadcast), progress)
    progress(1)
    return log


def needs_windows(frames: int, filler: Filler) -> bool:
    """A local method also needs them to find the cuts between shots."""
    if not filler.visual or filler.settings.classes:
        return False
    if filler.solver.local:
        return frames > 1
    return frames > longest_window(filler.solver) and not _is_tied_to_length(filler.settings)


def longest_window(solver: Solver) -> int:
    """The most frames that are solved together."""
    return _LONGEST if solver.local else _LONGEST_WHOLE


def _bars_of(filler: Filler, frames: Sequence[Array], missing: Sequence[Booleans]) -> list[Bar]:
    """The published methods see the whole picture, as their papers have it."""
    if not filler.solver.local or filler.settings.classes:
        return []
    channels = frames[0].shape[2]
    return find_bars(frames, [marks[..., :channels] for marks in missing])


def _is_tied_to_length(settings: Settings) -> bool:
    """Whether the settings were chosen for the whole clip, and would not fit a window."""
    factors = Factors.given_in(settings.vdt)
    return bool((factors and factors.frames) or settings.weights)


def _return_free_memory() -> None:
    """Frames leave gaps in glibc's heap, which it would keep, so that later windows took more."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _within(mask: Mask, holed: Booleans, cells: Booleans) -> Mask:
    """Its targets in these cells. `holed` are those that have any."""
    if not (holed & ~cells).any():
        return mask
    rows, columns, _ = mask.target.shape
    inside = cells.repeat(CELL, 0).repeat(CELL, 1)[:rows, :columns, None]
    return replace(mask, target=mask.target & inside)


def _of_channels(channels: slice, marks: Array) -> Array:
    return marks[..., channels] if marks.shape[3] > 1 else marks
