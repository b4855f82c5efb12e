"""The files that the command named. One is open at a time, and one task runs at a time."""

from collections.abc import Sequence
from threading import Lock

from trbu_cli.commands.paint.document import Document, OutOfStepError
from trbu_cli.commands.paint.drafts import Summary, load_summary
from trbu_cli.commands.paint.files import PaintFile
from trbu_cli.commands.paint.tasks import Task, Work
from trbu_cli.core.errors import UsageError


class Session:
    """`options` are those of the command line that `trbu complete` needs to repeat a Save."""

    def __init__(self, files: Sequence[PaintFile], options: Sequence[str] = ()) -> None:
        self.files, self.options = files, options
        self.summaries: list[Summary] = [load_summary(file.request.input) for file in files]
        self.port = 0  # on which the browser keeps its marks
        self.task: Task | None = None
        self.has_ended = False
        self._open: tuple[int, Document] | None = None
        self._lock = Lock()

    def open(self, index: int) -> Document:
        if index >= len(self.files):
            raise UsageError(f"there is no file {index + 1}: reload the page")
        with self._lock:
            if self._open is None or self._open[0] != index:
                self._require_no_task()
                document = Document(self.files[index])
                previous, self._open = self._open, (index, document)
                if previous:
                    previous[1].end_solves()
                    self._store(*previous)
            return self._open[1]

    def document(self, index: int) -> Document:
        """The open one, which must be that which the page shows."""
        if (opened := self._open) is None or opened[0] != index:
            raise OutOfStepError("another window has opened another file: reload the page")
        return opened[1]

    def start(self, name: str, work: Work) -> Task:
        with self._lock:
            self._require_no_task()
            self.task = Task(name, work)
            return self.task

    def store(self) -> None:
        if opened := self._open:
            self._store(*opened)

    def interrupt(self) -> None:
        """Ends all work soon. A task that is running leaves no partial file."""
        self.has_ended = True
        if self.task:
            self.task.cancel()
        if opened := self._open:
            opened[1].end_solves()

    def close(self) -> None:
        self.interrupt()
        if self.task:
            self.task.wait()
        self.store()

    def _store(self, index: int, document: Document) -> None:
        self.summaries[index] = summary = document.summary(self.port)
        document.storage.store(summary)

    def _require_no_task(self) -> None:
        if self.task and self.task.is_running:
            raise UsageError(f"{self.task.status['name']} is still running: wait, or cancel it")
