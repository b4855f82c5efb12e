"""The default method uses time: motion, lost frames, cuts and windows."""

import weakref

import numpy as np
import pytest
from clips import pan, photograph, psnr
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import ndimage

from trbu_cli import complete
from trbu_cli.core.chunk import ArrayChunk
from trbu_cli.core.mask import Mask
from trbu_cli.core.samples import Samples
from trbu_cli.core.settings import Settings
from trbu_cli.imaging.cuts import Thumbnail, find_cuts
from trbu_cli.imaging.flow import flow
from trbu_cli.imaging.pull_push import pull_push
from trbu_cli.imaging.pyramid import pyramid, unpadded
from trbu_cli.imaging.sampling import cubic_at, motion_at
from trbu_cli.methods.inpaint.motion.trace import MIN_STRAIN, Squares, Tracer
from trbu_cli.restore.fill.filler import Filler
from trbu_cli.restore.fill.windows import Windows
from trbu_cli.restore.strategy import filler_for
from trbu_cli.runtime.resources import Resources

SIZE = (64, 96)
LOGO = np.s_[:, 22:42, 32:64]


def filled(clip, hole=LOGO, **options):
    missing = np.zeros(clip.shape[:3], bool)
    missing[hole] = True
    damaged = np.where(missing[..., None], np.uint8(255), clip)
    result = complete(damaged, missing, layout="tyxc", **{"effort": "fast"} | options).data
    assert np.array_equal(result[~missing], clip[~missing])
    return result


def test_the_samplers_agree_with_scipy_and_with_a_parabola():
    plane = np.random.default_rng(0).random((9, 9, 2), np.float32)
    knots = np.ascontiguousarray(plane[..., 0])
    linear = ndimage.map_coordinates(knots, [[2.25], [0.75]], order=1)
    assert motion_at(plane, 4, 10.5, 4.5)[0] == pytest.approx(linear[0], rel=1e-5)
    c, t, y, x = np.indices((2, 2, 9, 20), np.float32)
    parabola = y * y - 2 * x + t + 9 * c
    for y in 3.3, 6.5:  # in vectors, and near the edge
        cubic_at(parabola, 1, y, 4.8, samples := np.zeros(20, np.float32))
        assert samples[:2] == pytest.approx([y * y - 8.6, y * y + 0.4], rel=1e-4)


@pytest.mark.parametrize("quantities", [1, 20])  # fewer and more than a vector holds
def test_pull_push_keeps_what_is_known_and_stays_between(quantities):
    values, weights = np.zeros((quantities, 5, 21), np.float32), np.zeros((5, 21), np.float32)
    ends = np.arange(1, quantities + 1)
    values[..., -1], weights[:, [0, -1]] = ends[:, None], 1
    rows = pull_push(values, weights)[:, 2]
    assert not rows[:, 0].any() and np.array_equal(rows[:, -1], ends)
    assert (np.diff(rows) >= -1e-5).all()
    assert np.allclose(rows, np.outer(ends, rows[0]), atol=1e-4)


def test_the_pyramid_agrees_with_scipy():
    frame = np.random.default_rng(0).random((1, 25, 30), np.float32)
    fine, coarse = pyramid(frame, np.zeros((25, 30), bool))

    def filtered(taps):
        weights = np.outer(taps, taps) / sum(taps) ** 2
        return ndimage.correlate(frame[0], weights, mode="nearest", origin=len(taps) % 2 - 1)

    assert np.allclose(unpadded(fine.knots), filtered([1, 2, 1]), atol=1e-6)
    assert np.allclose(unpadded(coarse.knots), filtered([1, 3, 3, 1])[::2, ::2], atol=1e-6)


