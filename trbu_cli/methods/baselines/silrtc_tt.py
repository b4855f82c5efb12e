"""SiLRTC-TT: low tensor train rank. With X_[k] the unfolding whose rows are the first k modes,

    X ← Σ_k w_k·shrink(X_[k], 1/μ)   on the missing entries

Bengua, Phien, Tuan and Do, "Efficient Tensor Completion for Color Image and Video Recovery:
Low-Rank Tensor Train", IEEE Transactions on Image Processing 26, 2017.
"""

import math
from itertools import count

import numpy as np

from trbu_cli.core.model import Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank.normalized import Iterates, Normalized
from trbu_cli.tensor.shrink import Scratch, Shrinker, soft_threshold

# A step moves by no more than the threshold, so at the published one 500 steps fall far short of
# the minimum. Starting higher reaches the same minimum in time. At unit norm.
_FIRST_THRESHOLD = 0.2


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`."""
    tensor = Normalized.of(problem, settings)
    modes = tensor.values.shape
    shapes = [(math.prod(modes[k:]), math.prod(modes[:k])) for k in range(1, len(modes))]
    weights = tensor.weights([min(shape) for shape in shapes])
    last = 1 / tensor.penalty(visual=0.05 if settings.vdt == "none" else 0.01, plain=1e4)
    growth = settings.beta or 1.02
    first = last if growth == 1 else _FIRST_THRESHOLD

    def iterate() -> Iterates:
        x = tensor.values.T.reshape(-1, copy=False)
        missing = ~tensor.observed.T.reshape(-1)
        x[missing] = x[~missing].mean()
        shrinkers = [Shrinker() for _ in shapes]
        scratch = Scratch(x.dtype, list(shapes))
        remainder, move = np.empty_like(x), np.empty_like(x)

        for step in count():
            threshold = max(first * growth**-step, last)
            rule = soft_threshold(threshold)
            move[:] = 0
            for shape, weight, shrinker in zip(shapes, weights, shrinkers, strict=True):
                remainder[:] = x
                shrinker.subtract(remainder.reshape(shape), rule, None, scratch)
                remainder *= weight
                move += remainder
            move *= missing
            change = float(np.linalg.norm(move) / np.linalg.norm(x))
            x -= move
            yield tensor.values, change if threshold == last else math.inf

    return tensor.run(iterate(), max_iter=500, tol=1e-5)
