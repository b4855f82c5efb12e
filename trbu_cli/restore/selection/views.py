"""Other forms of a tensor in which a model may fit it better, and the way back from each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trbu_cli.core.model import Array, Booleans, Problem
from trbu_cli.tensor.modes import other_axes


@dataclass(frozen=True)
class View:
    """Changes to the values and to the shape, made in this order."""

    square_root: bool = False  # evens out the noise of counts
    standardized_axis: int | None = None  # each of its slices gets mean 0 and spread 1
    fold: tuple[int, int] | None = None  # an axis and a period: it becomes cycles × phase

    def describe(self, numbers: Sequence[int]) -> str:
        """In words. `numbers` are those by which the user knows the axes."""
        parts = ["of square roots"] if self.square_root else []
        if self.standardized_axis is not None:
            parts.append(f"standardized along axis {numbers[self.standardized_axis]}")
        if self.fold:
            parts.append(
                f"with axis {numbers[self.fold[0]]} folded at its period of {self.fold[1]}"
            )
        return " ".join(parts)

    def apply(
        self, problem: Problem, first: Array | None
    ) -> tuple[Problem, Array | None, Callable[[Array], Array]]:
        """The problem and a first fill of it in this view, and the function that leads back."""
        means, spreads = np.zeros(()), np.ones(())

        def rooted(values: Array) -> Array:
            return np.sqrt(values.clip(0)) if self.square_root else values

        if self.standardized_axis is not None:
            means, spreads = slice_moments(
                rooted(problem.values), problem.observed, self.standardized_axis
            )

        def forward(values: Array) -> Array:
            return (rooted(values) - means) / spreads

        def inverse(estimate: Array) -> Array:
            values = self._unfolded(estimate, problem.values.shape) * spreads + means
            return values.clip(0) ** 2 if self.square_root else values

        viewed = replace(
            problem,
            values=self.folded(forward(problem.values) * problem.observed),
            observed=self.folded(problem.observed),
            target=self.folded(problem.target),
            weight=None if problem.weight is None else self.folded(problem.weight),
        )
        return viewed, None if first is None else self.folded(forward(first), True), inverse

    def folded(self, array: Array, repeats: bool = False) -> Array:
        """The last cycle is completed with zeros, or as the one before it."""
        if not self.fold:
            return array
        axis, period = self.fold
        size = array.shape[axis]
        padding = array.take(np.arange(size, size + -size % period) - period, axis)
        whole = np.concatenate([array, padding if repeats else np.zeros_like(padding)], axis)
        return whole.reshape(*array.shape[:axis], -1, period, *array.shape[axis + 1 :])

    def _unfolded(self, array: Array, shape: tuple[int, ...]) -> Array:
        if not self.fold:
            return array
        axis, _ = self.fold
        return array.reshape(*shape[:axis], -1, *shape[axis + 1 :])[tuple(map(slice, shape))]


def slice_moments(values: Array, observed: Booleans, axis: int) -> tuple[Array, Array]:
    """The mean and the spread of each slice. One that shows neither gets the typical ones."""
    across = other_axes(values.ndim, axis)
    counts = observed.sum(across, keepdims=True)
    means = np.sum(values, across, keepdims=True, where=observed) / counts.clip(1)
    means[counts == 0] = np.median(means[counts > 0])
    squares = np.sum((values - means) ** 2, across, keepdims=True, where=observed)
    spreads = np.sqrt(squares / counts.clip(1))
    varies = spreads > 1e-12 * abs(means)
    spreads[~varies] = spreads[varies].min() if varies.any() else 1
    return means, spreads
