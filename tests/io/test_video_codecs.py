"""Which codec a clip comes back in."""

from pathlib import Path

import numpy as np
import pytest
from clips import luma, make, pan, photograph, psnr, raw, rgb, streams

BOX = ("--box", "20,16,12,8")
X265 = "-c:v libx265 -x265-params log-level=none"


def coding(name):
    """Codec, profile, tag and pixel format."""
    codec, pixels = streams(name)[0].split("Video: ")[1].split(", ")[:2]
    return codec.replace(" (libdav1d)", ""), pixels.split("(")[0]


@pytest.mark.parametrize(
    ("name", "options", "size"),
    [
        ("a.mp4", "-c:v libx264 -profile:v baseline -pix_fmt yuv420p", (48, 64)),
        ("a.mp4", "-c:v libx264 -profile:v main -pix_fmt yuv420p", (48, 64)),
        ("a.mov", "-c:v libx264 -g 1 -pix_fmt yuv422p10le", (48, 64)),
        ("a.mp4", f"{X265} -pix_fmt yuv420p10le -tag:v hvc1", (48, 64)),
        ("a.mp4", "-c:v mpeg4 -q:v 2", (48, 64)),
        ("a.mp4", "-c:v libaom-av1 -cpu-used 8 -pix_fmt yuv420p", (64, 64)),
        ("a.webm", "-c:v libvpx -pix_fmt yuv420p", (48, 64)),
        ("a.mov", "-c:v prores_ks -profile:v 1 -pix_fmt yuv422p10le", (48, 64)),
        ("a.mov", "-c:v prores_ks -profile:v 5 -pix_fmt yuva444p10le", (48, 64)),
        ("a.mov", "-c:v dnxhd -profile:v dnxhr_sq -pix_fmt yuv422p", (128, 256)),
        ("a.mov", "-c:v mjpeg -pix_fmt yuvj422p", (48, 64)),
        ("a.mov", "-c:v v210", (48, 64)),
        ("a.mov", "-c:v rawvideo -pix_fmt uyvy422", (48, 64)),
    ],
)
def test_the_codec_profile_and_depth_are_the_inputs(complete, name, options, size):
    output = complete(make(name, pan(3, size), options), *BOX)["output"]
    assert coding(output) == coding(name)
    kind, scale = ("<u2", 16 if "yuva" in options else 4) if "le" in coding(name)[1] else ("u1", 1)
    assert psnr(*(luma(each, size, kind)[:, 32:] / scale for each in (output, name))) > 37


def test_dv_is_lossless_in_avi_unless_the_same_codec_is_asked_for(complete):
    make("a.avi", pan(2), "-s 720x576 -aspect 16:9 -c:v dvvideo -pix_fmt yuv420p")
    assert coding(complete("a.avi", *BOX)["output"])[0].startswith("ffv1")
    record = complete("a.avi", *BOX, "--codec", "same", "-o", "b.avi")
    assert coding("b.avi") == coding("a.avi")
    assert "DAR 16:9" in streams("b.avi")[0]
    assert (record["settings"]["codec"], record["settings"]["crf"]) == ("same", None)


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp9", "prores", "mpeg2", "mpeg4", "mjpeg"])
def test_a_named_codec(complete, codec):
    complete(make("a.mkv", pan(2)), *BOX, "--codec", codec, "-o", "b.mkv")
    assert coding("b.mkv")[0].startswith(codec)


@pytest.mark.parametrize("codec", ["mjpeg -q:v 1", "prores_ks -profile:v 3", "mpeg4 -q:v 2"])
def test_a_fill_in_rgb_keeps_the_coding_and_the_colours(complete, codec):
    output = complete(make("a.mov", pan(2), f"-c:v {codec}"), *BOX, "--range", "0,")["output"]
    assert coding(output) == coding("a.mov")
    shift = (rgb(output).astype(int) - rgb("a.mov"))[:, 32:].mean(axis=(0, 1, 2))
    assert np.abs(shift).max() < 2


def test_crf_trades_size_for_quality(complete):
    make("a.mkv")
    for crf in (8, 35):
        assert complete("a.mkv", *BOX, "--crf", crf, "-o", f"{crf}.mkv")["settings"]["crf"] == crf
    assert Path("8.mkv").stat().st_size > 2 * Path("35.mkv").stat().st_size
    complete("a.mkv", *BOX, "--codec", "hevc", "--lossless", "-o", "exact.mp4")
    assert np.array_equal(luma("exact.mp4")[:, 32:], luma("a.mkv")[:, 32:])


def test_a_codec_that_cannot_be_kept_is_named(complete):
    make("a.mov", pan(2), "-c:v prores_ks")
    assert "codec, prores, cannot" in " ".join(complete("a.mov", *BOX, "-o", "b.mp4")["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--codec x", "give one of same, h264"),
        ("--crf 64", "0 to 63"),
        ("--crf 60 --codec h264", "at most 51"),
        ("--crf 20 --lossless", "leave one out"),
        ("--crf 20 --codec prores", "has no CRF"),
        ("--codec prores --lossless", "without loss"),
        ("--codec dv", "64x48"),
        ("--codec h264 -o b.webm", "h264 in WebM"),
        ("--codec h264 -o frames", "folder"),
    ],
)
def test_choices_that_cannot_be_met_are_refused(refused, options, message):
    assert message in refused(2, make("a.mkv", pan(2)), *BOX, *options.split())


@pytest.mark.parametrize("encoder", ["libx264", "libvpx"])
def test_a_lossy_output_is_the_same_for_any_number_of_jobs(complete, encoder):
    tall = np.vstack([photograph("astronaut")[:, 200:264]] * 2)
    frames = np.stack([tall[20 * t : 20 * t + 320] for t in range(8)])
    make("a.mkv", frames, f"-c:v {encoder} -pix_fmt yuv420p")
    for jobs in (1, 6):
        complete("a.mkv", *BOX, "--codec", "same", "--jobs", jobs, "-o", f"{jobs}.mkv")
    assert raw("1.mkv") == raw("6.mkv")
