"""The tensor ring stage: TRBU's ADMM (see `lowrank.admm`), started from the smooth fill.

It differs from the paper's in three ways:

- A singular value s becomes s·s²/(s² + τ²), so large ones lose almost nothing.
- The X step minimises xᵀ(L² + 0.3·L)x + 200·‖x − low-rank estimate‖², as in `smooth`.
- Each unfolding has its own shifted VDT grid, so that no block edges show.
"""

from collections.abc import Iterator
from functools import partial, reduce

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.smooth import Smoother
from trbu_cli.runtime.blas_threads import one_blas_thread
from trbu_cli.runtime.threads import ThreadPool
from trbu_cli.tensor.shrink import Scratch, Shrinker
from trbu_cli.tensor.unfold import balanced_length, unfold
from trbu_cli.tensor.vdt import Tensorization

# τ in the first and last step, in units of the largest singular value of unit-variance noise.
_TAUS = (6.5, 2.2)
_LOW_RANK_WEIGHT = 200  # against smoothness
_GRID_SHIFT = (37, 23)  # from one unfolding to the next; odd, so that blocks of every size move
_TOLERANCE = 0.1


def lower_ring_rank(
    values: Array, missing: Booleans, covariance: Array, steps: int, pool: ThreadPool
) -> Iterator[None]:
    """Improve the holes of `Planes` in place, and yield after each step."""
    indices = np.moveaxis(np.arange(values.size).reshape(values.shape), 0, 3)
    vdt = Tensorization.plan(indices.shape, "auto")
    count = balanced_length(len(vdt.shape))
    unfoldings = []
    for k in range(count):
        shifted = np.roll(indices, np.multiply(_GRID_SHIFT, k), axis=(1, 2))
        unfoldings.append(_Unfolding(unfold(vdt.forward(shifted), k, count), values.size))
    shapes = [unfolding.remainder.shape for unfolding in unfoldings]
    scratches = [Scratch(values.dtype, shapes) for _ in range(min(pool.size, count))]
    smoother = Smoother(missing, covariance)

    def shrink(extrapolated: Array, tau: float, unfolding: _Unfolding, thread: int) -> None:
        unfolding.shrink(extrapolated, tau, scratches[thread])

    before = values
    for tau in np.geomspace(*_TAUS, steps).tolist():
        # The same one-buffer form of ADMM as in `admm`, at a constant μ.
        with one_blas_thread():  # SciPy's may have been loaded since the solve began
            pool.each(partial(shrink, 2 * values - before, tau), unfoldings)
        removed = reduce(np.add, (unfolding.folded() for unfolding in unfoldings)) / count
        before = values.copy()
        low_rank = values - removed.reshape(values.shape)
        smoother.minimise(values, _TOLERANCE, low_rank, _LOW_RANK_WEIGHT)
        yield


class _Unfolding:
    """A matrix of the picture's entries, and what shrinkage last removed from it."""

    def __init__(self, sources: Array, size: int) -> None:
        self._sources = np.ascontiguousarray(sources, np.min_scalar_type(sources.size))
        self._inverse = np.empty(size, self._sources.dtype)
        self._inverse[self._sources.ravel()] = np.arange(sources.size)
        self.remainder: Array = np.zeros(sources.shape, np.float32)

    def shrink(self, extrapolated: Array, tau: float, scratch: Scratch) -> None:
        self.remainder += extrapolated.take(self._sources)
        square = (tau * sum(side**0.5 for side in self.remainder.shape)) ** 2
        Shrinker().subtract(self.remainder, lambda s: s**3 / (s**2 + square), None, scratch)

    def folded(self) -> Array:
        return self.remainder.take(self._inverse)
