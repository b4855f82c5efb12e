"""The frames of a picture, stack or clip, in any order."""

from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from trbu_cli.commands.report.preview import Previewer
from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import ArrayChunk, Chunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.mask import Mask
from trbu_cli.core.samples import Samples
from trbu_cli.io.reader import Reader
from trbu_cli.io.video.clip import Clip
from trbu_cli.restore.masks.build import MaskBuilder
from trbu_cli.restore.masks.spec import MaskSpec

_KEPT_BYTES = 500_000_000  # of a clip's decoded frames


class DecodedFrame(NamedTuple):
    samples: Samples  # with the layout `yxc`
    nodata: Mask  # what `trbu complete` fills or leaves alone without being given a mask


class Frames:
    def __init__(self, reader: Reader) -> None:
        self.reader, outline = reader, reader.outline()
        if outline.axes is None:
            raise UsageError(
                f"{reader.path} has no rows and columns to paint on: name its axes with --layout, "
                "as in yxc"
            )
        self.count, rows, columns, _ = outline.arranged("tyxc").shape
        self.box = Box(0, 0, columns, rows)
        first = reader.first.samples()
        self._builder = MaskBuilder(MaskSpec(), first)
        self._nodata = self._builder.build(reader.first).mask
        missing = np.broadcast_to(self._nodata.missing, first.data.shape)
        self.previewer = Previewer(first, missing, max(rows, columns))
        self.notes = [*reader.notes, *self._builder.notes]
        if self._nodata.target.any():
            self.notes.append("some samples hold no value: they are filled too, unless protected")
        self.has_nodata = bool(self._nodata.target.any())
        self._decoded: dict[int, DecodedFrame] = {}
        self._lock = Lock()

    def get(self, indices: range) -> list[DecodedFrame]:
        if not isinstance(self.reader, Clip):
            return [*map(self._page, indices)]
        with self._lock:
            if absent := [index for index in indices if index not in self._decoded]:
                self._decode(self.reader, range(absent[0], absent[-1] + 1))
            frames = [self._decoded[index] for index in indices]
            room = max(_KEPT_BYTES // frames[0].samples.data.nbytes, len(indices))
            for index in sorted(self._decoded, key=lambda each: abs(each - indices[0]))[room:]:
                del self._decoded[index]
            return frames

    def copy_of(self, index: int) -> Chunk:
        """As the finders take it."""
        if isinstance(self.reader, Clip):
            return self.reader.chunks_at(range(index, index + 1))[0]
        samples = self._page(index).samples
        return ArrayChunk(replace(samples, data=samples.data.copy()))

    def _decode(self, clip: Clip, indices: range) -> None:
        for index, chunk in zip(indices, clip.chunks_at(indices), strict=False):
            self._decoded[index] = DecodedFrame(chunk.samples(), self._builder.build(chunk).mask)
        if indices[-1] not in self._decoded:
            raise InputError(f"the end of {clip.path} cannot be decoded: go to an earlier frame")

    def _page(self, index: int) -> DecodedFrame:
        whole = self.reader.first.samples()
        nodata = self._nodata.map(lambda marks: arrange(marks, whole.axes or "", "tyxc"))
        samples = replace(whole, data=whole.arranged("tyxc")[index], layout="yxc", missing=None)
        return DecodedFrame(samples, nodata.map(lambda marks: marks[index % len(marks)]))
