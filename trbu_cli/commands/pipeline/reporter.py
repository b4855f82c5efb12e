"""What a caller hears while one file is restored."""

from collections.abc import Callable
from dataclasses import dataclass, field

from trbu_cli.core.model import Progress


@dataclass
class Reporter:
    """Notes wait for the next progress.

    So they come once the solver has accepted the work, and in time to stop a run with the wrong
    mask.
    """

    on_progress: Progress = lambda share: None
    on_note: Callable[[str], None] = lambda note: None
    on_length: Callable[[int], None] = lambda frames: None  # of a clip
    notes: list[str] = field(default_factory=list)
    _told: int = 0

    def advance(self, share: float) -> None:
        for note in self.notes[self._told :]:
            self.on_note(note)
        self._told = len(self.notes)
        self.on_progress(share)
