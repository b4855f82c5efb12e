"""Work that takes a while, such as Find and Save: it runs in a thread, and can be cancelled."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from threading import Event, Thread
from typing import Any

from trbu_cli.commands.reporter import Reporter
from trbu_cli.core.errors import describe, trace_if_debugging
from trbu_cli.core.text import printable

# It takes a function to call before it changes a file, after which it is no longer cancelled.
Work = Callable[[Reporter, Callable[[], None]], object]


class Task:
    """`status` is what the page is told. Its `state` is running, done, cancelled or failed."""

    def __init__(self, name: str, work: Work) -> None:
        self.status: dict[str, Any] = {"name": name, "state": "running", "share": 0}
        self._is_cancelled, self._is_committed = Event(), False
        self._thread = Thread(target=self._run, args=(work,))
        self._thread.start()

    @property
    def is_running(self) -> bool:
        return bool(self.status["state"] == "running")

    def wait(self, seconds: float | None = None) -> None:
        self._thread.join(seconds)

    def cancel(self) -> None:
        self._is_cancelled.set()

    def _end_if_cancelled(self) -> None:
        if self._is_cancelled.is_set() and not self._is_committed:
            raise CancelledError

    def _commit(self) -> None:
        self._end_if_cancelled()
        self._is_committed = True

    def _advance(self, share: float) -> None:
        self._end_if_cancelled()
        self.status = self.status | {"share": float(share)}

    def _run(self, work: Work) -> None:
        reporter = Reporter(self._advance)
        try:
            result = work(reporter, self._commit)
            self._end_if_cancelled()
            outcome = {
                "state": "done",
                "result": result,
                "notes": [*map(printable, reporter.notes)],
            }
        except CancelledError:
            outcome = {"state": "cancelled"}
        except Exception as fault:
            trace_if_debugging()
            outcome = {"state": "failed", "error": printable(describe(fault)[0])}
        self.status = self.status | outcome
