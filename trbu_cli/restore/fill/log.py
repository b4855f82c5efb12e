"""What the solves of one fill have to report."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class FillLog:
    changes: tuple[float, ...] = ()  # the relative change at each step of the longest solve
    notes: tuple[str, ...] = ()
    model: str | None = None  # the one that was chosen for a plain tensor
    held_out_rmse: float | None = None

    def __add__(self, other: "FillLog") -> "FillLog":
        notes = tuple(dict.fromkeys(self.notes + other.notes))
        return replace(self, changes=max(self.changes, other.changes, key=len), notes=notes)
