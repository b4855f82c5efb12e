"""The finders of dirt and line scratches in clips."""

from functools import cache, partial
from itertools import count, islice
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from fixtures import film_damage
from trbu_cli.core.chunk import ArrayChunk
from trbu_cli.core.mask import drawn
from trbu_cli.core.samples import Samples
from trbu_cli.find.clips.alignment import Motion, align
from trbu_cli.find.clips.dirt import find_dirt
from trbu_cli.find.clips.frames import search_clip
from trbu_cli.find.clips.scratches import find_scratches
from trbu_cli.find.finder import Frame

SAMPLES = Path(__file__).parents[2] / "sample_data"
ROWS, COLUMNS = 120, 160


@cache
def picture(name, suffix="png"):
    return np.asarray(Image.open(SAMPLES / f"{name}.{suffix}").convert("RGB").reduce(2))


def pan(scene, frames, speed=3):
    return np.array([scene[10 : 10 + ROWS, speed * t :][:, :COLUMNS] for t in range(frames)])


def disc(row, column, radius):
    y, x = np.ogrid[:ROWS, :COLUMNS]
    return np.hypot(y - row, x - column) <= radius


def findings(finder, clip, sensitivity=1, signs=(1, -1)):
    frames = (Frame(ArrayChunk(Samples(data=each, layout="yxc"))) for each in clip)
    return search_clip("dirt", frames, partial(finder, sensitivity=sensitivity, signs=signs))


def masks(finder, clip, **settings):
    parts = ([(f.box, f.holes) for f in each] for each in findings(finder, clip, **settings))
    found = np.array([drawn(each, clip.shape[1:3]) for each in parts])
    assert found.shape == clip.shape[:3]
    return found


def assert_finds(finder, clip, damage, most_false=0):
    found = masks(finder, clip)
    for time in np.flatnonzero(damage.any(axis=(1, 2))):
        assert found[time][damage[time]].mean() > 0.95, time
    assert found[~ndimage.maximum_filter(damage, (1, 13, 13))].mean() <= most_false


def blotched(clip):
    """A light or a dark blotch on each frame, each at its own place."""
    clip, damage = clip.copy(), np.zeros(clip.shape[:3], bool)
    for time, frame in enumerate(clip):
        damage[time] = disc(20 + 47 * time % 80, 20 + 71 * time % 120, 3 + 5 * time % 11)
        frame[damage[time]] = 250 if frame[damage[time]].mean() < 128 else 5
    return clip, damage


@pytest.mark.parametrize("channels", [1, 3])
def test_dirt_is_found_in_every_frame_of_two_shots(channels):
    clip = np.concatenate([pan(picture("coffee"), 4), pan(picture("chelsea"), 4)])
    assert_finds(find_dirt, *blotched(clip[..., :channels]), most_false=0.004)


def test_only_damage_of_the_wanted_sign_is_marked():
    clip, damage = blotched(pan(picture("coffee"), 3))
    found = masks(find_dirt, clip, signs=(-1,))
    is_dark = damage & (clip[..., 0] == 5)
    assert found[is_dark].mean() > 0.95 and found[damage & ~is_dark].mean() == 0
    clip, _ = film_damage.scratch(pan(picture("chelsea"), 7), 70.4, wander=0)
    assert [masks(find_scratches, clip, signs=(s,)).any() for s in (1, -1)] == [True, False]


def test_dirt_is_found_on_repeats_that_differ_by_grain_and_compression():
    clip, damage = blotched(pan(picture("chelsea"), 5))
    clip, damage = (each.repeat([2, 3, 1, 3, 2], axis=0) for each in (clip, damage))
    clip = film_damage.compressed(film_damage.aged(clip, np.random.default_rng(0), grain=5), 26)
    assert_finds(find_dirt, clip, damage, most_false=0.002)


def test_dirt_on_one_frame_of_a_still_shot_is_not_taken_for_the_scene():
    clip = pan(picture("chelsea"), 9, speed=0)
    damage = np.zeros(clip.shape[:3], bool)
    damage[4] = disc(60, 80, 3)
    clip[damage] = 255
    assert_finds(find_dirt, clip, damage)


def test_fine_dirt_and_faint_streaks_are_found():
    random, scene = np.random.default_rng(0), picture("rocket", "jpg")
    clip = np.array([scene[:, time : time + 300] for time in range(6)])
    damage = np.zeros(clip.shape[:3], bool)
    for marked in damage:
        for size in ((30, 1), (16, 1), (2, 2), (2, 3), (3, 3)):
            row, column = random.integers((150, 290))
            marked[row : row + size[0], column : column + size[1]] = True
    clip[damage] = (clip[damage] + 20.0).clip(0, 255)
    clip = film_damage.aged(clip, random, grain=1.5)
    found = masks(find_dirt, clip)
    assert found[damage].mean() > 0.75
    assert found[~ndimage.maximum_filter(damage, (1, 9, 9))].mean() < 0.001


def test_a_clearer_blotch_has_a_higher_confidence():
    confidences = []
    for contrast in (60, 255):
        clip = pan(picture("chelsea"), 3)
        clip[1, disc(60, 80, 2)] = (clip[1, disc(60, 80, 2)] + float(contrast)).clip(0, 255)
        confidences += [finding.confidence for finding in list(findings(find_dirt, clip, 2))[1]]
    assert 0.5 < confidences[0] < confidences[1] < 1


