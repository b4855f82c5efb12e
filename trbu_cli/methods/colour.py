"""How alike the channels are, which decides how much one may say about another's holes."""

from itertools import combinations

import numpy as np

from trbu_cli.core.model import Array, Booleans

_MOST_PIXELS = 200_000
_LEAST_PIXELS = 8000
_LEAST_PAIRS = 30
_FARTHEST_PAIR = 24  # pixels along a row
# Red, green and blue are closer in fine detail than they can be measured to be at the distances
# between sparse samples. Above this measured correlation, channels count as those of a photograph.
_PHOTOGRAPH = 0.5
_MOST_COLOURS = 4
_BAND_DECAY = 0.98


def channel_covariance(values: Array, missing: Booleans, closeness: float = 0.95) -> Array:
    """A covariance between the channels of `Planes`, with correlations of at most `closeness`."""
    count = len(values)
    if len(missing) == 1:  # the same holes everywhere: no channel has more to tell than another
        return closeness + (1 - closeness) * np.eye(count)
    correlation, spread = _measure(values, missing)
    likeness = np.clip(correlation / _PHOTOGRAPH, -1, 1)
    if count > _MOST_COLOURS:  # the bands of a spectrum: neighbours are the most alike
        likeness *= _BAND_DECAY ** abs(np.arange(count) - np.arange(count)[:, None])
        closeness = 1 - (1 - closeness) / 4
    eigenvalues, vectors = np.linalg.eigh(likeness)
    likeness = (vectors * eigenvalues.clip(min=0)) @ vectors.T
    likeness /= np.sqrt(np.outer(likeness.diagonal(), likeness.diagonal()))
    # Contrasts within half of each other count as equal, for the same reason.
    ratios = np.log(spread / np.median(spread))
    scales = np.exp(np.sign(ratios) * np.minimum(abs(ratios), 3 * (abs(ratios) - 0.4).clip(min=0)))
    covariance = (closeness * likeness + (1 - closeness) * np.eye(count)) * np.outer(scales, scales)
    return np.asarray(covariance / covariance.diagonal().mean())


def _measure(values: Array, missing: Booleans) -> tuple[Array, Array]:
    """The correlations and spreads of the differences between nearby observed pixels."""
    count, columns = len(values), values.shape[-1]
    affordable = max(_MOST_PIXELS * 16 // max(count**2, 16), _LEAST_PIXELS)
    every = -(-values[0].size // affordable)
    planes = values.reshape(count, -1, columns)[:, ::every].reshape(count, -1)
    known = ~missing.reshape(count, -1, columns)[:, ::every].reshape(count, -1)

    def differences(*channels: int) -> Array:
        places = np.flatnonzero(np.all(known[list(channels)], axis=0))
        near = np.diff(places) <= _FARTHEST_PAIR
        return np.diff(planes[list(channels)][:, places].astype(np.float64))[:, near]

    correlation = np.ones((count, count))
    for first, second in combinations(range(count), 2):
        pairs = differences(first, second)
        if pairs.shape[1] >= _LEAST_PAIRS:
            products = pairs @ pairs.T
            measured = products[0, 1] / (np.sqrt(products[0, 0] * products[1, 1]) or 1)
            correlation[first, second] = correlation[second, first] = measured
    steps = [differences(channel) for channel in range(count)]
    if min(step.size for step in steps) < _LEAST_PAIRS:
        return correlation, np.ones(count)
    spreads = np.sqrt([np.mean(step**2) for step in steps])
    return correlation, spreads.clip(min=1e-2 * spreads.max() or 1)
