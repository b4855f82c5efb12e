"""Clips as cameras, editors and recorders leave them."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
from clips import ffmpeg, luma, make, pan, psnr, rgb, streams, times, track

BOX = ("--box", "20,16,12,8")
H264 = "-c:v libx264 -crf 12 -pix_fmt yuv420p"
MPEG2 = "-c:v mpeg2video -q:v 2 -bf 2 -g 6"
TONE = "-f lavfi -i sine=r=48000:d=0.48"


def shown(name):
    """ffmpeg's description of each frame."""
    return ffmpeg("-i", name, "-vf", "showinfo", "-f", "null", "-").stderr.decode()


def seconds_of_sound(name):
    return len(ffmpeg("-i", name, "-vn", "-ac", "1", "-f", "s16le", "-").stdout) / 96_000


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("prores_ks", "-o b.mov"),
        ("prores_ks", "-o b.mp4"),
        ("mpeg2video", "-o b.mp4 --codec h264"),
        ("mpeg2video", "-o b.mp4 --lossless"),
        ("mpeg2video", "-o b.mkv"),
    ],
)
def test_486_lines_stay_interlaced(complete, codec, options):
    make("a.mov", pan(2), f"-vf scale=64:486,setsar=10/11,setfield=bff -flags +ildct -c:v {codec}")
    output = complete("a.mov", *BOX, *options.split())["output"]
    assert psnr(*(rgb(name, (486, 64))[:, 32:] for name in (output, "a.mov"))) > 36
    assert re.findall(r"s:(\S+) i:(.)", shown(output)) == [("64x486", "B")] * 2


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_crop_on_the_left_is_applied(complete, suffix):
    make("a.mp4", pan(2), f"{H264} -bsf:v h264_metadata=crop_left=2")
    output = complete("a.mp4", *BOX, "-o", f"b.{suffix}")["output"]
    expected = luma(make("whole.mp4", pan(2), H264))[..., 2:]
    assert psnr(luma(output, (48, 62))[:, 32:], expected[:, 32:]) > 37


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "webm", "avi", "ts", "mxf"])
def test_sound_that_an_edit_list_trims_stays_out(complete, suffix):
    make("long.mp4", pan(40), f"{H264} -bf 0", inputs="-f lavfi -i sine=r=48000:d=1.6")
    ffmpeg("-ss", "1.2", "-i", "long.mp4", "-t", "0.2", "-c", "copy", "a.mp4")
    complete("a.mp4", *BOX, "-o", f"b.{suffix}")
    assert seconds_of_sound(f"b.{suffix}") == pytest.approx(seconds_of_sound("a.mp4"), abs=0.05)


def captioned(first):
    """An H.264 clip with a pair of letters in each frame from this one on."""
    stream = Path(make("raw.h264", pan(4), f"{H264} -bf 0 -threads 1")).read_bytes()
    starts = [found.start() for found in re.finditer(rb"\0\0\x01[\x65\x41]", stream)]
    for at in reversed(starts[first:]):
        caption = b"\0\0\1\x06\x04\x0e\xb5\0\x31GA94\x03\x41\xff\xfc\xc8\x49\xff\x80"
        stream = stream[:at] + caption + stream[at:]
    Path("raw.h264").write_bytes(stream)
    ffmpeg("-r", "25", "-i", "raw.h264", "-c", "copy", "a.mp4")
    return "a.mp4"


@pytest.mark.parametrize(
    ("first", "options", "kept"),
    [
        (0, "-o b.mkv", 4),
        (2, "-o b.mp4", 2),
        (0, "-o b.ts --codec hevc", 4),
        (0, "-o b.mpg --codec mpeg2", 4),
        (0, "-o b.avi", 0),
        (2, "-o b.webm", 0),
    ],
)
def test_captions_are_kept_or_named(complete, first, options, kept):
    record = complete(captioned(first), *BOX, *options.split())
    assert shown(record["output"]).count("Closed Captions") == kept
    assert ("closed captions" in " ".join(record["notes"])) == (not kept)


def test_avi_says_which_colour_tags_it_cannot_hold(complete):
    make("a.mp4", pan(2), f"-vf scale=out_range=pc:out_color_matrix=bt709 {H264}")
    assert re.search("full range, matrix.*MKV", complete("a.mp4", *BOX, "-o", "b.avi")["notes"][-1])


