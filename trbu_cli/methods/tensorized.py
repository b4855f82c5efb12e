"""A problem as the tensor that a tensor method works on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from trbu_cli.model import Array, Booleans, Problem
from trbu_cli.tensor.vdt import Tensorization


@dataclass(frozen=True)
class Tensorized:
    """Arrays of order 2 or more, stored with the first mode fastest."""

    values: Array  # the solver's own copy
    observed: Booleans
    restore: Callable[[Array], Array]  # takes such a tensor back to the problem's shape


def tensorize(problem: Problem, vdt: str, dtype: DTypeLike) -> Tensorized:
    """Visual data goes through VDT. A plain tensor only loses its modes of size 1."""
    shape, visual = problem.values.shape, problem.visual
    if visual:
        plan = Tensorization.plan(shape, vdt)
        values = plan.forward(problem.values).astype(dtype, order="F", copy=False)
        observed = plan.forward(problem.observed)
    else:
        values = np.array(problem.values.squeeze(), dtype, order="F")
        observed = np.asfortranarray(problem.observed.squeeze())
    modes = values.shape

    def restore(tensor: Array) -> Array:
        return plan.inverse(tensor.reshape(modes)) if visual else tensor.reshape(shape)

    if len(modes) < 2:
        return Tensorized(values.reshape(-1, 1), observed.reshape(-1, 1), restore)
    return Tensorized(values, observed, restore)
