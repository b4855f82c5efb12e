"""`--range`, and the floor of zero that data without negative values implies."""

import clips
import numpy as np
import pytest

import trbu_cli
from trbu_cli import UsageError


def valley(floor=0.0):
    """A V whose tip is missing: a smooth fill carries on below the lowest known value."""
    series = floor + 10 * np.abs(np.arange(41.0) - 20) - 50
    return np.where(series < floor, np.nan, series)


def lowest(data, **keywords):
    return trbu_cli.complete(data, **{"method": "smooth"} | keywords).data.min()


def test_data_without_negative_values_gets_none():
    assert lowest(valley(-1)) < -5
    assert lowest(valley()) == 0


def test_a_floor_that_is_given_replaces_the_implied_one():
    assert lowest(valley(), range=(-2, None)) == -2
    assert lowest(valley(), range=(-np.inf, None)) < -5
    assert lowest(valley(), range=(None, 500)) == 0


def test_a_column_that_reaches_zero_has_its_own_floor():
    table = np.stack([valley(), valley(-1)], axis=1)
    result = trbu_cli.complete(table, method="smooth").data
    assert result[:, 0].min() == 0 and result[:, 1].min() < -1


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", ">f4", "i2", "u1", "i8", "u8"])
@pytest.mark.parametrize("method", ["smooth", "trbu"])
def test_filled_values_keep_to_the_range_and_known_ones_stay(dtype, method):
    data = np.add.outer(np.arange(12), np.arange(10)).astype(dtype)
    missing = np.random.default_rng(0).random(data.shape) < 0.3
    result = trbu_cli.complete(data, missing, method=method, range=(7.1, 11.1)).data
    filled = result[missing].astype(float)
    assert 7.1 <= filled.min() <= 8 and 11 <= filled.max() <= 11.1
    assert np.array_equal(result[~missing], data[~missing])


@pytest.mark.parametrize("text", ["100,", ",100", "100,100"])
def test_the_option_holds_for_a_clip_and_is_recorded(complete, text):
    clips.make("a.mkv")
    record = complete("a.mkv", "--box", "10,10,30,20", "--range", text, "-o", "b.mkv")
    filled = clips.rgb("b.mkv")[:, 10:30, 10:40]
    assert (filled.min() == 100, filled.max() == 100) == (text[0] != ",", text[-1] != ",")
    assert record["settings"]["range"] == text


@pytest.mark.parametrize("text", ["5", "2,1", "a,b", "1,2,3", "nan,1", "0.2,0.8", "300,"])
def test_a_range_that_holds_no_value_is_refused(refused, text):
    np.save("a.npy", np.zeros((4, 4), np.uint8))
    assert "--range" in refused(2, "a.npy", "--box", "1,1,1,1", "--range", text)


def test_from_python_the_error_names_the_keyword():
    with pytest.raises(UsageError, match=r"^range cannot be 3"):
        trbu_cli.complete(valley(), range=3)
