"""How much of a frame is solved around a hole."""

import clips
import numpy as np
import pytest

from trbu_cli.core.boxes import Box
from trbu_cli.imaging.speed import Speeds
from trbu_cli.restore.fill.areas import areas_of


def width_around(frames, speed, *, is_covered):
    holed = np.zeros((16, 68, 120), bool)
    holed[frames, 30, 60] = True
    (area,) = areas_of(holed, holed & is_covered, (1080, 1920), lambda *_: speed)
    return area.box.width


def test_only_motion_or_a_lasting_deep_hole_needs_a_wide_area():
    assert width_around(8, 0, is_covered=True) == 5
    assert width_around(8, 20, is_covered=True) > 5
    assert width_around(slice(None), 0, is_covered=False) == 11
    assert width_around(slice(None), np.inf, is_covered=False) == 17
    assert width_around(slice(None), 0, is_covered=True) == 17


@pytest.mark.parametrize("unit", [1, 1e-6, 1e30])
@pytest.mark.parametrize("speed", [0, 6, 40])
def test_the_speed_of_a_pan_is_measured_behind_a_still_hole(speed, unit):
    frames = clips.pan(2, (300, 400), speed, "astronaut")[..., 1] * float(unit)
    missing = np.zeros((300, 400), bool)
    missing[100:130, 150:250], frames[:, 100:130, 150:250] = True, np.nan
    speeds = Speeds.between(*((frame, missing) for frame in frames))
    assert speeds.fastest_in(Box(150, 100, 100, 30)) == pytest.approx(speed, abs=1)


def test_holes_far_apart_in_time_are_solved_apart():
    holed = np.zeros((40, 20, 40), bool)
    holed[2:10, 15, 5:35] = holed[25:35, 14:16, 15:25] = True
    first, second = areas_of(holed, holed, (320, 640), lambda *_: 0)
    assert (first.frames, second.frames) == (range(14), range(21, 39))
    assert (first.box.width, second.box.width) == (40, 20)
