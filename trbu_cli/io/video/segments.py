"""Where a long clip is cut into segments. It depends on the clip alone."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

SHORTEST, LONGEST, _USUAL_COUNT = 300, 750, 8  # frames that are aimed at, and segments between
_SLACK = 0.3  # of that length, by which a segment may miss it to begin at a cut


def segments_of(length: int, entry_points: Callable[[], Sequence[int]]) -> list[range]:
    """Encoders put a key frame at each cut. So one that comes sooner than usual is preferred."""
    count = round(length / min(max(length / _USUAL_COUNT, SHORTEST), LONGEST))
    if count < 2 or len(keys := np.array(entry_points())) < 2:
        return [range(length)]
    aim, steps = length / count, np.diff(keys, prepend=0)
    is_cut, starts = steps < np.percentile(steps, 90, method="higher"), [0]
    for wanted in np.arange(1, count) * aim:
        distances = abs(keys - wanted) / aim
        costs = distances - _SLACK * is_cut
        costs[(keys < starts[-1] + aim / 3) | (keys > length - aim / 3) | (distances > 0.5)] = (
            np.inf
        )
        starts += [int(keys[costs.argmin()])] if np.isfinite(costs.min()) else []
    return [range(*ends) for ends in pairwise([*starts, length])]
