"""`--find logo` on clips, arrays and folders of photographs."""

import shlex
from pathlib import Path

import av
import clips
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

import trbu_cli

SIZE = 96, 160
FAST = "--method", "smooth"


def views(count, size=SIZE):
    """Unrelated parts of the sample photographs."""
    random, names = np.random.default_rng(1), ("coffee", "chelsea", "astronaut")
    photographs = [clips.photograph(name) for name in names]
    parts = []
    for index in range(count):
        whole = photographs[index % 3]
        top, left = (random.integers(whole.shape[k] - size[k]) for k in (0, 1))
        parts.append(whole[top : top + size[0], left : left + size[1]])
    return np.array(parts)


def bunny_frames():
    with av.open(Path(__file__).parents[2] / "sample_data" / "bunny.mp4") as clip:
        return np.array([f.to_ndarray(format="rgb24") for f in clip.decode(video=0)])[::2]


def lettering(text="TV", centre=(125, 22), size=SIZE, height=26):
    sheet = Image.new("L", size[::-1])
    font = ImageFont.load_default(height)
    ImageDraw.Draw(sheet).text(centre, text, 255, font, "mm", stroke_width=1)
    return np.asarray(sheet) / 255


def blend(under, opacity, colour=255):
    return np.rint(under + opacity[..., None] * (np.array(colour, float) - under)).astype("u1")


def far_from(cover):
    return ~ndimage.maximum_filter(cover > 0, 13)


def restore(frames, **options):
    return trbu_cli.complete(frames, layout="tyxc", find="logo", method="smooth", **options)


@pytest.mark.parametrize(("opacity", "colour"), [(0.5, 255), (0.3, 0), (0.7, (255, 200, 0))])
def test_a_translucent_logo_is_undone_better_than_it_could_be_painted_over(opacity, colour):
    truth, cover = views(16), lettering()
    marked = blend(truth, opacity * cover, colour)
    result = restore(marked).data
    painted = trbu_cli.complete(marked, cover > 0, layout="tyxc", method="smooth").data
    undone, filled = (clips.psnr(x[:, cover > 0], truth[:, cover > 0]) for x in (result, painted))
    assert undone > max(33, filled + 5)
    assert np.array_equal(result[:, far_from(cover)], marked[:, far_from(cover)])


def test_polarity_keeps_a_logo_of_the_other_kind():
    light, dark = lettering(), lettering("5", (25, 25))
    marked = blend(blend(views(16), light / 2), dark / 2, 0)
    is_changed = (restore(marked, polarity="dark").data != marked).any(axis=(0, 3))
    assert is_changed[dark > 0.5].all() and not is_changed[light > 0].any()


def test_an_opaque_logo_and_a_translucent_one_are_both_removed_from_floats():
    truth, solid, clear = views(16), lettering("5", (25, 25)), lettering()
    result = restore(blend(blend(truth, solid, (0, 255, 0)), clear / 2) / np.float32(255))
    assert "logo: 2 found" in " ".join(result.notes)
    assert clips.psnr(255 * result.data[:, clear > 0], truth[:, clear > 0]) > 33
    red, green, _ = np.moveaxis(result.data[:, solid > 0], 2, 0)
    assert (green - red).max() < 0.1  # nothing in these photographs is green


def test_an_opaque_badge_over_dark_shots_is_filled_whole():
    truth, badge = views(16) // 4, np.zeros(SIZE)
    badge[10:30, 110:146] = 1
    marked = blend(blend(truth, badge, (220, 0, 0)), lettering("TV", (128, 20), height=14))
    result = restore(marked).data
    assert result[:, badge > 0].max() < 90
    assert np.array_equal(result[:, far_from(badge)], marked[:, far_from(badge)])


def test_a_logo_whose_unblending_would_leave_a_ghost_is_filled():
    truth, cover = ndimage.gaussian_filter(views(16), (0, 2, 2, 0)), lettering()
    glitter = np.random.default_rng(0).uniform(0.3, 0.7, (16, *SIZE))
    result = restore(blend(truth, glitter * cover)).data
    assert np.abs(np.diff(1.0 * result, axis=2))[:, cover[:, 1:] > 0].mean() < 4


