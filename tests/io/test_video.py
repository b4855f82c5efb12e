"""Video files: what is filled, what is kept, and what is refused."""

import errno
import re
from pathlib import Path

import numpy as np
import pytest
from clips import SAMPLES, ffmpeg, luma, make, pan, psnr, raw, rgb, streams, times, track
from PIL import Image, ImageSequence

BOX = ("--box", "20,16,12,8")
HOLE = np.s_[:, 16:24, 20:32]
H264 = "-c:v libx264 -crf 12 -pix_fmt yuv420p"
TONES = "-f lavfi -i sine=440:d=0.24 -f lavfi -i sine=880:d=0.24"
SUBTITLE = "1\n00:00:00,040 --> 00:00:00,200\nHé, there\n"


def stained(frames=None, hole=HOLE):
    frames = pan() if frames is None else frames
    frames[hole] = (0, 255, 0)
    return frames


def assert_only_filled(result, source, hole=HOLE):
    outside = np.ones(source.shape, bool)
    outside[hole] = False
    assert np.array_equal(result[outside], source[outside])
    assert all((a != b).mean() > 0.5 for a, b in zip(result[hole], source[hole], strict=True))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", H264),
        ("a.mov", "-c:v mjpeg -pix_fmt yuvj422p"),
        ("a.mkv", "-c:v ffv1 -pix_fmt yuv444p"),
        ("a.webm", "-c:v libvpx-vp9 -pix_fmt yuv420p"),
        ("a.avi", "-c:v mpeg4 -bf 2 -q:v 2"),
        ("a.avi", "-c:v rawvideo -pix_fmt yuyv422"),
        ("a.y4m", "-pix_fmt yuv420p"),
        ("take:1.mkv", "-c:v ffv1 -pix_fmt gray"),
    ],
)
def test_each_container_keeps_all_but_the_holes(complete, name, options):
    record = complete(make(name, stained(), options), *BOX, "--lossless")
    assert record["output"] == name.replace(".", ".restored.")
    assert_only_filled(luma(record["output"]), luma(name))
    # AVI stores no times, and FFmpeg starts one that has B-frames a frame late.
    late = times(name)[0][0] if "-bf" in options else 0
    assert times(record["output"]) == [(start - late, length) for start, length in times(name)]
    assert not any("Audio" in line for line in streams(record["output"]))
    assert any("lossless" in note for note in record["notes"])
    assert (record["shape"][:3], record["filled"]) == ([6, 48, 64], 6 * 96 * record["shape"][3])


def test_chroma_changes_only_under_the_holes_and_their_content_has_no_influence(complete):
    planes = np.frombuffer(raw(make("a.mkv")), "u1").reshape(6, -1).copy()
    results = []
    for level in (0, 255):
        planes[:, :3072].reshape(6, 48, 64)[:, 15:24, 21:32] = level
        planes[:, 3072:].reshape(6, 2, 24, 32)[..., 7:12, 10:16] = level
        source = ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", "64x48", "-i", "-"]
        ffmpeg(*source, "b.y4m", data=planes.tobytes())
        results.append(raw(complete("b.y4m", "--box", "21,15,11,9")["output"]))
    assert results[0] == results[1]
    chroma = np.frombuffer(results[0], "u1").reshape(6, -1)[:, 3072:].reshape(12, 24, 32)
    assert_only_filled(chroma, planes[:, 3072:].reshape(12, 24, 32), np.s_[:, 7:12, 10:16])


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "webm"])
@pytest.mark.parametrize("size", [(18, 1078), (51, 71)])
def test_awkward_sizes_and_a_box_in_the_very_corner(complete, size, suffix):
    corner = np.s_[:, -7:, -9:]
    make("a.mkv", stained(pan(3, size), corner))
    box = ("--box", f"{size[1] - 9},{size[0] - 7},9,7")
    exact = complete("a.mkv", *box, "-o", f"exact.{suffix}", "--lossless")["output"]
    assert_only_filled(luma(exact, size), luma("a.mkv", size), corner)
    lossy = complete("a.mkv", *box, "-o", f"lossy.{suffix}")["output"]
    assert psnr(luma(lossy, size), luma(exact, size)) > 36


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        ("30000/1001", H264),
        ("25", f"{H264} -vf settb=1/1000,setpts=N*N*7+N*20 -fps_mode vfr -enc_time_base 1/1000"),
    ],
)
def test_every_timestamp_is_kept(complete, rate, options):
    before = times(make("a.mp4", pan(9), options, rate=rate))
    assert len({b[0] - a[0] for a, b in zip(before, before[1:], strict=False)}) in (1, 8)  # noqa: RUF007
    after = times(complete("a.mp4", *BOX)["output"])
    assert [start for start, _ in after] == [start for start, _ in before]
    in_matroska = times(complete("a.mp4", *BOX, "-o", "b.mkv")["output"])
    assert [t for t, _ in in_matroska] == pytest.approx([t for t, _ in before], abs=5.1e-4)


