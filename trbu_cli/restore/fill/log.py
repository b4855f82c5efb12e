"""What the solves of one fill have to report."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class FillLog:
    changes: tuple[float, ...] = ()  # the relative change at each step of the longest solve
    notes: tuple[str, ...] = ()
    model: str | None = None  # the one that was chosen for a plain tensor
    held_out_rmse: float | None = None
    # For each frame: how many known samples `--denoise` changed, and how many it rejected.
    corrections: tuple[tuple[int, int], ...] = ()

    def __add__(self, other: "FillLog") -> "FillLog":
        notes = tuple(dict.fromkeys(self.notes + other.notes))
        changes = max(self.changes, other.changes, key=len)
        corrections = self.corrections + other.corrections
        return replace(self, changes=changes, notes=notes, corrections=corrections)

    def with_denoising_note(self) -> "FillLog":
        changed, rejected = (sum(counts[k] for counts in self.corrections) for k in (0, 1))
        note = (
            f"--denoise changed {changed:,} known sample(s), "
            f"and rejected and refilled {rejected:,} more as outliers"
        )
        return replace(self, notes=(*self.notes, note))
