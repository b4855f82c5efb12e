"""A mask keeps each sample's state through indexing, broadcasting and stacking."""

import numpy as np

from trbu_cli.core.mask import Mask, unbroadcast

STATES = np.array([["data", "corrected"], ["left alone", "hole"]])


def states(mask):
    return STATES[mask.missing.astype(int), mask.target.astype(int)].tolist()


def all_four(weight=None):
    return Mask(np.array([[0, 0, 1, 1]], bool), np.array([[0, 1, 0, 1]], bool), weight)


def test_holes_alone_give_two_states_and_one_array():
    mask = Mask.of_holes(np.array([[False, True]]))
    assert states(mask) == [["data", "hole"]]
    assert mask.broadcast_to((500, 2)).nbytes == 2
    assert Mask.stack([mask, mask]).nbytes == 4


def test_a_part_keeps_its_states_and_weights():
    mask = all_four(np.array([1, 0.5, 1, 1])).broadcast_to((3, 4))
    assert states(mask[2, :]) == ["data", "corrected", "left alone", "hole"]
    part = mask[1:, 1:3]
    assert states(part) == [["corrected", "left alone"]] * 2
    assert part.weight.tolist() == [[0.5, 1]] * 2


def test_stacked_frames_keep_their_states_and_a_frame_without_weights_is_trusted():
    holes = Mask.of_holes(np.ones((1, 1), bool))
    stack = Mask.stack([all_four(np.full((1, 4), 0.25)), holes])
    assert states(stack) == [states(all_four()), [["hole"] * 4]]
    assert stack.weight.tolist() == [[[0.25] * 4], [[1] * 4]]
    assert Mask.stack([all_four(), holes]).weight is None


def test_unbroadcast_shortens_only_the_axes_that_are_broadcast():
    plane = np.eye(4, 5, dtype=bool)[None, :, :, None]
    assert np.array_equal(unbroadcast(np.broadcast_to(plane, (6, 4, 5, 3))), plane)
    assert unbroadcast(np.zeros((6, 4))).shape == (6, 4)
