"""What the solves of one fill have to report."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FillLog:
    changes: tuple[float, ...] = ()  # the relative change at each step of the longest solve
    notes: tuple[str, ...] = ()

    def __add__(self, other: "FillLog") -> "FillLog":
        notes = tuple(dict.fromkeys(self.notes + other.notes))
        return FillLog(max(self.changes, other.changes, key=len), notes)
