"""The solvers that the default chooses among on plain tensors, each against its mathematics."""

import numpy as np
import pytest
from scipy import ndimage

from trbu_cli.core.model import Problem
from trbu_cli.methods.gridded import interpolation, kriging
from trbu_cli.methods.lowrank import truncated
from trbu_cli.methods.solve import drive
from trbu_cli.tensor.modes import mode_product


def problem_of(values, missing):
    if np.isscalar(missing):
        missing = np.random.default_rng(1).random(values.shape) < missing
    return Problem(values * ~missing, ~missing, missing, visual=False)


def error(run, truth, problem):
    return np.std((drive(run).estimate - truth)[problem.target]) / truth.std()


@pytest.mark.parametrize("axis", range(3))
def test_mode_product(axis):
    rng = np.random.default_rng(0)
    tensor = rng.random((5, 6, 4))
    matrix = rng.random((tensor.shape[axis],) * 2)
    expected = np.apply_along_axis(matrix.__matmul__, axis, tensor)
    assert np.allclose(mode_product(tensor, matrix, axis), expected)


def test_no_stiffness_is_linear_interpolation_in_each_fibre():
    walks = 290 + np.random.default_rng(0).standard_normal((3, 200)).cumsum(1)
    problem = problem_of(walks, 0.7)
    filled = drive(interpolation.start(problem, (0, 1), 0)).estimate
    for walk, known, result in zip(walks, problem.observed, filled, strict=True):
        linear = np.interp(np.arange(200), np.flatnonzero(known), walk[known])
        assert np.allclose(result, linear, atol=0.02, rtol=0)


def test_a_spline_minimises_its_objective():
    values = np.random.default_rng(0).standard_normal((9, 8))
    problem = problem_of(values, 0.5)
    down, across = (np.diff(np.eye(n), axis=0) for n in values.shape)
    laplacian = np.kron(down.T @ down, np.eye(8)) + 0.3 * np.kron(np.eye(9), across.T @ across)
    form, free = 0.8 * laplacian @ laplacian + 0.2 * laplacian, problem.target.ravel()
    exact = -np.linalg.solve(form[free][:, free], form[free] @ problem.values.ravel())
    filled = drive(interpolation.start(problem, (1, 0.3), 0.8)).estimate
    assert np.allclose(filled.ravel()[free], exact, atol=0.01)


def test_no_weights_fit_a_sum_of_slice_means():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((30, 1)) + rng.standard_normal(20)
    problem = problem_of(table, 0.3)
    assert error(interpolation.start(problem, (0, 0), 0), table, problem) < 0.02


@pytest.mark.parametrize("shape", [(20, 18, 16), (300, 12), (200, 190)])
def test_truncated_nuclear_norm_finds_a_low_rank(shape):
    rng = np.random.default_rng(0)
    factors = [rng.standard_normal((2, size)) for size in shape]
    truth = np.einsum("ri,rj,rk" if len(shape) == 3 else "ri,rj", *factors)
    problem = problem_of(truth, 0.3)
    axes = range(3) if len(shape) == 3 else (0,)
    assert error(truncated.start(problem, axes, 0.15, 40), truth, problem) < 0.05


def test_kriging_joins_smoothness_to_correlated_columns():
    rng = np.random.default_rng(0)
    slow = ndimage.gaussian_filter1d(rng.standard_normal((600, 6)), 4, axis=0)
    truth = 4 * slow + rng.standard_normal((600, 1)) * rng.uniform(0.5, 1, 6)
    problem = problem_of(truth, 0.2)
    first = drive(interpolation.start(problem, (1, 0), 0)).estimate
    before = np.std((first - truth)[problem.target]) / truth.std()
    assert error(kriging.start(problem, first, (True, False), 8, 0), truth, problem) < before / 4
