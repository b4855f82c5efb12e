"""Interlaced and telecined clips are searched and filled field by field."""

import re
from fractions import Fraction
from pathlib import Path

import av
import clips
import numpy as np
import pytest

SIZE = 96, 160


def woven(moments, times):
    frames = moments[times[::2]].copy()
    frames[:, 1::2] = moments[times[1::2]][:, 1::2]
    return frames


def make(name, frames, order="tff"):
    clips.make(name, frames, f"-vf setfield={order},scale=interl=1 -c:v ffv1 -pix_fmt yuv420p")


@pytest.mark.parametrize("times", [np.arange(32), np.repeat(np.arange(16), [3, 2] * 8)])
def test_a_hole_is_filled_from_its_own_fields(trbu, times):
    """The scene speeds up, so the two fields of a frame move differently."""
    tall = np.swapaxes(clips.pan(200, SIZE[::-1], 1, "astronaut"), 1, 2)
    frames = woven(tall[np.rint(np.arange(32) ** 1.5).astype(int)], times)
    make("a.mkv", frames)
    assert trbu("complete", "a.mkv", "--box", "60,40,40,17", "-o", "b.mkv").code == 0
    before, after = (clips.luma(name, SIZE) for name in ("a.mkv", "b.mkv"))
    hole = np.s_[:, 40:57, 60:100]
    clips.make("whole.mkv", frames)
    assert trbu("complete", "whole.mkv", "--box", "60,40,40,17", "-o", "c.mkv").code == 0
    as_whole_frames = clips.psnr(clips.luma("c.mkv", SIZE)[hole], before[hole])
    assert clips.psnr(after[hole], before[hole]) > max(30, as_whole_frames + 3)
    after = after.copy()
    after[hole] = before[hole]
    assert np.array_equal(after, before)


@pytest.mark.parametrize("order", ["tff", "bff"])
def test_dirt_on_one_field_is_marked_there_alone(trbu, order):
    frames = woven(clips.pan(24, SIZE, 2, "chelsea"), np.arange(24))
    random = np.random.default_rng(0)
    dirty = np.zeros(frames.shape[:3], bool)
    for plane in dirty:
        for top, left in random.integers((5, 5), (40, 150), (3, 2)):
            plane[2 * top : 2 * top + 8 : 2, left : left + 5] = True
    make("a.mkv", np.where(dirty[..., None], np.uint8(250), frames), order)
    assert trbu("mask", "a.mkv", "--find", "dirt", "-o", "m.npy").code == 0
    found = np.load("m.npy") > 0
    assert found[dirty].mean() > 0.8 and found[:, 1::2].sum() < dirty.sum() / 10
    assert trbu("complete", "a.mkv", "--find", "dirt", "-o", "b.mkv").code == 0
    assert ("top" if order == "tff" else "bottom") in clips.streams("b.mkv")[0]


def test_a_stream_that_turns_interlaced_is_searched_by_field_from_there(trbu):
    frames = woven(clips.pan(48, SIZE, 2, "chelsea"), np.arange(48))
    frames[:10] = clips.pan(20, SIZE, 2, "chelsea")[::2]
    random = np.random.default_rng(0)
    dirty = np.zeros(frames.shape[:3], bool)
    for plane in dirty[10:]:
        for top, left in random.integers((5, 5), (40, 150), (3, 2)):
            plane[2 * top : 2 * top + 8 : 2, left : left + 5] = True
    frames[dirty] = 250
    coding = "-c:v mpeg2video -q:v 1 -f mpeg2video"
    clips.make("1", frames[:10], coding)
    clips.make("2", frames[10:], f"-vf setfield=tff,scale=interl=1 -flags +ildct {coding}")
    clips.ffmpeg("-fflags", "+genpts", "-r", 25, "-i", "concat:1|2", "-c", "copy", "a.ts")
    assert trbu("mask", "a.ts", "--find", "dirt", "-o", "m.npy").code == 0
    found = np.load("m.npy") > 0
    assert found[dirty].mean() > 0.7 and found[:, 1::2].sum() < dirty.sum() / 5
    done = trbu("complete", "a.ts", "--mask", "m.npy", "-o", "b.ts")
    assert "the interlacing of later frames" in done.err
    assert clips.luma("b.ts", SIZE)[dirty].mean() < clips.luma("a.ts", SIZE)[dirty].mean() - 60


def with_pulldown_flags(stream):
    """MPEG-2 at the rate of film, as a DVD holds it: every other frame repeats a field."""
    data, frames = bytearray(stream), 0
    for found in re.finditer(b"\0\0\1[\xb3\xb5]", stream):
        at = found.end()
        if data[at - 1] == 0xB3:
            data[at + 3] = data[at + 3] & 0xF0 | 4  # 29.97 frames a second
        elif data[at] >> 4 == 1:
            data[at + 1] &= ~8  # not a progressive sequence
        elif data[at] >> 4 == 8:
            data[at + 3] = data[at + 3] & ~0x82 | (0x82, 0, 2, 0x80)[frames % 4]
            frames += 1
    return bytes(data)


@pytest.mark.parametrize(("name", "output"), [("a.vob", "b.vob"), ("a.ts", "b.y4m")])
def test_film_with_pulldown_flags_keeps_its_speed(trbu, name, output):
    clips.make("film", clips.pan(48, SIZE), "-c:v mpeg2video -f mpeg2video", rate="24000/1001")
    Path("disc.m2v").write_bytes(with_pulldown_flags(Path("film").read_bytes()))
    clips.ffmpeg("-fflags", "+genpts", "-i", "disc.m2v", "-c", "copy", name)
    assert trbu("complete", name, "--box", "60,40,9,9", "-o", output).code == 0
    starts = np.array([start for start, _ in clips.times(output)], float)
    assert starts - starts[0] == pytest.approx(np.arange(48) / 23.976, abs=0.02)
    with av.open(output) as result:
        assert result.streams.video[0].guessed_rate == Fraction(24000, 1001)