@pytest.mark.parametrize(("suffix", "codec"), [("mp4", "mov_text"), ("mkv", "srt")])
def test_two_audio_tracks_and_subtitles_are_copied(complete, suffix, codec):
    Path("a.srt").write_text(SUBTITLE, "utf-8")
    tags = "-metadata:s:a:1 language=fra -metadata title=Holiday"
    options = f"-map 0 -map 1 -map 2 -map 3 {H264} -c:a aac -c:s {codec} {tags}"
    name = make(f"a.{suffix}", options=options, inputs=f"{TONES} -i a.srt")
    output = complete(name, *BOX)["output"]
    for which in ("a:0", "a:1", "s:0"):
        assert track(output, which) == track(name, which) != b""
    assert track(output, "a:1", "s16le") == track(name, "a:1", "s16le")
    assert "(fra)" in streams(output)[2]
    assert b"title=Holiday" in ffmpeg("-i", output, "-f", "ffmetadata", "-").stdout
    for other in {"mp4", "mkv", "webm"} - {suffix}:
        moved = complete(name, *BOX, "-o", f"b.{other}")["output"]
        kinds = [line.split(": ")[1] for line in streams(moved)]
        assert kinds == ["Video", "Audio", "Audio", "Subtitle"]
        assert track(moved, "s:0", "srt").strip() == track(name, "s:0", "srt").strip()
        assert [t for t, _ in times(moved)] == [t for t, _ in times(name)]


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize("range_", ["tv", "pc"])
def test_colour_tags_and_pixel_aspect_are_kept(complete, suffix, range_):
    tags = "setparams=color_primaries=bt709:color_trc=bt709"
    filters = f"-vf scale=out_color_matrix=bt709:out_range={range_},{tags},setsar=4/3"
    make("a.mp4", stained(), f"{filters} {H264}")
    output = complete("a.mp4", "--box", "16,12,20,16", "-o", f"b.{suffix}")["output"]
    assert f"({range_}, bt709" in streams(output)[0]
    assert "SAR 4:3" in streams(output)[0]
    shift = (rgb(output).astype(int) - rgb("a.mp4"))[:, 32:].mean(axis=(0, 1, 2))
    assert np.abs(shift).max() < 0.6
    assert np.abs((rgb(output).astype(int) - pan())[HOLE].mean(axis=(0, 1, 2))).max() < 25


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "y4m"])
def test_ten_bits_stay_ten_bits(complete, suffix):
    make("a.mkv", stained(), "-c:v ffv1 -pix_fmt yuv420p10le")
    assert "yuv420p10le" in streams(complete("a.mkv", *BOX, "-o", f"b.{suffix}")["output"])[0]
    result = luma(complete("a.mkv", *BOX, "-o", f"c.{suffix}", "--lossless")["output"], dtype="<u2")
    assert_only_filled(result, luma("a.mkv", dtype="<u2"))
    assert (result[HOLE] % 4 != 0).mean() > 0.5


@pytest.mark.parametrize("turn", ["rotation 90", "rotation 180", "rotation 270", "hflip"])
@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_boxes_are_upright_in_a_phone_clip(complete, turn, suffix):
    ffmpeg(*f"-display_{turn} -i".split(), make("a.mp4", options=H264), "-c", "copy", "b.mp4")
    size = (64, 48) if turn[-2:] in ("90", "70") else (48, 64)
    record = complete("b.mp4", "--box", "3,10,12,8", "--lossless", "-o", f"c.{suffix}")
    assert tuple(record["shape"][1:3]) == size
    assert_only_filled(luma(record["output"], size), luma("b.mp4", size), np.s_[:, 10:18, 3:15])


def test_reordered_frames_of_an_avi_keep_an_even_pace(complete):
    make("a.avi", pan(12, speed=1), f"{H264} -x264-params b-adapt=0")
    output = complete("a.avi", *BOX, "-o", "b.mp4")["output"]
    assert [start * 25 for start, _ in times(output)] == list(range(12))


