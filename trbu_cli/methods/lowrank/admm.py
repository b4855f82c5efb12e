"""The ADMM iteration over a tensor's unfoldings, in as little memory as it allows.

The textbook form keeps X, and M_k and Y_k for each unfolding. With Z_k = X − Y_k/μ, the remainder
R_k = Z_k − shrink(Z_k) and the ratio ρ of the old μ to the new, it is the same as

    X' = X − mean_k R_k, where missing          Z_k' = X' + ρ(X' − X) + ρR_k

so a single buffer for each unfolding, in which R_k overwrites Z_k, is all that is needed.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.runtime.compiled import kernel
from trbu_cli.runtime.compiled.lanes import aligned
from trbu_cli.runtime.threads import ThreadPool
from trbu_cli.tensor.regroup import Split, gather, scatter
from trbu_cli.tensor.shrink import Scratch, Shrinker, most_tracked

_LARGEST_MU = 1e16  # at unit norm, a smaller threshold is lost in rounding
_CHUNK = 1 << 15  # entries updated at a time: they stay in the cache from one unfolding to the next
_SMALLEST_THREADED = 20_000  # entries; below this, handing work over costs more than it saves
_WORKING_COPIES = 12  # of the tensor; threads are added only while their scratch fits in this
_OTHER_COPIES = 1.5  # X, which entries are observed, and the caller's result


@dataclass(frozen=True)
class Model:
    """Minimise Σ weights[k]·‖X_{k,length}‖_*, with these controls."""

    length: int
    weights: tuple[float, ...]
    mu0: float
    beta: float
    cap: int | None = None  # the most singular values that an unfolding keeps
    cap_cutoff: float = 0  # if positive, the cap falls to the count of values above this share


def iterate(
    tensor: Array, observed: Booleans, model: Model, threads: int
) -> Generator[float, None, None]:
    """Improve `tensor` in place, step by step without end, and yield each relative change.

    Both arrays store their first mode fastest. The change is infinite while the threshold still
    exceeds every singular value of some unfolding: the tensor may stand still then,
    but has not converged.
    """
    x, known = tensor.T.reshape(-1, copy=False), observed.T.reshape(-1)
    splits = [Split.of(tensor.shape, shift, model.length) for shift in range(len(model.weights))]
    buffers = aligned(len(splits) * x.size, x.dtype).reshape(len(splits), -1)
    loops = np.array([split.loops for split in splits])
    unfoldings = [
        _Unfolding(buffer.reshape(split.matrix_shape), weight, model)
        for buffer, split, weight in zip(buffers, splits, model.weights, strict=True)
    ]
    # The largest go first, so that the threads finish together.
    queue = sorted(unfoldings, key=lambda unfolding: -min(unfolding.matrix.shape))
    shapes = [unfolding.matrix.shape for unfolding in unfoldings]
    team = ThreadPool(min(threads, _useful_threads(shapes, x.size)))
    scratches = [Scratch(x.dtype, shapes) for _ in range(team.size)]
    chunks = aligned(team.size * min(_CHUNK, x.size), x.dtype).reshape(team.size, -1)
    starts = range(0, x.size, _CHUNK)
    sums = np.zeros((len(starts), 2))
    real, mu = x.dtype.type, model.mu0
    for buffer, split in zip(buffers, splits, strict=True):
        gather(x, 0, buffer, real(0), split.loops)

    def update_chunk(start: int, member: int) -> None:
        sums[start // _CHUNK] = _update(x, known, (buffers, loops), start, chunks[member], ratio)

    def shrink_one(unfolding: _Unfolding, member: int) -> None:
        unfolding.shrink(mu, scratches[member])

    with team:
        while True:
            team.each(shrink_one, queue)
            next_mu = max(min(model.beta * mu, _LARGEST_MU), mu)
            mu, ratio = next_mu, real(mu / next_mu)
            team.each(update_chunk, starts)
            moved, size = sums.sum(axis=0)
            started = all(unfolding.rank for unfolding in unfoldings)
            yield math.sqrt(moved / size) if started and size else math.inf


def _useful_threads(shapes: list[tuple[int, ...]], size: int) -> int:
    if size < _SMALLEST_THREADED:
        return 1
    subspaces = sum(most_tracked(min(shape)) * min(shape) for shape in shapes)
    spare = (_WORKING_COPIES - len(shapes) - _OTHER_COPIES) * size - subspaces
    affordable = int(spare // (max(map(Scratch.floats, shapes)) + min(_CHUNK, size)))
    return max(min(len(shapes), affordable), 1)


class _Unfolding:
    """One unfolding's buffer, rank cap and tracked subspace."""

    def __init__(self, matrix: Array, weight: float, model: Model) -> None:
        self.matrix = matrix
        self.rank = 0
        self._weight, self._cap, self._cutoff = weight, model.cap, model.cap_cutoff
        self._shrinker = Shrinker()

    def shrink(self, mu: float, scratch: Scratch) -> None:
        threshold = self._weight / mu
        shrunk = self._shrinker.subtract(self.matrix, lambda s: s - threshold, self._cap, scratch)
        self.rank = shrunk.size
        if self._cutoff and self.rank:
            self._cap = int(np.count_nonzero(shrunk >= self._cutoff * shrunk[0]))


@kernel
def _update(
    x: Array, known: Booleans, unfolded: tuple[Array, Array], start: int, room: Array, ratio: float
) -> tuple[float, float]:
    """Turn X into X' and each R_k into Z_k', for as many entries from `start` on as fit in `room`.

    Returns their ‖X' − X‖² and ‖X‖².
    """
    buffers, loops = unfolded
    x, known = x[start : start + len(room)], known[start:]
    ahead, share = room[: len(x)], x.dtype.type(1 / len(buffers))
    zero = moved = size = x.dtype.type(0)
    for i in range(len(x)):
        ahead[i] = zero
    for k in range(len(buffers)):
        scatter(buffers[k], ahead, start, (loops[k, 0], loops[k, 1], loops[k, 2]))
    for i in range(len(x)):
        old = x[i]
        move = -share * ahead[i]
        move = zero if known[i] else move
        x[i] = old + move
        ahead[i] = old + move + ratio * move
        moved += move * move
        size += old * old
    for k in range(len(buffers)):
        gather(ahead, start, buffers[k], ratio, (loops[k, 0], loops[k, 1], loops[k, 2]))
    return moved, size
