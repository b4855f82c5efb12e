"""Preconditioned conjugate gradients on arrays of any shape."""

from collections.abc import Callable

import numpy as np

from trbu_cli.core.model import Array

Operator = Callable[[Array], Array]


def conjugate_gradients(
    operator: Operator,
    residual: Array,
    iterations: int,
    tolerance: float,
    precondition: Operator = lambda residual: residual,
) -> Array:
    """Solve operator(x) = `residual`, which is overwritten, until it falls by `tolerance`."""
    solution = np.zeros_like(residual)
    direction = precondition(residual).copy()
    energy = float(np.vdot(residual, direction))
    enough = tolerance**2 * energy
    for left in reversed(range(iterations)):
        image = operator(direction)
        curvature = float(np.vdot(direction, image))
        if not (curvature > 0 and energy > enough):
            break
        solution += energy / curvature * direction
        if left:
            residual -= energy / curvature * image
            preconditioned = precondition(residual)
            energy, previous = float(np.vdot(residual, preconditioned)), energy
            direction *= energy / previous
            direction += preconditioned
    return solution
