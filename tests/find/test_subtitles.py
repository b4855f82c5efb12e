"""`--find subtitles`."""

import weakref

import numpy as np
import pytest
from burnt_in import ANSWERED, ASKED, assert_fits, burn, pan, picture

import trbu_cli
from trbu_cli.find.text import tracks


def find(frames, kind="subtitles", **options):
    return trbu_cli.find(frames, kind, layout="tyxc", **options)


def untouched(frames):
    return np.zeros(frames.shape[:3], bool)


@pytest.mark.parametrize(
    ("speed", "text", "look"),
    [
        (2, ASKED, {"outline": 0, "at": (120, 90)}),
        (0, ASKED, {"outline": 0, "shadow": 2, "at": (120, 30)}),
        (2, f"{ASKED}\n{ANSWERED}", {"colour": (255, 255, 0), "outline": 2}),
        (2, "\n".join("NIGHT"), {"at": (290, 100)}),
    ],
)
def test_a_line_is_marked_from_its_first_frame_to_its_last(speed, text, look):
    frames = pan(13, speed)
    touched = untouched(frames)
    touched[2:10] = burn(frames[2:10], text, **look)
    assert_fits(find(frames).mask, touched)


def test_lines_follow_each_other_and_outlast_a_cut_and_the_frames_in_memory(monkeypatch):
    monkeypatch.setattr(tracks, "_BYTES_AHEAD", 0)
    frames = np.concatenate([pan(20, scene=picture("coffee.png")), pan(32)])
    touched = untouched(frames)
    touched[:5] = burn(frames[:5], ASKED)
    touched[5:50] = burn(frames[5:50], ANSWERED)
    touched[50:] = burn(frames[50:], ASKED)
    found = find(frames)
    assert_fits(found.mask, touched)
    assert [each.frames for each in found.findings] == [range(5), range(5, 50), range(50, 52)]


def test_a_fade_is_marked_to_its_faintest_frame():
    frames = pan(19)
    touched = untouched(frames)
    for time in range(3, 15):
        touched[time] = burn(frames[time], ASKED, opacity=min(time - 2, 15 - time, 5) / 5)
    assert_fits(find(frames).mask, touched)


def test_typed_text_is_one_finding_from_its_first_letter():
    frames = pan(19, 0)
    touched = untouched(frames)
    for time in range(3, 19):
        touched[time] = burn(frames[time], "Monday morning"[: time - 2], (20, 40), anchor="ls")
    found = find(frames)
    assert [each.frames for each in found.findings] == [range(3, 19)]
    assert found.mask[touched].mean() > 0.98


def test_credits_are_followed_as_they_scroll():
    frames = pan(13, 0)
    touched = np.array([burn(it, ASKED, (160, 150 - 3 * time)) for time, it in enumerate(frames)])
    assert_fits(find(frames).mask, touched)


@pytest.mark.parametrize(("plate", "opacity", "ink"), [(255, 1, 0), (0, 0.6, 255)])
def test_a_plate_is_marked_with_its_text(plate, opacity, ink):
    frames = pan(13)
    touched = untouched(frames)
    touched[2:10, 158:183, 76:244] = True
    frames[touched] = frames[touched] * (1 - opacity) + plate * opacity
    burn(frames[2:10], ASKED, colour=ink, outline=0)
    assert_fits(find(frames).mask, touched)


def test_a_sign_that_moves_with_the_scene_is_text_but_no_subtitle():
    scene = picture().copy()
    touched = pan(13, scene=burn(scene, ASKED, (172, 170), outline=0))
    assert not find(pan(13, scene=scene)).findings
    assert_fits(find(pan(13, scene=scene), "text").mask, touched)


@pytest.mark.parametrize("coat", [40, 230])
def test_a_sign_stays_though_a_passer_by_covers_it(coat):
    frames = pan(19, 0)
    frames[:, 75:105, 100:220] = 230
    burn(frames, "NO PARKING", (160, 90), colour=0, outline=0)
    for time, frame in enumerate(frames):
        frame[30:, max(30 * time - 170, 0) : 30 * time] = coat
    assert not find(frames).mask.any()


def test_a_signboard_that_stands_as_a_subtitle_would_is_doubtful():
    frames = pan(7, 0)
    frames[:, 130:, 40:280] = (20, 110, 50)
    burn(frames, "City centre", outline=0)
    assert [each.status for each in find(frames).findings] == ["doubtful"]


def test_lettering_that_stays_in_a_corner_is_doubtful():
    frames = pan(13)
    touched = np.array([burn(frames, "TV One", (45, 24))] * 13)
    found = find(frames)
    assert [each.status for each in found.findings] == ["doubtful"]
    assert not found.mask.any()
    assert_fits(find(frames, sensitivity=2).mask, touched)


def test_a_single_picture_is_judged_by_its_looks():
    frame = pan(1)[0]
    touched = burn(frame, ASKED)
    burn(frame, "Fresh fish", (80, 80), outline=0)
    assert_fits(trbu_cli.find(frame, "subtitles").mask, touched)
    assert not trbu_cli.find(frame, "subtitles", polarity="dark").mask.any()


@pytest.mark.parametrize("shape", [(2, 1, 1, 3), (3, 5, 700, 1), (8, 48, 48, 3)])
def test_noise_of_any_shape_has_none(shape):
    frames = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    assert not find(frames).mask.any()


def test_a_fixed_number_of_frames_is_held_and_few_are_searched(monkeypatch):
    alive, searched = [], []
    monkeypatch.setattr(tracks, "lines_in_frame", lambda _: searched.append(1) or [])

    def frames():
        for _ in range(241):
            frame = np.zeros((48, 48, 3), np.uint8)
            alive.append(weakref.ref(frame))
            yield frame, None

    held = [sum(ref() is not None for ref in alive) for _ in tracks.tracks_by_frame(frames())]
    assert (len(held), len(searched)) == (241, 41)
    assert max(held) <= 13
