"""One file's draft, and what Save has written for it."""

import os
from dataclasses import replace
from pathlib import Path
from threading import Lock

import msgspec

from trbu_cli.commands.paint import drafts
from trbu_cli.commands.paint.drafts import Draft, Summary, is_current, stamp_of
from trbu_cli.commands.paint.files import PaintFile
from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.history import History

_LATER_FRAME = 60  # many clips begin alike


class Storage:
    def __init__(self, file: PaintFile, frames: Frames) -> None:
        self._file, self._lock, request = file, Lock(), file.request
        self._shape = frames.count, *frames.box.shape, request.reading.variable
        self._source = stamp_of(request.input)
        indices = {0, min(frames.count // 2, _LATER_FRAME)}
        pixels = [frames.get(range(n, n + 1))[0].samples.data for n in sorted(indices)]
        self._checksums = drafts.checksums_of(request.input, pixels)
        key = drafts.draft_key(request.input, self._shape, request.holes)
        self.key, found = drafts.find_draft(key, self._checksums)
        self.draft, self._stored = found or Draft(), tuple[object, ...]()
        self.update(version=2, checksums=self._checksums)

    def update(self, **fields: object) -> None:
        with self._lock:
            self.draft = msgspec.structs.replace(self.draft, **fields)

    @property
    def has_result(self) -> bool:
        """Whether the output is what the last Save wrote."""
        return self.draft.stamps[:1] == [stamp_of(self._file.output)]

    @property
    def saved(self) -> str | None:
        """The id of the last action that the files on the disk hold."""
        draft = self.draft
        if not draft.stamps:  # version 1 kept none
            return draft.saved if draft.saved and os.path.exists(self._file.output) else None
        return draft.saved if self.has_result and all(map(is_current, draft.stamps)) else None

    def own_masks(self) -> list[Path]:
        """Those of the last Save that nobody has changed, if they lie beside the output."""
        paths = (Path(os.fsdecode(it[0])) for it in self.draft.stamps[1:] if is_current(it))
        return [path for path in paths if path.parent == self._file.output.absolute().parent]

    def note_save(self, last_id: str, masks: list[Path]) -> None:
        self.update(saved=last_id, stamps=[*map(stamp_of, [self._file.output, *masks])])

    def link_mask(self) -> None:
        """`--mask` with the saved mask then opens this draft, which may have later marks."""
        request = self._file.request
        holes = replace(request.holes, mask=self.own_masks()[0], invert_mask=False)
        if (key := drafts.draft_key(request.input, self._shape, holes)) != self.key:
            drafts.store_draft(key, Draft(checksums=self._checksums, continues=self.key))

    def summary(self, history: History, port: int, is_changed: bool) -> Summary:
        stamps = self.draft.stamps or [stamp_of(self._file.output)]
        stamps = stamps if self.saved == history.last_id else []
        is_marked = is_changed and bool(history.marked_spans)
        return Summary(source=self._source, port=port, is_marked=is_marked, stamps=stamps)

    def store(self, summary: Summary) -> None:
        """Write what has changed. A folder that cannot be written is reported once an edit."""
        with self._lock:
            if self._stored[:1] != (summary,) or self._stored[1] is not self.draft:
                self._stored = summary, self.draft
                drafts.store_draft(self.key, self.draft)
                drafts.store_summary(self._file.request.input, summary)