@pytest.mark.parametrize(("start", "step"), [(0, 1), (7, -1)])
def test_a_trace_ends_in_the_first_frame_that_shows_it(start, step):
    t, y, x = np.indices((8, 24, 40), np.float32)
    blocked = (x >= 10) & (x < 30)
    fields, strains = np.full((7, 3, 5, 2), (0.5, 2), np.float32), np.ones((7, 3, 5), np.float32)
    columns, traced = np.array([20 + 5 * step, 20 - 9 * step]), np.zeros((24, 40), bool)
    traced[12, columns] = True
    values, squares = (100 * t + 10 * y + x)[None], Squares(traced, 0, 0)
    results = Tracer(fields, strains, 8).trace(values, blocked.view("u1"), start, step, squares)
    found, strain, change = results[:, ::-step]
    assert found[0] == pytest.approx(100 * start + 120 + columns[0] + 3 * step * 107)
    assert (strain[0], change[0]) == pytest.approx((3 + MIN_STRAIN, (2 * 107) ** 2))
    assert (found[1], strain[1], change[1]) == (0, 0, 0)  # it is hidden to the end


@pytest.mark.parametrize("shift", [(0.3, -1.6), (-5, 9), (12, -55)])
def test_flow_is_found_under_a_hole_and_through_a_change_of_light(shift):
    picture = np.moveaxis(photograph("astronaut")[100:260, 150:330], 2, 0).astype(np.float32)
    moved = ndimage.shift(picture, (0, *shift), order=5, mode="nearest") + 6
    hole = np.zeros(picture.shape[1:], bool)
    hole[64:96, 64:120] = True
    field = flow(*(pyramid(frame * ~hole, hole) for frame in (picture, moved)), 8, 2)
    assert np.abs(field[8:12, 8:15] - shift).max() < 0.05


def test_a_slow_pan_comes_from_far_frames_with_no_jump_between_windows():
    clip = pan(170, SIZE, speed=1)
    errors = (filled(clip).astype(float) - clip)[LOGO]
    assert min(psnr(error, 0) for error in errors) > 33
    assert np.diff(errors, axis=0).std(axis=(1, 2, 3)).max() < 6


@pytest.mark.parametrize("speed", [18, 55])
def test_a_box_in_a_corner_is_filled_under_a_fast_pan(speed):
    clip, hole = pan(7, (112, 256), speed), np.s_[:, 17:42, 170:231]
    # The last frames hide what no other shows.
    assert psnr(filled(clip, hole)[hole][:5], clip[hole][:5]) > 40


def test_a_fill_does_not_depend_on_a_hole_far_away():
    clip, hole = pan(6, (112, 400), 18), np.s_[:, 17:42, 314:375]
    both = np.zeros(clip.shape[:3], bool)
    both[hole] = both[:, 70:105, 10:50] = True
    assert np.array_equal(filled(clip, both)[hole], filled(clip, hole)[hole])


def test_an_object_that_passes_behind_a_hole_leaves_no_double():
    t, y, x = np.indices((30, 80, 128))
    y, x = y - 40, x - 4 * t - 4
    disc, hole = np.hypot(y, x) < 8, np.s_[:, 26:54, 44:84]
    blue = photograph("astronaut")[y + 120, x + 220, ::-1]
    result = filled(np.where(disc[..., None], blue, pan(30, (80, 128))), hole)[hole].astype(int)
    without_disc = result[~disc[hole].any(axis=(1, 2))]
    assert len(without_disc) > 10
    is_blue = without_disc[..., 2] > without_disc[..., 0] + 20
    assert is_blue.sum() / len(without_disc) < 0.03 * disc[15].sum()  # specks of its rim remain


def test_motion_that_fits_nowhere_gives_a_smooth_fill_with_less_flicker():
    rng = np.random.default_rng(0)
    boiling = ndimage.gaussian_filter(rng.normal(size=(8, *SIZE, 1)), (0, 1.5, 1.5, 0))
    clip = (128 + 100 * boiling).clip(0, 255).astype(np.uint8)
    missing = np.zeros(SIZE, bool)
    missing[LOGO[1:]] = True
    alone = np.stack([complete(frame, missing, method="smooth").data for frame in clip])
    result = filled(clip)
    flicker, alone_flicker = (np.diff(1.0 * each[LOGO], axis=0).std() for each in (result, alone))
    assert psnr(result[LOGO], alone[LOGO]) > 29
    assert flicker < 0.9 * alone_flicker


def test_a_thin_hole_keeps_the_detail_that_other_frames_show():
    clip, hole = pan(6, SIZE, speed=10, name="astronaut"), np.s_[:, :, 45:50]
    assert psnr(filled(clip, hole, effort="normal")[hole], clip[hole]) > 45


