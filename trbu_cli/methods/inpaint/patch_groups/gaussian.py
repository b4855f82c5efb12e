"""A group as a Gaussian: its covariance."""

from typing import NamedTuple, Self

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.methods.inpaint.patch_groups.geometry import PADDING, Patch, Prior
from trbu_cli.runtime.compiled import float32, large_kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, splat, store, total
from trbu_cli.tensor.small import add_gram, buffer, mirror, whole_tiles

_TYPICAL_VARIANCE = float32(200)
VARIANCE_FLOOR = float32(10)
_FLOAT32_SAFETY = float32(1e-4)  # of the variance: keeps the covariance positive definite


class Gaussian(NamedTuple):
    """A thread's working memory for one group."""

    samples: Array  # a row for each member and layer, less the layer's mean
    covariance: Array
    precision: Array
    system: Array
    # The members whose holes are to be filled, by the covariance and by the precision matrix: for
    # each of the two a row of their numbers, and a row of where they start.
    waiting: Array

    @classmethod
    def empty(cls, patch: Patch, members: int) -> Self:
        """Buffers for groups of this many such patches."""
        size, layers = len(patch.entries), len(patch.layers)
        width = size + PADDING
        return cls(
            buffer(members * layers, width),
            buffer(size, width),
            buffer(size, width),
            buffer(size, width + size),
            np.zeros((4, members), np.int64),
        )


@large_kernel
def fit(
    values: Array, patch: Patch, members: Array, prior: Prior, weight: float, group: Gaussian
) -> float:
    """Fill in `group.samples` and `group.covariance`. Returns the group's own mean variance."""
    samples, covariance = group.samples, group.covariance
    size, layers, stride = len(patch.entries), len(patch.layers), samples.shape[1]
    for member in range(len(members)):
        for layer in range(layers):
            first, row = members[member] + patch.layers[layer], (member * layers + layer) * stride
            for run in patch.runs:
                store(samples, row + run, load(values, first + patch.entries[run]))
            store(samples, row + size, splat(0))
    end, step = len(members) * layers * stride, layers * stride
    for layer in range(layers):
        for start in range(layer * stride, layer * stride + size, LANES):
            mean = splat(0)
            for at in range(start, end, step):
                mean = mean + load(samples, at)
            mean = mean * splat(1 / len(members))
            for at in range(start, end, step):
                store(samples, at, load(samples, at) - mean)

    count = len(members) * layers
    squares = splat(0)
    for row in range(0, end, stride):
        row_squares = splat(0)
        for at in range(row, row + size, LANES):
            row_squares = row_squares + load(samples, at) * load(samples, at)
        squares = squares + row_squares
    variance = total(squares) / float32(count * size)
    # The prior's weight grows with the group's standard deviation.
    contrast = np.sqrt((variance + VARIANCE_FLOOR) / _TYPICAL_VARIANCE)
    scaled = splat(weight * contrast + _FLOAT32_SAFETY * variance)
    for i in range(whole_tiles(size)):
        for at in range(i * stride + i - i % LANES, i * stride + size + 2 * LANES, LANES):
            store(covariance, at, scaled * load(prior.covariance, at))
    add_gram(samples, count, size, float32(1 / count), covariance)
    for i in range(size):
        if prior.is_tapered:
            for at in range(i * stride + i - i % LANES, i * stride + size, LANES):
                store(covariance, at, load(covariance, at) * load(prior.taper, at))
        covariance[i, i] += prior.nugget * contrast
    mirror(covariance, size)
    return variance
