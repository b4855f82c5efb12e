"""The mixture of a few candidates that has the least held-out loss.

The loss is Huber's: squared for ordinary errors and linear for the largest, so that outliers among
the held-out samples, which no candidate can predict, do not decide.
"""

from operator import itemgetter

import numpy as np

from trbu_cli.core.model import Array

_FEWEST_OF_A_KIND = 20
_NEEDLESS = 0.005  # of the loss
_CHANCE_GAIN = 2  # divided by the number of samples: what one more weight gains by chance
_REWEIGHTINGS = 3
_USUAL, _SQUARED_UP_TO = 0.8, 4  # a quantile of the errors, and its multiple: 5σ if they are normal
_LEAST_WEIGHT = 0.01


def huber_threshold(errors: Array) -> float:
    """Where the loss turns linear, from the best of the candidates whose errors are the rows."""
    sizes = abs(errors)
    # Where most samples are predicted exactly, as zeros among counts are, the rest must decide.
    limits = np.maximum(_SQUARED_UP_TO * np.quantile(sizes, _USUAL, axis=1), sizes.mean(axis=1))
    return float(limits.min()) or 1e-30


def huber_loss(errors: Array, threshold: float) -> Array:
    """The mean along the last axis."""
    sizes = abs(errors)
    capped = np.minimum(sizes, threshold)
    return np.asarray(np.mean(capped * (2 * sizes - capped), axis=-1))


def blend_weights(
    errors: Array, kinds: Array, count: int, least_gain: float, *, first_is_free: bool
) -> Array:
    """Weights for the rows of `errors`, in a column for each of `count` kinds of gap.

    None is negative, and each column sums to 1. Every member costs time, so members join one by
    one, while each cuts the loss by the share `least_gain`. The first row may need no such gain.
    """
    sizes = np.bincount(kinds, minlength=count)
    commonest = int(sizes.argmax())
    # A kind with too few samples of its own is filled like the commonest.
    like = np.where(sizes >= _FEWEST_OF_A_KIND, np.arange(count), commonest)
    groups = {kind: errors[:, kinds == kind] for kind in sorted(set(like))}
    thresholds = {kind: huber_threshold(group) for kind, group in groups.items()}
    needed = least_gain + _CHANCE_GAIN * len(groups) / len(kinds)

    def fitted(members: list[int]) -> tuple[float, Array]:
        own = {kind: _fit(group, members, thresholds[kind]) for kind, group in groups.items()}
        loss = sum(
            sizes[kind] * huber_loss(own[kind] @ group, thresholds[kind])
            for kind, group in groups.items()
        )
        return float(loss), np.array([own[kind] for kind in like]).T

    loss, weights = fitted([0]) if first_is_free else (np.inf, np.zeros((len(errors), count)))
    for _ in range(len(errors)):
        members = np.flatnonzero(weights.any(axis=1)).tolist()
        larger = [fitted([*members, new]) for new in range(len(errors)) if new not in members]
        best = min(larger, key=itemgetter(0), default=(loss, weights))
        if members and not best[0] < (1 - needed) * loss:
            break
        loss, weights = best
    for member in np.flatnonzero(weights.any(axis=1)):  # one may have been made needless since
        others = [int(other) for other in np.flatnonzero(weights.any(axis=1)) if other != member]
        if others and (1 - _NEEDLESS) * (smaller := fitted(others))[0] <= loss:
            loss, weights = smaller
    return weights


def _fit(errors: Array, members: list[int], threshold: float) -> Array:
    """Reweighted least squares. A member that would get next to no weight is left out."""
    rows = errors[members] / (abs(errors[members]).max() or 1)
    shares = np.full(len(members), 1 / len(members))
    for _ in range(_REWEIGHTINGS):
        trust = threshold / np.maximum(abs(shares @ errors[members]), threshold)
        gram = (rows * trust) @ rows.T
        gram += np.diag(1e-9 * gram.diagonal() + 1e-30)
        shares = np.linalg.solve(gram, np.ones(len(members)))
        shares /= shares.sum()
    if shares.min() < _LEAST_WEIGHT:
        return _fit(errors, np.delete(members, shares.argmin()).tolist(), threshold)
    weights = np.zeros(len(errors))
    weights[members] = shares
    return weights
