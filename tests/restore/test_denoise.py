"""`--denoise`: known samples are corrected, outliers are rejected, and a note counts both."""

import re

import clips
import numpy as np
import pytest
from PIL import Image
from samples import psnr, sample

from trbu_cli import UsageError, complete, theory
from trbu_cli.methods.inpaint.noise import noise_sigma


def photo(side=64):
    return sample("astronaut")[60 : 60 + side, 180 : 180 + side]


def noisy(truth, sigma=15):
    noise = np.random.default_rng(0).normal(0, sigma, truth.shape)
    return np.rint(truth + noise).clip(0, 255).astype(np.uint8)


def dropped(shape, share):
    return np.random.default_rng(1).random(shape) < share


def counts(notes):
    """Changed and rejected."""
    (note,) = (note for note in notes if "as outliers" in note)
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", note)]


@pytest.mark.parametrize("share", [0, 0.8])
@pytest.mark.parametrize("sigma", [5, 20])
def test_the_noise_is_measured(share, sigma):
    planes = np.moveaxis(noisy(sample("chelsea"), sigma), 2, 0)[:, None].astype(np.float32)
    missing = dropped((1, *planes.shape[1:]), share)
    assert noise_sigma(planes, missing) == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize(
    ("share", "method", "gain"), [(0.8, None, 1), (0, None, 5), (0.5, "smooth", 2)]
)
def test_a_noisy_picture_gains(share, method, gain):
    truth = photo()
    given, missing = noisy(truth), dropped(truth.shape[:2], share)
    plain, result = (complete(given, missing, method=method, denoise=on) for on in (False, True))
    assert psnr(result.data, truth) > psnr(plain.data, truth) + gain
    changed, rejected = counts(result.notes)
    assert changed <= np.count_nonzero((result.data != given)[~missing]) <= changed + rejected


def test_impulses_are_rejected():
    truth = photo() // 2
    hit = dropped(truth.shape[:2], 0.02)
    result = complete(np.where(hit[..., None], 255, noisy(truth, 5)), denoise=True)
    assert psnr(result.data[hit], truth[hit]) > 25
    assert counts(result.notes)[1] == pytest.approx(3 * hit.sum(), rel=0.15)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (3, 2, 3), (9, 9, 7)])
def test_tiny_and_flat_pictures_keep_their_level(shape):
    layout = "yxc"[: len(shape)]
    for sigma in (0, 5):
        result = complete(noisy(np.full(shape, 100), sigma), layout=layout, denoise=True)
        assert np.abs(result.data - 100.0).max() <= 4 * sigma


def test_the_command_needs_no_holes_and_leaves_alpha(trbu):
    alpha = noisy(np.full((64, 64), 200))
    Image.fromarray(np.dstack([noisy(photo()), alpha])).save("in.png")
    record = trbu("complete", "in.png", "--denoise", "--json", "-o", "out.png").record
    result = np.array(Image.open("out.png"))
    assert psnr(result[..., :3], photo()) > 30 and np.array_equal(result[..., 3], alpha)
    assert record["filled"] == 0 and record["settings"]["denoise"] and counts(record["notes"])[0]


@pytest.mark.parametrize("pixels", ["yuv420p", "bgr0"])
def test_a_clip_gains_in_every_frame(trbu, pixels):
    truth, options = clips.pan(5, (32, 32)), f"-c:v ffv1 -pix_fmt {pixels}"
    clean = clips.rgb(clips.make("clean.mkv", truth, options), (32, 32))
    given = clips.rgb(clips.make("in.mkv", noisy(truth), options), (32, 32))
    done = trbu("complete", "in.mkv", "--denoise", "--box", "8,8,4,4", "-o", "out.mkv", "--json")
    assert 0 < sum(counts(done.record["notes"])) <= truth.size
    for before, after, frame in zip(given, clips.rgb("out.mkv", (32, 32)), clean, strict=True):
        assert psnr(after, frame) > psnr(before, frame) + 2


def test_a_palette_picture_is_denoised_within_its_palette(trbu):
    Image.fromarray(noisy(photo())).quantize(200).save("in.png")
    assert trbu("complete", "in.png", "--denoise", "-o", "out.png").code == 0
    before, after = (np.array(Image.open(name).convert("RGB")) for name in ("in.png", "out.png"))
    assert psnr(after, photo()) > psnr(before, photo()) + 3


def test_classes_cannot_be_denoised():
    with pytest.raises(UsageError, match="drop denoise or classes"):
        complete(photo(), classes=True, denoise=True)


def test_a_protected_area_stays_exact():
    given = noisy(photo())
    result = complete(given, protect=(0, 0, 30, 64), denoise=True).data
    assert np.array_equal(result[:, :30], given[:, :30])
    assert psnr(result[:, 30:], photo()[:, 30:]) > 29


def rms(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("share", [0, 0.6])
def test_a_ring_loses_its_noise_and_its_outliers(share):
    rng, truth = np.random.default_rng(0), theory.synthesize(theory.random_ring((8,) * 4, 2))
    truth /= rms(truth)
    missing, hit = dropped(truth.shape, share), rng.random(truth.shape) < 0.03
    given = truth + rng.normal(0, 0.1, truth.shape) + hit * rng.choice([-5, 5], truth.shape)
    result = complete(given, missing, denoise=True, effort="fast")
    assert rms(result.data - truth) < 0.05
    assert counts(result.notes)[1] == pytest.approx(np.count_nonzero(hit & ~missing), rel=0.1)


@pytest.mark.parametrize("method", [None, "smooth"])
def test_each_column_of_a_table_is_judged_in_its_own_units(method):
    units, time = np.array([1e-3, 1, 1e3]), np.arange(400)[:, None]
    truth = np.sin(time / [9, 14, 23])
    given = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    given[200] += 3
    result = complete(given * units, denoise=True, method=method)
    errors = np.delete(result.data / units - truth, 200, axis=0)
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.07
    assert counts(result.notes)[1] == 3


def test_clean_detail_that_no_model_predicts_is_kept():
    steps = np.cumsum(dropped(600, 0.1) * np.random.default_rng(0).normal(size=600))
    result = complete(steps, denoise=True, effort="fast")
    assert np.mean(result.data == steps) > 0.85


def test_too_few_samples_are_left_as_they_are():
    result = complete(np.array([1.0, 5, np.nan, 2]), denoise=True)
    assert result.data[[0, 1, 3]].tolist() == [1, 5, 2] and counts(result.notes) == [0, 0]
