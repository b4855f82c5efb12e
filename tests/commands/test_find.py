"""`--find` from the option to the record, with a simple finder that is added to the table."""

import base64
import io
import re
import sys
import weakref
from dataclasses import replace
from pathlib import Path

import clips
import numpy as np
import pytest
import tifffile
from pictures import save
from PIL import Image

import trbu_cli
from trbu_cli.core.chunk import ArrayChunk
from trbu_cli.core.samples import Samples
from trbu_cli.find.finder import Finder
from trbu_cli.find.finding import Finding
from trbu_cli.find.kinds import KINDS, FindOptions, Kind
from trbu_cli.find.search import Search

LOSSLESS = "-c:v ffv1 -pix_fmt bgr0"


class GreenFinder(Finder):
    """Pure green, and doubtfully pure blue. It reads two frames ahead, as a real finder does."""

    def mark(self, frames, progress):
        waiting = []
        for index, frame in enumerate(frames):
            waiting.append([*self._in_frame(frame, index)])
            if len(waiting) > 2:
                yield waiting.pop(0)
        yield from waiting

    def _in_frame(self, frame, index):
        for colour, confidence in (((0, 255, 0), 0.9), ((0, 0, 255), 0.499)):
            if (plane := (frame.colours == colour).all(axis=2)).any():
                finding = Finding.of(self.kind, plane, index)
                yield replace(finding, track=finding.box.x, confidence=confidence)


@pytest.fixture(autouse=True)
def green(monkeypatch):
    """A new finder is one file, and one line of the table."""
    monkeypatch.setitem(sys.modules, "trbu_cli.find.green", sys.modules[__name__])
    monkeypatch.setitem(KINDS, "green", Kind("green:GreenFinder", "", is_lasting=True))


def marked_clip():
    """One mark in frames 1 to 3, and then another."""
    frames, marks = clips.pan(), np.zeros((6, 48, 64), bool)
    marks[1:4, 10:14, 20:26] = marks[4:, 30:33, 40:44] = True
    frames[marks] = (0, 255, 0)
    return frames, marks


def test_complete_fills_what_is_found_and_says_where_and_when(complete):
    frames, marks = marked_clip()
    record = complete(clips.make("a.mkv", frames, LOSSLESS), "--find", "green", "-o", "b.mkv")
    assert np.array_equal((clips.rgb("b.mkv") != frames).any(axis=3), marks)
    assert record["found"] == {"green": 2}
    assert [list(each.values()) for each in record["findings"]] == [
        [1, "green", "accepted", 0.9, 1, "20,10,6,4", 1, 3, 0.04, 0.12],
        [2, "green", "accepted", 0.9, 1, "40,30,4,3", 4, 5, 0.16, 0.2],
    ]
    assert any(
        "#1 at 20,10,6,4 from 0.04 to 0.12 s (confidence 0.90)" in note for note in record["notes"]
    )


@pytest.mark.parametrize("option", ["--protect 36,26,12,12", "--within 0,0,32,24", "--end 0.15"])
def test_what_is_left_out_is_neither_filled_nor_reported(complete, option):
    clips.make("a.mkv", marked_clip()[0], LOSSLESS)
    record = complete("a.mkv", "--find", "green", *option.split(), "--reference", "a.mkv")
    assert (record["found"], record["filled"]) == ({"green": 1}, 3 * 24 * 3)


def test_a_skipped_finding_and_a_doubtful_one_are_listed_and_left_alone(complete):
    frames, marks = marked_clip()
    frames[2:4, 40:44, 5:9] = (0, 0, 255)
    clips.make("a.mkv", frames, LOSSLESS)
    options = "--find green --skip-finding 1 --skip-finding 9 --reference a.mkv -o b.mkv"
    record = complete("a.mkv", *options.split())
    marks[:4] = False
    assert np.array_equal((clips.rgb("b.mkv") != frames).any(axis=3), marks)
    assert [(it["number"], it["status"], it["confidence"]) for it in record["findings"]] == [
        (1, "skipped", 0.9),
        (2, "doubtful", 0.49),
        (3, "accepted", 0.9),
    ]
    assert (record["found"], record["settings"]["skip_finding"]) == ({"green": 1}, [1, 9])
    notes = " ".join(record["notes"])
    assert re.search("doubtful.*: #2 at 5,40,4,4.*--skip-finding: #1 at.*9 did nothing", notes)
    assert np.array_equal(trbu_cli.find(frames, "green", layout="tyxc", skip_finding=1).mask, marks)


@pytest.mark.parametrize(
    "line", ["a.png --skip-finding 0", "a.png --skip-finding all", "a.png b.png --skip-finding 1"]
)
def test_a_number_that_cannot_name_a_finding_is_refused(refused, line):
    for name in ("a.png", "b.png"):
        save(name, marked_clip()[0][1])
    assert "--skip-finding" in refused(2, "--find", "green", *line.split())


