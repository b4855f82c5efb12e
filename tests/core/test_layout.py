"""Layouts are checked, and any of them can be viewed as frames, rows, columns and channels."""

from itertools import permutations

import numpy as np
import pytest

from trbu_cli import UsageError
from trbu_cli.core.layout import arrange, as_visual, check_layout

SIZES = {"t": 2, "y": 3, "x": 4, "c": 5}


@pytest.mark.parametrize("axes", ["yx", "yxc", "tyx", "tyxc"])
def test_every_order_of_axes_gives_a_view_of_the_same_samples(axes):
    for layout in map("".join, permutations(axes)):
        data = np.zeros([SIZES[axis] for axis in layout])
        view = as_visual(data, layout)
        assert view.shape == tuple(SIZES[axis] if axis in axes else 1 for axis in "tyxc")
        view[-1, 1, 2, -1] = 7
        assert data[tuple({"y": 1, "x": 2}.get(axis, -1) for axis in layout)] == 7
        assert np.array_equal(arrange(view, "tyxc", layout), data)


def test_case_and_spaces_do_not_matter():
    assert check_layout(" CYX", (3, 4, 5)) == "cyx"


@pytest.mark.parametrize(
    ("text", "words"), [("yxx", "once"), ("tyc", "once"), ("yxq", "once"), ("yx", "3×4×5")]
)
def test_a_layout_that_does_not_fit_is_refused(text, words):
    with pytest.raises(UsageError, match=words):
        check_layout(text, (3, 4, 5))
