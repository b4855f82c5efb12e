"""A long clip is filled in segments: the same for any number of jobs, and resumable."""

import os
import subprocess
import sys
import time
from pathlib import Path

import clips
import numpy as np
import pytest
from pictures import save

from trbu_cli.commands.segments import run
from trbu_cli.core.errors import OutputError
from trbu_cli.io.video import segments
from trbu_cli.io.video.encoding import _later_timecode

LENGTH, BOX = 240, ("--box", "20,16,12,12")
H264 = "-c:v libx264 -pix_fmt yuv420p -g 40 -sc_threshold 0"
SOUND = "-f lavfi -i sine=d=9.6"


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(segments, "SHORTEST", 80)


@pytest.fixture
def fill(complete):
    return lambda *options: complete(*options, *(() if "--jobs" in options else ("--jobs", 1)))


def frames():
    return clips.pan(LENGTH, speed=1)


def unsplit(monkeypatch):
    monkeypatch.setattr(segments, "SHORTEST", 700)


def test_segments_begin_at_key_frames_and_prefer_those_at_cuts():
    keys = [0, 250, 500, 640, 890, 1140, 1390, 1640, 1890, 2140]
    keys += range(2390, 6000, 250)
    starts = [each.start for each in segments.segments_of(6000, lambda: keys)]
    assert starts[:2] == [0, 640] and set(starts) <= set(keys) and len(starts) == 8
    assert segments.segments_of(6000, lambda: [0]) == [range(6000)]


@pytest.mark.parametrize(
    ("name", "options", "output"),
    [
        ("a.mp4", H264, "b.mp4"),
        ("a.mp4", H264, "b.mkv"),
        ("a.mp4", H264, "b.webm"),
        ("a.mp4", H264, "b.y4m"),
        ("a.mp4", H264, "b.avi"),
        ("a.ts", H264, "b.ts"),
        ("a.avi", "-c:v mpeg4 -bf 2 -q 2 -g 40", "b.avi"),
        ("a.mov", "-c:v mpeg2video -bf 2 -q 2 -timecode 01:00:00:00", "b.mov"),
        ("a.mov", "-c:v prores_ks", "b.mov"),
        ("a.mp4", "-c:v libx265 -pix_fmt yuv420p -g 40 -x265-params log-level=none", "b.mp4"),
    ],
)
def test_joined_parts_keep_frames_times_and_sound(fill, monkeypatch, name, options, output):
    clips.make(name, frames(), options, inputs="" if "y4m" in output else SOUND)
    record = fill(name, *BOX, "-o", output)
    unsplit(monkeypatch)
    whole = fill(name, *BOX, "-o", f"whole{output}")
    assert record["notes"] == whole["notes"] and record["filled"] == whole["filled"]
    assert clips.times(output) == clips.times(f"whole{output}")
    assert clips.psnr(clips.rgb(output), clips.rgb(f"whole{output}")) > 38
    assert "y4m" in output or clips.track(output, "a") == clips.track(f"whole{output}", "a")
    assert {path.name for path in Path().iterdir()} == {name, output, f"whole{output}"}


@pytest.mark.parametrize("span", ["2.8-3.2", "3.2-3.4", "3-3.4", "0-0.1"])
@pytest.mark.parametrize("codec", ["h264", "hevc", "open h264", "ts"])
def test_frames_without_holes_are_copied_across_the_joints(fill, monkeypatch, codec, span):
    name = "a.ts" if codec == "ts" else "a.mp4"
    options = {
        "hevc": "-c:v libx265 -pix_fmt yuv420p -g 40 -x265-params log-level=none:scenecut=0",
        "open h264": f"{H264} -x264-params open-gop=1",
    }
    clips.make(name, frames(), options.get(codec, H264))
    box, same = ("--box", f"{BOX[1]}@{span}"), []
    for output in (f"b{name}", f"whole{name}"):
        fill(name, *box, "-o", output)
        same.append((clips.luma(output) == clips.luma(name)).all(axis=(1, 2)))
        unsplit(monkeypatch)
    assert same[0].sum() > 150 or codec == "open h264"
    # The frames that lead an open group's key frame cannot be copied at a joint.
    assert (same[0] != same[1]).sum() <= (8 if codec == "hevc" else 0)
    assert clips.psnr(clips.luma(f"b{name}"), clips.luma(f"whole{name}")) > 40


def test_the_frames_are_the_same_in_threads_and_in_processes(fill):
    import trbu_cli

    clips.make("a.mp4", frames(), H264)
    masks = np.zeros((LENGTH, 48, 64, 3), np.uint8)
    masks[50:200, 10:14, 30:40] = 255
    clips.make("m.mkv", masks)
    for jobs in (1, 2):
        fill("a.mp4", "--mask", "m.mkv", "-o", f"{jobs}.mp4", "--jobs", jobs)
    trbu_cli.complete_file("a.mp4", mask="m.mkv", method="smooth", output="3.mp4", jobs=3)
    assert len({clips.raw(f"{jobs}.mp4") for jobs in (1, 2, 3)}) == 1


def test_a_guess_does_not_jump_where_a_still_shot_is_cut(trbu):
    still = clips.pan(LENGTH, (96, 128), 0).astype(float)
    still[:, :, 70:] *= np.linspace(0.2, 1, LENGTH)[:, None, None, None]
    clips.make("a.mp4", still.astype(np.uint8), H264)
    assert trbu("complete", "a.mp4", "--box", "40,28,40,40", "-o", "b.mkv", "--jobs", 1).code == 0
    hole = clips.luma("b.mkv", (96, 128))[:, 28:68, 40:80].astype(float)
    assert np.abs(np.diff(hole, axis=0)).mean(axis=(1, 2)).max() < 1.5


