"""What every method promises, on pictures and on plain tensors."""

import numpy as np
import pytest
from samples import sample

from trbu_cli import InputError, complete
from trbu_cli.methods import METHODS


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.fixture(params=["picture", "tensor"])
def data(request):
    if request.param == "picture":
        return sample("chelsea")[100:119, 150:173]
    # Smooth and of low rank, so that every method's model suits it.
    w, x, y, z = np.indices((6, 5, 7, 6)) / 3
    return 3 + np.sin(w + 1) * np.cos(x) * np.sin(y + 2) * np.cos(z - 1) + 0.2 * w * z


def holes(data):
    return np.random.default_rng(1).random(data.shape) < 0.4


def run(data, missing, method, **options):
    if "max_iter" in METHODS[method].visual.accepts:
        options["max_iter"] = 12
    return complete(data, missing, method=method, **options).data


def test_only_the_holes_change_and_the_input_is_untouched(method, data):
    missing = holes(data)
    damaged = data * ~missing
    damaged.flags.writeable = missing.flags.writeable = False
    result = run(damaged, missing, method)
    assert (result.shape, result.dtype) == (data.shape, data.dtype)
    assert np.array_equal(result[~missing], data[~missing])
    assert np.isfinite(result).all()
    assert not np.shares_memory(result, damaged)


def test_it_beats_the_mean_fill(method, data):
    missing = holes(data)
    each_channel = (0, 1) if data.ndim == 3 else None
    mean = np.mean(data, axis=each_channel, where=~missing)
    filled = complete(data * ~missing, missing, method=method).data
    error, error_of_mean = (np.linalg.norm((x - 1.0 * data)[missing]) for x in (filled, mean))
    assert error < 0.7 * error_of_mean


def test_neither_hidden_values_nor_threads_change_a_byte(method, data):
    missing = holes(data)
    hidden = data.copy()
    hidden[missing] = np.inf if data.dtype.kind == "f" else 255
    first = run(data, missing, method, seed=3, jobs=1)
    assert run(hidden, missing, method, seed=3, jobs=3).tobytes() == first.tobytes()


def test_a_constant_stays_constant(method, data):
    flat = np.full_like(data, 77)
    if data.ndim == 3:
        flat[..., 1] = 200
    missing = holes(data)
    assert np.array_equal(run(flat * ~missing, missing, method), flat)


def test_the_solver_itself_keeps_a_constant_level(method, data):
    """Constant data is filled without a solver, so a few known samples are 1 higher."""
    flat, missing = np.full_like(data, 77), holes(data)
    flat[0, 0, ..., :3] += 1
    missing[0, 0, ..., :3] = False
    result = complete(flat * ~missing, missing, method=method)
    assert result.iterations > 0
    assert np.abs(result.data[missing] - 77.0).max() <= 1.5


def test_nothing_missing_gives_a_copy_and_everything_an_error(method, data):
    assert np.array_equal(run(data, np.zeros(data.shape, bool), method), data)
    with pytest.raises(InputError, match="everything"):
        run(data, np.ones(data.shape, bool), method)


@pytest.mark.parametrize("method", ["trbu", "trbu+", "smooth"])
@pytest.mark.parametrize(
    ("shape", "layout"),
    [
        ((1, 2), "yx"),
        ((1, 97), "yx"),
        ((31, 1, 3), "yxc"),
        ((3, 2, 3), "yxc"),
        ((2, 9, 7), "cyx"),
        ((1, 1, 3), "yxc"),
        ((3, 9, 8, 2), "tyxc"),
        ((17,), "tensor"),
        ((5, 1, 4), "tensor"),
        ((2,) * 9, "tensor"),
    ],
)
def test_any_shape_is_filled(method, shape, layout):
    data = np.random.default_rng(0).uniform(10, 20, shape).astype(np.float32)
    missing = np.arange(data.size).reshape(shape) % 5 == 1
    result = complete(np.where(missing, np.nan, data), method=method, layout=layout).data
    assert np.array_equal(result[~missing], data[~missing])
    assert np.abs(result).max() < 40


def test_nan_masked_arrays_and_booleans_mark_the_same_holes():
    data = sample("chelsea")[:20, :20].astype(float)
    plane = holes(data[..., 0])
    missing = np.broadcast_to(plane[..., None], data.shape)
    expected = complete(data, missing).data
    assert np.array_equal(complete(data, plane).data, expected)
    assert np.array_equal(complete(np.where(missing, np.nan, data)).data, expected)
    assert np.array_equal(complete(np.ma.masked_array(data, missing)).data, expected)


@pytest.mark.parametrize(
    ("array", "missing", "words"),
    [
        (np.ones((3, 3), complex), None, "real numbers"),
        (np.ones((3, 3)), np.zeros((3, 4), bool), r"\(3, 4\).*\(3, 3\)"),
        (np.ones((3, 3)), np.full((3, 3), 0.5), "booleans"),
    ],
)
def test_bad_arrays_are_refused(array, missing, words):
    with pytest.raises(InputError, match=words):
        complete(array, missing)
