"""Kriging: the mean of a Gaussian field given the observed entries, with a learnt covariance.

The covariance is K = U·diag(S)·Uᵀ, where U is a product of one basis for each axis: cosines along
a long ordered axis, and principal components along a short one. The spectrum S is the mean square
of the coefficients in bins that widen with their index. Each round estimates U and S from the last
fill, and then minimises xᵀK⁻¹x over the holes. A fill is smoother than the truth; one draw from the
posterior measures by how much, and S is raised to match. The first fill must be a fair one, or the
model learns the pattern of the holes.
"""

import math
from collections.abc import Iterator, Sequence
from enum import Enum, auto

import numpy as np
from scipy import fft

from trbu_cli.core.model import Array, Booleans, Problem, Run
from trbu_cli.methods.gridded.conjugate import conjugate_gradients
from trbu_cli.methods.gridded.standardized import Standardized
from trbu_cli.tensor.modes import mode_gram, mode_product

_LONGEST_MATRIX = 256  # along a longer axis, the fast transform is quicker
_LONGEST_LEARNT, _LONGEST_ORDERED_LEARNT = 512, 64
_FIBRES_PER_COMPONENT = 2
_BIN_GROWTHS = (1.02, 1.05, 1.1, 1.2, 1.4, 2.0)
_SAMPLES_PER_BIN = 20
_LEAST_POWER = 1e-7  # what single precision resolves
_LEAST_RESOLVED = 0.3
_PRECONDITIONING = 0.7  # the power of K; 1 suits deep holes, and 0 scattered ones
_ITERATIONS = 10
_TOLERANCE = 1e-3
_NOISE_QUANTILE = 0.25


class _Basis(Enum):
    COSINES = auto()
    COMPONENTS = auto()
    NONE = auto()


def start(problem: Problem, first: Array, ordered: Sequence[bool], rounds: int, seed: int) -> Run:
    """Get ready to improve the fill `first`."""
    scale = Standardized.of(problem)
    tensor = scale.forward(np.where(problem.observed, problem.values, first))
    field = _Field(problem.observed, ordered)
    return scale.run(_iterate(tensor, field, rounds, np.random.default_rng(seed)), rounds)


def _iterate(
    tensor: Array, field: "_Field", rounds: int, rng: np.random.Generator
) -> Iterator[Array]:
    signs = rng.choice(np.array([-1, 1], np.float32), tensor.shape)
    deviation, resolved = np.zeros_like(tensor), np.ones((), np.float32)
    for left in reversed(range(rounds)):
        field.learn_bases(tensor, deviation)
        coefficients = field.analyse(tensor)
        spectrum = field.binned(coefficients**2) / resolved + np.float32(_LEAST_POWER)
        tensor = tensor - field.solve(spectrum, coefficients / spectrum, _ITERATIONS)
        if left:
            yield tensor
            deviation = field.solve(spectrum, signs / np.sqrt(spectrum), _ITERATIONS // 2)
            unresolved = field.binned(field.analyse(deviation) ** 2) / spectrum
            resolved = (1 - unresolved).clip(_LEAST_RESOLVED, 1)
    # The flat floor of the spectrum is noise, which the Wiener filter takes off the known entries.
    noise = np.quantile(spectrum, _NOISE_QUANTILE)
    removed = field.synthesise(field.analyse(tensor) * (noise / spectrum).clip(max=1))
    yield tensor - removed * (1 - field.free)


class _Field:
    """The bases, the bins of the spectrum, and the holes."""

    def __init__(self, observed: Booleans, ordered: Sequence[bool]) -> None:
        shape = observed.shape
        self.free = np.ascontiguousarray(~observed, np.float32)
        self._kinds = [_basis_for(shape, axis, ordered) for axis in range(len(shape))]
        self._matrices = {
            axis: fft.dct(np.eye(size, dtype=np.float32), axis=0, norm="ortho")
            for axis, size in enumerate(shape)
            if self._kinds[axis] is _Basis.COSINES and size <= _LONGEST_MATRIX
        }
        for growth in _BIN_GROWTHS:
            self._edges = [
                np.array([0, size]) if kind is _Basis.NONE else _bin_edges(size, growth)
                for kind, size in zip(self._kinds, shape, strict=True)
            ]
            bins = math.prod(len(edges) - 1 for edges in self._edges)
            if bins * _SAMPLES_PER_BIN <= np.count_nonzero(observed):
                break

    def learn_bases(self, tensor: Array, deviation: Array) -> None:
        for axis, kind in enumerate(self._kinds):
            if kind is _Basis.COMPONENTS:
                _, vectors = np.linalg.eigh(mode_gram(tensor, axis) + mode_gram(deviation, axis))
                self._matrices[axis] = np.ascontiguousarray(vectors.T[::-1], np.float32)

    def analyse(self, tensor: Array) -> Array:
        for axis, kind in enumerate(self._kinds):
            if axis in self._matrices:
                tensor = mode_product(tensor, self._matrices[axis], axis)
            elif kind is _Basis.COSINES:
                tensor = fft.dct(tensor, axis=axis, norm="ortho")
        return tensor

    def synthesise(self, tensor: Array) -> Array:
        for axis, kind in enumerate(self._kinds):
            if axis in self._matrices:
                tensor = mode_product(tensor, self._matrices[axis].T, axis)
            elif kind is _Basis.COSINES:
                tensor = fft.idct(tensor, axis=axis, norm="ortho")
        return tensor

    def binned(self, power: Array) -> Array:
        """Each coefficient's value is replaced by the mean of its bin."""
        for axis, edges in enumerate(self._edges):
            widths = np.diff(edges).astype(np.float32).reshape(-1, *[1] * (power.ndim - 1 - axis))
            power = np.add.reduceat(power, edges[:-1], axis) / widths
        for axis, edges in reversed(list(enumerate(self._edges))):
            power = power.repeat(np.diff(edges), axis)
        return power

    def solve(self, spectrum: Array, coefficients: Array, iterations: int) -> Array:
        """The x that is zero outside the holes, and in them has K⁻¹x = U·coefficients."""
        precision, softened = 1 / spectrum, spectrum**_PRECONDITIONING
        return conjugate_gradients(
            lambda x: self.synthesise(self.analyse(x) * precision) * self.free,
            self.synthesise(coefficients) * self.free,
            iterations,
            _TOLERANCE,
            lambda x: self.synthesise(self.analyse(x) * softened) * self.free,
        )


def _basis_for(shape: tuple[int, ...], axis: int, ordered: Sequence[bool]) -> _Basis:
    size = shape[axis]
    # Unordered rows are samples of one curve, such as a spectrum, whose components can be learnt.
    is_stationary = ordered[axis] and (len(shape) > 2 or all(ordered))
    longest = _LONGEST_ORDERED_LEARNT if is_stationary else _LONGEST_LEARNT
    if size <= longest and _FIBRES_PER_COMPONENT * size**2 <= math.prod(shape):
        return _Basis.COMPONENTS
    return _Basis.COSINES if ordered[axis] else _Basis.NONE


def _bin_edges(size: int, growth: float) -> Array:
    edges = [0]
    while edges[-1] < size:
        edges.append(min(max(edges[-1] + 1, int(edges[-1] * growth)), size))
    return np.array(edges)
