"""TRBU as the mathematics states it: a direct NumPy implementation, in float64 with full SVDs.

It shares no code with the package. The tests use it as their reference, and the benchmark as its
baseline.
"""

import math

import numpy as np


def plain_trbu(tensor, observed, *, mu, beta=1.028, steps=100, length=None, weights=None, cap=None):
    """Run `steps` steps. `cap` is None for the adaptive rank cap, else a fixed one."""
    order = tensor.ndim
    length = length or math.ceil(order / 2)
    rotations = [np.roll(np.arange(order), -k) for k in range(math.ceil(order / 2))]
    shapes = [[tensor.shape[mode] for mode in modes] for modes in rotations]
    sides = [sorted((math.prod(s[:length]), math.prod(s[length:]))) for s in shapes]
    if weights is None:
        weights = [1 / (long * short * math.log(long) ** 7) for short, long in sides]
    weights = np.array(weights) / np.sum(weights)
    caps = [cap or short for short, _ in sides]
    share = observed.mean()
    cutoff = 1e-2 if share <= 1 / 3 else 1e-3 if share <= 1 / 2 else 1e-4

    x = np.where(observed, tensor, 0).astype(np.float64)
    ys = [np.zeros_like(x) for _ in rotations]
    for _ in range(steps):
        ms = []
        for k, (modes, shape) in enumerate(zip(rotations, shapes, strict=True)):
            rotated = (x - ys[k] / mu).transpose(modes)
            matrix = rotated.reshape(math.prod(shape[:length]), -1, order="F")
            u, s, vt = np.linalg.svd(matrix, full_matrices=False)
            s = s[: caps[k]] - weights[k] / mu
            s = s[s > 0]
            low_rank = (u[:, : s.size] * s) @ vt[: s.size]
            ms.append(low_rank.reshape(shape, order="F").transpose(np.argsort(modes)))
            if cap is None and s.size:
                caps[k] = int(np.sum(s >= cutoff * s[0]))
        mean = sum(m + y / mu for m, y in zip(ms, ys, strict=True)) / len(ms)
        x = np.where(observed, x, mean)
        ys = [y + mu * (m - x) for m, y in zip(ms, ys, strict=True)]
        mu = min(beta * mu, 1e10)
    return x