def test_what_an_object_hides_for_long_is_still_taken_from_earlier_frames(trbu):
    still, masks = clips.pan(LENGTH, speed=0), np.zeros((LENGTH, 48, 64), bool)
    masks[20:, 10:34, 20:44] = True
    clips.make("a.mkv", still * ~masks[..., None], "-c:v ffv1 -pix_fmt gbrp -g 1")
    np.save("m.npy", masks)
    assert trbu("complete", "a.mkv", "--mask", "m.npy", "-o", "b.mkv", "--jobs", 1).code == 0
    assert np.abs(clips.rgb("b.mkv")[-1].astype(int) - still[-1]).max() < 8


def test_findings_are_those_of_the_mask_and_keep_their_numbers(fill, trbu):
    dirty = clips.pan(LENGTH, speed=0) // 2
    dirty[[5, 79, 80, 200], 20, 30] = 255
    dirty[170, 30] = 255
    clips.make("a.mkv", dirty, "-c:v ffv1 -pix_fmt gbrp -g 1")
    kinds = "--find", "pixels,lines"
    masked = trbu("mask", "a.mkv", *kinds, "-o", "m.npy", "--json").record
    assert fill("a.mkv", *kinds, "-o", "b.mkv")["findings"] == masked["findings"]
    changed = (clips.rgb("b.mkv") != dirty).any(axis=3)
    assert (
        changed[[5, 79, 80, 170, 200]].any(axis=(1, 2)).all()
        and not changed[np.load("m.npy") == 0].any()
    )
    (line,) = (each["number"] for each in masked["findings"] if each["kind"] == "lines")
    record = fill("a.mkv", *kinds, "--skip-finding", line, "-o", "b.mkv")
    assert record["findings"][line - 1]["status"] == "skipped"
    assert np.array_equal(clips.rgb("b.mkv")[170], dirty[170])


def test_a_folder_of_frames_is_written_in_segments(fill):
    Path("in").mkdir()
    for index, frame in enumerate(frames()[:170]):
        save(f"in/f{index}.png", frame)
    fill("in", "--frames", *BOX, "-o", "out")
    assert sorted(os.listdir("out")) == sorted(os.listdir("in"))  # noqa: PTH208
    assert {path.name for path in Path().iterdir()} == {"in", "out"}


@pytest.fixture
def stop_at_the_third(trbu, monkeypatch):
    """Runs a command whose third segment fails. Returns its message, and the segments begun."""
    real, begun = run.fill_segment, []

    def call(fault):
        def failing(packed, place, *rest):
            begun.append(place)
            if begun == [0, 1, 2]:
                raise fault
            return real(packed, place, *rest)

        monkeypatch.setattr(run, "fill_segment", failing)
        clips.make("a.mp4", frames(), H264)
        return trbu("complete", "a.mp4", *BOX, "--method", "smooth", "--jobs", 1).err, begun

    return call


@pytest.mark.parametrize("fault", [OutputError("the disk is full"), KeyboardInterrupt()])
def test_the_same_command_goes_on(fill, stop_at_the_third, fault):
    message, begun = stop_at_the_third(fault)
    assert "remove that folder" in message and ".a.restored.mp4.parts" in message
    assert "resumed: 2 of 3 segments were finished before" in fill("a.mp4", *BOX)["notes"]
    assert begun == [0, 1, 2, 2]
    fill("a.mp4", *BOX, "-o", "b.mp4")
    assert Path("b.mp4").read_bytes() == Path("a.restored.mp4").read_bytes()
    assert len([*Path().iterdir()]) == 3


@pytest.mark.parametrize("change", ["input", "options", "version"])
def test_another_run_starts_afresh(fill, stop_at_the_third, monkeypatch, change):
    _, begun = stop_at_the_third(OutputError("the disk is full"))
    if change == "input":
        clips.make("a.mp4", frames()[::-1], H264)
    if change == "version":
        monkeypatch.setattr("trbu_cli.commands.segments.folder.CODE_VERSION", "9")
    notes = fill("a.mp4", *BOX, *(("--grow", 1) if change == "options" else ()))["notes"]
    assert begun[3:] == [0, 1, 2] and "parts were removed" in " ".join(notes)


@pytest.mark.skipif(os.name == "nt", reason="needs SIGKILL")
def test_a_killed_run_goes_on_and_leaves_no_other_file(trbu):
    clips.make("a.mp4", np.tile(frames(), (5, 1, 1, 1)), H264)
    command = [sys.executable, "-m", "trbu_cli", "complete", "a.mp4", *BOX, "--method", "smooth"]
    with subprocess.Popen([*command, "--jobs", "1", "--quiet"]) as first:
        while first.poll() is None and not [*Path().glob(".*/*.part")]:
            time.sleep(0.005)
        first.kill()
    assert "resumed" in subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert {path.name for path in Path().iterdir()} == {"a.mp4", "a.restored.mp4"}
    assert clips.times("a.restored.mp4") == clips.times("a.mp4")


@pytest.mark.parametrize(
    ("start", "frames", "rate", "later"),
    [
        ("00:59:59:24", 26, 25, "01:00:01:00"),
        ("00:00:59;29", 1, 30, "00:01:00;02"),
        ("00:00:00;00", 17982, 30, "00:10:00;00"),
    ],
)
def test_a_part_goes_on_with_the_timecode(start, frames, rate, later):
    assert _later_timecode(start, frames, rate) == later
