"""`trbu inspect` and `trbu metrics`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from trbu_cli import theory

SAMPLES = Path(__file__).parents[2] / "sample_data"


@pytest.fixture
def photo(trbu):
    pixels = np.asarray(Image.open(SAMPLES / "coffee.png").convert("RGB"))[100:164, 200:264]
    Image.fromarray(pixels).save("a.png")
    return pixels


@pytest.mark.parametrize("unit", [np.uint8(1), np.uint16(257)])
def test_metrics_agree_with_scikit_image(trbu, photo, unit):
    truth, result = photo * unit, np.roll(photo, 1, axis=0) * unit
    tifffile.imwrite("truth.tif", truth)
    tifffile.imwrite("result.tif", result)
    record = trbu("metrics", "result.tif", "truth.tif", "--box", "0,0,9,5", "--json").record
    ssim = structural_similarity(truth, result, channel_axis=2, data_range=255 * int(unit))
    in_box = peak_signal_noise_ratio(truth[:5, :9], result[:5, :9])
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(truth, result), abs=1e-6)
    assert (record["ssim"], record["psnr_holes"]) == pytest.approx((ssim, in_box), abs=1e-6)


def test_metrics_of_an_exact_result(trbu, photo):
    assert trbu("metrics", "a.png", "a.png").out == "PSNR inf dB, SSIM 1.0000, RE 0\n"
    assert trbu("metrics", "a.png", "a.png", "--json").record["psnr"] is None


def test_metrics_refuse_what_cannot_be_compared(trbu, photo):
    np.save("short.npy", photo[1:])
    np.save("gappy.npy", np.where(photo > 99, np.nan, photo))
    for name, why in (
        ("short.npy", "same size"),
        ("gappy.npy", "fill it"),
        ("no.png", "cannot read"),
    ):
        done = trbu("metrics", name, "a.png")
        assert (done.code, done.out) == (3, "")
        assert why in done.err


def test_a_clip_is_scored_and_inspected(trbu, complete, photo):
    Path("clip").mkdir()
    for t in range(4):
        Image.fromarray(np.roll(photo, t, axis=1)).save(f"clip/{t}.png")
    box = ("--box", "9,9,8,8")
    own = complete("clip", "--frames", *box, "--reference", "clip", "-o", "out.mkv")
    scored = trbu("metrics", "out.mkv", "clip", *box, "--json").record
    for name in ("psnr", "psnr_holes", "ssim", "re", "psnr_frames"):
        assert scored[name] == own[name]
    assert trbu("metrics", "out.mkv", "clip", "--json").record["psnr"] == own["psnr"]
    seen = trbu("inspect", "out.mkv", *box, "--json").record
    assert (seen["shape"], seen["missing"]) == (own["shape"], own["filled"])
    assert (seen["format"], seen["window_frames"]) == ("MKV", 4)


@pytest.mark.parametrize(
    ("rate", "verdict"), [(0.05, "too few"), (0.12, "borderline"), (0.4, "enough")]
)
def test_inspect_finds_a_rings_rank_and_judges_its_samples(trbu, rate, verdict):
    shape = (10, 10, 10, 10)
    np.save("t.npy", theory.synthesize(theory.random_ring(shape, 2)))
    record = trbu("inspect", "t.npy", "--sample-rate", rate, "--json").record
    found = [(each["rows"], each["columns"], each["rank"]) for each in record["unfoldings"]]
    assert found == [(100, 100, 4)] * 2
    assert record["unfoldings"][0]["spectrum"][4] < 1e-9
    ratios = theory.sampling_ratios(shape, 2, 10**4 - record["missing"])
    assert (record["samples_per_df"], record["samples"]) == (pytest.approx(ratios.matrix), verdict)


def test_inspect_finds_the_rank_through_real_gaps(trbu):
    tensor = theory.synthesize(theory.random_ring((8, 8, 8, 8), 2))
    np.save("t.npy", np.where(np.random.default_rng(0).random(tensor.shape) < 0.4, np.nan, tensor))
    record = trbu("inspect", "t.npy", "--json").record
    assert [each["rank"] for each in record["unfoldings"]] == [4, 4]


def test_inspect_shows_a_pictures_tensor_and_plan_and_writes_nothing(trbu, photo):
    record = trbu("inspect", "a.png", "--box", "0,0,16,8", "--vdt", "8,8/8,8", "--json").record
    assert (record["tensor_shape"], record["missing_share"]) == ([64, 64, 3], 1 / 32)
    assert (record["method"], record["blocks"], record["max"]) == ("trbu+", 1, photo.max())
    assert photo.nbytes < record["memory"] < record["memory_allowed"]
    text = trbu("inspect", "a.png").out
    assert "64x64x3 uint8" in text
    assert "nothing to fill" in text
    assert [path.name for path in Path().iterdir()] == ["a.png"]


def test_inspect_plans_the_blocks_that_complete_uses(trbu, complete, photo):
    Image.fromarray(np.tile(photo, (3, 3, 1))).save("a.png")
    line = ("a.png", "--sample-rate", 0.5, "--method", "trbu", "--memory", "4M")
    record = trbu("inspect", *line, "--json").record
    assert record["blocks"] > 1
    assert f"tiled into {record['blocks']} block" in complete(*line, "--max-iter", 1)["notes"][-1]
