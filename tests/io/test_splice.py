"""Groups of pictures without holes are copied. Outputs are decoded by another FFmpeg."""

import clips
import numpy as np
import pytest
from clips import ffmpeg

HOLES = "--box", "20,20,8,8", "--start", "0.52", "--end", "0.6", "--start", "1.4", "--end", "1.44"
HOLED = [13, 14, 35]
X264 = "-c:v libx264 -g 10 -sc_threshold 0 -pix_fmt yuv420p"
X265 = "-c:v libx265 -pix_fmt yuv420p -x265-params log-level=0:keyint=10:scenecut=0:b-adapt=0"


def frames(name, *before):
    """Each frame's time and checksum. The decoder must have nothing to complain of."""
    arguments = (
        "-v",
        "warning",
        "-guess_layout_max",
        0,
        *before,
        "-i",
        name,
        "-an",
        "-fps_mode",
        "passthrough",
    )
    done = ffmpeg(*arguments, "-f", "framemd5", "-")
    assert done.stderr == b""
    rows = [line.split(b",") for line in done.stdout.splitlines() if not line.startswith(b"#")]
    return [int(row[2]) for row in rows], [row[5] for row in rows]


@pytest.mark.parametrize(
    ("name", "encoding", "least_copied"),
    [
        ("a.mp4", X264, 40),
        ("a.mp4", f"{X264} -bf 0 -profile:v baseline", 40),
        ("a.mp4", f"{X264} -bf 1", 40),
        ("a.mkv", X264, 40),
        ("a.mov", f"{X265}:open-gop=0", 40),
        ("a.mp4", X265, 30),  # the leading frames of the next group go too
        ("a.mkv", X265, 30),
        ("a.mov", "-c:v prores_ks -profile:v 2", 57),
        ("a.avi", "-c:v mjpeg -c:a pcm_s16le", 57),
    ],
)
def test_untouched_groups_decode_bit_for_bit(complete, name, encoding, least_copied):
    clips.make(name, clips.pan(60, speed=1), encoding, inputs="-f lavfi -t 2.4 -i sine")
    record = complete(name, *HOLES, "--codec", "same")
    (times, before), (new_times, after) = frames(name), frames(record["output"])
    assert new_times == times
    same = np.equal(before, after)
    assert same.sum() >= least_copied and not same[HOLED].any()
    assert f"{same.sum()} of 60 frames were copied as they were" in record["notes"]
    errors = clips.rgb(name).astype(int) - clips.rgb(record["output"])
    assert np.abs(errors).mean(axis=(1, 2, 3)).max() < 4
    for seconds in (0.5, 1, 1.9):
        sought = frames(record["output"], "-ss", seconds)[1]
        assert len(sought) >= 10 and sought == after[-len(sought) :]


@pytest.mark.parametrize("encoding", [X264, X265])
def test_a_hole_in_any_frame_and_a_second_run_are_joined(complete, encoding):
    clips.make("0.mp4", clips.pan(30, speed=1), encoding)
    for run, number in enumerate((9, 10, 29, 0)):
        span = "--start", number / 25, "--end", (number + 1) / 25
        complete(f"{run}.mp4", "--box", "20,20,8,8", *span, "-o", f"{run + 1}.mp4")
        (times, before), (new_times, after) = (frames(f"{n}.mp4") for n in (run, run + 1))
        same = np.equal(before, after)
        assert new_times == times and same.sum() >= 5 and not same[number]
    assert np.abs(clips.rgb("0.mp4").astype(int) - clips.rgb("4.mp4")).mean() < 3


def test_when_nothing_is_found_every_frame_is_copied(complete):
    record = complete(clips.make("a.mp4", options=X264), "--find", "lines")
    assert frames(record["output"]) == frames("a.mp4")
    assert not any("visually lossless" in note for note in record["notes"])


@pytest.mark.parametrize(
    ("encoding", "options", "reason"),
    [("-c:v mpeg4", (), "MPEG-4 cannot be joined"), (X264, ("--range", "0,"), "are converted")],
)
def test_what_cannot_be_joined_is_all_encoded_with_a_note(complete, encoding, options, reason):
    record = complete(clips.make("a.mp4", clips.pan(40, speed=1), encoding), *HOLES, *options)
    assert any(note.endswith(reason) for note in record["notes"])
    assert len(frames(record["output"])[0]) == 40
