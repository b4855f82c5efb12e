"""The paper's balanced unfoldings as a warm-started stage, held together by smoothness.

It differs from the paper's ADMM in three ways. Shrinkage is reweighted, so that large singular
values lose almost nothing. The X step has the smoothness term. And each unfolding sees the picture
on its own shifted VDT grid, so that no block edge is favoured.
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

# A singular value s is scaled by s²/(s² + knee²). The knee falls from the first to the second of
# these, times the singular value that noise of unit deviation would have.
_KNEES = (6.5, 2.2)
_PULL = 200  # of the low-rank estimate, against smoothness
_GRID_SHIFT = (37, 23)  # from one unfolding to the next; odd, so that blocks of every size move
_TOLERANCE = 0.1


def lower_ring_rank(
    values: Array, missing: Booleans, covariance: Array, steps: int, pool: ThreadPool
) -> Iterator[None]:
    """Improve the holes of `Planes` in place, and yield after each step."""
    places = np.moveaxis(np.arange(values.size).reshape(values.shape), 0, 3)
    plan = Tensorization.plan(places.shape, "auto")
    count = balanced_length(len(plan.shape))
    unfoldings = []
    for k in range(count):
        shifted = np.roll(places, np.multiply(_GRID_SHIFT, k), axis=(1, 2))
        unfoldings.append(_Unfolding(unfold(plan.forward(shifted), k, count), values.size))
    shapes = [unfolding.remainder.shape for unfolding in unfoldings]
    scratches = [Scratch(values.dtype, shapes) for _ in range(min(pool.size, count))]
    smoother = Smoother(missing, covariance)

    def shrink(ahead: Array, knee: float, unfolding: _Unfolding, thread: int) -> None:
        unfolding.shrink(ahead, knee, scratches[thread])

    before = values
    for knee in np.geomspace(*_KNEES, steps).tolist():
        # The same one-buffer form of ADMM as in `admm`, at a constant μ.
        with one_blas_thread():  # SciPy's may have been loaded since the solve began
            pool.each(partial(shrink, 2 * values - before, knee), unfoldings)
        removed = reduce(np.add, (unfolding.folded() for unfolding in unfoldings)) / count
        before = values.copy()
        smoother.minimise(values, _TOLERANCE, values - removed.reshape(values.shape), _PULL)
        yield


class _Unfolding:
    """A matrix of the picture's entries, and what shrinkage last removed from it."""

    def __init__(self, sources: Array, size: int) -> None:
        self._sources = np.ascontiguousarray(sources, np.min_scalar_type(sources.size))
        self._back = np.empty(size, self._sources.dtype)
        self._back[self._sources.ravel()] = np.arange(sources.size)
        self.remainder: Array = np.zeros(sources.shape, np.float32)

    def shrink(self, ahead: Array, knee: float, scratch: Scratch) -> None:
        self.remainder += ahead.take(self._sources)
        square = (knee * sum(side**0.5 for side in self.remainder.shape)) ** 2
        Shrinker().subtract(self.remainder, lambda s: s**3 / (s**2 + square), None, scratch)

    def folded(self) -> Array:
        return self.remainder.take(self._back)
