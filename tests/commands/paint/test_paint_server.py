"""`trbu paint` through the calls that its page makes."""

import base64
import io
import os
import shlex
import signal
import socket
import subprocess
import sys
import zlib
from pathlib import Path
from urllib.request import urlopen

import clips
import numpy as np
import pytest
import tifffile
from painting import box, stroke
from pictures import pillow, save
from PIL import Image

import trbu_cli
from trbu_cli.commands.paint.routes import MOST_REQUEST_BYTES
from trbu_cli.commands.paint.shell import command_line
from trbu_cli.commands.segments.segment import fill_segment
from trbu_cli.core.errors import OutputError
from trbu_cli.io.opening import open_reader
from trbu_cli.io.options import ReadOptions

SCRATCH = stroke((20, 20), (40, 30))


def photo(rows=64, columns=80):
    return clips.photograph("astronaut")[80 : 80 + rows, 170 : 170 + columns].copy()


def grainy(frames):
    """Or a fill from the other frames would be exact, and change nothing."""
    return frames // 2 + np.random.default_rng(0).integers(0, 60, frames.shape, np.uint8)


def files():
    return {path.name for path in Path().iterdir() if path.is_file()}


def assert_repeats(trbu, saved):
    output = Path(saved["files"][0])
    written = output.read_bytes()
    output.unlink()
    assert trbu(*shlex.split(saved["command"])[1:]).code == 0
    assert output.read_bytes() == written


@pytest.fixture
def painter(paint):
    save("a.png", photo())
    return paint("a.png")


def test_a_stroke_is_filled_as_by_complete_and_undo_takes_it_back(paint):
    picture = photo(300, 320)
    save("a.png", picture)
    painter = paint("a.png")
    assert painter.add(stroke((150, 140), (170, 150))) == [[138, 148, 153, 173]]
    expected = trbu_cli.complete(picture, painter.holes()).data
    assert not np.array_equal(expected, picture)
    assert np.array_equal(painter.filled(), expected)
    assert np.array_equal(painter.view("original"), picture)
    painter.undo()
    assert np.array_equal(painter.filled(), picture)


def test_only_the_new_stroke_is_solved_unless_it_joins_a_wide_hole(paint, monkeypatch):
    save("a.png", photo(300, 320))
    painter = paint("a.png")
    monkeypatch.setattr("trbu_cli.commands.paint.live_fill.fill_samples", lambda *_: None)
    painter.add(box(10, 10, 120, 100))
    painter.filled()
    painter.add(stroke((250, 250)))
    assert painter.fill() == ([[244, 244, 257, 257]], 0)
    painter.add(stroke((121, 50)))
    ((top, left, bottom, right),) = painter.fill()[0]
    assert max(top, left) <= 10 and 100 < bottom < 150 and 123 < right < 150


def test_a_newer_stroke_cancels_a_solve_and_both_are_filled(painter, stall):
    begun = stall()
    painter.add(SCRATCH)
    begun.wait()
    painter.add(stroke((65, 50)))
    assert painter.fill() == ([[44, 59, 57, 72]], 1)
    changed = (painter.filled() != photo()).any(axis=2)
    assert changed[:35, :45].any() and changed[45:, 60:].any()


def test_a_reduced_view_keeps_a_mark_of_one_pixel(painter):
    painter.add(stroke((79, 37), size=1))
    assert np.argwhere(painter.view("mask", level=3)).tolist() == [[4, 9]]
    (region,) = painter.call("fill", level=3)["regions"]
    assert region["box"] == [32, 72, 48, 80]
    patch = Image.open(io.BytesIO(base64.b64decode(region["png"])))
    assert np.array_equal(patch, painter.view("result", level=3)[4:6, 9:])


@pytest.mark.parametrize("kind", ["uint16", "float32", "pages", "jpeg"])
def test_save_keeps_the_depth_and_its_command_repeats_it(paint, trbu, kind):
    name = "it's a; $(b).jpg" if kind == "jpeg" else "./-a.tif"
    if kind == "jpeg":
        save(name, photo())
    elif kind == "pages":
        tifffile.imwrite(name, grainy(clips.pan(3, (64, 80))), photometric="rgb")
    else:
        tifffile.imwrite(name, photo().astype(kind) * 9 + 1001, photometric="rgb")
    painter = paint(name, "--effort", "fast")
    shown = painter.view("original")
    assert kind == "pages" or (shown.min() < 10 and shown.max() > 235)
    painter.add(SCRATCH, box(30, 0, 32, 63, "protect"))
    saved = painter.result_of("save")
    if kind != "jpeg":
        before, after = tifffile.imread(name), tifffile.imread(saved["files"][0])
        assert after.dtype == before.dtype
        changed = (after != before).any(axis=-1).reshape(-1, 64, 80)
        assert changed[0].any() and not changed[1:].any()
        assert not changed[0][~painter.holes()].any()
    assert_repeats(trbu, saved)


