"""LRTC-TNN: low tubal rank, by ADMM. With F_k the n slices of X's FFT along its third mode,

    minimise (1/n)·Σ_k ‖F_k‖_*   subject to X = T on the observed entries

Lu, Feng, Lin and Yan, "Exact Low Tubal Rank Tensor Recovery from Gaussian Measurements",
IJCAI 2018.
"""

import math

import numpy as np
from scipy import fft, linalg

from trbu_cli.core.model import Array, Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank.admm import penalties
from trbu_cli.methods.lowrank.normalized import Iterates, Normalized, relative_change

_SMALL_SLICE = 16  # a tensor of high order has many such slices, and one call takes them all


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`."""
    tensor = Normalized.of(problem, settings).refolded(problem)
    rows, columns = tensor.values.shape[:2]
    penalty = tensor.penalty(visual=1e-4, plain=1)
    growth = settings.beta or (1.1 if problem.visual else 1.05)
    iterates = _iterate(tensor, (-1, columns, rows), penalty, growth)
    return tensor.run(iterates, max_iter=tensor.useful_steps(500, penalty, growth), tol=1e-8)


def shrink_tubes(slices: Array, threshold: float) -> Array:
    """Shrink the singular values of each slice of the Fourier transform along the leading axes."""
    tubes = range(slices.ndim - 2)
    spectrum = fft.rfftn(slices, axes=tubes)
    if len(tubes) > 1 and max(slices.shape[-2:]) <= _SMALL_SLICE:
        left, values, right = np.linalg.svd(spectrum, full_matrices=False)
        spectrum = (left * np.maximum(values - threshold, 0)[..., None, :]) @ right
    else:
        for place in np.ndindex(spectrum.shape[:-2]):
            _shrink_in_place(spectrum[place], threshold)
    return np.asarray(fft.irfftn(spectrum, slices.shape[:-2], tubes))


def _shrink_in_place(matrix: Array, threshold: float) -> None:
    if np.linalg.norm(matrix) <= threshold:
        matrix[:] = 0
        return
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    squares, vectors = linalg.eigh(wide @ wide.conj().T, driver="evd", check_finite=False)
    kept = squares > threshold**2
    vectors, share = vectors[:, kept], 1 - threshold / np.sqrt(squares[kept])
    wide[:] = (vectors * share) @ (vectors.conj().T @ wide)


def _iterate(tensor: Normalized, shape: tuple[int, ...], mu0: float, growth: float) -> Iterates:
    known, observed = tensor.values.T.reshape(shape), tensor.observed.T.reshape(shape)
    x, dual = known.copy(), np.zeros_like(known)  # the multipliers, divided by μ
    for mu, ratio in penalties(mu0, growth):
        low_rank = shrink_tubes(x + dual, 1 / mu)
        last, x = x, np.where(observed, known, low_rank)
        dual += x - low_rank
        dual *= ratio
        change = relative_change(last, x) if low_rank.any() else math.inf
        yield x.reshape(tensor.values.shape[::-1]).T, change
