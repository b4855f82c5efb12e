"""Interlaced and telecined clips are searched and filled field by field."""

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
