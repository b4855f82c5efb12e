import math
import tracemalloc

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from trbu_cli.restore.metrics.scores import Scorer

CLIP = (4, 9, 8, 2)


def score(*arrays, **options):
    return Scorer().add(*arrays, **options).overall()


def pair(shape, dtype, top):
    random = np.random.default_rng(0)
    truth = np.sort(random.random(shape), axis=1) * 0.8 * top
    return (truth + random.random(shape) * 0.1 * top).astype(dtype), truth.astype(dtype)


@pytest.mark.parametrize(
    ("shape", "dtype", "top", "peak"),
    [((7, 7), "u1", 255, 255), ((40, 31, 3), "u1", 255, 255), ((900, 700), ">u2", 65535, 65535),
     ((20, 20, 2), "i2", -30000, 65535), ((30, 30), "f8", -1e-5, None)],
)  # fmt: skip
def test_agrees_with_scikit_image(shape, dtype, top, peak):
    result, truth = pair(shape, dtype, top)
    missing = np.broadcast_to(np.arange(shape[-1]) % 2 == 0, shape)
    scores = score(result, truth, target=missing, layout="yxc"[: len(shape)])
    a, b = truth.astype(float), result.astype(float)
    peak = {"data_range": peak or np.ptp(a)}
    channels = 2 if len(shape) == 3 else None
    assert scores.psnr == pytest.approx(peak_signal_noise_ratio(a, b, **peak), abs=1e-8)
    assert scores.psnr_holes == pytest.approx(
        peak_signal_noise_ratio(a[missing], b[missing], **peak), abs=1e-8
    )
    assert scores.ssim == pytest.approx(
        structural_similarity(a, b, channel_axis=channels, **peak), abs=1e-8
    )
    assert scores.re == pytest.approx(np.linalg.norm(a - b) / np.linalg.norm(a))


def test_axis_order_and_scale_do_not_matter():
    result, truth = pair((20, 30, 3), "f8", 1)
    plain = score(result, truth, layout="yxc")
    for factor in (1e-200, 1e200):
        other = score(result.T * factor, truth.T * factor, layout="cxy")
        assert (other.psnr, other.ssim, other.re) == pytest.approx(
            (plain.psnr, plain.ssim, plain.re)
        )


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_frames_add_up_to_the_whole_at_any_scale(scale):
    result, truth = (each * np.c_[[0, 1, 50, 3]][..., None, None] for each in pair(CLIP, "f8", 1))
    result[0] += 0.1
    missing, scorer = np.random.default_rng(0).random(CLIP) < 0.3, Scorer()
    for got, wanted, holes in zip(result * scale, truth * scale, missing, strict=True):
        scorer.add(got, wanted, target=holes, is_frame=True)
    assert vars(scorer.overall()) == pytest.approx(vars(score(result, truth, target=missing)))
    errors = np.mean((result - truth) ** 2, axis=(1, 2, 3))
    expected = pytest.approx(tuple(10 * np.log10(np.ptp(truth) ** 2 / errors)))
    assert scorer.by_frame()["psnr_frames"] == expected
    whole = Scorer()
    whole.add(result * scale, truth * scale, layout="tyxc")
    assert whole.by_frame()["psnr_frames"] == expected


def test_undefined_figures():
    zeros = np.zeros((5, 5), np.uint8)
    scores = score(zeros, zeros, layout="yx")
    assert (scores.psnr, scores.psnr_holes, scores.ssim, scores.re) == (math.inf, None, None, None)


def test_gaps_in_the_reference_are_left_out():
    result, truth = pair((20, 20), "f8", 1)
    expected = score(result[2:], truth[2:])
    truth[0], truth[1] = np.nan, -9999
    scores = score(result, truth, layout="yx", unscored=truth == -9999)
    assert (scores.psnr, scores.re, scores.ssim) == (
        pytest.approx(expected.psnr),
        pytest.approx(expected.re),
        None,
    )


def test_memory_does_not_grow_with_the_picture():
    peaks = []
    for height in (600, 600, 3000):  # the first pays for imports
        picture = np.ones((height, 1000), np.uint8)
        tracemalloc.start()
        score(picture, picture, layout="yx")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]