def test_no_data_is_filled_unless_it_is_protected(paint):
    picture = photo()[..., 0].astype("f4")
    picture[10:13, 10:13] = picture[40:43, 40:43] = np.nan
    np.save("a.npy", picture)
    painter = paint("a.npy", "--layout", "yx", "--protect", "38,38,9,9")
    assert "hold no value" in painter.opened["notes"][0]
    shown = painter.filled()
    assert shown[11, 11, 0] > 0 and shown[41, 41, 0] == 0
    result = np.load(painter.result_of("save")["files"][0])
    assert np.argwhere(np.isnan(result))[[0, -1]].tolist() == [[40, 40], [42, 42]]


def test_an_earlier_mask_is_opened_and_never_overwritten(paint):
    save("a.png", photo())
    holes = np.zeros((64, 80), bool)
    holes[50:55, 3:30] = True
    save("a.mask.png", holes)
    earlier = Path("a.mask.png").read_bytes()
    painter = paint("a.png", "--mask", "a.mask.png")
    assert np.array_equal(painter.holes(), holes)
    for mark in (SCRATCH, stroke((70, 9))):
        painter.add(mark)
        painter.result_of("save")
    assert files() == {"a.png", "a.mask.png", "a.2.mask.png", "a.restored.png"}
    assert Path("a.mask.png").read_bytes() == earlier
    assert np.array_equal(pillow("a.2.mask.png") > 0, painter.holes())


def test_marks_outlive_the_server_which_keeps_its_port(paint, painter):
    painter.add(SCRATCH)
    mask = painter.view("mask")
    painter.stop()
    again = paint("a.png")
    assert mask.any() and np.array_equal(again.view("mask"), mask)
    assert again.address.port == painter.address.port
    assert again.address.path != painter.address.path


def test_a_folder_lists_its_pictures_and_a_bad_one_fails_alone(paint):
    for folder in ("in", "masks"):
        Path(folder).mkdir()
    for name in ("in/a.png", "in/c.png", "in/a.restored.png"):
        save(name, photo())
    Path("in/b.png").write_text("no picture")
    Path("in/list.csv").write_text("1,2\n")
    save("masks/c.png", np.eye(64, 80, dtype=bool))
    painter = paint("in", "--mask", "masks", "--out-dir", "out")
    assert painter.call("files")["names"] == ["a.png", "b.png", "c.png"]
    painter.add(SCRATCH)
    status, message = painter.post("open", file=1)
    assert status == 400 and b"b.png" in message
    painter.open(2)
    assert np.array_equal(painter.holes(), np.eye(64, 80))
    assert painter.post("fill", file=0, level=0)[0] == 409
    assert len(painter.open(0)["actions"]) == 1
    painter.result_of("save")
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.mask.png", "a.png"]


def test_find_marks_what_trbu_mask_does(paint, trbu):
    picture = photo()
    picture[[9, 30, 50], [9, 60, 20]] = 255, 0, 255
    picture[40, 40] = 0
    save("a.png", picture)
    options = "--find", "pixels", "--sensitivity", 2, "--polarity", "light"
    trbu("mask", "a.png", *options, "-o", "m.png")
    painter = paint("a.png")
    painter.find("pixels", sensitivity=2, polarity="light")
    assert pillow("m.png")[9, 9] and np.array_equal(painter.holes(), pillow("m.png") > 0)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_clips_mark_holds_for_its_span(paint, trbu, name):
    clips.make(name, grainy(clips.pan(8)), "-c:v libx264 -pix_fmt yuv420p")
    painter = paint(name, "--lossless", "--jobs", 1)
    painter.add(box(20, 20, 27, 27, frames=(3, 5)))
    for frame, is_marked in ((5, True), (2, False)):
        painter.add(frame=frame)
        assert painter.view("mask").any() == is_marked
        assert (painter.filled() != painter.view("original")).any() == is_marked
    saved = painter.result_of("save")
    changed = clips.luma(saved["files"][0]) != clips.luma(name)
    assert np.flatnonzero(changed.any(axis=(1, 2))).tolist() == [3, 4, 5]
    assert_repeats(trbu, saved)


