"""Large holes, which are filled with pieces of the picture."""

import numpy as np
import pytest
from scipy import ndimage

import trbu_cli

ROWS, COLUMNS = np.indices((190, 201))
BOX, MIDDLE = np.s_[55:135, 60:140], np.s_[75:115, 80:120]


def filled(truth, hole=BOX):
    missing = np.zeros(truth.shape, bool)
    missing[hole] = True
    damaged = (truth * ~missing).round().clip(0, 255).astype(np.uint8)
    return trbu_cli.complete(damaged, missing).data.astype(float)


def grain(shape, deviation=0.8):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), deviation)
    return noise / noise.std()


def detail(picture, where):
    return ndimage.laplace(picture)[where].std()


@pytest.mark.parametrize("degrees", [0, 20, 45, 87, 125])
def test_a_wire_crosses_the_hole_unbroken(degrees):
    angle = np.radians(degrees)
    across = (ROWS - 95) * np.cos(angle) - (COLUMNS - 100) * np.sin(angle)
    truth = 200 - 120 * np.exp(-(across**2) / 3) + grain(ROWS.shape)
    result = filled(truth)
    assert result[abs(across) < 0.5].max() < 140  # at least half its contrast, everywhere
    assert np.abs(result - truth)[MIDDLE][abs(across[MIDDLE]) > 8].mean() < 6


def test_blinds_in_perspective_keep_their_phase():
    truth = 130 + 60 * np.sin((ROWS * (1 + COLUMNS / 1500) + 0.13 * COLUMNS) / 1.6)
    result = filled(truth)
    assert np.corrcoef(result[MIDDLE].ravel(), truth[MIDDLE].ravel())[0, 1] > 0.95
    assert 0.8 < detail(result, MIDDLE) / detail(truth, MIDDLE) < 1.2


def test_a_horizon_stays_level_and_sharp_to_the_pictures_edge():
    truth = np.where(ROWS < 95, 200 - ROWS / 5, 90 + 20 * grain(ROWS.shape))
    result = filled(truth, np.s_[40:150, :90])
    assert np.abs(result - truth)[40:90, :90].max() < 12
    assert result[99:104, :90].mean() < 100 and detail(result, np.s_[100:150, :90]) > 15


def test_whole_windows_are_copied():
    truth = np.tile(128 + 40 * grain((47, 38), 2), (5, 6))[:190, :201]
    assert np.abs(filled(truth) - truth)[BOX].mean() < 3


@pytest.mark.parametrize(
    ("side", "hole"), [(190, BOX), (190, np.s_[:50, -50:]), (330, np.s_[100:230, 100:230])]
)
def test_grain_comes_back_at_its_own_strength(side, hole):
    truth = 128 + 15 * grain((side, side + 3))
    result = filled(truth, hole=hole)
    assert 0.8 < detail(result, hole) / detail(truth, hole) < 1.2


def test_a_smooth_area_gets_no_grain_from_its_neighbour():
    truth = np.where(ROWS < 150, 180 + COLUMNS / 10, 80 + 25 * grain(ROWS.shape))
    assert np.abs(filled(truth) - truth)[BOX].max() < 3


def test_small_holes_are_predicted_and_get_no_copied_detail():
    truth, hole = 128 + 20 * grain(ROWS.shape), np.s_[80:106, 80:106]
    assert detail(filled(truth, hole), np.s_[86:100, 86:100]) < 0.4 * detail(truth, hole)


@pytest.mark.parametrize(
    ("shape", "hole"),
    [((1, 200), np.s_[:, 60:140]), ((3, 200), np.s_[:, 60:140]), ((70, 70), np.s_[2:-2, 2:-2])],
)
def test_a_picture_too_small_for_a_source_is_filled_smoothly(shape, hole):
    assert np.abs(filled(128 + 5 * grain(shape), hole) - 128).max() < 25


def test_measurements_are_predicted_and_get_no_copied_detail():
    truth = 500 + 20 * grain(ROWS.shape)
    heights = truth.copy()
    heights[BOX] = np.nan
    assert detail(trbu_cli.complete(heights, layout="yx").data, MIDDLE) < detail(truth, MIDDLE) / 3