def test_grain_flicker_and_a_flash_are_not_dirt():
    random = np.random.default_rng(0)
    clip = film_damage.aged(pan(picture("chelsea"), 7), random, grain=6, flicker=0.08)
    clip[3] = (2.5 * clip[3] + 40).clip(0, 255)
    assert not masks(find_dirt, clip).any()


def test_a_fast_ball_is_not_dirt():
    clip = pan(picture("chelsea"), 6, speed=1)
    for time, frame in enumerate(clip):
        frame[disc(30 + 9 * time, 15 + 24 * time, 4)] = 240
    assert not masks(find_dirt, clip).any()


def test_glints_that_keep_to_one_area_are_not_dirt():
    clip, random = pan(picture("chelsea"), 9, speed=1), np.random.default_rng(0)
    for frame in clip:
        for row, column in random.uniform((50, 60), (90, 110), (14, 2)):
            frame[disc(row, column, 1.2)] = 230
    assert masks(find_dirt, clip)[(clip == 230).all(axis=3)].mean() < 0.1


def test_a_large_frame_is_searched_reduced_and_marked_at_its_own_size():
    clip, damage = blotched(pan(picture("chelsea"), 3))
    clip, damage = (a.repeat(6, axis=1).repeat(4, axis=2)[:, :-1, :-1] for a in (clip, damage))
    assert_finds(find_dirt, clip, damage, most_false=0.004)


@pytest.mark.parametrize(
    ("speed", "look"),
    [
        (3, {"wander": 0}),
        (0, {"wander": 2, "level": 10, "slope": 0.02}),
        (0, {"frames": slice(4, 7)}),
        (3, {"rows": (0.2, 0.8)}),
    ],
)
def test_a_scratch_is_followed(speed, look):
    clip, opacity = film_damage.scratch(pan(picture("chelsea"), 11, speed), 70.4, **look)
    found = masks(find_scratches, clip)
    assert found[opacity > 0.1].mean() > 0.97
    assert not found[~ndimage.maximum_filter(opacity > 0.1, (1, 49, 7))].any()


def test_a_scratch_is_kept_through_a_frame_that_hides_it():
    clean = pan(picture("chelsea"), 9)
    clip, opacity = film_damage.scratch(clean, 70, wander=0)
    clip[4] = clean[4]
    assert masks(find_scratches, clip)[opacity > 0.1].all()


@pytest.mark.parametrize("speed", [1, 3, 7])
def test_a_pole_that_moves_with_the_scene_is_no_scratch(speed):
    (scene,), _ = film_damage.scratch(picture("chelsea")[None], 110, wander=0)
    assert not masks(find_scratches, pan(scene, 9, speed)).any()


def test_a_near_pole_that_passes_before_a_still_background_is_no_scratch():
    clip = pan(picture("chelsea"), 9, speed=0)
    for time, frame in enumerate(clip):
        frame[:, 60 + time : 63 + time] = 20
    assert not masks(find_scratches, clip).any()


@pytest.mark.parametrize("finder", [find_dirt, find_scratches])
@pytest.mark.parametrize(
    "shape", [(0, 9, 9), (1, 30, 30), (2, 30, 30), (4, 1, 1), (4, 2, 50), (4, 50, 3)]
)
def test_each_frame_of_a_short_or_tiny_clip_is_answered(finder, shape):
    clip = np.random.default_rng(0).integers(256, size=(*shape, 3), dtype=np.uint8)
    assert len(list(findings(finder, clip))) == shape[0]


@pytest.mark.parametrize("finder", [find_dirt, find_scratches])
def test_few_frames_are_read_ahead(finder):
    read = count()
    frames = (np.full((24, 24, 1), 10 * (time % 2), np.uint8) for time in read)
    assert not any(islice(findings(finder, frames), 10))
    assert next(read) <= 10 + 20


def test_a_neighbour_is_warped_and_exposed_like_the_frame():
    grey = picture("chelsea").mean(axis=2, dtype=np.float32)
    moved = ndimage.shift(grey, (-1.5, 2.25), order=3, mode="nearest")
    field = np.tile(np.float32([1.5, -2.25]), (40, 60, 1))
    aligned = align(0.8 * moved + 9, grey, Motion(field, 4))
    assert np.abs(aligned.values - (0.8 * moved + 9)).mean() < 0.5
    assert aligned.in_view[:-2, 2:].all()
    assert not aligned.in_view[:, :2].any()


def test_one_command_removes_dirt_and_a_scratch(trbu):
    clean = pan(picture("chelsea"), 6)
    clip, opacity = film_damage.scratch(clean, 70)
    clip, damage = blotched(clip)
    np.save("film.npy", clip)
    done = trbu(
        "complete", "film.npy", "--layout", "tyxc", "--find", "dirt,scratches", "-o", "out.npy"
    )
    assert done.code == 0, done.err
    errors = np.abs(np.load("out.npy") - clean.astype(float))
    assert errors[damage | (opacity > 0.1)].mean() < 4