def test_alpha_and_rgb_are_kept(complete):
    frames = np.concatenate([stained(), pan()[..., :1]], axis=3)
    make("a.mov", frames, "-c:v png")
    for name in ("b.mov", "b.mkv"):
        complete("a.mov", *BOX, "-o", name)
        assert_only_filled(rgb(name, kind="rgba"), frames)


def test_a_single_frame(trbu):
    assert trbu("complete", make("a.mp4", stained(pan(1)), H264), *BOX, "--lossless").code == 0
    assert_only_filled(luma("a.restored.mp4"), luma("a.mp4"))


def test_an_animated_gif_keeps_its_pixels_delays_and_loops(complete):
    pictures = [Image.fromarray(frame).quantize(200) for frame in stained()]
    delays = [30, 200, 10, 70, 70, 500]
    pictures[0].save("a.gif", save_all=True, append_images=pictures[1:], duration=delays, loop=3)
    complete("a.gif", *BOX)
    with Image.open("a.restored.gif") as image:
        assert image.info["loop"] == 3
        assert [frame.info["duration"] for frame in ImageSequence.Iterator(image)] == delays
    assert_only_filled(rgb("a.restored.gif"), rgb("a.gif"))
    assert "yuv420p" in streams(complete("a.gif", *BOX, "-o", "a.mp4")["output"])[0]