def test_faint_lettering_over_two_still_shots_is_filled():
    truth = np.repeat(ndimage.gaussian_filter(views(2), (0, 2, 2, 0)), 6, axis=0)
    cover = lettering("Nine", (75, 18), height=16)
    marked = blend(truth, 0.3 * cover)
    result = restore(marked).data
    assert clips.psnr(result[:, cover > 0.5], truth[:, cover > 0.5]) > 24
    assert np.array_equal(result[:, far_from(cover)], marked[:, far_from(cover)])


def still_shot(centre, board=False):
    """And the cover of its lettering."""
    size = 160, 288
    picture = ndimage.gaussian_filter(views(1, size)[0], (3, 3, 0)) // 2
    cover = lettering("NEWS", centre, size, 14)
    if board:
        picture[ndimage.maximum_filter(cover > 0, 15)] = 0, 60, 200
    return np.repeat(blend(picture, cover)[None], 6, axis=0), cover


def test_on_a_still_shot_lettering_in_a_corner_is_filled():
    marked, cover = still_shot((250, 18))
    assert restore(marked).data[:, cover > 0].max() < 140


@pytest.mark.parametrize(
    ("centre", "board", "note"), [((250, 18), True, "doubtful"), ((120, 80), False, "too little")]
)
def test_on_a_still_shot_a_sign_stays(centre, board, note):
    frames, _ = still_shot(centre, board)
    result = restore(frames)
    assert np.array_equal(result.data, frames)
    assert note in " ".join(result.notes)


