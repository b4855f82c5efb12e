"""Frames that a recording dropped, as the gaps in its timestamps show."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

_LONGEST = 1  # seconds; a longer gap is a pause
_LEAST_STEPS = 1.75  # below this, an uneven interval is jitter


@dataclass(frozen=True)
class Gap:
    """In ticks of the time base, from the clip's first frame."""

    before: int  # the frames on either side
    after: int
    count: int  # of frames that belong between them

    @property
    def ticks(self) -> list[int]:
        step = (self.after - self.before) / (self.count + 1)
        return [self.before + round(step * index) for index in range(1, self.count + 1)]


def find_gaps(stamps: Iterable[int], time_base: Fraction) -> list[Gap]:
    """The usual step is the median, since a container's stated rate is often a guess."""
    ordered = sorted(set(stamps))
    pairs = list(pairwise(stamp - ordered[0] for stamp in ordered))
    if not pairs:
        return []
    usual = median_low(after - before for before, after in pairs)
    return [
        Gap(before, after, round((after - before) / usual) - 1)
        for before, after in pairs
        if _LEAST_STEPS * usual <= after - before <= _LONGEST / time_base
    ]
