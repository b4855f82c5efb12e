"""The default method as a whole: better than its peers, and sensible on awkward input."""

import numpy as np
import pytest
from samples import psnr, sample
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

from trbu_cli import complete


@pytest.fixture(scope="module")
def photo():
    return sample("astronaut")[40:232:2, 120:312:2]


def random_holes(shape, rate):
    return np.random.default_rng(0).random(shape) >= rate


def box(shape, rows, columns):
    missing = np.zeros(shape[:2], bool)
    missing[rows, columns] = True
    return missing


def biharmonic(picture, missing):
    missing = np.broadcast_to(np.atleast_3d(missing), picture.shape)
    planes = [inpaint_biharmonic(picture[..., c], missing[..., c].copy()) for c in range(3)]
    return np.dstack(planes) * 255


@pytest.mark.parametrize(("kind", "lead"), [("entries", 3), ("pixels", 0.5), ("text", 0.5)])
def test_it_beats_biharmonic(photo, kind, lead):
    missing = {
        "entries": random_holes(photo.shape, 0.2),
        "pixels": random_holes(photo.shape[:2], 0.4),
        "text": sample("chelsea_mask")[:96, 60:156].astype(int) > 0,
    }[kind]
    fast, normal = (complete(photo, missing, effort=effort) for effort in ("fast", "normal"))
    assert normal.settings.method == "trbu+"
    peer = psnr(biharmonic(photo, missing), photo)
    assert psnr(normal.data, photo) > peer + lead
    assert psnr(fast.data, photo) > peer + lead / 2


def test_effort_pays(photo):
    crop = photo[16:80, 16:80]
    missing = random_holes(crop.shape, 0.2)
    fast, normal, best = (
        complete(crop, missing, effort=e).data for e in ("fast", "normal", "best")
    )
    assert psnr(best, crop) > psnr(normal, crop) > psnr(fast, crop)


def test_bricks_run_on_through_a_sixty_pixel_hole():
    wall = sample("brick")[200:456, 200:456]
    missing = box(wall.shape, slice(100, 160), slice(100, 160))
    filled = complete(wall * ~missing, missing).data
    middle = np.s_[115:145, 115:145]
    assert np.corrcoef(filled[middle].ravel(), wall[middle].ravel())[0, 1] > 0.6


def test_an_edge_stays_sharp_through_a_sixty_pixel_hole():
    rows, columns = np.indices((200, 200))
    picture = (60 + 130 * (rows - 0.6 * columns - 40).clip(0, 1)).astype(np.uint8)
    missing = box(picture.shape, slice(70, 130), slice(70, 130))
    wrong = np.abs(complete(picture * ~missing, missing).data - picture.astype(float))[missing]
    assert np.mean(wrong > 30) < 0.03


def test_a_large_hole_gets_the_grain_of_its_surroundings():
    noise = np.random.default_rng(0).normal(size=(200, 200))
    grass = (128 + 60 * ndimage.gaussian_filter(noise, 0.8)).clip(0, 255).astype(np.uint8)
    missing = box(grass.shape, slice(70, 130), slice(70, 130))
    middle = complete(grass * ~missing, missing).data[85:115, 85:115]
    assert 0.8 < np.diff(middle.astype(float)).std() / np.diff(grass.astype(float)).std() < 1.2


@pytest.mark.parametrize(
    "where", [np.s_[:30, :30], np.s_[-3:, :], np.s_[20:60, -25:], np.s_[:, 4:], np.s_[1:-1, 1:-1]]
)
def test_holes_at_the_border_get_no_fringe(where):
    picture = np.random.default_rng(0).integers(195, 206, (80, 90, 3), dtype=np.uint8)
    missing = box(picture.shape, *where)
    filled = complete(picture * ~missing[..., None], missing).data
    assert np.abs(filled[missing].astype(int) - 200).max() < 15


@pytest.mark.parametrize(
    ("dtype", "unit", "zero"),
    [("u2", 257, 0), ("u2", 16, 0), (">i2", 10, -2000), ("f4", 1e-9, 0), ("f8", 1e-3, 1e9)],
)
def test_any_value_range_is_filled_as_well(photo, dtype, unit, zero):
    missing = random_holes(photo.shape[:2], 0.6)
    expected = psnr(complete(photo, missing, effort="fast").data, photo)
    data = (photo * float(unit) + zero).astype(dtype)
    filled = complete(data, missing, effort="fast").data
    assert filled.dtype == data.dtype
    assert psnr((filled.astype(float) - zero) / unit, photo) == pytest.approx(expected, abs=0.15)


def test_one_outlier_does_not_spoil_the_rest(photo):
    data, missing = photo[..., 1].astype(np.float32), random_holes(photo.shape[:2], 0.5)
    missing[:20, :20] = False
    expected = psnr(complete(data, missing, layout="yx").data, data)
    data[2, 2] = 1e6
    assert psnr(complete(data, missing, layout="yx").data, data) > expected - 0.3


@pytest.mark.parametrize("method", ["trbu+", "smooth"])
def test_a_lost_channel_lies_between_its_neighbours_and_is_reported(photo, method):
    missing = np.zeros(photo.shape, bool)
    missing[..., 1] = True
    result = complete(photo, missing, method=method)
    assert np.abs(result.data[..., 1] - photo[..., ::2].mean(axis=2)).max() <= 0.5
    assert "channel 1" in result.notes[0]


def test_one_percent_is_enough_for_a_likeness(photo):
    missing = random_holes(photo.shape, 0.01)
    flat = np.broadcast_to(photo.mean(axis=(0, 1)), photo.shape)
    assert psnr(complete(photo, missing).data, photo) > psnr(flat, photo) + 2


def test_noise_is_not_amplified(photo):
    noisy = photo + np.random.default_rng(1).normal(0, 20, photo.shape)
    missing = random_holes(photo.shape, 0.4)
    filled, smooth = (complete(noisy, missing, method=m).data for m in ("trbu+", "smooth"))
    assert psnr(filled, photo) > psnr(smooth, photo)


@pytest.mark.parametrize("same_holes", [False, True])
def test_many_bands_help_each_other(photo, same_holes):
    mixing = np.exp(-((np.linspace(0, 1, 18) - np.array([[0], [0.5], [1]])) ** 2) / 0.1)
    cube = photo[:40, :40] @ mixing
    missing = random_holes(cube.shape[:2] if same_holes else cube.shape, 0.3)
    filled = complete(cube, missing, layout="yxc", effort="fast").data
    alone = complete(cube[..., 9], missing if same_holes else missing[..., 9], layout="yx").data
    assert psnr(filled[..., 9], cube[..., 9]) > psnr(alone, cube[..., 9]) + (
        -1 if same_holes else 6
    )


def test_unrelated_channels_do_not_leak_into_each_other():
    data = np.dstack([sample("camera")[::6, ::6], sample("brick")[:86, :86]])
    missing = random_holes(data.shape, 0.3)
    apart = np.dstack([complete(data[..., c], missing[..., c]).data for c in range(2)])
    assert psnr(complete(data, missing).data, data) > psnr(apart, data) - 0.7


@pytest.mark.parametrize("rate", [0.02, 0.3])
def test_black_and_white_floats_do_not_run_away(photo, rate):
    page = (photo[:40, :20] > 100).astype(np.float32)
    for missing in random_holes(page.shape, rate), random_holes(page.shape[:2], rate):
        assert np.abs(complete(page, missing).data - 0.5).max() < 1
