"""A group as a Gaussian: its covariance, and each member's holes as their conditional mean."""

from typing import NamedTuple, Self

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.patch_groups.geometry import PADDING, Patch, Prior
from trbu_cli.runtime.compiled import float32, int64, kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, load_splat, splat, store, total
from trbu_cli.tensor.small import add_gram, back_substitute, buffer, eliminate, mirror, whole_tiles

_TYPICAL_VARIANCE = float32(200)
VARIANCE_FLOOR = float32(10)
_FLOAT32_SAFETY = float32(1e-4)  # of the variance: keeps the covariance positive definite


class Gaussian(NamedTuple):
    """A thread's working memory for one group."""

    samples: Array  # a row for each member and layer, less the layer's mean
    covariance: Array
    precision: Array
    system: Array
    chosen: Array  # the entries that the system is over
    solution: Array
    moves: Array  # a row for each layer: from one member's estimate to its conditional mean

    @classmethod
    def empty(cls, patch: Patch, members: int) -> Self:
        """Buffers for groups of this many such patches."""
        size, layers = len(patch.entries), len(patch.layers)
        width = size + PADDING
        return cls(
            buffer(members * layers, width),
            buffer(size, width),
            buffer(size, width),
            buffer(size, width + max(size, layers)),
            np.zeros(width, np.uint32),
            np.zeros(width, np.float32),
            buffer(layers, width),
        )


class Noise(NamedTuple):
    """The noise on the observed entries. With no variance they are exact."""

    variance: float
    residuals: Array  # flat planes: the observed values less their current estimates


@kernel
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


@kernel
def condition(
    missing: Booleans,
    noise: Noise,
    patch: Patch,
    first: int,
    member: int,
    by_precision: bool,
    group: Gaussian,
) -> None:
    """Write `group.moves` for this member, which starts at `first`.

    The system is over the observed entries, or through the precision matrix over the missing.
    Only the first allows for noise, and then moves the observed entries too.
    """
    samples, system, chosen, moves = group.samples, group.system, group.chosen, group.moves
    matrix = group.precision if by_precision else group.covariance
    size, layers, stride = len(patch.entries), len(patch.layers), samples.shape[1]
    count = 0
    for entry in range(size):
        chosen[np.uint64(count)] = entry
        count += missing[np.uint64(first + patch.entries[entry])] == by_precision
    padded = whole_tiles(count)
    for i in range(np.uint64(padded)):
        for at in range(count, padded + layers + 2 * LANES, LANES):
            store(system, np.int64(i) * system.shape[1] + at, splat(0))
        if i >= count:
            system[i, i] = 1
            continue
        for j in range(i, np.uint64(count)):
            system[i, j] = matrix[chosen[i], chosen[j]]
        for layer in range(layers):
            row = member * layers + layer
            if by_precision:
                gradient, source = splat(0), np.int64(chosen[i]) * stride
                for at in range(0, size, LANES):
                    gradient = gradient - load(matrix, source + at) * load(
                        samples, row * stride + at
                    )
                system[i, padded + layer] = total(gradient)
            else:
                system[i, padded + layer] = samples[row, chosen[i]]
        if noise.variance:
            system[i, i] += noise.variance
            for layer in range(layers):
                at = first + patch.layers[layer] + patch.entries[chosen[i]]
                system[i, padded + layer] += noise.residuals[at]
    eliminate(system, padded, padded + layers, int64(0))
    for layer in range(layers):
        back_substitute(system, padded, padded + layer, group.solution)
        if by_precision:
            for at in range(layer * stride, layer * stride + size, LANES):
                store(moves, at, splat(0))
            for i in range(count):
                moves[layer, chosen[i]] = group.solution[i]
            continue
        for start in range(0, size, 4 * LANES):
            a = b = c = d = splat(0)
            for i in range(count):
                factor, at = load_splat(group.solution, i), np.int64(chosen[i]) * stride + start
                a, b = a + factor * load(matrix, at), b + factor * load(matrix, at + LANES)
                c = c + factor * load(matrix, at + 2 * LANES)
                d = d + factor * load(matrix, at + 3 * LANES)
            now, at = (member * layers + layer) * stride + start, layer * stride + start
            store(moves, at, a - load(samples, now))
            store(moves, at + LANES, b - load(samples, now + LANES))
            store(moves, at + 2 * LANES, c - load(samples, now + 2 * LANES))
            store(moves, at + 3 * LANES, d - load(samples, now + 3 * LANES))
