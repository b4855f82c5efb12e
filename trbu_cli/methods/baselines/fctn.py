"""FCTN: a fully connected tensor network, by proximal alternating minimisation.

    minimise ½‖X − FCTN(G_1, …, G_d)‖²   subject to X = T on the observed entries

The factor G_k has the k-th mode, and shares a summed index (a bond) with every other factor.

Zheng, Huang, Zhao, Zhao and Jiang, "Fully-Connected Tensor Network Decomposition and Its
Application to Higher-Order Tensor Completion", AAAI 2021.
"""

import math
from collections.abc import Sequence
from functools import cache
from string import ascii_lowercase

import numpy as np

from trbu_cli.core.model import Array, Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank.normalized import Iterates, Normalized, relative_change

_HIGHEST_ORDER = 4  # a factor's size is exponential in the order
# Of a factor, for each index of its mode. The default is the published rank 6 at order 4.
_USUAL_WIDTH, _LARGEST_WIDTH = 6**3, 8**3
_SAMPLES_PER_UNKNOWN = 2.5  # the default rank falls until there are this many
_PROXIMITY = 0.1  # ρ, the weight of each unknown's last value, for data that peaks at 1
_RANK_STEPS = 5  # the rank starts this far below its limit
_FIRST_RISE = 0.01  # it rises when the change falls below this, which then halves


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`."""
    tensor = Normalized.of(problem, settings)
    shape = _merged(tensor.values.shape)
    unknowns = np.count_nonzero(tensor.observed) / _SAMPLES_PER_UNKNOWN
    usual = _highest_rank(shape, _USUAL_WIDTH, unknowns)
    rank = tensor.rank(usual, _highest_rank(shape, _LARGEST_WIDTH, math.inf))
    iterates = _iterate(tensor, shape, rank, np.random.default_rng(settings.seed))
    return tensor.run(iterates, max_iter=1000, tol=1e-5)


def _merged(shape: Sequence[int]) -> tuple[int, ...]:
    """Merge the smallest pair of neighbouring modes until the order is low enough."""
    sizes = list(shape)
    while len(sizes) > _HIGHEST_ORDER:
        k = min(range(len(sizes) - 1), key=lambda k: sizes[k] * sizes[k + 1])
        sizes[k : k + 2] = [sizes[k] * sizes[k + 1]]
    return tuple(sizes)


def _factor_shapes(shape: Sequence[int], rank: int) -> Array:
    """Row k is G_k's shape: its mode in place k, and in place j its bond with G_j."""
    sizes = np.minimum(np.minimum.outer(shape, shape), rank)
    np.fill_diagonal(sizes, shape)
    return np.asarray(sizes)


def _highest_rank(shape: Sequence[int], width: int, unknowns: float) -> int:
    def fits(rank: int) -> bool:
        sizes = _factor_shapes(shape, rank).prod(axis=1)
        return bool((sizes / shape).max() <= width and sizes.sum() <= unknowns)

    return max(filter(fits, range(1, width + 1)), default=1)


def _iterate(
    tensor: Normalized, shape: tuple[int, ...], limit: int, rng: np.random.Generator
) -> Iterates:
    peak = float(np.abs(tensor.values).max()) or 1.0
    observed = np.ascontiguousarray(tensor.observed.reshape(shape, order="F"))
    x = np.ascontiguousarray(tensor.values.reshape(shape, order="F")) / peak
    x[~observed] = x[observed].mean()
    rank, rise_below = max(limit - _RANK_STEPS, min(limit, 2)), _FIRST_RISE
    factors = [rng.random(sizes) for sizes in _factor_shapes(shape, rank)]
    while True:
        for k in range(len(shape)):
            factors[k] = updated_factor(factors, k, x)
        fitted = synthesize([factor.astype(x.dtype) for factor in factors])
        last, x = x, np.where(observed, x, (fitted + _PROXIMITY * x) / (1 + _PROXIMITY))
        change = relative_change(last, x)
        yield (
            (peak * x).reshape(tensor.values.shape, order="F"),
            change if rank == limit else math.inf,
        )
        if rank < limit and change < rise_below:
            rank, rise_below = rank + 1, rise_below / 2
            factors = list(map(_grown, factors, _factor_shapes(shape, rank), [rng] * len(shape)))


def _grown(factor: Array, sizes: Array, rng: np.random.Generator) -> Array:
    """Pad with small random entries, which leave the fit nearly as it was."""
    grown = rng.normal(scale=0.1 * np.sqrt(np.mean(factor**2)), size=sizes)
    grown[tuple(map(slice, factor.shape))] = factor
    return grown


def synthesize(factors: Sequence[Array]) -> Array:
    """The tensor that the factors stand for."""
    modes, labels = _labels(len(factors))
    return _contract(labels, factors, modes)


def updated_factor(factors: Sequence[Array], k: int, x: Array) -> Array:
    """The G_k that minimises ‖x − FCTN(G)‖² + ρ‖G_k − factors[k]‖²."""
    modes, labels = _labels(x.ndim)
    others = [j for j in range(x.ndim) if j != k]
    bonds = [label.replace(mode, "") for label, mode in zip(labels, modes, strict=True)]
    # The rest of the network is large. Its Gram matrix is the network of the factors' own.
    grams = [np.tensordot(factors[j], factors[j], (j, j)) for j in others]
    doubled = [each + each.upper() for each in bonds]
    gram = _contract([doubled[j] for j in others], grams, doubled[k])
    rest = [factors[j].astype(x.dtype) for j in others]
    target = _contract([modes, *(labels[j] for j in others)], [x, *rest], bonds[k] + modes[k])
    target = target + _PROXIMITY * np.moveaxis(factors[k], k, -1)
    width = target.size // x.shape[k]
    system = gram.reshape(width, width) + _PROXIMITY * np.eye(width)
    solved = np.linalg.solve(system, target.reshape(width, -1))
    return np.moveaxis(solved.reshape(target.shape), -1, k)


@cache
def _labels(order: int) -> tuple[str, tuple[str, ...]]:
    """For `einsum`: a letter for each mode, and each factor's letters."""
    letters = np.array(list(ascii_lowercase[: order**2])).reshape(order, order)
    rows = ("".join(letters[min(j, k), max(j, k)] for j in range(order)) for k in range(order))
    return "".join(letters.diagonal()), tuple(rows)


def _contract(labels: Sequence[str], arrays: Sequence[Array], result: str) -> Array:
    formula = f"{','.join(labels)}->{result}"
    path = _cheapest_path(formula, tuple(array.shape for array in arrays))
    return np.asarray(np.einsum(formula, *arrays, optimize=path))


@cache
def _cheapest_path(formula: str, shapes: tuple[tuple[int, ...], ...]) -> list[object]:
    """Without a limit on intermediate sizes: under NumPy's own, it would not use BLAS."""
    arrays = [np.broadcast_to(0.0, shape) for shape in shapes]
    return list(np.einsum_path(formula, *arrays, optimize=("optimal", 2**62))[0])
