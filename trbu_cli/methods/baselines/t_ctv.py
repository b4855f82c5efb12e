"""t-CTV: a low tubal rank of the gradients, by ADMM. With D_a the periodic difference along a,

    minimise Σ_a w_a‖D_a X‖_TNN   subject to X = T on the observed entries

One term favours both low rank and smoothness. ‖·‖_TNN is the tubal nuclear norm of `lrtc_tnn`, with
the Fourier transform taken along every mode after the second.

Wang, Peng, Qin, Wang and Meng, "Guaranteed Tensor Recovery Fused Low-rankness and Smoothness",
IEEE Transactions on Pattern Analysis and Machine Intelligence, 2023.
"""

import math
from dataclasses import replace

import numpy as np

from trbu_cli.core.model import Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.baselines.differences import Differences
from trbu_cli.methods.baselines.lrtc_tnn import shrink_tubes
from trbu_cli.methods.lowrank.admm import penalties
from trbu_cli.methods.lowrank.normalized import Iterates, Normalized, relative_change


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`."""
    tensor = Normalized.of(problem, replace(settings, vdt="none"))
    weights = tensor.weights(_default_weights(problem, tensor.values.ndim))
    mu0 = tensor.penalty(visual=1e-4, plain=1)
    growth = settings.beta or 1.1
    iterates = _iterate(tensor, weights, mu0, growth)
    return tensor.run(iterates, max_iter=tensor.useful_steps(500, mu0, growth), tol=1e-8)


def _default_weights(problem: Problem, order: int) -> list[float]:
    """The same for every mode, but none for the three or so channels, which have no order."""
    weights = [1.0] * order
    if problem.visual:
        _, rows, columns, channels = problem.values.shape
        if 1 < channels <= 4:
            weights[(rows > 1) + (columns > 1)] = 0
    return weights


def _iterate(tensor: Normalized, weights: tuple[float, ...], mu0: float, growth: float) -> Iterates:
    # Transposed, so that each slice is contiguous, and with an axis of slices even for a matrix.
    known, observed = tensor.values.T[None], tensor.observed.T[None]
    weight_of = {known.ndim - 1 - mode: weight for mode, weight in enumerate(weights) if weight}
    differences = Differences(known, sorted(weight_of))
    x = np.where(observed, known, known[observed].mean())
    gradients = np.zeros((len(weight_of), *x.shape), x.dtype)
    dual, gradient_duals = np.zeros_like(x), np.zeros_like(gradients)  # divided by μ
    for mu, ratio in penalties(mu0, growth):
        near = np.where(observed, known + dual, x)
        last, x = x, differences.solve(near, gradients - gradient_duals)
        gradient_duals += differences.of(x)
        for place, axis in enumerate(differences.axes):
            gradients[place] = shrink_tubes(gradient_duals[place], weight_of[axis] / mu)
        gradient_duals -= gradients
        gradient_duals *= ratio
        dual += observed * (known - x)
        dual *= ratio
        yield x[0].T, relative_change(last, x) if gradients.any() else math.inf
