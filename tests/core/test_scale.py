"""Stored values go to the solvers' scale and back without loss, overflow or wrapping."""

import numpy as np
import pytest

from trbu_cli.core.scale import Scale


def scale_of(values, visual=True):
    return Scale.of(values.dtype, float(values.min()), float(values.max()), visual=visual)


@pytest.mark.parametrize("visual", [True, False])
@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("u1", 0, 255), ("u2", 0, 65535), (">i2", -3000, 20), ("u4", 4e9, 4e9 + 999), ("?", 0, 1)],
)
def test_whole_numbers_come_back_exactly(dtype, low, high, visual):
    stored = np.linspace(low, high, 1000).astype(dtype)
    scale = scale_of(stored, visual)
    back = scale.to_stored(scale.to_working(stored, np.ones(1000, bool)))
    assert back.dtype == stored.dtype and np.array_equal(back, stored)


@pytest.mark.parametrize(
    ("dtype", "stored", "working"),
    [
        ("u1", [100, 110], [100, 110]),
        ("u2", [0, 65535], [0, 255]),
        ("u2", [0, 2730], [0, 170]),  # 12 bits in 16
        ("u2", [30000, 30100], [0, 255]),  # a small part of the type's range
        ("f8", [1e9, 1e9 + 0.25, 1e9 + 1], [0, 63.75, 255]),
    ],
)
def test_pictures_are_solved_on_the_scale_0_to_255(dtype, stored, working):
    stored = np.array(stored, dtype)
    assert scale_of(stored).to_working(stored, np.True_) == pytest.approx(working, abs=1e-3)


def test_a_plain_tensor_keeps_its_units_and_what_is_not_observed_is_zero():
    stored, observed = np.array([-5, np.nan, 1e300]), np.array([True, False, True])
    scale = Scale.of(stored.dtype, -5, 1e300, visual=False)
    assert scale.to_working(stored, observed).tolist() == [-5, 0, 1e300]
    shifted = Scale.of(stored.dtype, -5, 250, visual=True)
    assert shifted.to_working(np.array([-5, np.nan, 250]), observed).tolist() == [0, 0, 255]


def test_results_are_rounded_and_stay_within_the_type_or_the_sensor():
    working = np.array([-9, 99.6, 1e30])
    assert scale_of(np.uint8([0, 255])).to_stored(working).tolist() == [0, 100, 255]
    assert scale_of(np.uint16([0, 4000])).to_stored(working)[-1] == 4095
    assert scale_of(np.int64([0, 1]), visual=False).to_stored(working)[-1] > 9e18
    assert np.isfinite(scale_of(np.float16([0, 1])).to_stored(working)).all()