def test_what_no_frame_shows_is_filled_as_a_picture_and_held():
    clip = pan(110, SIZE, speed=0)
    result = filled(clip)
    assert np.abs(np.diff(result.astype(int), axis=0)).max() <= 1
    assert psnr(result[LOGO], clip[LOGO]) > psnr(filled(clip[:1])[LOGO], clip[:1][LOGO]) - 1


def test_lost_frames_follow_the_motion():
    clip = pan(9, SIZE, speed=3)
    result = filled(clip, [0, 3, 4, 5])
    assert psnr(result[4], clip[4]) > psnr(clip[2] / 2 + clip[6] / 2, clip[4]) + 10
    assert np.array_equal(result[0], clip[1])


def test_more_lost_frames_than_a_window_holds():
    clip = pan(230, (16, 16), speed=0)
    assert np.array_equal(filled(clip, np.r_[:105, 110:225]), clip)


@pytest.mark.parametrize("hole", [LOGO, [7, 8]])
def test_nothing_crosses_a_cut(hole):
    shots = [pan(8, SIZE, name=name) for name in ("coffee", "astronaut")]
    holes = (LOGO, LOGO) if hole is LOGO else ([7], [0])
    together = filled(np.concatenate(shots), hole)
    assert np.array_equal(together, np.concatenate(list(map(filled, shots, holes))))


@pytest.mark.parametrize("rate", [1, 0.1])
def test_a_quick_pan_is_no_cut(rate):
    clip = np.concatenate([pan(8, SIZE, 12), pan(8, SIZE, 1, "astronaut")])
    missing = np.random.default_rng(0).random(clip.shape) >= rate
    glances = list(map(Thumbnail.of, clip, missing))
    assert find_cuts([0.0, *map(Thumbnail.change_to, glances, glances[1:])]) == [8]


def test_scattered_samples_gain_from_other_frames_whatever_the_threads():
    clip = pan(8, (32, 40), speed=1)
    missing = np.random.default_rng(0).random(clip.shape) >= 0.15
    one, two = (complete(clip, missing, layout="tyxc", jobs=jobs).data for jobs in (1, 2))
    assert np.array_equal(one, two)
    assert psnr(one[4], clip[4]) > psnr(complete(clip[4], missing[4]).data, clip[4]) + 2


def test_the_frames_in_memory_do_not_grow_with_the_clip():
    alive, missing = [], np.zeros((16, 16, 1), bool)
    missing[4:6, 4:6] = True

    def frames():
        for _ in range(600):
            frame = photograph("coffee")[:16, :16].copy()
            alive.append(weakref.ref(frame))
            yield ArrayChunk(Samples(data=frame, layout="yxc")), Mask.of_holes(missing)

    filler = filler_for(Settings(method="smooth"), Resources(jobs=1), visual=True)
    windows = Windows(filler, Filler.fill, lambda _: None)
    held = [sum(frame() is not None for frame in alive) for _ in windows.fill(frames())]
    assert len(held) == 600
    assert max(held) < 110


@given(
    shape=st.tuples(*(st.integers(1, most) for most in (6, 30, 30, 4))),
    kinds=st.sets(st.sampled_from(["box", "lost", "pixels", "entries"]), min_size=1),
    seed=st.integers(0, 99),
)
def test_any_small_clip_is_filled_without_a_look_under_the_holes(shape, kinds, seed):
    random, (frames, rows, columns, _) = np.random.default_rng(seed), shape
    missing = np.zeros(shape, bool)
    missing[:, rows // 3 :, : columns // 2] |= "box" in kinds
    missing[random.integers(frames)] |= "lost" in kinds
    missing |= ("pixels" in kinds) & (random.random((*shape[:3], 1)) < seed / 100)
    missing |= ("entries" in kinds) & (random.random(shape) < 0.5)
    assume(not missing.all())
    clip = random.normal(size=shape).cumsum(axis=2)
    one, other = (
        complete(np.where(missing, hidden, clip), missing, layout="tyxc", effort="fast").data
        for hidden in (0, 1e6)
    )
    assert np.array_equal(one, other)
    assert np.array_equal(one[~missing], clip[~missing])
    assert np.abs(one).max() <= 4 * np.abs(clip).max()
