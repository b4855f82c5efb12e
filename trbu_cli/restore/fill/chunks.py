"""Filling an input's chunks as they come: an array at once, a clip's frames in windows."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from trbu_cli.core.chunk import Chunk, MaskedChunk
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Progress
from trbu_cli.core.settings import Settings
from trbu_cli.restore.fill.array import fill_samples, with_method
from trbu_cli.restore.fill.bounds import Bounds
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.windows import Windows
from trbu_cli.restore.selection.kept import KeptPlans
from trbu_cli.runtime.resources import Resources

_WRITING_SHARE = 0.25  # of a frame's time


@dataclass
class ChunkFiller:
    """One pass over an input. Afterwards `settings` names the method, and the rest is set."""

    settings: Settings
    resources: Resources
    progress: Progress
    length: int = 1  # how many chunks are expected
    span: tuple[float, float] | None = None  # a clip's black and white, where its format says
    log: FillLog = field(default_factory=FillLog)
    seconds: float = 0  # for a clip, this includes reading and writing
    shares: list[float] = field(default_factory=list)  # of each chunk, that was filled
    filled: int = 0  # entries
    left_alone: bool = False  # whether any sample was
    kept: KeptPlans = field(default_factory=KeptPlans)
    unblended: bool = False  # whether any sample was
    _solved: float = 0  # frames

    def fill(self, chunks: Iterator[MaskedChunk]) -> Iterator[MaskedChunk]:
        """Yield each chunk once its targets are filled."""
        chunks = map(_unblended, chunks)
        first = next(chunks)
        size = first[0].pixels().size
        filled = (
            self._fill_frames(chain([first], chunks)) if first[0].is_frame else self._fill(first)
        )
        for chunk, mask in filled:
            is_unblended = mask.unblend is not None and not self.settings.denoise
            changed = mask.target if is_unblended else mask.without_corrections().target
            count = int(np.count_nonzero(changed)) * (size // changed.size)
            self.filled += count
            self.unblended |= is_unblended and bool((mask.target & ~mask.missing).any())
            self.left_alone |= mask.missing is not mask.target
            self.shares.append(count / size)
            yield chunk, mask

    def _fill(self, only: MaskedChunk) -> Iterator[MaskedChunk]:
        chunk, mask = only
        result = fill_samples(
            chunk.samples(), mask, self.settings, self.resources, self.progress, self.kept
        )
        self.settings, self.seconds = result.settings, result.seconds
        self.log = FillLog(result.changes, result.notes, result.model, result.held_out_rmse)
        yield only

    def _fill_frames(self, frames: Iterator[MaskedChunk]) -> Iterator[MaskedChunk]:
        started, self.settings = time.perf_counter(), with_method(self.settings, visual=True)
        windows = Windows(Filler(self.settings, self.resources, span=self.span), self._advance)
        for frame in windows.fill(frames):
            _keep_frame_in_range(*frame, self.settings)
            yield frame
            self._advance(self._solved)
        self.log = windows.log.with_denoising_note() if self.settings.denoise else windows.log
        self.seconds = time.perf_counter() - started

    def _advance(self, solved: float) -> None:
        self._solved, unwritten = solved, solved - len(self.shares)
        self.progress(min((solved - _WRITING_SHARE * unwritten) / max(self.length, 1), 1))


def _unblended(masked: MaskedChunk) -> MaskedChunk:
    if unblend := masked[1].unblend:
        unblend()
    return masked


def _keep_frame_in_range(frame: Chunk, mask: Mask, settings: Settings) -> None:
    """A video's samples have no sign, so only a range that the user gives concerns them."""
    if settings.range is not None or frame.may_have_nodata:
        colours, everything = frame.layers()[0], (slice(None), slice(None))
        mask = mask.map(frame.as_stored)
        mask = mask.map(lambda marks: marks[..., colours.channels] if marks.shape[2] > 1 else marks)
        values = colours.read(everything, mask.missing)
        Bounds.of(values, mask.missing, settings).apply(values, mask.target)
        colours.write(everything, values, mask.target)
