"""The smoothest fill: minimise xᵀ(L² + 0.3·L)x over the holes, with L the grid's Laplacian.

Each level of a pyramid is solved by conjugate gradients from the level above it, so a deep hole
takes no more iterations than a shallow one.
"""

import math
from collections.abc import Iterator

import numpy as np

from trbu_cli.core.model import Array, Booleans, Problem, Run, Step, Steps
from trbu_cli.core.settings import Settings
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.planes import Planes
from trbu_cli.runtime.threads import ThreadPool
from trbu_cli.tensor.laplacian import Laplacian

_TENSION = 0.3
_MOST_ITERATIONS = 200  # at each level
_FINE_TOLERANCE = 0.005  # the last iteration's root-mean-square move, on the 0..255 scale


def start(problem: Problem, settings: Settings) -> Run:
    """Get ready to fill `problem` smoothly. Every axis of a plain tensor is an axis of the grid."""
    if not problem.visual:
        return Run(_plain_steps(problem), max_iter=1, tol=0)
    planes = Planes.of(problem)

    def stages(_: ThreadPool) -> Iterator[None]:
        covariance = channel_covariance(planes.values, planes.missing)
        fill_smoothly(planes.values, planes.missing, covariance, _FINE_TOLERANCE)
        yield

    return planes.run(stages, 1, threads=1)


def _plain_steps(problem: Problem) -> Steps:
    known = problem.values[problem.observed]
    low, unit = known.min(), (known.max() / 255 - known.min() / 255) or 1
    grid = np.array(
        [np.where(problem.observed, problem.values, low) / unit - low / unit], np.float32
    )
    _descend(grid, ~problem.observed[None], np.eye(1), _FINE_TOLERANCE, first_halved=1)
    yield Step(lambda: (grid[0].astype(np.float64) + low / unit) * unit, math.inf)


def fill_smoothly(values: Array, missing: Booleans, covariance: Array, tolerance: float) -> None:
    """Fill the holes of `Planes` in place. `covariance` couples channels whose holes differ."""
    _descend(values, missing, covariance, tolerance, first_halved=2)


def _descend(
    values: Array, missing: Booleans, covariance: Array, tolerance: float, first_halved: int
) -> None:
    if not missing.any():
        return
    holes = np.unravel_index(np.flatnonzero(missing), missing.shape)
    channels = slice(None) if len(missing) == 1 else holes[0]
    values[channels, *holes[1:]] = 0
    axes = [axis for axis in range(first_halved, values.ndim) if values.shape[axis] > 1]
    if axes:
        counts = _halve((~missing).astype(np.float32), axes)
        coarse = _halve(values, axes) / np.maximum(counts, 1)
        _descend(coarse, counts == 0, covariance, tolerance, first_halved)
        above = [place // 2 if axis in axes else place for axis, place in enumerate(holes)]
        values[channels, *holes[1:]] = coarse[channels, *above[1:]]
    else:
        np.copyto(
            values,
            values.mean(tuple(range(1, values.ndim)), keepdims=True, where=~missing),
            where=missing,
        )
    Smoother(missing, covariance).minimise(values, tolerance)


def _halve(array: Array, axes: list[int]) -> Array:
    """Sums of neighbouring pairs along each of `axes`."""
    for axis in axes:
        before = (slice(None),) * axis
        pairs, odd = array[*before, ::2].copy(), array[*before, 1::2]
        pairs[*before, : odd.shape[axis]] += odd
        array = pairs
    return array


class Smoother:
    """Conjugate gradients on the objective, for one set of holes."""

    def __init__(self, missing: Booleans, covariance: Array) -> None:
        self._laplacian = Laplacian.around(np.any(missing, axis=0))
        alike = len(missing) == 1  # then coupling would change nothing
        self._coupling = None if alike else np.linalg.inv(covariance).astype(np.float32)
        free = missing.reshape(len(missing), -1)[:, self._laplacian.points]
        self._free = np.pad(free, ((0, 0), (0, 1))).astype(np.float32)

    def minimise(
        self, values: Array, tolerance: float, anchor: Array | None = None, pull: float = 0
    ) -> None:
        """Move the holes of `values`, in place. An anchor adds pull·‖values − anchor‖²."""
        laplacian, planes = self._laplacian, values.reshape(len(values), -1, copy=False)
        shape = (len(planes), len(laplacian.points) + 1)
        bent, pushed, offset, move = (np.zeros(shape, np.float32) for _ in range(4))

        def gradient(displaced: Array) -> Array:
            """Of the objective, given the Laplacian in `bent` and the distance from the anchor."""
            laplacian.of_points(bent, pushed, _TENSION)
            force = pushed if self._coupling is None else self._coupling @ pushed
            if pull:
                force += pull * displaced
            return np.multiply(force, self._free, out=force)

        laplacian.of_grid(planes, bent)
        if anchor is not None:
            offset[:, :-1] = (values - anchor).reshape(planes.shape)[:, laplacian.points]
        residual = -gradient(offset)
        direction = residual.copy()
        energy = float(np.vdot(residual, residual))
        enough = tolerance**2 * float(self._free.mean()) * move.size
        for _ in range(_MOST_ITERATIONS):
            laplacian.of_points(direction, bent)
            force = gradient(direction)
            curvature = float(np.vdot(direction, force))
            if not curvature > 0:
                break
            length = energy / curvature
            move += length * direction
            if length**2 * float(np.vdot(direction, direction)) < enough:
                break
            residual -= np.multiply(force, length, out=force)
            energy, previous = float(np.vdot(residual, residual)), energy
            direction *= energy / previous
            direction += residual
        planes[:, laplacian.points] += move[:, :-1]