@pytest.mark.parametrize(
    "centres",
    [[(40 + 4 * t, 25 + 2 * t) for t in range(16)], [(40, 20)] * 8 + [(120, 70)] * 8],
    ids=["drifts", "jumps"],
)
def test_a_logo_that_moves_is_followed(trbu, centres):
    covers = np.array([lettering("CH 8", centre, height=16) for centre in centres])
    clip = clips.make("a.mkv", blend(views(16) // 2, covers))
    trbu("mask", clip, "--find", "logo", "-o", "m.npy")
    mask = np.load("m.npy") > 0
    assert mask[covers > 0.2].all()
    assert not mask[~ndimage.maximum_filter(covers > 0, (1, 17, 17))].any()


def test_a_logo_that_fades_out_is_followed():
    truth, cover = views(24), lettering()
    strengths = np.interp(np.arange(24), (15, 19), (0.6, 0))[:, None, None]
    result = restore(blend(truth, strengths * cover)).data
    assert min(map(clips.psnr, result[:19, cover > 0], truth[:19, cover > 0])) > 24
    assert np.array_equal(result[19:], truth[19:])


@pytest.mark.parametrize(("format", "dtype"), [("yuv420p", "u1"), ("yuv422p10le", "<u2")])
def test_a_clip_changes_only_under_its_logo_and_only_while_that_shows(complete, format, dtype):
    truth, cover = views(24), lettering()
    marked, encoding = truth.copy(), f"-c:v ffv1 -pix_fmt {format}"
    marked[5:19] = blend(truth[5:19], cover / 2)
    clips.make("clean.mkv", truth, encoding)
    options = "--find", "logo", *FAST, "--reference", "clean.mkv", "--estimate"
    record = complete(clips.make("a.mkv", marked, encoding), *options, "-o", "b.mkv")
    assert [(each["first_frame"], each["last_frame"]) for each in record["findings"]] == [(5, 18)]
    assert record["psnr_holes"] > 32
    assert "no estimate" in " ".join(record["notes"])
    changed = clips.luma("a.mkv", SIZE, dtype) != clips.luma("b.mkv", SIZE, dtype)
    assert np.flatnonzero(changed.any(axis=(1, 2))).tolist() == [*range(5, 19)]
    assert not changed[:, far_from(cover)].any()


def test_protect_keeps_a_part_of_a_logo():
    marked = blend(views(16), lettering() / 2)
    changed = (restore(marked, protect=(125, 0, 35, 96)).data != marked).any(axis=(0, 3))
    assert changed[:, :125].any()
    assert not changed[:, 125:].any()


def test_the_mask_marks_the_logo(trbu):
    cover = lettering()
    clip = clips.make("a.mkv", blend(views(16), cover / 2))
    trbu("mask", clip, "--find", "logo", "-o", "m.npy")
    mask = np.load("m.npy") > 0
    assert mask[:, cover > 0.2].all()
    assert not mask[:, far_from(cover)].any()


def letterboxed():
    frames = views(16)
    frames[:, :14] = frames[:, -14:] = 0
    return frames


def still_scene_with_a_screen():
    frames = np.repeat(views(1), 16, axis=0)
    frames[:, 20:60, 30:90] = views(16, (40, 60))
    return frames


def panned_sign():
    wall = blend(
        clips.photograph("coffee")[100:196],
        lettering("EXIT", (120, 40), (96, 600), 18)[:, : clips.photograph("coffee").shape[1]],
    )
    return np.array([wall[:, 3 * t : 3 * t + 160] for t in range(16)])


def steady_sky():
    frames = views(16)
    frames[:, :44] = clips.photograph("astronaut")[:44, :160]
    return frames


def subtitled():
    return blend(views(16), lettering("Ask your brother", (80, 80), height=14))


@pytest.mark.parametrize(
    ("make", "note"),
    [
        (letterboxed, "nothing was found"),
        (bunny_frames, "nothing was found"),
        (panned_sign, "nothing was found"),
        (steady_sky, "nothing was found"),
        (still_scene_with_a_screen, "changes too little"),
        (subtitled, "subtitles"),
        (lambda: blend(views(1), lettering() / 2), "a folder of at least 5 pictures"),
    ],
)
def test_what_is_no_logo_or_cannot_be_told_stays_with_a_note(make, note):
    frames = make()
    result = restore(frames)
    assert np.array_equal(result.data, frames)
    assert note in " ".join(result.notes)


@pytest.mark.parametrize("step", [0, 7])
def test_a_folder_shares_its_watermark_at_one_size_or_at_a_corner(trbu, step):
    Path("in").mkdir()
    pairs = []
    for index, truth in enumerate(views(9, (160, 224))):
        rows, columns = size = 96 + step * index, 216 - step * index
        truth, cover = truth[:rows, :columns], lettering("TV", (columns - 30, rows - 22), size)
        Image.fromarray(blend(truth, cover / 2)).save(f"in/{index}.png")
        pairs.append((truth, cover > 0))
    trbu("complete", "in", "--find", "logo", *FAST, "--out-dir", "out", "--jobs", "1")
    for index, (truth, covered) in enumerate(pairs):
        assert clips.psnr(np.asarray(Image.open(f"out/{index}.png"))[covered], truth[covered]) > 30
    if not step:  # a resumed batch, in worker processes, gives the same
        first = [Path(f"out/{index}.png").rename(f"{index}.png").read_bytes() for index in (0, 1)]
        options = "--out-dir", "out", "--jobs", "2", "--skip-existing"
        trbu("complete", "in", "--find", "logo", *FAST, *options)
        assert [Path(f"out/{index}.png").read_bytes() for index in (0, 1)] == first


def test_paint_unblends_as_the_command_and_leaves_a_rejected_logo(paint, trbu):
    truth, kept, cover = views(16), lettering("5", (25, 25)), lettering()
    marked = blend(truth, (cover + kept) / 2)
    clips.make("a.mkv", marked, "-c:v ffv1 -pix_fmt gbrp")
    painter = paint("a.mkv")
    findings = painter.find("logo")["search"]["findings"]
    painter.take({"hides": [min(findings, key=lambda it: it["box"][1])["id"]]})
    assert clips.psnr(painter.filled()[cover > 0], truth[0][cover > 0]) > 28
    assert painter.result_of("play")
    saved = painter.result_of("save")
    result = clips.rgb("a.restored.mkv", SIZE)
    assert np.array_equal(result[:, :, :80], marked[:, :, :80])
    assert clips.psnr(result[:, cover > 0], truth[:, cover > 0]) > 33
    assert trbu(*shlex.split(saved["command"])[1:]).code == 0
    assert np.array_equal(clips.rgb("a.restored.mkv", SIZE), result)
