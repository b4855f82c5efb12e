"""TRBU: tensor ring completion by the nuclear norms of balanced unfoldings, solved by ADMM.

    minimise Σ_{i=1..⌈d/2⌉} w_i‖X_{i,l}‖_*   subject to X = T on the observed entries

X_{i,l} is the unfolding whose rows are the l = ⌈d/2⌉ modes from mode i on, cyclically.

Huang, Liu, Liu and Zhu, "Provable Tensor Ring Completion", Signal Processing 171, 2020.
"""

import math

import numpy as np

from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank import admm
from trbu_cli.methods.lowrank.normalized import Normalized
from trbu_cli.tensor.unfold import balanced_length, unfolding_shape

_TOLERANCE = 1e-8
_PLAIN_MU0 = 4.0  # at unit norm
# A float32 Gram matrix resolves singular values down to about 3e-4 of the largest. That is enough
# unless the threshold falls by more than this factor, or a finer tolerance is asked for.
_FLOAT32_THRESHOLD_FALL = 1000
_FLOAT32_TOLERANCE = 1e-5


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`, with the paper's defaults."""
    is_clip = problem.visual and len(problem.values) > 1
    beta = settings.beta or (1.05 if is_clip else 1.028)
    max_iter = settings.max_iter or (100 if problem.visual else 500)
    if settings.tol is None:
        fall = max_iter * math.log(beta)
        float32_suffices = problem.visual and fall <= math.log(_FLOAT32_THRESHOLD_FALL)
    else:
        float32_suffices = settings.tol >= _FLOAT32_TOLERANCE
    tensor = Normalized.of(problem, settings, np.float32 if float32_suffices else np.float64)
    x, share = tensor.values, float(tensor.observed.mean())

    mu0 = _PLAIN_MU0
    if settings.mu0:
        mu0 = settings.mu0 * tensor.scale
    elif problem.visual:
        level = 1 / (float(np.abs(x).max()) * math.sqrt(share * x.size) or 1)
        mu0 = _picture_mu0(x.shape, share) * _brightness_factor(level, is_clip=is_clip)
    length = _step_length(x.ndim, settings.step_length)
    cap = settings.rank_cap or ("auto" if problem.visual else "none")
    model = admm.Model(
        length=length,
        weights=tensor.weights(_weights(x.shape, length)),
        mu0=mu0,
        beta=beta,
        cap=None if isinstance(cap, str) else cap,
        cap_cutoff=_cap_cutoff(share) if cap == "auto" else 0,
    )
    changes = admm.iterate(x, tensor.observed, model, problem.threads)
    return tensor.run(((x, change) for change in changes), max_iter=max_iter, tol=_TOLERANCE)


def _picture_mu0(shape: tuple[int, ...], share: float) -> float:
    """μ0 at unit norm. The first threshold sets the rank cap, so it decides the result.

    Too high, and few singular values survive to be counted; too low, and 100 steps do not lift the
    holes from zero. The best lies at a fraction of the singular values that zero-filling adds.
    The fit gives the paper's 10^-3.7 on its 256×256 pictures at 10%, and follows size and rate.
    """
    length = balanced_length(len(shape))
    noise = sum(side**-0.5 for side in unfolding_shape(shape, 0, length))
    # Above a third observed, the cap's cutoff is too fine to lower it, and the threshold must.
    by_rate = (0.1 / share) ** 0.6 if share <= 1 / 3 else max(1 - share, 0.2)
    threshold = noise * min(max(4.7 * noise, 0.27), 0.6) * by_rate
    return float(1 / (length * threshold))


def _brightness_factor(level: float, *, is_clip: bool) -> float:
    """A factor on μ0, from the root mean square of the observed entries as a share of their peak.

    In dark data the energy lies in a few bright rows, whose zero-filling adds larger singular
    values. The fit gives about the paper's 10^-3.7 on its pictures and on both its clips.
    """
    return min(3.18 * level, 1.35) if is_clip else min(max(level / 0.55, 0.85), 1.3)


def _step_length(order: int, asked: int | None) -> int:
    if asked is not None and asked >= order:
        raise UsageError(
            f"--step-length {asked} is too long for a tensor of order {order}: "
            f"give 1 to {order - 1}"
        )
    return asked or balanced_length(order)


def _weights(shape: tuple[int, ...], length: int) -> list[float]:
    """The paper's 1/(N·n·ln⁷N), less the factor N·n that all unfoldings share."""
    shifts = range(balanced_length(len(shape)))
    return [math.log(max(*unfolding_shape(shape, shift, length), 2)) ** -7 for shift in shifts]


def _cap_cutoff(observed_share: float) -> float:
    return 1e-2 if observed_share <= 1 / 3 else 1e-3 if observed_share <= 1 / 2 else 1e-4
