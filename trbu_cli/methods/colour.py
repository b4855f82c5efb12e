"""The covariance between channels, by which one channel's samples inform another's holes."""

from itertools import combinations

import numpy as np

from trbu_cli.core.model import Array, Booleans

_MAX_PIXELS = 200_000
_MIN_PIXELS = 8000
_MIN_PAIRS = 30
_FARTHEST_PAIR = 24  # pixels along a row
# Red, green and blue are closer in fine detail than they can be measured to be at the distances
# between sparse samples. Above this measured correlation, channels count as those of a photograph.
_PHOTOGRAPH = 0.5
_MAX_COLOURS = 4
_BAND_DECAY = 0.98


def channel_covariance(values: Array, missing: Booleans, max_correlation: float = 0.95) -> Array:
    """A covariance between the channels of `Planes`, with a mean variance of 1."""
    count = len(values)
    if len(missing) == 1:  # with the same holes, no channel adds information to another
        return max_correlation + (1 - max_correlation) * np.eye(count)
    correlation, deviation = _measure(values, missing)
    similarity = np.clip(correlation / _PHOTOGRAPH, -1, 1)
    if count > _MAX_COLOURS:  # the bands of a spectrum: neighbours are the most alike
        similarity *= _BAND_DECAY ** abs(np.arange(count) - np.arange(count)[:, None])
        max_correlation = 1 - (1 - max_correlation) / 4
    eigenvalues, vectors = np.linalg.eigh(similarity)
    similarity = (vectors * eigenvalues.clip(min=0)) @ vectors.T
    similarity /= np.sqrt(np.outer(similarity.diagonal(), similarity.diagonal()))
    # Contrasts within half of each other count as equal, for the same reason.
    ratios = np.log(deviation / np.median(deviation))
    scales = np.exp(np.sign(ratios) * np.minimum(abs(ratios), 3 * (abs(ratios) - 0.4).clip(min=0)))
    correlation = max_correlation * similarity + (1 - max_correlation) * np.eye(count)
    covariance = correlation * np.outer(scales, scales)
    return np.asarray(covariance / covariance.diagonal().mean())


def _measure(values: Array, missing: Booleans) -> tuple[Array, Array]:
    """The correlations and deviations of the differences between nearby observed pixels."""
    count, columns = len(values), values.shape[-1]
    affordable = max(_MAX_PIXELS * 16 // max(count**2, 16), _MIN_PIXELS)
    stride = -(-values[0].size // affordable)
    planes = values.reshape(count, -1, columns)[:, ::stride].reshape(count, -1)
    known = ~missing.reshape(count, -1, columns)[:, ::stride].reshape(count, -1)

    def differences(*channels: int) -> Array:
        places = np.flatnonzero(np.all(known[list(channels)], axis=0))
        near = np.diff(places) <= _FARTHEST_PAIR
        return np.diff(planes[list(channels)][:, places].astype(np.float64))[:, near]

    correlation = np.ones((count, count))
    for first, second in combinations(range(count), 2):
        pairs = differences(first, second)
        if pairs.shape[1] >= _MIN_PAIRS:
            products = pairs @ pairs.T
            measured = products[0, 1] / (np.sqrt(products[0, 0] * products[1, 1]) or 1)
            correlation[first, second] = correlation[second, first] = measured
    steps = [differences(channel) for channel in range(count)]
    if min(step.size for step in steps) < _MIN_PAIRS:
        return correlation, np.ones(count)
    deviations = np.sqrt([np.mean(step**2) for step in steps])
    return correlation, deviations.clip(min=1e-2 * deviations.max() or 1)