def test_find_in_a_span_of_a_clip_marks_the_right_frame(paint):
    frames = clips.pan(12, speed=0).copy()
    frames[[2, 9], 20, 30] = 255, 0, 255
    clips.make("a.mkv", frames, "-c:v ffv1 -pix_fmt gbrp")
    marks = paint("a.mkv").find("pixels", frames=(7, 11))["marks"]
    spans = [mark["frames"] for mark in marks]
    assert [9, 9] in spans and min(first for first, _ in spans) >= 7


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi", "a.ts"])
def test_any_frames_of_a_clip_are_those_of_a_whole_pass(trbu, name):
    clips.make(name, clips.pan(14), "-c:v libx264 -pix_fmt yuv420p -g 5 -x264-params open-gop=1")
    clip = open_reader(Path(name), ReadOptions())
    every = [frame.pixels() for frame in clip.chunks()]
    for indices in (range(9, 14), range(4, 7), range(1)):
        some = [frame.pixels() for frame in clip.chunks_at(indices)]
        assert np.array_equal(some, every[indices.start : indices.stop])


def test_a_cancelled_save_leaves_no_result(painter, stall):
    painter.add(SCRATCH)
    painter.filled()
    begun = stall()
    status = painter.call("save")
    begun.wait()
    assert 0 < painter.call("task")["share"] < 1
    assert painter.post("save")[0] == 400
    painter.call("cancel")
    assert painter.finish(status)["state"] == "cancelled"
    assert {path.name for path in Path().iterdir()} == {"a.png", ".state"}


def test_a_failed_save_of_a_long_clip_leaves_no_parts(paint, monkeypatch):
    def failing(packed, place, *rest):
        if place:
            raise OutputError("the disk is full")
        return fill_segment(packed, place, *rest)

    monkeypatch.setattr("trbu_cli.io.video.segments.SHORTEST", 40)
    monkeypatch.setattr("trbu_cli.commands.segments.run.fill_segment", failing)
    clips.make("a.mp4", clips.pan(80, speed=1), "-c:v libx264 -pix_fmt yuv420p -g 40")
    painter = paint("a.mp4", "--jobs", 1)
    painter.add(box(20, 20, 27, 27, frames=(3, 5)))
    assert painter.finish(painter.call("save"))["error"] == "the disk is full"
    assert {path.name for path in Path().iterdir()} == {"a.mp4", ".state"}


