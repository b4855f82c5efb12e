"""What a finder reports."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal, Self

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.mask import drawn
from trbu_cli.core.model import Array, Booleans

LEAST_CONFIDENCE = 0.5  # below this, a finding is doubtful: it is listed, and left alone
Status = Literal["accepted", "doubtful", "skipped"]


@dataclass(frozen=True, eq=False)
class Correction(ABC):
    """A change that undoes a defect which lets the picture show through, as un-blending does.

    Its planes cover the box of its finding.
    """

    where: Booleans
    weight: Array  # from 0 to 1: how far to trust each corrected pixel

    @abstractmethod
    def apply(self, frame: Chunk, where: Booleans) -> None:
        """Change the frame in place. `where` is an upright plane of all of it."""


@dataclass(frozen=True, eq=False)
class Finding:
    """A defect, or several of one kind. Positions are those in the upright picture."""

    kind: str
    box: Box
    frames: range
    holes: Booleans = field(repr=False)  # of the box: the pixels to fill, in any of its frames
    confidence: float = 1  # from 0 to 1; it is 1 from a finder that only decides yes or no
    count: int = 1  # of its defects
    track: int = 0  # findings of one kind and track, in any frames, are reported as one
    correction: Correction | None = field(default=None, repr=False)
    # These are set when it is reported.
    number: int = 0
    status: Status = "accepted"

    @classmethod
    def of(cls, kind: str, plane: Booleans, frame: int) -> Self:
        """All that is marked in the plane of one frame, which must be something."""
        box = Box.around(plane)
        return cls(kind, box, range(frame, frame + 1), plane[box.slices])

    @property
    def marked(self) -> Booleans:
        """Of the box: the pixels to fill or to correct."""
        return self.holes | self.correction.where if self.correction else self.holes

    def confined(self, allowed: Booleans) -> Self:
        """Its part where a plane of the whole frame is true."""
        inside, correction = allowed[self.box.slices], self.correction
        correction = correction and replace(correction, where=correction.where & inside)
        return replace(self, holes=self.holes & inside, correction=correction)

    def correct(self, frame: Chunk) -> None:
        """Apply its correction, if it has one, in place."""
        if self.correction:
            where = drawn([(self.box, self.correction.where)], frame.frame_size)
            self.correction.apply(frame, where)
