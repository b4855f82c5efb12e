"""`trbu+` on plain arrays: exact where a ring is, and no worse than TRBU where none is."""

import numpy as np
import pytest

from trbu_cli import complete, theory


def errors(truth, missing, noise=0.0, methods=("trbu", "trbu+")):
    given = truth + noise * truth.std() * np.random.default_rng(2).normal(size=truth.shape)
    if np.isscalar(missing):
        missing = np.random.default_rng(1).random(truth.shape) >= missing
    results = (complete(given, missing, method=m, layout="tensor", jobs=1).data for m in methods)
    return [np.linalg.norm((x - truth)[missing]) / np.linalg.norm(truth[missing]) for x in results]


def ring(shape, ranks):
    return theory.synthesize(theory.random_ring(shape, ranks, seed=3))


@pytest.mark.parametrize(
    ("shape", "ranks", "rate"),
    [
        ((3,) * 8, 2, 0.15),
        ((8, 5, 9, 4, 7), (2, 3, 1, 4, 2), 0.2),
        ((16, 16, 16), 2, 0.25),
        ((60, 50), (1, 5), 0.45),
    ],
)
def test_recovers_a_ring_without_its_ranks(shape, ranks, rate):
    assert errors(ring(shape, ranks), rate, methods=["trbu+"])[0] < 1e-6


def test_recovers_from_fewer_samples_than_an_unfolding_has_freedom():
    shape = (10,) * 4
    assert theory.sampling_ratios(shape, 3, 1500).matrix < 1
    convex, plus = errors(ring(shape, 3), 0.15)
    assert convex > 0.1 and plus < 1e-6


def test_noise_is_not_fitted():
    convex, plus = errors(ring((8,) * 4, 2), 0.3, noise=0.1)
    assert plus < 0.06 < convex


@pytest.mark.parametrize("kind", ["noise", "smooth", "walk with a solid hole", "missing slice"])
def test_is_never_much_worse_than_trbu(kind):
    rng, missing = np.random.default_rng(0), 0.5
    truth = rng.normal(size=(12, 11, 10))
    if kind == "smooth":
        truth = 1 / (1 + np.sqrt(np.indices(truth.shape)).sum(axis=0))
    elif kind != "noise":
        truth, missing = truth.cumsum(0).cumsum(1).cumsum(2), np.zeros(truth.shape, bool)
        missing[np.s_[4] if kind == "missing slice" else np.s_[3:8, 3:8, 3:8]] = True
    convex, plus = errors(truth, missing)
    assert plus < 1.1 * convex
