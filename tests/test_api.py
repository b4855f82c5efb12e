"""The Python call takes the command's path, and speaks of its own keywords."""

import inspect

import numpy as np
import pytest
from PIL import Image
from samples import sample

from trbu_cli import TrbuError, complete


@pytest.mark.parametrize("layout", [None, "yxc"])
@pytest.mark.parametrize("channels", [[0, 3], [0, 1, 2], [0, 1, 2, 3]])
def test_a_picture_is_filled_as_the_command_fills_its_file(trbu, channels, layout):
    picture = np.dstack([sample("chelsea")[100:148, 100:164], sample("brick")[:48, :64]])
    picture = picture[..., channels]
    missing = np.random.default_rng(0).random(picture.shape[:2]) < 0.5
    Image.fromarray(picture).save("a.png")
    np.save("mask.npy", missing)
    assert trbu("complete", "a.png", "--mask", "mask.npy", "-o", "b.png").code == 0
    result = complete(picture, missing, layout=layout).data
    assert np.array_equal(result, np.asarray(Image.open("b.png")))


def test_a_last_channel_that_is_all_missing_is_still_filled_from_the_others():
    picture = np.dstack([sample("camera")[:32, :32]] * 4)
    result = complete(picture, np.broadcast_to(np.arange(4) == 3, picture.shape), method="smooth")
    assert np.array_equal(result.data, picture)


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"max_iter": 0}, "max_iter cannot be 0"),
        ({"effort": "huge"}, "effort cannot be 'huge'"),
        ({"layout": "yy"}, "layout cannot be 'yy'"),
        ({"jobs": 0}, "jobs cannot be 0"),
        ({"memory": "lots"}, "memory cannot be 'lots'"),
        ({"method": "smooth", "mu0": 1}, "method='smooth' does not use mu0"),
        ({"method": "trbu", "step_length": 9}, "step_length"),
        ({"method": "trbu", "memory": "100k"}, "raise memory"),
    ],
)
def test_an_error_names_the_keyword_and_not_the_flag(keywords, expected):
    array = np.random.default_rng(0).random((20, 20, 20))
    with pytest.raises(TrbuError) as raised:
        complete(array, array < 0.2, **keywords)
    assert expected in str(raised.value)
    assert "--" not in str(raised.value)


def test_the_docstring_lists_every_parameter():
    section = inspect.getdoc(complete).split("----------\n")[1].split("\n\n")[0]
    listed = ", ".join(line for line in section.splitlines() if not line.startswith(" "))
    assert listed.split(", ") == list(inspect.signature(complete).parameters)
