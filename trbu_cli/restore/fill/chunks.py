"""Filling an input's chunks as they come: an array at once, a clip's frames in windows."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

from trbu_cli.core.chunk import MaskedChunk
from trbu_cli.core.model import Progress
from trbu_cli.core.settings import Settings
from trbu_cli.restore.fill.array import fill_samples, with_method
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.log import FillLog
from trbu_cli.restore.fill.windows import Windows
from trbu_cli.runtime.resources import Resources


@dataclass
class ChunkFiller:
    """One pass over an input. Afterwards `settings` names the method, and the rest is set."""

    settings: Settings
    resources: Resources
    progress: Progress  # takes the number of chunks that are solved
    span: tuple[float, float] | None = None  # a clip's black and white, where its format says
    log: FillLog = field(default_factory=FillLog)
    seconds: float = 0  # for a clip, this includes reading and writing

    def fill(self, chunks: Iterator[MaskedChunk]) -> Iterator[MaskedChunk]:
        """Yield each chunk once its targets are filled."""
        started = time.perf_counter()
        chunk, mask = next(chunks)
        if not chunk.is_frame:
            result = fill_samples(
                chunk.samples(), mask, self.settings, self.resources, self.progress
            )
            self.settings, self.seconds = result.settings, result.seconds
            self.log = FillLog(result.changes, result.notes)
            yield chunk, mask
            return
        self.settings = with_method(self.settings, visual=True)
        windows = Windows(Filler(self.settings, self.resources, span=self.span), self.progress)
        yield from windows.fill(chain([(chunk, mask)], chunks))
        self.log, self.seconds = windows.log, time.perf_counter() - started
