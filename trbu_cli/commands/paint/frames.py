"""The frames of a picture, stack or clip, in any order."""

from dataclasses import replace
from threading import Lock

import numpy as np

from trbu_cli.commands.report.preview import Previewer
from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.nodata import find_nodata
from trbu_cli.core.samples import Samples
from trbu_cli.io.reader import Reader
from trbu_cli.io.video.clip import Clip

_KEPT_BYTES = 500_000_000  # of a clip's decoded frames


class Frames:
    """Each has the layout `yxc`, and its `missing` holds all that has no value."""

    def __init__(self, reader: Reader) -> None:
        self.reader, outline = reader, reader.outline()
        if outline.axes is None:
            raise UsageError(
                f"{reader.path} has no rows and columns to paint on: name its axes with --layout, "
                "as in yxc"
            )
        self.count, rows, columns, _ = outline.arranged("tyxc").shape
        self.box = Box(0, 0, rows, columns)
        first = reader.first.samples()
        self._nodata = find_nodata(first)
        missing = np.broadcast_to(False if self._nodata is None else self._nodata, first.data.shape)
        self.previewer = Previewer(first, missing, max(rows, columns))
        self.has_nodata = self._nodata is not None
        self._decoded: dict[int, Samples] = {}
        self._lock = Lock()

    def get(self, indices: range) -> list[Samples]:
        if not isinstance(self.reader, Clip):
            return [*map(self._page, indices)]
        with self._lock:
            if absent := [index for index in indices if index not in self._decoded]:
                self._decode(self.reader, range(absent[0], absent[-1] + 1))
            frames = [self._decoded[index] for index in indices]
            room = max(_KEPT_BYTES // frames[0].data.nbytes, len(indices))
            for index in sorted(self._decoded, key=lambda each: abs(each - indices[0]))[room:]:
                del self._decoded[index]
            return frames

    def _decode(self, clip: Clip, indices: range) -> None:
        for index, chunk in zip(indices, clip.chunks_at(indices), strict=False):
            samples = chunk.samples()
            self._decoded[index] = replace(samples, missing=find_nodata(samples))
        if indices[-1] not in self._decoded:
            raise InputError(f"the end of {clip.path} cannot be decoded: go to an earlier frame")

    def _page(self, index: int) -> Samples:
        whole, nodata = self.reader.first.samples(), self._nodata
        missing = None if nodata is None else arrange(nodata, whole.axes or "", "tyxc")[index]
        return replace(whole, data=whole.arranged("tyxc")[index], layout="yxc", missing=missing)
