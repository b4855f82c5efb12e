"""Truncated nuclear norms of the plain unfoldings (LRTC-TNN of Chen, Yang and Sun 2020).

    minimise  Σₖ Σ_{i > rₖ} σᵢ(X₍ₖ₎)   subject to  X = T on the observed entries

The rₖ leading singular values are not shrunk. ADMM solves it under a falling threshold.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trbu_cli.core.model import Array, Booleans, Problem, Run
from trbu_cli.methods.gridded.standardized import Standardized
from trbu_cli.tensor.modes import mode_gram, mode_product

_FIRST_THRESHOLD = 0.4  # of the norm of the centred data
_THRESHOLD_FALL = 40
_LARGE_OFFSET = 3  # standard deviations


def start(problem: Problem, axes: Sequence[int], truncation: float, steps: int) -> Run:
    """Get ready to lower the ranks along `axes`. rₖ is the share `truncation` of the full rank."""
    scale = Standardized.of(problem)
    mean = 0.0
    # Amounts are often products of factors, and taking off their mean would raise the rank.
    if problem.values.min() >= 0 and scale.zero < _LARGE_OFFSET * scale.unit:
        mean, scale = scale.zero / scale.unit, replace(scale, zero=0)
    tensor = np.where(problem.observed, scale.forward(problem.values), np.float32(mean))
    return scale.run(_iterate(tensor, problem.observed, axes, truncation, steps), steps)


def _iterate(
    tensor: Array, observed: Booleans, axes: Sequence[int], truncation: float, steps: int
) -> Iterator[Array]:
    threshold = _FIRST_THRESHOLD * math.sqrt(np.count_nonzero(observed))
    ratio = float(_THRESHOLD_FALL ** (-1 / steps))
    # An unfolding says nothing of a column in which nothing is observed.
    informed = [observed.any(axis, keepdims=True) for axis in axes]
    shares = (1 / sum(informed, np.zeros((), np.float32)).clip(1)).astype(np.float32)
    free = (~observed).astype(np.float32)
    duals = [np.zeros_like(tensor) for _ in axes]
    for _ in range(steps):
        for index, axis in enumerate(axes):
            shifted = tensor + duals[index]
            if not informed[index].all():
                shifted *= informed[index]
            duals[index] = _removed_by_shrinkage(shifted, axis, threshold, truncation)
        excess = sum(duals[1:], duals[0]) * shares
        yield tensor - excess
        excess *= free
        tensor -= excess
        for dual in duals:
            dual -= excess
            dual *= ratio
        threshold *= ratio


def _removed_by_shrinkage(tensor: Array, axis: int, threshold: float, truncation: float) -> Array:
    size = tensor.shape[axis]
    if size**2 > tensor.size:  # the other side's Gram matrix is the smaller
        moved = np.moveaxis(tensor, axis, 0)
        removed = _removed_by_shrinkage(moved.reshape(size, -1), 1, threshold, truncation)
        return np.ascontiguousarray(np.moveaxis(removed.reshape(moved.shape), 0, axis))
    squares, vectors = np.linalg.eigh(mode_gram(tensor, axis))
    shares = threshold / np.sqrt(squares.clip(threshold**2))
    leading = shares[size - math.ceil(truncation * size) :]
    leading[squares[size - len(leading) :] > threshold**2] = 0
    return mode_product(tensor, ((vectors * shares) @ vectors.T).astype(np.float32), axis)
