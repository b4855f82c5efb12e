"""The ring fit: exact where a ring is, and not misled by noise or outliers."""

import numpy as np
import pytest

from trbu_cli import theory
from trbu_cli.core.model import Problem
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank import ring_plus
from trbu_cli.methods.solve import drive


def ring(shape, ranks):
    tensor = theory.synthesize(theory.random_ring(shape, ranks, seed=3))
    return tensor / tensor.std()


def solve(given, rate, weight=None):
    observed = np.random.default_rng(1).random(given.shape) < rate
    problem = Problem(given * observed, observed, np.ones_like(observed), weight, visual=False)
    return drive(ring_plus.start(problem, Settings()))


def error(truth, rate, noise=0.0, weight=None):
    """Over all entries, the observed ones included."""
    return np.sqrt(np.mean((solve(truth + noise, rate, weight).estimate - truth) ** 2))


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
    assert error(ring(shape, ranks), rate) < 1e-6


def test_recovers_from_fewer_samples_than_an_unfolding_has_freedom():
    shape = (10,) * 4
    assert theory.sampling_ratios(shape, 3, 1500).matrix < 1
    assert error(ring(shape, 3), 0.15) < 1e-6


def test_rare_large_values_of_an_exact_tensor_are_not_outliers():
    factors = np.random.default_rng(0).exponential(size=(3, 2, 16)) ** 2
    truth = np.einsum("ri,rj,rk->ijk", *factors)
    assert error(truth / truth.std(), 0.5) < 1e-6


def test_noise_is_not_fitted():
    noise = np.random.default_rng(2).normal(0, 0.1, (8,) * 4)
    assert error(ring(noise.shape, 2), 0.3, noise) < 0.05


@pytest.mark.parametrize(("low", "high"), [(-10, 10), (5, 10), (-1e4, 1e4)])
def test_outliers_are_not_fitted(low, high):
    rng, shape = np.random.default_rng(2), (9,) * 4
    noise = rng.normal(0, 0.1, shape) + (rng.random(shape) < 0.05) * rng.uniform(low, high, shape)
    assert error(ring(shape, 2), 0.3, noise) < 0.05


def test_samples_of_low_weight_count_for_less():
    rng, shape = np.random.default_rng(2), (8,) * 4
    sigma = np.where(rng.random(shape) < 0.5, 0.01, 0.3)
    truth, noise = ring(shape, 2), rng.normal(0, sigma)
    weighted = error(truth, 0.4, noise, (0.01 / sigma) ** 2)
    assert weighted < 0.5 * error(truth, 0.4, noise)


def test_gives_up_on_white_noise_before_the_ranks_get_costly():
    solution = solve(np.random.default_rng(2).normal(size=(11,) * 4), 0.6)
    assert len(solution.changes) < 200


def test_a_series_gets_its_mean():
    assert np.allclose(solve(np.full((1, 50), 290.0), 0.5).estimate, 290)
