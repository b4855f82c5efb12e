"""Test gaps have the shape of the real ones."""

import numpy as np
import pytest

from trbu_cli.restore.selection.holdout import fibre_axes, hold_out

SHAPE = (30, 40, 50)


def drawn(shape, share):
    return np.broadcast_to(np.random.default_rng(1).random(shape) < share, SHAPE)


def held_for(holes, observed=None):
    observed = ~holes if observed is None else observed
    held = hold_out(observed, holes, np.random.default_rng(0))
    assert not (held & ~observed).any()
    assert 0.05 < held.sum() / observed.sum() < 0.2
    return held


@pytest.mark.parametrize("share", [0.01, 0.3, 0.95])
def test_scattered_holes_give_single_entries(share):
    holes = drawn(SHAPE, share)
    held = held_for(holes)
    beside_held = held[..., :-1] & ~holes[..., 1:]
    assert held[..., 1:][beside_held].mean() < 0.2


@pytest.mark.parametrize(
    ("shape", "axes"), [((30, 1, 50), (1,)), ((1, 40, 50), (0,)), ((1, 1, 50), (0, 1))]
)
def test_fibres_give_fibres_and_slices_give_slices(shape, axes):
    holes = drawn(shape, 0.3)
    held = held_for(holes)
    assert fibre_axes(~holes, holes) == axes
    assert np.array_equal(held.any(axes), held.all(axes))


def test_runs_give_runs_of_their_length():
    holes = np.arange(20_000) % 311 < 20
    edges = np.flatnonzero(np.diff(held_for(holes), prepend=False, append=False))
    assert np.median(edges[1::2] - edges[::2]) == 20


def test_what_is_left_alone_shapes_nothing():
    land = drawn((1, 40, 50), 0.3)
    holes = drawn(SHAPE, 0.2) & ~land
    held = held_for(holes, ~holes & ~land)
    assert fibre_axes(~holes & ~land, holes) == ()
    assert held.sum(0).max() < 15


def test_a_huge_hole_leaves_enough_to_learn_from():
    holes = np.arange(1000) >= 400
    assert 0 < hold_out(~holes, holes, np.random.default_rng(0)).sum() <= 400 / 3
