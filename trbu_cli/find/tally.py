"""The findings of all frames, joined and numbered for the notes, the record and the Python call."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.mask import drawn
from trbu_cli.core.messages import Message
from trbu_cli.find.finding import LEAST_CONFIDENCE, Finding, Status
from trbu_cli.find.kinds import is_lasting

_MOST_NAMED = 8  # in a note
_LEFT_ALONE: dict[Status, str] = {
    "doubtful": Message("left alone as doubtful (if it should go, mark it with {--box})"),
    "skipped": Message("left alone by {--skip-finding}"),
}


class Sighting(NamedTuple):
    """What is counted of a finding in one frame."""

    kind: str
    track: int
    confidence: float
    box: Box
    frame: int
    defects: int
    area: int


@dataclass
class Tally:
    """Decides which findings are used. A track is numbered, from 1, when it first appears."""

    kinds: list[str]  # that are searched for
    skipped: Sequence[int] = ()
    keeps_holes: bool = False  # those of a long clip would fill the memory
    on_finding: Callable[[Finding], None] | None = None  # takes each frame's, numbered
    findings: list[Finding] = field(default_factory=list)
    # By number: how many pixels it marks in the frame where that is most, and what it is there.
    clearest: dict[int, tuple[int, Finding]] = field(default_factory=dict)
    _numbers: dict[tuple[str, int, bool], int] = field(default_factory=dict)
    _seconds: list[float | None] = field(default_factory=list)  # of each frame of a streamed clip
    sightings: list[Sighting] | None = None  # a list keeps them for another tally's `merge`
    is_counting: bool = True
    first_frame: int = 0  # that is counted

    @property
    def has_counted(self) -> bool:
        """Only the first pass is counted, and later ones get the same decisions."""
        return bool(self._seconds)

    def accepted(self, found: Iterable[Finding], seconds: float | None) -> list[Finding]:
        """Take those of the next frame, and return the ones to fill or correct."""
        found = [self._numbered(each) for each in found if each.marked.any()]
        if self.is_counting:
            self._seconds.append(seconds)
            for finding in found:
                self._count(finding)
                if self.on_finding:
                    self.on_finding(finding)
        return [each for each in found if each.status == "accepted"]

    def merge(self, sightings: Iterable[Sighting], seconds: Iterable[float]) -> None:
        """Count the next frames, which have been searched elsewhere."""
        self._seconds += seconds
        for kind, track, confidence, box, frame, defects, area in sightings:
            frames, nothing = range(frame, frame + 1), np.zeros((0, 0), bool)
            self._add(
                self._numbered(Finding(kind, box, frames, nothing, confidence, defects, track)),
                area,
            )

    def has_numbered(self, count: int) -> bool:
        return len(self._numbers) >= count

    def forget_counts(self) -> None:
        """The numbers stay."""
        self.findings, self.clearest, self._seconds = [], {}, []

    def as_fields(self) -> dict[str, Any]:
        """By their names in the JSON record."""
        counts = {
            kind: sum(each.count for each in self._of(kind, "accepted")) for kind in self.kinds
        }
        return {"found": counts, "findings": tuple(map(self._as_dict, self.findings))}

    def notes(self) -> list[str]:
        notes = []
        for kind in self.kinds:
            if accepted := self._of(kind, "accepted"):
                count = sum(each.count for each in accepted)
                notes.append(f"{kind}: {count:,} found, {self._listed(accepted)}")
            elif all(each.kind != kind for each in self.findings):
                notes.append(f"{kind}: nothing was found")
            for status, why in _LEFT_ALONE.items():
                if left := self._listed(self._of(kind, status)):
                    notes.append(Message("{kind}: {why}: {left}", kind=kind, why=why, left=left))
        for number in sorted(set(self.skipped) - set(self._numbers.values())):
            notes.append(
                Message("{--skip-finding:{n}} did nothing: no finding has that number", n=number)
            )
        return notes

    def describe(self, finding: Finding) -> str:
        first, last = finding.frames[0], finding.frames[-1]
        when = f" in frames {first} to {last}" if len(self._seconds) > 1 else ""
        start, end = (self._seconds[each - self.first_frame] for each in (first, last))
        if when and start is not None:
            when = f" from {start:.2f} to {end:.2f} s"
        place = f"{'at' if is_lasting(finding.kind) else 'within'} {finding.box}"
        return f"#{finding.number} {place}{when} (confidence {_rounded(finding.confidence):.2f})"

    def _numbered(self, finding: Finding) -> Finding:
        is_doubtful = bool(finding.confidence < LEAST_CONFIDENCE)
        key = finding.kind, finding.track, is_doubtful
        if self.is_counting:
            self._numbers.setdefault(key, len(self._numbers) + 1)
        number = self._numbers.get(key, 0)
        status: Status = "doubtful" if is_doubtful else "accepted"
        return replace(
            finding, number=number, status="skipped" if number in self.skipped else status
        )

    def _count(self, finding: Finding) -> None:
        tight = Box.around(finding.marked)
        box, marked = tight.moved(finding.box.top, finding.box.left), finding.marked[tight.slices]
        count, area = 1, int(np.count_nonzero(marked))
        if not is_lasting(finding.kind):
            from scipy import ndimage

            # Lines that repeat the one before connect nothing, and would take memory to label.
            lines = marked[np.r_[True, (marked[1:] != marked[:-1]).any(axis=1)]].T
            lines = lines[np.r_[True, (lines[1:] != lines[:-1]).any(axis=1)]]
            count = ndimage.label(lines, np.ones((3, 3)))[1]
        holes = marked if self.keeps_holes else np.zeros((0, 0), bool)
        if self.sightings is None:
            self._add(replace(finding, box=box, holes=holes, count=count, correction=None), area)
        else:
            kind, confidence, frame = finding.kind, float(finding.confidence), finding.frames.start
            box = Box(*map(int, box))
            self.sightings.append(
                Sighting(kind, finding.track, confidence, box, frame, int(count), area)
            )

    def _add(self, piece: Finding, area: int) -> None:
        if area > self.clearest.get(piece.number, (0,))[0]:
            self.clearest[piece.number] = area, piece
        if piece.number > len(self.findings):
            self.findings.append(piece)
        else:
            self.findings[piece.number - 1] = _joined(self.findings[piece.number - 1], piece)

    def _of(self, kind: str, status: Status) -> list[Finding]:
        return [each for each in self.findings if (each.kind, each.status) == (kind, status)]

    def _listed(self, findings: list[Finding]) -> str:
        more = f"; and {n:,} more" if (n := len(findings) - _MOST_NAMED) > 0 else ""
        return "; ".join(map(self.describe, findings[:_MOST_NAMED])) + more

    def _as_dict(self, finding: Finding) -> dict[str, Any]:
        first, last = finding.frames[0], finding.frames[-1]
        return {
            "number": finding.number,
            "kind": finding.kind,
            "status": finding.status,
            "confidence": _rounded(finding.confidence),
            "count": finding.count,
            "box": str(finding.box),
            "first_frame": first,
            "last_frame": last,
            "first_seconds": self._seconds[first - self.first_frame],
            "last_seconds": self._seconds[last - self.first_frame],
        }


def _joined(earlier: Finding, later: Finding) -> Finding:
    box, holes = earlier.box.joined(later.box), later.holes
    if holes.size:
        holes = drawn(((it.box.seen_from(box), it.holes) for it in (earlier, later)), box.shape)
    return replace(
        earlier,
        box=box,
        holes=holes,
        frames=range(earlier.frames.start, later.frames.stop),
        confidence=max(earlier.confidence, later.confidence),
        count=1 if is_lasting(later.kind) else earlier.count + later.count,
    )


def _rounded(confidence: float) -> float:
    """Down, so that a doubtful one never reads as 0.50."""
    return int(100 * confidence + 1e-9) / 100
