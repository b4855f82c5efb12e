"""`--follow`, and boxes with a time of their own."""

import clips
import numpy as np
import pytest
from pictures import save

import trbu_cli
from trbu_cli.find.follow.mask_ends import mask_ends
from trbu_cli.find.follow.tracker import Tracker

SIZE, LOSSLESS = (96, 160), "-c:v ffv1 -pix_fmt gbrp"


@pytest.fixture
def followed(trbu):
    def call(frames, *options):
        clips.make("a.mkv", frames, LOSSLESS)
        done = trbu("mask", "a.mkv", *options, "-o", "m.npy", "--json")
        assert done.code == 0, done.err
        return np.load("m.npy") > 0, " ".join(done.record["notes"])

    return call


def assert_covers(masks, truth):
    assert (masks & truth).sum() > 0.98 * truth.sum()
    assert masks.sum() < 2.5 * truth.sum()


@pytest.mark.parametrize("area", ["first.png", "middle.png@0.24", "14,23,33,51", "44,23,33,51@.24"])
def test_an_object_is_followed_both_ways(followed, area):
    frames, truth = clips.passing_object()
    save("first.png", truth[0])
    save("middle.png", truth[6])
    masks, notes = followed(frames, "--follow", area)
    assert_covers(masks, truth)
    assert "from 0.00 s to 0.44 s" in notes


def test_it_is_found_again_behind_a_pole_and_may_leave_the_frame(followed):
    frames, truth = clips.passing_object(44)
    frames[:, :, 70:84], truth[:, :, 70:84] = (40, 110, 50), False
    save("first.png", truth[0])
    masks, notes = followed(frames, "--follow", "first.png")
    assert_covers(masks[14:25], truth[14:25])
    assert not masks[33:].any() and "lost" not in notes


def test_it_ends_at_a_cut(followed):
    frames, truth = clips.passing_object()
    frames[7:] = clips.pan(5, SIZE, name="astronaut")[:, ::-1]
    save("first.png", truth[0])
    masks, _ = followed(frames, "--follow", "first.png")
    assert masks.any(axis=(1, 2)).tolist() == [True] * 7 + [False] * 5


@pytest.mark.parametrize(("level", "why"), [(0, "lost"), (1, "leak")])
def test_it_stops_and_says_when(followed, monkeypatch, level, why):
    frames, truth = clips.passing_object(16)
    advance, calls = Tracker.advance, []

    def failing(tracker, frame):
        calls.append(frame)
        if len(calls) < 10:
            return advance(tracker, frame)
        tracker.unseen += not level
        return np.full(SIZE, level, "f4")

    monkeypatch.setattr(Tracker, "advance", failing)
    save("first.png", truth[0])
    masks, notes = followed(frames, "--follow", "first.png")
    last = np.flatnonzero(masks.any(axis=(1, 2)))[-1]
    assert 4 < last < 10 and f"at {(last + 1) / 25:.2f} s" in notes and why in notes


def test_a_second_mark_corrects_the_object_or_adds_another(followed):
    frames, truth = clips.passing_object()
    frames[:, 5:20, 120:150] = 20, 40, 220
    save("first.png", truth[0])
    save("later.png", truth[8])
    options = "first.png", "--follow", "later.png@0.32", "--follow", "118,3,34,19"
    masks, notes = followed(frames, "--follow", *options)
    assert notes.count("followed an object") == 2
    assert masks[:, 6:19, 121:149].all() and masks[truth].mean() > 0.98


@pytest.mark.parametrize(
    "options",
    ["--follow first.png --end 0.2", "--mask all.npy --end 0.2", "--mask some.npy"],
)
def test_an_object_does_not_come_back_from_beyond_its_span(trbu, options):
    frames, truth = clips.passing_object(speed=3)
    clips.make("a.mkv", frames, LOSSLESS)
    save("first.png", truth[0])
    np.save("all.npy", truth)
    np.save("some.npy", truth & (np.arange(12) < 5)[:, None, None])
    assert trbu("complete", "a.mkv", *options.split(), "-o", "b.mkv").code == 0
    result, scene = clips.rgb("b.mkv", SIZE), clips.pan(12, SIZE, 1, "chelsea").astype(int)
    assert np.array_equal(result[5:], frames[5:])
    before, after = (np.abs(each - scene)[4][truth[4]].mean() for each in (frames, result))
    assert after < before / 5


def test_only_the_ends_of_a_thick_mask_that_moves_are_followed():
    masks = np.zeros((12, *SIZE), bool)
    masks[2:8] = clips.passing_object()[1][2:8]
    masks[3:7, 80:92, 100:150] = masks[5, 5:20, 5:20] = True  # a caption, and dirt
    masks[np.arange(2, 9), :, np.arange(150, 157)] = True  # a scratch
    assert [(seed.index, step) for seed, step in mask_ends(masks)] == [(2, -1), (7, 1)]


def test_each_box_has_its_own_time(followed):
    boxes = "0,0,9,9@0.04-0.12", "--box", "20,0,9,9@0.16-", "--box", "40,0,9,9@-0.08"
    masks, _ = followed(clips.pan(), "--box", *boxes)
    times = [np.flatnonzero(masks[:, 4, column]).tolist() for column in (4, 24, 44)]
    assert times == [[1, 2], [4, 5], [0, 1]]


def test_python_follows_in_an_array_and_in_a_file(trbu):
    frames, truth = clips.passing_object()
    masks = trbu_cli.find(frames, follow={6: truth[6]}, layout="tyxc").mask
    assert_covers(masks.reshape(truth.shape), truth)
    result = trbu_cli.complete(frames, follow=(14, 23, 33, 51), layout="tyxc").data
    clips.make("a.mkv", frames, LOSSLESS)
    trbu_cli.complete_file("a.mkv", follow=(14, 23, 33, 51), output="b.mkv")
    for each in (result, clips.rgb("b.mkv", SIZE)):
        assert np.abs(each - clips.pan(12, SIZE, 1, "chelsea").astype(int))[truth].mean() < 8


@pytest.mark.parametrize(
    ("code", "options", "fix"),
    [
        (2, "a.mkv --follow 1,1,9,9@5", "earlier time"),
        (2, "a.mkv --follow 1,1,9,9@soon", "--follow"),
        (2, "a.mkv --follow 900,1,9,9", "--follow"),
        (3, "a.mkv --follow black.png", "in white"),
        (3, "a.mkv --follow absent.png@0.1", "absent.png"),
        (2, "a.mkv --follow a.mkv", "mask of one"),
        (2, "a.mkv --box 1,1,9,9@2-1", "later end"),
        (2, "black.png --box 1,1,9,9@1-2", "without a time"),
    ],
)
def test_faults_are_refused(refused, trbu, code, options, fix):
    clips.make("a.mkv")
    save("black.png", np.zeros((48, 64), np.uint8))
    assert fix in refused(code, *options.split())