def test_an_animated_gif_keeps_its_transparency(complete):
    frames = np.concatenate([stained() // 64 * 64, np.full((6, 48, 64, 1), 255, np.uint8)], axis=3)
    for t, frame in enumerate(frames):
        frame[36:, 8 * t : 8 * t + 8] = 0
    pictures = [Image.fromarray(frame) for frame in frames]
    pictures[0].save("a.gif", save_all=True, append_images=pictures[1:], duration=40, disposal=2)
    result, source = rgb(complete("a.gif", *BOX)["output"], kind="rgba"), rgb("a.gif", kind="rgba")
    assert np.array_equal(result[..., 3], frames[..., 3])
    assert_only_filled(*(a[..., :2] * (a[..., 3:] > 0) for a in (result, source)))


def save_frames(folder, frames):
    Path(folder).mkdir()
    for number, frame in enumerate(frames, 8):  # 10 sorts before 8 by its letters
        Image.fromarray(frame).save(f"{folder}/f{number}.png")


def test_a_folder_of_frames_in_natural_order(complete, refused):
    save_frames("shot", stained())
    assert complete("shot", "--frames", *BOX)["output"] == "shot.restored"
    result = np.stack([Image.open(f"shot.restored/f{number}.png") for number in range(8, 14)])
    assert_only_filled(result, stained())
    complete("shot", "--frames", "--fps", "12", *BOX, "-o", "a.mkv")
    assert np.array_equal(rgb("a.mkv"), result)
    assert float(times("a.mkv")[3][0]) == 0.25
    complete("a.mkv", *BOX, "-o", "again")
    assert np.array_equal(np.array(Image.open("again/000006.png"))[:8], result[5, :8])
    assert "never overwritten" in refused(2, "shot", "--frames", *BOX, "-o", "shot")
    Image.new("RGB", (9, 9)).save("shot/f20.png")
    assert "one size" in refused(3, "shot", "--frames", *BOX, "-o", "b.mkv")


@pytest.mark.parametrize("kind", ["clip", "lossy clip", "folder", "array"])
def test_a_mask_that_moves(complete, refused, kind):
    marks = np.zeros((6, 48, 64, 3), np.uint8)
    for t in (0, 1, 4, 5):
        marks[t, 16:32, 8 * t : 8 * t + 8] = 255

    def save(name, frames):
        if kind == "folder":
            return save_frames(name, frames) or name
        if kind == "array":
            return np.save(name, frames[..., 0]) or f"{name}.npy"
        return make(f"{name}.mp4", frames, H264) if "lossy" in kind else make(f"{name}.mkv", frames)

    holes = marks[..., 0] > 0
    make("a.mkv", stained(hole=holes))
    record = complete("a.mkv", "--mask", save("m", marks))
    assert np.array_equal(luma(record["output"]) != luma("a.mkv"), holes)
    error = refused(3, "a.mkv", "--mask", save("short", marks[:5]), "-o", "b.mkv")
    assert "5" in error
    assert "6" in error


def test_start_and_end(complete, refused):
    make("a.mkv", stained())
    complete("a.mkv", *BOX, "--start", "0:00.08", "--end", "0.16")
    changed = (luma("a.restored.mkv") != luma("a.mkv")).any(axis=(1, 2))
    assert changed.tolist() == [False, False, True, True, False, False]
    assert "past the end" in refused(2, "a.mkv", *BOX, "--start", "1:00")
    assert "not after" in refused(2, "a.mkv", *BOX, "--start", "2", "--end", "1")
    assert "H:M:S" in refused(2, "a.mkv", *BOX, "--end", "soon")
    assert "no clip" in refused(2, SAMPLES / "brick.png", *BOX, "--end", "1", "-o", "b.png")


@pytest.mark.parametrize(
    ("name", "rate", "options"),
    [
        ("a.mp4", "30000/1001", "-c:v libx264 -crf 5 -pix_fmt yuv420p -colorspace bt709"),
        ("a.mkv", "30", "-c:v ffv1 -pix_fmt yuv420p10le"),
        ("a.avi", "25", "-c:v ffv1 -pix_fmt bgr0"),
    ],
)
def test_dropped_frames_are_named_and_put_back(trbu, name, rate, options):
    whole = make(f"whole-{name}", pan(12, speed=1), options, rate=rate)
    drop = "-vf select='not(between(n,3,4)+eq(n,8))' -fps_mode passthrough"
    make(name, pan(12, speed=1), f"{drop} {options}", rate=rate)
    (note,) = [n for n in trbu("inspect", name, "--json").record["notes"] if "lack 3 frame" in n]
    box, spans = re.search(r"--box \S+", note)[0], re.findall(r"--start \S+ --end [\d.]+", note)
    for span, origin, target, length in zip(spans, "ab", "bc", (11, 12), strict=True):
        line = f"complete {origin}{name[1:]} {box} {span} --lossless --json -o {target}{name[1:]}"
        assert trbu(*line.split()).record["shape"][0] == length
    result = f"c{name[1:]}"
    starts = [[float(start) for start, _ in times(each)] for each in (result, whole)]
    np.testing.assert_allclose(*starts, atol=1.1e-3)
    np.testing.assert_array_equal(np.delete(rgb(result), [3, 4, 8], axis=0), rgb(name))
    for t in (3, 4, 8):
        assert psnr(rgb(result)[t], rgb(whole)[t]) > psnr(rgb(whole)[t - 1], rgb(whole)[t]) + 5


def test_a_smaller_hole_puts_no_frame_back(complete):
    make("a.mkv", pan(8), "-vf select='not(eq(n,3))' -fps_mode passthrough -c:v ffv1")
    assert complete("a.mkv", "--box", "4,4,8,8", "--start", 0.05, "--end", 0.2)["shape"][0] == 7


def test_an_experiment_is_scored_for_the_clip_and_each_frame(complete):
    truth = pan()
    make("a.mov", truth, "-c:v png")
    record = complete("a.mov", "--sample-rate", "0.3", "--seed", "4")
    result = rgb("a.restored.mkv")
    kept = np.random.default_rng(4).random(truth.shape) < 0.3
    assert np.array_equal(result[kept], truth[kept])
    assert record["psnr"] == pytest.approx(psnr(result, truth))
    assert record["psnr_holes"] == pytest.approx(psnr(result[~kept], truth[~kept]))
    assert record["psnr_frames"] == pytest.approx(list(map(psnr, result, truth)))
    errors, norm = result - truth.astype(float), np.linalg.norm
    assert record["re"] == pytest.approx(norm(errors) / norm(truth))
    assert record["re_frames"][2] == pytest.approx(norm(errors[2]) / norm(truth[2]))
    np.save("a.npy", truth)
    array = complete("a.npy", "--layout", "tyxc", "--sample-rate", "0.3", "--seed", "4")
    assert array["psnr_frames"] == pytest.approx(record["psnr_frames"])


def test_a_reference_clip(complete, refused):
    make("a.mkv", stained(), "-c:v ffv1")
    record = complete("a.mkv", *BOX, "--reference", make("b.mkv", pan(), "-c:v ffv1"))
    assert record["psnr_holes"] == pytest.approx(psnr(rgb("a.restored.mkv")[HOLE], pan()[HOLE]))
    assert "same size and length" in refused(3, "a.mkv", *BOX, "--reference", make("c.mkv", pan(5)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", H264),
        ("a.mp4", f"{H264} -movflags +faststart"),
        ("a.mkv", "-c:v ffv1"),
        ("a.avi", "-c:v ffv1"),
        ("a.y4m", "-pix_fmt yuv420p"),
        ("a.gif", ""),
    ],
)
def test_a_truncated_clip_is_refused(refused, name, options):
    path = Path(make(name, pan(12), options))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 8])
    assert "truncated" in refused(3, name, *BOX)


