"""The theory module, against hand-worked values and against counting."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest

from trbu_cli import InputError, theory


def test_examples_run():
    assert doctest.testmod(theory).failed == 0
    page = (Path(__file__).parents[1] / "docs" / "bench.md").read_text(encoding="utf-8")
    example = doctest.DocTestParser().get_doctest(re.sub("```", "", page), {}, "bench.md", None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_an_entry_is_the_trace_of_a_product():
    cores = theory.random_ring((3, 4, 5), (2, 3, 1))
    expected = np.trace(cores[0][:, 2] @ cores[1][:, 1] @ cores[2][:, 4])
    assert theory.synthesize(cores)[2, 1, 4] == pytest.approx(expected)


def test_unfolding_ranks_are_products_of_opposite_bonds():
    tensor = theory.synthesize(theory.random_ring((7, 7, 7, 7), (2, 3, 1, 4)))
    assert theory.unfolding_ranks(tensor) == (2, 12)
    assert theory.unfolding_ranks(tensor, 1) == (6, 3)


@pytest.mark.parametrize("rank", [2, 7, 19])
def test_degrees_of_freedom_are_the_papers(rank):
    assert theory.df_matrix((20,) * 4, rank) == rank**2 * (2 * 400 - rank**2)
    assert theory.df_ring((20,) * 4, rank) == 4 * 20 * rank**2 - 4 * rank**2 + 1


def test_df_ring_is_the_rank_of_the_jacobian():
    shape, ranks = (7, 7, 5), (2, 3, 2)
    cores = theory.random_ring(shape, ranks)
    columns = [
        theory.synthesize([*cores[:k], unit.reshape(core.shape), *cores[k + 1 :]]).ravel()
        for k, core in enumerate(cores)
        for unit in np.eye(core.size)
    ]
    assert np.linalg.matrix_rank(columns) == theory.df_ring(shape, ranks)


def test_ratios():
    assert theory.sampling_ratios((20,) * 4, 6, 16000) == (16000 / 27504, 16000 / 2737)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((5, 4, 5), "subcritical"),
        ((4, 4, 4), "critical"),
        ((3, 4, 3), "supercritical"),
        ((3, 5, 4), "mixed"),
    ],
)
def test_state(shape, expected):
    assert theory.state(shape, 2) == expected


def test_incoherence_of_even_and_of_spiky_cores():
    even = np.eye(4).reshape(2, 2, 4).transpose(0, 2, 1)
    spiky = np.zeros((2, 4, 2))
    spiky[:, 0] = 7  # at norm² 4, the first slice has 4 where 1 is due: 3·n/√4
    assert theory.incoherence([even, spiky]) == pytest.approx((0, 6))


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.df_ring((4, 4), (1, 2, 3)),
        lambda: theory.df_matrix((4, 4), 0),
        lambda: theory.state((4,), 1),
        lambda: theory.random_ring((4, 4), 1.5),
        lambda: theory.synthesize([np.ones((1, 2, 2)), np.ones((3, 2, 1))]),
        lambda: theory.incoherence([np.zeros((1, 2, 1))]),
        lambda: theory.unfolding_ranks(np.ones((2, 2)), 2),
        lambda: theory.sampling_ratios((2, 2), 1, 5),
    ],
)
def test_bad_input_is_explained(call):
    with pytest.raises(InputError, match="give"):
        call()
