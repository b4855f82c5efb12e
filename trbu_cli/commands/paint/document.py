"""One open file: its marks, the fill that is shown, and what the page can ask of them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event, Lock, Thread
from typing import Any, Literal

from trbu_cli.commands.paint import find, save, views
from trbu_cli.commands.paint.drafts import Summary
from trbu_cli.commands.paint.files import PaintFile
from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.history import History, Step
from trbu_cli.commands.paint.live_fill import LiveFill
from trbu_cli.commands.paint.logos import Logos
from trbu_cli.commands.paint.marks import Action, Effect
from trbu_cli.commands.paint.masks import Masks
from trbu_cli.commands.paint.raster import labels_in
from trbu_cli.commands.paint.storage import Storage
from trbu_cli.commands.reporter import Reporter
from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import OutputError, TrbuError, UsageError
from trbu_cli.core.text import printable
from trbu_cli.io.atomic import check_destination
from trbu_cli.io.content import Source
from trbu_cli.io.opening import open_reader
from trbu_cli.io.options import DEFAULT_FRAME_RATE
from trbu_cli.restore.masks.spec import MaskSpec

Layer = Literal["original", "result", "mask"]
_OPENED = "opened"  # the id of the action that holds the masks which the command named


class OutOfStepError(UsageError):
    """The page believes that the server is in another state."""


class Document:
    """Any thread may call it. Edits replace `history` and never change it, so reading is free."""

    def __init__(self, file: PaintFile) -> None:
        self.file, self._editing, self._solving = file, Lock(), Lock()
        self._is_superseded, self._is_closed, request = Event(), False, file.request
        self.frames = Frames(open_reader(request.input, request.reading))
        self.notes, self.logos = [*file.notes, *self.frames.notes], Logos(self.frames)
        is_folder = os.path.isdir(file.output) and self.frames.reader.is_clip
        if not is_folder and (os.path.isdir(file.output.parent) or not file.makes_folder):
            masks = (Source.parse(path).path for path in request.holes.files().values())
            check_destination(file.output, protected=[request.input, *masks])
        self.storage = Storage(file, self.frames)
        if not (self.storage.draft.actions or self.storage.draft.edited):
            self.storage.update(actions=self._first_actions())
        self.history = History([Step.of(it, self.frames.box) for it in self.storage.draft.actions])
        self._written: Frames | None = None
        self._fill = self._new_fill(0, self.history)
        self._solved: list[Box] = []  # which the page has not been told of

    @property
    def frame(self) -> int:
        return self._fill.index

    @property
    def has_targets(self) -> bool:
        return bool(self.history.marked_spans or self.frames.has_nodata)

    @property
    def would_replace(self) -> bool:
        """Whether the output is a file that Save did not write, or that was changed since."""
        return os.path.exists(self.file.output) and not self.storage.has_result

    def edit(self, after: str, added: Sequence[Action], frame: int, edited: float) -> list[Box]:
        """Replace the actions that follow the one with the id `after`, and show `frame`.

        A solve that is running is cancelled. Returns where the mask has changed.
        """
        if frame >= self.frames.count:
            raise UsageError(f"there is no frame {frame + 1}: go to an earlier one")
        with self._editing:
            ids = ["", *(step.action.id for step in self.history.steps)]
            if after not in ids:
                raise OutOfStepError("this file was changed in another window: reload the page")
            new = [Step.of(action, self.frames.box) for action in added]
            steps = [*self.history.steps[: ids.index(after)], *new]
            history = History(steps) if new or after != ids[-1] else self.history
            self._is_superseded.set()
            with self._solving:
                self._is_superseded.clear()
                if frame == self.frame:
                    before, now = {*self.history.rasters}, {*history.rasters}
                    changed = (
                        it
                        for it in self.history.rasters + history.rasters
                        if (it in before) != (it in now)
                    )
                    boxes = self._fill.invalidate(changed)
                else:
                    self._fill, boxes = self._new_fill(frame, history), [self.frames.box]
                self.history = history
                self.storage.update(actions=[step.action for step in steps], edited=edited)
        Thread(target=self._solve_ahead, daemon=True).start()
        return boxes

    def fill_next(self) -> tuple[list[Box], int]:
        """What was solved since the last call, and how many regions are left.

        It waits for one region, unless none is left or an edit cancels the solve.
        """
        with self._solving:
            try:
                self._solve_unless_ahead()
            except TrbuError:
                self._fill.pending.pop()  # or it would fail again after every stroke
                raise
            solved, self._solved = self._solved, []
            return solved, len(self._fill.pending)

    def view(self, layer: Layer, box: Box, step: int) -> bytes:
        fill = self._fill
        if layer == "mask":
            return views.mask_png(labels_in(box, self.history.rasters, fill.index), step)
        pixels = fill.filled if layer == "result" else fill.original.data
        return views.picture_png(pixels[box.slices], step, self.frames.previewer)

    def check_save(self, *, replaces: bool) -> None:
        if not self.has_targets:
            raise UsageError("nothing is marked, so nothing was saved: mark the damage first")
        if self.would_replace and not replaces:
            raise OutputError(f"{self.file.output} is not what Save wrote last: press Save again")

    def save(
        self, options: Sequence[str], reporter: Reporter, commit: Callable[[], None]
    ) -> dict[str, Any]:
        """`options` are those of the command line that `trbu complete` needs too."""
        history, storage = self.history, self.storage
        masks = Masks(history, self.frames.box)
        paths = save.save(self.file, self.frames, masks, storage.own_masks, reporter, commit)
        storage.note_save(history.last_id, [*paths.values()])
        with suppress(OutputError):  # storing the draft will say so
            storage.link_mask()
        with self._editing:
            self._is_superseded.set()
            with self._solving:
                self._is_superseded.clear()
                self._written = None
                self._fill, self._solved = (
                    self._new_fill(self.frame, self.history),
                    [self.frames.box],
                )
        command, shell = save.repeating_command(self.file, masks, paths, options)
        reporter.notes += [f"the command is quoted for {shell}"] if shell else []
        files = [printable(str(path.absolute())) for path in (self.file.output, *paths.values())]
        return {"files": files, "command": command}

    def summary(self, port: int) -> Summary:
        history = self.history
        is_changed = history.last_id != _OPENED or self.storage.saved == _OPENED
        return self.storage.summary(history, port, is_changed)

    def end_solves(self) -> None:
        self._is_closed = True

    def _new_fill(self, index: int, history: History) -> LiveFill:
        fill = LiveFill(self.frames, self.logos, index, history)
        if self.storage.has_result and self.storage.draft.saved == history.last_id:
            with suppress(TrbuError):  # an output that cannot be shown leaves the preview
                self._written = self._written or self._open_result()
                fill.show(self._written.get(range(index, index + 1))[0].samples.data)
        return fill

    def _open_result(self) -> Frames:
        reading, output = self.file.request.reading, self.file.output
        rate = DEFAULT_FRAME_RATE if os.path.isdir(output) else None
        return Frames(open_reader(output, replace(reading, frame_rate=rate)))

    def _solve_ahead(self) -> None:
        """Begin before the page asks. `fill_next` will meet any fault again, and report it."""
        with self._solving, suppress(Exception):
            self._solve_unless_ahead()

    def _solve_unless_ahead(self) -> None:
        def end_if_superseded(_: float) -> None:
            if self._is_superseded.is_set() or self._is_closed:
                raise CancelledError

        settings, resources = self.file.request.settings, self.file.request.resources
        if self._fill.pending and not self._solved:
            with suppress(CancelledError):
                end_if_superseded(0)
                box = self._fill.solve_next(self.history, settings, resources, end_if_superseded)
                self._solved.append(box)

    def _first_actions(self) -> list[Action]:
        """What `--mask` and `--protect` select."""
        holes, limits = self.file.request.holes, self.file.request.reading.limits
        specs: list[tuple[Effect, MaskSpec]] = [
            ("protect", MaskSpec(mask=area) if isinstance(area, Path) else MaskSpec(box=(area,)))
            for area in holes.protect
        ]
        specs += [("hole", replace(holes, protect=()))] if holes.mask else []
        marks = [
            mark
            for effect, spec in specs
            for mark in find.selected_marks(self.frames, spec, effect, limits, self.notes)
        ]
        frame = marks[0].frames[0] if len(marks) == 1 else None  # such a mask can be followed
        return [Action(_OPENED, marks, frame=frame)] if marks else []
