"""Block matching: the patches nearest to a reference patch, by weighted squared difference."""

import math
from typing import NamedTuple, Self

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.patch_groups.geometry import PADDING
from trbu_cli.methods.inpaint.patch_groups.settings import Extent
from trbu_cli.runtime.compiled import kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, load_splat, splat, store

_BATCH = 4 * LANES  # neighbouring candidates that are compared at once
_EXCLUDED = np.float32(3e38)
_EXCLUDED_BITS = int(_EXCLUDED.view(np.int32))
_COLOUR_GAIN = 1.8  # of a channel's difference from the brightness
_BLUR_PASSES = 3  # of a box of three pixels: nearly a Gaussian with a deviation of 1.4


def detail(planes: Array, high_pass: float) -> Array:
    """A guide for matching: the planes less a share of their local mean, in stronger colours."""
    blurred = planes
    for _ in range(2 * _BLUR_PASSES):  # along the columns and the rows in turn
        wider = np.concatenate([blurred[..., :1], blurred, blurred[..., -1:]], axis=-1)
        blurred = ((wider[..., :-2] + blurred + wider[..., 2:]) / 3).swapaxes(-2, -1)
    guide = planes - high_pass * blurred
    brightness = guide.mean(axis=0)
    return np.asarray(brightness + _COLOUR_GAIN * (guide - brightness))


class Search(NamedTuple):
    """What is compared, and where."""

    guide: Array  # flat planes
    missing: Booleans
    entries: Array  # offsets of a patch's entries, in both
    grid: Extent
    extent: Extent
    reach: Extent
    hole_weight: float
    distance_penalty: float


class Matches(NamedTuple):
    """A thread's working memory; `members` holds the group, nearest first."""

    members: Array
    member_costs: Array
    costs: Array
    cost_bits: Array
    places: Array
    weights: Array

    @classmethod
    def empty(cls, search: Search, members: int) -> Self:
        """Buffers for groups of this many members."""
        candidates = math.prod(2 * reach + 1 for reach in search.reach) + PADDING
        costs = np.zeros(candidates, np.float32)
        group = np.zeros(members, np.int64), np.zeros(members, np.float32)
        weights = np.zeros(len(search.entries), np.float32)
        return cls(*group, costs, costs.view(np.int32), np.zeros(candidates, np.int64), weights)


@kernel
def find_group(search: Search, reference: int, matches: Matches) -> int:
    """Put the reference and its nearest patches into `matches.members`. Returns how many."""
    candidates = _compare(search, reference, matches)
    members, costs, bits = matches.members, matches.member_costs, matches.cost_bits
    limit = _limit(bits, candidates, len(members) - 1)
    members[0], costs[0], count = reference, 0, 1
    for candidate in range(candidates):
        if bits[candidate] >= limit:
            continue
        cost = matches.costs[candidate]
        if count == len(members) and cost >= costs[count - 1]:
            continue
        count = min(count + 1, len(members))
        place = count - 1
        while place > 1 and costs[place - 1] > cost:
            members[place], costs[place] = members[place - 1], costs[place - 1]
            place -= 1
        members[place], costs[place] = matches.places[candidate], cost
    return count


@kernel
def _compare(search: Search, reference: int, matches: Matches) -> int:
    """The cost and place of every patch in reach. Returns how many there are."""
    guide, entries, weights, costs = search.guide, search.entries, matches.weights, matches.costs
    for e in range(len(entries)):
        weights[e] = search.hole_weight if search.missing[reference + entries[e]] else 1
    (frames, rows, columns), extent, reach = search.grid, search.extent, search.reach
    t, y, x = reference // (rows * columns), reference // columns % rows, reference % columns
    left, right = max(x - reach[2], 0), min(x + reach[2], columns - extent[2]) + 1
    count = 0
    for frame in range(max(t - reach[0], 0), min(t + reach[0], frames - extent[0]) + 1):
        for row in range(max(y - reach[1], 0), min(y + reach[1], rows - extent[1]) + 1):
            down = np.float32((row - y) * (row - y))
            for column in range(left, right, _BATCH):
                first = (frame * rows + row) * columns + column
                a = b = c = d = splat(0)
                for e in range(len(entries)):
                    weight, at = load_splat(weights, e), first + entries[e]
                    target = load_splat(guide, reference + entries[e]) * weight
                    error = load(guide, at) * weight - target
                    a = a + error * error
                    error = load(guide, at + LANES) * weight - target
                    b = b + error * error
                    error = load(guide, at + 2 * LANES) * weight - target
                    c = c + error * error
                    error = load(guide, at + 3 * LANES) * weight - target
                    d = d + error * error
                store(costs, count, a)
                store(costs, count + LANES, b)
                store(costs, count + 2 * LANES, c)
                store(costs, count + 3 * LANES, d)
                for lane in range(_BATCH):
                    across, slot = np.float32(np.int32(column - x + lane)), np.uint64(count + lane)
                    distance = np.sqrt(across * across + down)
                    costs[slot] *= np.float32(1) + search.distance_penalty * distance
                    matches.places[slot] = first + lane
                found = min(_BATCH, right - column)
                if first <= reference < first + found:
                    costs[count + reference - first] = _EXCLUDED
                count += found
    return count


@kernel
def _limit(bits: Array, count: int, target: int) -> int:
    """A bound below which at least `target` costs lie, and few more.

    Positive floats sort as their bits do, so this bisects on a logarithmic scale.
    """
    low, high = 0, _EXCLUDED_BITS
    while high - low > 1:
        middle, below = np.int32((low + high) // 2), np.int32(0)
        for i in range(count):
            below = np.int32(below + np.int32(bits[i] < middle))
        if below < target:
            low = int(middle)
            continue
        high = int(middle)
        if below <= target + target // 8:
            break
    return high
