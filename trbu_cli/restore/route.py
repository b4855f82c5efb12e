"""The one route of a fill: choose the strategy, then correct, denoise, fill and bound.

An array is restored at once, and a streamed clip a window of frames at a time.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from trbu_cli.core.chunk import ArrayChunk, Chunk
from trbu_cli.core.errors import InputError
from trbu_cli.core.mask import Mask
from trbu_cli.core.messages import Message
from trbu_cli.core.model import (
    Array,
    Booleans,
    Progress,
    Result,
    progress_between,
    progress_in_parts,
)
from trbu_cli.core.samples import Samples
from trbu_cli.core.settings import Settings
from trbu_cli.methods import RING_FIT
from trbu_cli.restore.fill.bounds import UNPUBLISHED, Bounds, bound_frame
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.grid import Fill, around_the_globe, evenly_spaced
from trbu_cli.restore.fill.held_frames import MaskedFrame
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.windows import Windows, fill_array
from trbu_cli.restore.masks.findings import MaskedChunk
from trbu_cli.restore.strategy import (
    Part,
    as_declared,
    as_tensor,
    filler_for,
    filler_for_part,
    independent_parts,
)
from trbu_cli.runtime.resources import Resources

# Shares of the time.
_WRITING_SHARE = 0.25  # of a frame's
_COLOUR_SHARE = 0.8  # in a picture with alpha
_VISUAL_DENOISING_SHARE, _TENSOR_DENOISING_SHARE = 0.5, 0.75
_FEWEST_LAYERS = 3  # bands or dates of a cube
_CLASSES_NOTE = Message(
    "the values are taken for class codes, so the holes got existing values only: "
    "{--no-classes} treats them as numbers"
)


@dataclass
class Restorer:
    """One pass over an input. Afterwards its other fields say what was done.

    Faults in the data and the settings are raised before the solve begins.
    """

    settings: Settings
    resources: Resources
    progress: Progress = lambda share: None
    length: int = 1  # how many chunks are expected
    span: tuple[float, float] | None = None  # a clip's black and white, where its format says
    filler: Filler = field(init=False)  # its settings name the method
    log: FillLog = field(default_factory=FillLog)
    seconds: float = 0  # for a clip, this includes reading and writing
    shares: list[float] = field(default_factory=list)  # of each chunk, that was filled
    filled: int = 0  # entries
    left_alone: bool = False  # whether any sample was
    corrected: bool = False  # whether any sample was, by a finding's correction
    _solved: float = 0  # frames

    def restore(self, chunks: Iterator[MaskedChunk]) -> Iterator[MaskedFrame]:
        """Yield each chunk once its targets are replaced."""
        first = next(chunks)
        samples = first.chunk.samples() if first.chunk.may_have_nodata else None
        if first.chunk.is_frame and samples and self._is_cube(samples, self.length):
            yield from self._restore_cube([first, *chunks])
        elif first.chunk.is_frame:
            yield from self._restore_frames(chain([first], chunks), first.chunk.samples())
        else:
            self.restore_array(first)
            yield first.chunk, first.mask

    def restore_array(self, masked: MaskedChunk) -> Result:
        """In place."""
        started, samples = time.perf_counter(), masked.chunk.samples()
        is_cube = self._is_cube(samples, 1)
        parts = independent_parts(as_tensor(samples) if is_cube else samples, masked.mask)
        fillers = [filler_for_part(part, self.settings, self.resources) for part in parts]
        self._correct(masked)
        logs = []
        for filler, (part, progress) in zip(
            fillers, progress_in_parts(parts, self.progress), strict=True
        ):
            logs.append(self._with_notes(filler, _fill_and_bound(filler, part, progress)))
        self.log = sum(logs[1:], logs[0])
        self.filler = fillers[int(np.argmax([len(log.changes) for log in logs]))]
        self.seconds = time.perf_counter() - started
        self._count(masked.mask, samples.data.size)
        log, settings = self.log, self.filler.settings
        outcome = log.changes, log.notes, log.model, log.held_out_rmse, log.columns
        return Result(samples.data, len(log.changes), self.seconds, settings, *outcome)

    def fills_locally(self, frame: Chunk) -> bool:
        """Whether a clip of such frames is filled in windows, each from its holes' surroundings."""
        samples = frame.samples()
        if self.settings.denoise or (frame.may_have_nodata and self._is_cube(samples, self.length)):
            return False
        filler = self._filler_for_frames(samples)
        return filler.solver.local and not filler.settings.classes

    def add_pass(
        self, frame: Chunk, shares: list[float], log: FillLog, *, left_alone: bool
    ) -> None:
        """Count the next frames, which another restorer has filled."""
        self.filler, size = self._filler_for_frames(frame.samples()), frame.pixels().size
        self.shares += shares
        self.filled += sum(round(share * size) for share in shares)
        self.log += log
        self.left_alone |= left_alone

    def refill(self, samples: Samples, mask: Mask, progress: Progress) -> None:
        """Fill other holes in the way that was chosen, to test it."""
        samples = samples if self.filler.visual else as_tensor(samples)
        for part, share in progress_in_parts(independent_parts(samples, mask), progress):
            _fill_and_bound(replace(self.filler, span=None), part, share)

    def _is_cube(self, samples: Samples, count: int) -> bool:
        """Whether so many rasters are a series of measurements, whose model can be searched for."""
        has_classes = self.settings.classes or samples.has_classes
        if not (samples.is_raster and self.settings.chooses_a_model) or has_classes:
            return False
        frames, _, _, bands = samples.arranged("tyxc").shape
        fits = count * samples.data.size * RING_FIT.bytes_per_entry <= self.resources.budget()
        return count * frames * bands >= _FEWEST_LAYERS and fits

    def _restore_cube(self, frames: list[MaskedChunk]) -> Iterator[MaskedFrame]:
        """The files of a folder as one array."""
        chunks, masks = zip(*map(self._correct, frames), strict=True)
        first, dates = chunks[0].samples(), np.array([each.date for each in chunks], float)
        cube = Samples(data=np.stack([each.pixels() for each in chunks]), named_axes="tyxc")
        cube.coordinates, cube.wrapping_axis = (
            {0: dates},
            None if first.wrapping_axis is None else 2,
        )
        self.restore_array(MaskedChunk(ArrayChunk(cube), Mask.stack(masks)))
        self.shares, self.filled = [], 0
        for chunk, mask, filled in zip(chunks, masks, cube.data, strict=True):
            chunk.pixels()[...] = filled
            self._count(mask, filled.size)
            yield chunk, mask

    def _restore_frames(
        self, frames: Iterator[MaskedChunk], first: Samples
    ) -> Iterator[MaskedFrame]:
        started, size = time.perf_counter(), first.data.size
        self.filler = filler = self._filler_for_frames(first)
        windows = Windows(self.filler, _denoise_and_fill, self._advance)
        for frame, mask in windows.fill(map(self._correct, frames)):
            bound_frame(frame, mask, filler.settings)
            self._count(mask, size)
            self.log = windows.log
            yield frame, mask
            self._advance(self._solved)
        self.log = self._with_notes(filler, windows.log)
        self.seconds = time.perf_counter() - started

    def _filler_for_frames(self, first: Samples) -> Filler:
        filler = filler_for(as_declared(self.settings, first), self.resources, visual=True)
        return replace(filler, span=self.span)

    def _correct(self, masked: MaskedChunk) -> MaskedFrame:
        chunk, mask, corrections = masked
        if corrections:
            for frame, findings in zip(chunk.frames(), corrections, strict=True):
                for finding in findings:
                    finding.correct(frame)
            self.corrected |= bool((mask.target & ~mask.missing).any())
        return chunk, mask

    def _count(self, mask: Mask, size: int) -> None:
        filled = mask.holes_only().target if self.settings.denoise else mask.target
        count = int(np.count_nonzero(filled)) * (size // filled.size)
        self.filled += count
        self.shares.append(count / size)
        self.left_alone |= mask.missing is not mask.target

    def _with_notes(self, filler: Filler, log: FillLog) -> FillLog:
        if filler.settings.classes and not self.settings.classes:
            return replace(log, notes=(_CLASSES_NOTE, *log.notes))
        return log.with_denoising_note() if self.settings.denoise else log

    def _advance(self, solved: float) -> None:
        self._solved, unwritten = solved, solved - len(self.shares)
        self.progress(min((solved - _WRITING_SHARE * unwritten) / max(self.length, 1), 1))


def fill_samples(
    samples: Samples,
    mask: Mask,
    settings: Settings,
    resources: Resources,
    progress: Progress = lambda share: None,
) -> Result:
    """Replace the mask's targets in `samples.data`, in place."""
    masked = MaskedChunk(ArrayChunk(samples), mask)
    return Restorer(settings, resources, progress).restore_array(masked)


def fill(
    data: Array,
    missing: Booleans,
    layout: str | None,
    settings: Settings,
    *,
    resources: Resources | None = None,
) -> Result:
    """Fill a copy of `data` where `missing` is true. Without a `layout` it is a plain tensor."""
    samples = Samples(data=data.copy(order="K"), layout=layout)
    return fill_samples(samples, Mask.of_holes(missing), settings, resources or Resources())


def _fill_and_bound(filler: Filler, part: Part, progress: Progress) -> FillLog:
    """Alpha or infrared is filled apart from the colours, and is neither denoised nor bounded."""
    samples, mask = part
    data, (colours, *others) = samples.data, map(samples.channels, samples.channel_groups)
    bounds = Bounds.of(data[colours], mask.missing[colours], filler.settings)
    bounds = bounds.by_variable(samples.table) if samples.table else bounds
    if not others or filler.settings.classes:
        fill: Fill = partial(fill_array, filler, _denoise_and_fill)
        if filler.settings.method in UNPUBLISHED and samples.coordinates:
            fill = partial(evenly_spaced, fill, samples.coordinates)
        if filler.settings.method in UNPUBLISHED and samples.wrapping_axis is not None:
            fill = partial(around_the_globe, fill, samples.wrapping_axis)
        log = fill(data, mask, progress)
    else:
        if (last := mask[others[0]].holes_only()).missing.all():
            raise InputError("the last channel is missing entirely: keep some of its pixels known")
        first_part = progress_between(progress, 0, _COLOUR_SHARE)
        log = fill_array(filler, _denoise_and_fill, data[colours], mask[colours], first_part)
        # Weights and step lengths are per axis, and one channel has an axis fewer.
        alone = replace(filler, settings=replace(filler.settings, weights=None, step_length=None))
        rest = progress_between(progress, _COLOUR_SHARE, 1)
        fill_array(alone, Filler.fill, data[others[0]], last, rest)
    bounds.apply(data[colours], mask.target[colours])
    return log


def _denoise_and_fill(filler: Filler, data: Array, mask: Mask, progress: Progress) -> FillLog:
    """A plain tensor, or a group of channels of a picture or of a window's area."""
    if not filler.settings.denoise:
        return filler.fill(data, mask, progress)
    if filler.visual:
        from trbu_cli.restore.denoise.visual import denoise
    else:
        from trbu_cli.restore.denoise.tensor import denoise
    share = _VISUAL_DENOISING_SHARE if filler.visual else _TENSOR_DENOISING_SHARE
    holes, counts = denoise(filler, data, mask, progress_between(progress, 0, share))
    rest = progress_between(progress, share, 1)
    log = filler.fill(data, holes, rest) if holes.target.any() else FillLog()
    return replace(log, denoised=tuple(counts))