def test_a_save_that_fails_says_why(painter):
    painter.add(box(-5, -5, 99, 99))
    assert np.array_equal(painter.filled(), photo())
    status = painter.finish(painter.call("save"))
    assert status["state"] == "failed" and "internal" not in status["error"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such names")
def test_the_command_spells_a_name_that_cannot_be_shown(paint):
    name = os.fsdecode(b"a\n\xff.png")
    save(name, photo())
    painter = paint(name)
    assert painter.call("files")["names"] == [r"a\x0a\xff.png"]
    painter.add(SCRATCH)
    script = 'trbu() { printf %s "$2"; }; ' + painter.result_of("save")["command"]
    assert subprocess.check_output(["bash", "-c", script]) == bytes(Path(name).absolute())


def test_every_request_needs_the_token_the_host_and_the_origin(painter):
    own, port = painter.address.path, painter.address.port

    def status(path, **headers):
        return painter.request(path, None, "GET", **headers)[0].status

    for page in ("", "main.js"):
        assert status(own + page) == status(own + page, Host=f"localhost:{port}") == 200
        assert status(f"/{page}") == status(f"{own[:-2]}/{page}") == 403
        assert status(own + page, Host=f"example.invalid:{port}") == 403
        assert status(own + page, Origin="http://example.invalid") == 403
    assert painter.request(f"{own}api/save", b'{"file":0}', Origin="null")[0].status == 403
    assert status(f"{own}../server.py") == status(f"{own}%2e%2e/server.py") == 404
    assert status(f"{own}a.png") == 404
    policy = painter.request(own, None, "GET")[0].headers["Content-Security-Policy"]
    assert "default-src 'self'" in policy
    assert files() == {"a.png"}


def test_bad_requests_are_refused_and_change_nothing(painter):
    length = {"Content-Length": str(MOST_REQUEST_BYTES + 1)}
    assert painter.request(f"{painter.address.path}api/edit", **length)[0].status == 413
    bits = base64.b64encode(zlib.compress(bytes(10**6))).decode()
    bitmap = {"type": "bitmap", "top": 0, "left": 0, "rows": 8, "columns": 8, "bits": bits}
    edit = {"after": "", "added": [], "frame": 0, "edited": 1}
    shapes = bitmap, bitmap | {"rows": 10**9}, SCRATCH["shape"] | {"size": 10**6}
    for name, fields in (
        *(
            ("edit", edit | {"added": [{"id": "x", "marks": [SCRATCH | {"shape": it}]}]})
            for it in shapes
        ),
        ("edit", edit | {"frame": 1}),
        ("open", {"file": 1}),
        ("open", {"file": "a.png"}),
        ("view", {"layer": "mask", "box": (9, 9, 3, 3), "level": 0}),
        ("find", {"query": {"kinds": ["ghosts"], "sensitivity": 1, "frames": (0, 0)}}),
    ):
        assert painter.post(name, **fields)[0] == 400, (name, fields)
    assert painter.post("edit", **edit | {"after": "unknown"})[0] == 409
    assert painter.open()["actions"] == []
    painter.add(SCRATCH)
    assert painter.fill()[0]


@pytest.mark.parametrize(
    ("code", "line", "fix"),
    [
        (3, "absent.png", "absent.png"),
        (2, "a.png -o a.png", "never overwritten"),
        (2, "a.png --mask m.png -o m.png", "never overwritten"),
        (3, "a.png --mask small.png", "picture's size"),
        (4, "a.png -o absent/b.png", "make the folder"),
        (2, "cube.npy", "--layout"),
        (2, "a.png --port 70000", "65535"),
        (2, "a.png --port TAKEN", "another --port"),
    ],
)
def test_a_fault_ends_the_command_before_the_page_opens(trbu, code, line, fix):
    for name, picture in (("a", photo()), ("m", photo()), ("small", photo(9, 9))):
        save(f"{name}.png", picture)
    np.save("cube.npy", np.ones((5, 6, 7)))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        line = line.replace("TAKEN", str(taken.getsockname()[1]))
        done = trbu("paint", "--no-browser", *line.split())
    assert (done.code, done.out, done.err.count("\n")) == (code, "", 1)
    assert fix in done.err


@pytest.mark.skipif(sys.platform != "linux", reason="needs signals, and $BROWSER")
def test_the_command_opens_its_address_and_ends_quietly_on_ctrl_c(tmp_path):
    save(tmp_path / "a.png", photo())
    server = subprocess.Popen(
        [sys.executable, "-m", "trbu_cli", "paint", tmp_path / "a.png"],
        env=os.environ | {"XDG_STATE_HOME": str(tmp_path), "BROWSER": "echo opened %s"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        address = server.stdout.readline()
        assert address.startswith("http://127.0.0.1:")
        assert server.stdout.readline() == f"opened {address}"
        assert b"<title>trbu paint" in urlopen(address).read()
    finally:
        server.send_signal(signal.SIGINT)
    assert server.communicate()[1].count("\n") == 1
    assert server.returncode == 0


@pytest.mark.parametrize(
    ("word", "quoted", "shell"),
    [(r"C:\a b\it's.png", '"C:\\a b\\it\'s.png"', ""), (r"C:\$it's", r"'C:\$it''s'", "PowerShell")],
)
def test_the_command_is_quoted_for_windows(word, quoted, shell):
    assert command_line(["trbu", "-o", word], is_windows=True) == (f"trbu -o {quoted}", shell)


def test_a_correction_is_followed_too_and_a_span_limits_the_marks(paint):
    frames, truth = clips.passing_object()
    clips.make("a.mkv", frames)
    painter = paint("a.mkv")
    painter.add(box(140, 80, 150, 90, frames=(0, 11)))
    painter.add(box(14, 23, 46, 73, frames=(0, 11)))
    first = painter.result_of("follow", frames=(0, 9))
    assert first["hides"] == painter.ids[-1:]
    painter.take(first)
    painter.add(stroke((70, 66), (70, 78), frames=(8, 8)), frame=8)
    second = painter.result_of("follow", frames=(0, 9))
    assert first["id"] in second["hides"] and [it["frame"] for it in second["outlines"]] == [0, 8]
    painter.take(second)
    for frame, is_marked in ((2, True), (9, True), (10, False)):
        painter.add(frame=frame)
        assert (painter.holes()[truth[frame]].mean() > 0.97) == is_marked
        assert painter.holes()[85, 145]
    painter.add(frame=8)
    assert painter.holes()[78, 70]
