"""Whether data plainly are classes: whole numbers that form patches and have no order."""

import math

import numpy as np

from trbu_cli.core.model import Array, Booleans

# How many places to look at, and how far for a known neighbour, until enough boundaries are seen.
_SAMPLES = ((20_000, 1), (400_000, 1), (400_000, 3))
_ENOUGH_CHANGES, _FEWEST_CHANGES = 100, 12
# Photographs, counts and noise fall below the first; quantised smooth data below the second.
_LEAST_PERSISTENCE = 0.45
_LEAST_DISORDER = 0.5


def are_classes(data: Array, missing: Booleans, *, has_channels: bool = False) -> bool:
    """Judge by a sample of neighbouring known values. `missing` broadcasts to `data`.

    With `has_channels` the last axis holds channels, and each one that varies must pass.
    """
    missing = np.broadcast_to(missing, data.shape)
    if not has_channels:
        data, missing = data[..., None], missing[..., None]
    varies = False
    for channel in range(data.shape[-1]):
        for count, reach in _SAMPLES:
            pairs = _neighbour_pairs(data[..., channel], missing[..., channel], count, reach)
            changes = np.count_nonzero(pairs[0] != pairs[1])
            if changes >= _ENOUGH_CHANGES:
                break
        if not pairs.size:
            return False
        if changes and (changes < _FEWEST_CHANGES or not _are_class_pairs(pairs)):
            return False
        varies = varies or bool(changes)
    return varies


def _neighbour_pairs(data: Array, missing: Booleans, count: int, reach: int) -> Array:
    """As (2, pairs): the known values at `count` places, and the next known on each axis."""
    is_small = data.size <= count
    flat = np.arange(data.size) if is_small else np.random.default_rng(0).choice(data.size, count)
    places = np.array(np.unravel_index(flat, data.shape))
    places = places[:, ~missing[*places]]
    pairs = []
    for axis, size in enumerate(data.shape):
        moved, values = places.copy(), data[*places]
        for _ in range(reach):
            moved[axis] += 1
            inside = moved[axis] < size
            moved, values = moved[:, inside], values[inside]
            found = ~missing[*moved]
            pairs.append([values[found], data[*moved[:, found]]])
            moved, values = moved[:, ~found], values[~found]
    return np.hstack(pairs)


def _are_class_pairs(pairs: Array) -> bool:
    if pairs.dtype.kind == "f" and not np.array_equal(pairs, np.rint(pairs)):
        return False
    ranks = np.unique(pairs, return_inverse=True)[1].reshape(pairs.shape)
    return _persistence(ranks) >= _LEAST_PERSISTENCE and _disorder(ranks) >= _LEAST_DISORDER


def _persistence(ranks: Array) -> float:
    """How often the median value is its own neighbour: 0 by chance, 1 always (Cohen's kappa).

    Every value counts once, so that a flat background does not speak for the rest.
    """
    counts = np.bincount(ranks.ravel())
    kept = 2 * np.bincount(ranks[0], ranks[0] == ranks[1], len(counts)) / counts
    chance = counts / ranks.size
    return float(np.quantile((kept - chance) / (1 - chance), 0.5, method="lower"))


def _disorder(ranks: Array) -> float:
    """The mean square of the levels that a boundary skips: 0 for terraces, 1 for shuffled codes."""
    first, second = ranks[:, ranks[0] != ranks[1]]
    sides = np.r_[first, second]
    shuffled = np.abs(sides - np.random.default_rng(0).permutation(sides))
    by_chance = np.square(shuffled[shuffled > 0] - 1.0).mean()
    skipped = np.square(np.abs(first - second) - 1.0).mean()
    return float(skipped / by_chance) if by_chance else math.inf  # two values have no order
