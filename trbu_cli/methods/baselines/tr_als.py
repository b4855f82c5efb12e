"""TR-ALS: the cores G_k of a tensor ring of given rank, by alternating least squares.

    minimise Σ_{observed i} (trace(G_1[i_1] ⋯ G_d[i_d]) − T_i)²

Wang, Aggarwal and Aeron, "Efficient Low Rank Tensor Ring Completion", ICCV 2017.
"""

import math

import numpy as np

from trbu_cli.core.model import Array, Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank.normalized import Iterates, Normalized, relative_change
from trbu_cli.methods.lowrank.ring_fit import RingFit
from trbu_cli.tensor.ring import synthesize

_PICTURE_RANK, _CLIP_RANK, _HIGHEST_RANK = 14, 12, 32
_SAMPLES_PER_UNKNOWN = 2.5  # the default rank falls until there are this many
_PADDING = 0.01  # the random entries around the tensor train, against the train's own
# Just enough to pick the least solution where a slice has too few samples. By bytes of a float.
_RIDGE = {4: 1e-4, 8: 1e-11}


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`."""
    tensor = Normalized.of(problem, settings)
    published = _CLIP_RANK if problem.visual and len(problem.values) > 1 else _PICTURE_RANK
    unknowns = np.count_nonzero(tensor.observed) / _SAMPLES_PER_UNKNOWN
    affordable = math.isqrt(int(unknowns / sum(tensor.values.shape)))
    rank = tensor.rank(max(min(published, affordable), 1), _HIGHEST_RANK)
    iterates = _iterate(tensor, rank, np.random.default_rng(settings.seed))
    return tensor.run(iterates, max_iter=100, tol=1e-4)


def _iterate(tensor: Normalized, rank: int, rng: np.random.Generator) -> Iterates:
    fit = RingFit(tensor.values, tensor.observed)
    cores = _initial_cores(tensor.values, rank, rng)

    def orthonormalise(index: int) -> None:
        """The next core absorbs the rest, which keeps its equations well posed."""
        basis, rest = np.linalg.qr(cores[index].reshape(-1, rank))
        following = (index + 1) % len(cores)
        cores[index] = basis.reshape(rank, -1, rank)
        cores[following] = np.tensordot(rest, cores[following], axes=1)

    x = np.zeros(tensor.values.shape, tensor.values.dtype)
    while True:
        fit.sweep(cores, [_RIDGE[x.itemsize]] * x.ndim, orthonormalise)
        last, x = x, synthesize(cores)
        yield x, relative_change(last, x)


def _initial_cores(values: Array, rank: int, rng: np.random.Generator) -> list[Array]:
    """The TT-SVD of the zero-filled tensor, in the corners of small random cores."""
    train, rest = [], values.reshape(1, -1)
    for size in values.shape[:-1]:
        matrix = rest.reshape(len(rest) * size, -1)
        if len(matrix) <= matrix.shape[1]:
            basis = np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1][:, :rank]
        else:
            basis = np.linalg.svd(matrix, full_matrices=False)[0][:, :rank]
        train.append(basis.reshape(len(rest), size, -1))
        rest = basis.T @ matrix
    cores = []
    for part in [*train, rest[..., None]]:
        left, size, right = part.shape
        core = rng.normal(scale=_PADDING * np.sqrt(np.mean(part**2)), size=(rank, size, rank))
        core[:left, :, :right] = part
        cores.append(core.astype(values.dtype))
    return cores
