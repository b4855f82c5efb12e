"""The inner loop of template matching: squared differences at neighbouring places at once."""

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import kernel
from trbu_cli.runtime.compiled.lanes import LANES, Lanes, load, load_splat

BATCH = 4 * LANES  # how many places

Sums = tuple[Lanes, Lanes, Lanes, Lanes]


@kernel
def add_squared_differences(
    sums: Sums, planes: Array, first: int, entries: Array, template: Array, start: int, stop: int
) -> Sums:
    """For each place from `first` on, add Σ (planes[place + entries] − template)²[start:stop]."""
    a, b, c, d = sums
    for e in range(start, stop):
        wanted, at = load_splat(template, e), first + entries[np.uint64(e)]
        p, q = load(planes, at) - wanted, load(planes, at + LANES) - wanted
        r, s = load(planes, at + 2 * LANES) - wanted, load(planes, at + 3 * LANES) - wanted
        a, b, c, d = a + p * p, b + q * q, c + r * r, d + s * s
    return a, b, c, d
