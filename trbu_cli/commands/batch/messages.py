"""What the caller and the worker that fills its file tell each other, through a shared folder."""

import json
import os
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from trbu_cli.commands.reporter import Reporter

_LOG = "log"  # the worker's calls of its `Reporter`, one JSON line each
_SPARE_THREADS = "spare-threads"
_PROGRESS_STEP = 0.005


class ToCaller:
    """The worker's end. It raises `CancelledError` once the caller has removed the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._share = folder, -1.0

    def reporter(self) -> Reporter:
        return Reporter(
            self._advance,
            lambda note: self._send("note", note),
            lambda frames: self._send("length", frames),
        )

    def has_spare_threads(self) -> bool:
        self._stop_if_unwanted()
        return (self._folder / _SPARE_THREADS).exists()

    def _advance(self, share: float) -> None:
        self._stop_if_unwanted()
        if share >= self._share + _PROGRESS_STEP:
            self._share = share
            self._send("progress", float(share))

    def _stop_if_unwanted(self) -> None:
        if not (self._folder / _LOG).exists():
            raise CancelledError

    def _send(self, kind: str, value: object) -> None:
        # Not mode "a", which would make the file again while the caller removes it.
        with (self._folder / _LOG).open("r+") as log:
            log.seek(0, os.SEEK_END)
            log.write(json.dumps([kind, value]) + "\n")


class ToWorker:
    """The caller's end. It calls `reporter` as the worker has called its own."""

    def __init__(self, folder: Path, reporter: Reporter) -> None:
        self._folder, self._reporter, self._read = folder, reporter, 0
        self._shown: set[str] = set()
        (folder / _LOG).touch()

    def announce_spare_threads(self) -> None:
        (self._folder / _SPARE_THREADS).touch()

    def receive(self) -> None:
        reporter = self._reporter
        calls: dict[str, Callable[[Any], None]] = {
            "note": self.show,
            "length": reporter.on_length,
            "progress": reporter.on_progress,
        }
        lines = (self._folder / _LOG).read_text().split("\n")[self._read : -1]
        self._read += len(lines)
        for kind, value in map(json.loads, lines):
            calls[kind](value)

    def show(self, note: str) -> None:
        if note not in self._shown:  # a lost worker's successor says it again
            self._shown.add(note)
            self._reporter.on_note(note)