@pytest.mark.parametrize("inputs", [["a.mkv"], ["a.mkv", "b.mkv"]])
def test_a_report_shows_each_finding_before_marked_and_after(trbu, inputs):
    frames = np.concatenate([marked_clip()[0][:4], clips.pan(30), marked_clip()[0][4:]])
    for name in inputs:
        clips.make(name, frames, LOSSLESS)
    options = "--find green --method smooth --jobs 1 --report r.html"
    assert trbu("complete", *inputs, *options.split()).code == 0
    _, *shown = re.split(r"<small>green #\d.*: accepted</small>", Path("r.html").read_text("utf-8"))
    assert len(shown) == 2 * len(inputs)
    for part in shown:
        files = map(base64.b64decode, re.findall(r'base64,(.*?)"', part)[:3])
        before, marks, after = (np.asarray(Image.open(io.BytesIO(it)), int) for it in files)
        greenness = [(each[..., 1] - each[..., 0]).max() for each in (before, after)]
        assert greenness[0] > 90 > 30 > greenness[1] and abs(marks - before).max() > 90


def test_when_nothing_is_found_nothing_changes(complete):
    record = complete(clips.make("a.mkv"), "--find", "green", "-o", "b.mkv")
    assert clips.raw("a.mkv") == clips.raw("b.mkv")
    assert "green: nothing was found" in record["notes"]


def test_a_picture_is_searched_and_filled_in_one_command_or_call(complete):
    picture = np.full((24, 32), 100, np.uint8)
    picture[5, 7] = 255
    save("a.png", picture)
    assert complete("a.png", "--find", "pixels")["findings"][0]["box"] == "7,5,1,1"
    assert (np.asarray(Image.open("a.restored.png")) == 100).all()
    result = trbu_cli.complete(picture, find="pixels")
    assert (result.data == 100).all()
    assert result.notes == ("pixels: 1 found, #1 within 7,5,1,1 (confidence 1.00)",)


def test_the_python_call_searches_a_clip():
    frames, marks = marked_clip()
    result = trbu_cli.complete(frames, layout="tyxc", find=["green"], method="smooth")
    assert np.array_equal((result.data != frames).any(axis=3), marks)


def test_the_python_call_gives_each_findings_place_frames_and_holes():
    frames, marks = marked_clip()
    found = trbu_cli.find(np.moveaxis(frames, 3, 0), "green", layout="ctyx")
    assert np.array_equal(found.mask, marks)
    assert [(each.kind, each.box, each.frames) for each in found.findings] == [
        ("green", (20, 10, 6, 4), range(1, 4)),
        ("green", (40, 30, 4, 3), range(4, 6)),
    ]
    assert [each.holes.sum() for each in found.findings] == [24, 12]
    rest = trbu_cli.find(frames, "green", layout="tyxc", protect=found.findings[0].box)
    assert [each.box for each in rest.findings] == [(40, 30, 4, 3)]


def test_a_plain_tensor_cannot_be_searched(refused):
    np.save("a.npy", np.zeros((5, 6, 7, 8)))
    assert "--find needs rows and columns" in refused(2, "a.npy", "--find", "green")


def read_mask(name):
    if name.endswith(".mkv"):
        return clips.rgb(name)[..., 0]
    if Path(name).is_dir():
        return np.stack([Image.open(file) for file in sorted(Path(name).iterdir())])
    loaded = tifffile.imread(name) if name.endswith(".tif") else np.load(name)
    return loaded["mask"] if name.endswith(".npz") else loaded


@pytest.mark.parametrize("name", ["m.tif", "m.npy", "m.npz", "m.mkv", "m"])
def test_a_clips_mask_is_written_in_any_form_that_complete_takes(trbu, complete, name):
    frames, marks = marked_clip()
    clips.make("a.mkv", frames, LOSSLESS)
    record = trbu("mask", "a.mkv", "--find", "green", "-o", name, "--json").record
    assert np.array_equal(read_mask(name), 255 * marks)
    assert (record["shape"], record["marked"]) == ([6, 48, 64], marks.sum())
    assert complete("a.mkv", "--mask", name)["filled"] == 3 * marks.sum()


def test_a_preview_is_a_video_or_the_frame_with_the_most_holes(trbu):
    frames, marks = marked_clip()
    clips.make("a.mkv", frames, LOSSLESS)
    assert trbu("mask", "a.mkv", "--find", "green", "--preview", "p.mkv").code == 0
    shown = clips.rgb("p.mkv")
    assert (shown[marks] == (153, 102, 153)).all() and np.array_equal(shown[0], frames[0])
    done = trbu("mask", "a.mkv", "--find", "green", "--preview", "p.png")
    assert "the preview shows frame 1" in done.err
    assert np.array_equal(Image.open("p.png"), shown[1])


def test_a_box_on_a_clip_decodes_one_frame_and_limits_apply_to_one_frame(trbu):
    clips.make("a.mkv", clips.pan(40))
    done = trbu("mask", "a.mkv", "--box", "1,2,3,4", "--max-entries", "10000", "--json")
    assert (done.record["shape"], done.record["marked"]) == ([48, 64], 12)


def test_the_frames_in_memory_do_not_grow_with_the_clip():
    alive = []

    def frames():
        for _ in range(200):
            pixels = np.zeros((8, 8, 3), np.uint8)
            alive.append(weakref.ref(pixels))
            yield ArrayChunk(Samples(data=pixels, layout="yxc"))

    stream = Search(FindOptions(("green", "pixels")), is_clip=True).in_stream(frames(), 0)
    held = [sum(frame() is not None for frame in alive) for _ in stream]
    assert len(held) == 200 and max(held) < 8
