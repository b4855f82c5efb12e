"""Lines and texture in large holes, each added to a smooth fill."""

import numpy as np
import pytest
from scipy import ndimage

from trbu_cli.methods.inpaint.deep_holes.depth import find_deep_holes
from trbu_cli.methods.inpaint.deep_holes.lines import continue_lines
from trbu_cli.methods.inpaint.deep_holes.texture import add_texture
from trbu_cli.methods.smooth import fill_smoothly

ROWS, COLUMNS = np.indices((190, 201))
BOX, MIDDLE = np.s_[55:135, 60:140], np.s_[75:115, 80:120]


def with_texture(values, holes):
    add_texture(values, holes, seed=0)


def filled(truth, *stages, hole=BOX):
    missing = np.zeros(truth.shape, bool)
    missing[hole] = True
    values = (truth * ~missing)[None].astype(np.float32)
    fill_smoothly(values[:, None], missing[None, None], np.eye(1), 0.01)
    for holes in find_deep_holes(missing, 7):
        for stage in stages:
            stage(values[:, *holes.window], holes)
    assert np.isfinite(values).all()
    assert np.array_equal(values[0, ~missing], truth[~missing].astype(np.float32))
    return values[0]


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
    result = filled(truth, continue_lines, with_texture)
    assert result[abs(across) < 0.5].max() < 140  # at least half its contrast, everywhere
    assert np.abs(result - truth)[MIDDLE][abs(across[MIDDLE]) > 8].mean() < 6


def test_blinds_in_perspective_keep_their_phase():
    truth = 130 + 60 * np.sin((ROWS * (1 + COLUMNS / 1500) + 0.13 * COLUMNS) / 1.6)
    result = filled(truth, continue_lines, with_texture)
    assert np.corrcoef(result[MIDDLE].ravel(), truth[MIDDLE].ravel())[0, 1] > 0.95
    assert 0.8 < detail(result, MIDDLE) / detail(truth, MIDDLE) < 1.2


def test_two_lines_end_where_they_meet():
    distance = np.maximum(ROWS - 80, COLUMNS - 85)
    result = filled(200 - 120 * np.exp(-(distance**2) / 3), continue_lines)
    darkness = ndimage.gaussian_filter(result, 3) - result
    assert min(darkness[80, 76], darkness[71, 85]) > 20
    assert max(darkness[80, 96], darkness[91, 85]) < 3


def test_no_lines_are_drawn_from_grain():
    truth = 128 + 20 * grain(ROWS.shape)
    assert np.abs(filled(truth, continue_lines) - filled(truth)).mean() < 0.2


@pytest.mark.parametrize(
    ("side", "hole"), [(190, BOX), (190, np.s_[:50, -50:]), (330, np.s_[100:230, 100:230])]
)
def test_grain_comes_back_at_its_own_strength(side, hole):
    truth = 128 + 15 * grain((side, side + 3))
    result = filled(truth, with_texture, hole=hole)
    assert 0.8 < detail(result, hole) / detail(truth, hole) < 1.2


def test_a_smooth_area_gets_no_grain_from_its_neighbour():
    truth = np.where(ROWS < 150, 180 + COLUMNS / 10, 80 + 25 * grain(ROWS.shape))
    assert np.abs(filled(truth, continue_lines, with_texture) - truth)[BOX].max() < 2


def test_small_holes_get_no_invented_detail():
    truth, hole = 128 + 20 * grain(ROWS.shape), np.s_[80:106, 80:106]
    assert np.array_equal(
        filled(truth, continue_lines, with_texture, hole=hole), filled(truth, hole=hole)
    )


@pytest.mark.parametrize(
    ("shape", "hole"),
    [((1, 200), np.s_[:, 60:140]), ((3, 200), np.s_[:, 60:140]), ((70, 70), np.s_[2:-2, 2:-2])],
)
def test_a_picture_too_small_for_a_source_gets_no_texture(shape, hole):
    truth = 128 + 5 * grain(shape)
    result = filled(truth, continue_lines, with_texture, hole=hole)
    assert np.abs(result - filled(truth, hole=hole)).mean() < 0.5