def test_what_is_no_clip_or_cannot_hold_one_is_refused(refused):
    make("a.mkv")
    Path("list.mp4").write_text("ffconcat version 1.0\nfile a.mkv\n")
    assert "not a known" in refused(3, "list.mp4", *BOX)
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", "sound.mp4")
    assert "no video track" in refused(3, "sound.mp4", *BOX)
    assert "cannot hold a clip" in refused(2, "a.mkv", *BOX, "-o", "b.png")
    assert "never overwritten" in refused(2, "a.mkv", *BOX, "-o", "a.mkv")
    assert "everything" in refused(3, "a.mkv", "--box", "0,0,64,48")
    assert "limit" in refused(3, "a.mkv", *BOX, "--max-pixels", "100")


def test_an_encoder_that_fails_leaves_no_file(refused):
    make("a.mkv", pan(1, (2, 64)).repeat(260, axis=2))  # wider than H.264 allows
    assert "cannot write b.mp4" in refused(4, "a.mkv", "--box", "0,0,2,2", "-o", "b.mp4")


def test_a_disk_that_fills_leaves_the_earlier_output(failed, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("b.mkv").write_bytes(b"earlier")
    monkeypatch.setattr("trbu_cli.io.video.writer._Writer.finish", full)
    assert "No space" in failed(4, make("a.mkv"), *BOX, "-o", "b.mkv", "--quiet")


def test_progress_is_told_in_frames(trbu, monkeypatch):
    monkeypatch.setattr("trbu_cli.cli.terminal._SECONDS_BETWEEN_LINES", 0)
    done = trbu("complete", make("a.mkv", pan(100)), *BOX, "--method", "smooth")
    assert "43/100 frames, about" in done.err


def test_a_batch_of_clips_and_pictures(trbu):
    Path("in").mkdir()
    make("in/a.mkv", stained())
    make("in/b.mp4", stained(), H264)
    Image.fromarray(stained()[0]).save("in/c.png")
    command = ("complete", "in", *BOX, "--method", "smooth", "--out-dir", "out", "--jobs", "2")
    assert trbu(*command).code == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.mkv", "b.mp4", "c.png"]
    assert_only_filled(luma("out/a.mkv"), luma("in/a.mkv"))
    assert "3 skipped" in trbu(*command, "--skip-existing").err


def test_the_sample_clip_keeps_its_sound(complete):
    complete(SAMPLES / "bunny.mp4", *BOX, "--end", "0.2", "-o", "a.mp4")
    assert track("a.mp4", "a:0") == track(SAMPLES / "bunny.mp4", "a:0")
    assert times("a.mp4") == times(SAMPLES / "bunny.mp4")


@pytest.mark.parametrize("suffix", ["mkv", "mov", "gif"])
def test_grey_frames_with_alpha_are_scored_channel_by_channel(complete, suffix):
    Path("frames").mkdir()
    for t, frame in enumerate(pan()):
        opaque = np.full(frame.shape[:2], 255, np.uint8)
        Image.fromarray(np.dstack([frame[..., 1], opaque])).save(f"frames/{t}.png")
    arguments = "frames", "--frames", "--box", "20,20,3,3", "--reference", "frames", "--lossless"
    expected = complete(*arguments, "-o", "out")["psnr_holes"]
    record = complete(*arguments[: -1 if suffix == "gif" else None], "-o", f"out.{suffix}")
    assert record["psnr"] > 50
    # GIF drops an alpha that is opaque, and with it half of the entries, which are exact.
    assert record["psnr_holes"] == pytest.approx(expected - 3.01 * (suffix == "gif"), abs=0.01)


@pytest.mark.parametrize("durations", [None, [50, 0, 0, 200]])
def test_a_gif_keeps_the_frames_that_have_no_delay(complete, durations):
    first, *others = map(Image.fromarray, pan(4))
    options = {"duration": durations} if durations else {}
    first.save("a.gif", save_all=True, append_images=others, **options)
    assert complete("a.gif", "--box", "3,3,4,4")["shape"][0] == 4
    with Image.open("a.gif") as before, Image.open("a.restored.gif") as after:
        for image in (before, after):
            image.seek(3)
        assert after.info["duration"] == (durations or [100])[-1]
        assert np.array_equal(*(np.array(it.convert("RGB"))[9:] for it in (before, after)))