def test_the_avi_header_counts_the_frames_of_vbr_mp3(complete):
    make("a.avi", pan(12), "-c:v mpeg4 -c:a mp3 -q:a 4", inputs=TONE)

    def header(name):
        """Scale, rate, start, length and sample size."""
        return struct.unpack_from("<16x4I8xI", Path(name).read_bytes().partition(b"auds")[2])

    assert header(complete("a.avi", *BOX)["output"]) == header("a.avi")
    assert header("a.avi")[-1] == 0


@pytest.mark.parametrize("suffix", ["avi", "mkv"])
def test_wide_dv_stays_wide_as_ffv1(complete, suffix):
    make(
        "a.avi", pan(1), "-s 720x480 -aspect 16:9 -c:v dvvideo -pix_fmt yuv411p", rate="30000/1001"
    )
    [line] = streams(complete("a.avi", *BOX, "-o", f"b.{suffix}")["output"])
    assert re.search("ffv1.*yuv411p.*DAR 16:9", line)


@pytest.mark.parametrize("suffix", ["mov", "mxf"])
def test_dnxhd_keeps_its_bit_rate(complete, suffix):
    name = make(f"a.{suffix}", pan(1), "-s 1280x720 -c:v dnxhd -b:v 60M -pix_fmt yuv422p")
    assert len(track(complete(name, *BOX)["output"], "v:0")) == len(track(name, "v:0"))


@pytest.mark.parametrize(("options", "first"), [(MPEG2, 12), (f"{H264} -g 6", 6)])
def test_a_recording_that_starts_within_a_packet(complete, options, first):
    whole = Path(make("whole.ts", pan(18), options)).read_bytes()
    Path("a.ts").write_bytes(whole[len(whole) // 4 // 188 * 188 + 50 :])
    record = complete("a.ts", *BOX, "-o", "b.mkv")
    assert any("cannot be decoded" in note for note in record["notes"])
    assert np.array_equal(luma("b.mkv")[:, 32:], luma("whole.ts")[first:, 32:])


@pytest.mark.parametrize("suffix", ["ts", "vob"])
def test_recordings_that_were_joined_get_one_clock(complete, suffix):
    part = Path(make(f"part.{suffix}", pan(12), f"{MPEG2} -c:a ac3", inputs=TONE)).read_bytes()
    Path(f"a.{suffix}").write_bytes(2 * part)
    assert any("clock jumps 1" in n for n in complete(f"a.{suffix}", *BOX, "-o", "b.mkv")["notes"])
    assert np.diff([float(t) for t, _ in times("b.mkv")]) == pytest.approx([0.04] * 23, abs=1e-3)
    assert seconds_of_sound("b.mkv") == pytest.approx(0.96, abs=0.05)


@pytest.mark.parametrize(("start", "is_kept"), [(9, True), (35, False)])
def test_a_track_that_starts_late_is_kept_or_named(complete, start, is_kept):
    late = f"-itsoffset {start} -f lavfi -i sine=r=48000:d=0.2"
    make("a.mpg", pan(2), f"-vf tpad=stop={5 * start + 5} {MPEG2}", inputs=late, rate="5")
    record = complete("a.mpg", *BOX, "--end", "0.1")
    assert any("not kept" in note for note in record["notes"]) != is_kept
    found = ffmpeg("-analyzeduration", "60M", "-i", record["output"], "-f", "null", "-").stderr
    assert (b"Audio: mp2" in found) == is_kept


def test_a_truncated_mxf_is_refused(refused):
    path = Path(make("a.mxf", pan(12), MPEG2))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    assert "truncated" in refused(3, path, *BOX)


@pytest.mark.parametrize("suffix", ["ts", "mpg", "mxf"])
def test_a_playlist_is_not_followed(refused, suffix):
    make("other.ts", pan(2), MPEG2)
    Path(f"a.{suffix}").write_text("#EXTM3U\n#EXTINF:1,\nother.ts\n#EXT-X-ENDLIST\n")
    assert "not a known" in refused(3, f"a.{suffix}", *BOX)


@pytest.mark.parametrize("suffix", ["ts", "m2ts", "mpg", "vob", "mxf"])
def test_any_clip_becomes_a_broadcast_format(complete, suffix):
    make("a.mkv", pan(12), "-c:v ffv1 -c:a flac", inputs=TONE)
    output = complete("a.mkv", *BOX, "-o", f"b.{suffix}")["output"]
    assert len(luma(output)) == 12
    assert seconds_of_sound(output) == pytest.approx(0.48, abs=0.05)
