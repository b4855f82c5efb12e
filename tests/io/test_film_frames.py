"""DPX and EXR, checked through FFmpeg and byte by byte."""

import struct
from fractions import Fraction
from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import tifffile
from outside_readers import ffmpeg
from pictures import BOX, HEIGHT, HOLE, WIDTH, assert_restored, damaged, opencv, save, scene


def decoded(path, pixels, dtype, width=WIDTH):
    """FFmpeg's planes, as (rows, columns, channels) in the order R, G, B, A."""
    raw = ffmpeg("-i", path, "-f", "rawvideo", "-pix_fmt", pixels, "-")
    planes = np.frombuffer(raw, dtype).reshape(-1, HEIGHT, width)
    return np.dstack(list(planes[[2, 0, 1, 3][: len(planes)]] if len(planes) > 1 else planes))


def write_dpx(path, samples, bits=10, packing=1, order=">", orientation=0, device=b"", frame=0):
    """From SMPTE 268, one sample at a time. Spare bits are set where FFmpeg ignores them."""
    rows, columns, channels = samples.shape
    lines = [samples.ravel()] if device == b"Scanity" else samples.reshape(rows, -1)
    body = b""
    for line in (each.tolist() for each in lines):
        if packing == 0:
            run = sum(value << bits * i for i, value in enumerate(line))
            words, kind = [run >> i & 0xFFFFFFFF for i in range(0, bits * len(line), 32)], "I"
        elif bits == 12:
            words, kind = [v << 4 | 15 if packing == 1 else v | 15 << 12 for v in line], "H"
        else:
            line += [0] * (-len(line) % 3)
            triples = [
                line[i : i + 3][:: 1 if channels > 1 else -1] for i in range(0, len(line), 3)
            ]
            words, kind = [a << 20 | b << 10 | c for a, b, c in triples], "I"
            words = [word << 2 | 3 if packing == 1 else word for word in words]
        body += struct.pack(f"{order}{len(words)}{kind}", *words)
        body += bytes(-len(body) % 4)
    header = bytearray(2080)
    struct.pack_into(order + "II8sI", header, 0, 0x53445058, 2080, b"V2.0", 2080 + len(body))
    struct.pack_into(order + "HHII", header, 768, orientation, 1, columns, rows)
    descriptor = {1: 6, 3: 50, 4: 51}[channels]
    struct.pack_into(order + "4BHHI", header, 800, descriptor, 1, 1, bits, packing, 0, 2080)
    struct.pack_into(order + "I", header, 1920, 0x10000000 + frame)  # the timecode
    header[1556 : 1556 + len(device)], header[2048:2057] = device, b"user data"
    Path(path).write_bytes(header + body)


@pytest.mark.parametrize(
    ("channels", "bits", "packing", "order", "device"),
    [(3, 10, 1, ">", b""), (3, 10, 2, "<", b""), (4, 10, 1, ">", b""), (1, 10, 1, ">", b""),
     (1, 10, 1, ">", b"Scanity"), (3, 12, 0, ">", b""), (3, 12, 1, "<", b""), (1, 12, 2, ">", b"")],
)  # fmt: skip
def test_packings(complete, channels, bits, packing, order, device):
    clean = scene(channels, "u2", 2**bits - 1)[:, :31]  # so that rows need padding
    write_dpx("a.dpx", clean * ~HOLE[:, :31, None], bits, packing, order, device=device)
    complete("a.dpx", *BOX)
    pixels = {1: "gray", 3: "gbrp", 4: "gbrap"}[channels] + f"{bits}le"
    result = decoded("a.restored.dpx", pixels, "<u2", 31)
    assert_restored(*(np.pad(each, ((0, 0), (0, 1), (0, 0))) for each in (result, clean)))
    write_dpx("same.dpx", result, bits, packing, order, device=device)
    assert Path("a.restored.dpx").read_bytes() == Path("same.dpx").read_bytes()


def test_packed_ten_bits_from_the_bottom_up(complete):
    clean = scene(3, "u2", 1023)
    write_dpx("a.dpx", damaged(clean)[::-1], packing=0, orientation=2)
    complete("a.dpx", *BOX)
    assert "timecode" in str(complete("a.restored.dpx", *BOX, "-o", "b.png")["notes"])
    assert_restored(opencv("b.png") >> 6, clean)


@pytest.mark.parametrize("pixels", ["gray", "abgr", "rgb48le", "rgba64be"])
def test_whole_bytes(complete, pixels):
    save("clean.png", scene(4))
    save("a.png", damaged(scene(4)))
    for name in ("clean", "a"):
        ffmpeg("-i", f"{name}.png", "-pix_fmt", pixels, f"{name}.dpx")
    complete("a.dpx", *BOX)
    assert_restored(*(decoded(n, "gbrap16le", "<u2") for n in ("a.restored.dpx", "clean.dpx")))


@pytest.mark.parametrize(
    ("dtype", "name", "pixels"),
    [("u1", "b.dpx", "gbrp"), ("u2", "b.dpx", "gbrp16le"), ("f4", "b.exr", "gbrpf32le")],
)
def test_conversion(complete, dtype, name, pixels):
    tifffile.imwrite("a.tif", damaged(scene(3, dtype)), photometric="rgb")
    complete("a.tif", *BOX, "-o", name)
    assert_restored(decoded(name, pixels, dtype), scene(3, dtype))


def write_exr(path, pixels, names="RGB", **attributes):
    planes = {name: pixels[..., i].copy() for i, name in enumerate(names)}
    OpenEXR.File(attributes, planes).write(str(path))


@pytest.mark.parametrize(
    ("dtype", "method"), [("f2", "PIZ"), ("f4", "ZIPS"), ("f2", "DWAA"), ("f4", "PXR24")]
)
def test_known_exr_samples_are_exact(complete, dtype, method):
    pixels = damaged(scene(4, dtype) * 40 - 20)  # past white, and below black
    write_exr("a.exr", pixels, "RGBA", compression=getattr(OpenEXR, f"{method}_COMPRESSION"))
    notes = complete("a.exr", *BOX)["notes"]
    assert ("replaced by ZIP" in str(notes)) == (method in ("DWAA", "PXR24"))
    before, after = (OpenEXR.File(n).channels()["RGBA"].pixels for n in ("a.exr", "a.restored.exr"))
    assert after.dtype == dtype and after[~HOLE].tobytes() == before[~HOLE].tobytes()
    assert np.abs(after - (scene(4, dtype) * 40 - 20))[HOLE].max() < 2


def test_layers_and_parts(complete):
    plane = damaged(scene(0, "f4"))
    names = ["AO.R", "AO.G", "AO.B", "R", "G", "B", "Z"]
    first = dict.fromkeys(names, plane) | {"id": np.arange(768, dtype="u4").reshape(24, 32)}
    parts = [OpenEXR.Part({}, first, "left"), OpenEXR.Part({}, {"Y": plane}, "right")]
    OpenEXR.File(parts).write("a.exr")

    def changed(*options):
        complete("a.exr", *BOX, "-o", "b.exr", *options)
        old, new = (OpenEXR.File(name, separate_channels=True) for name in ("a.exr", "b.exr"))
        return {
            name
            for part in (0, 1)
            for name, channel in old.channels(part).items()
            if not np.array_equal(channel.pixels, new.channels(part)[name].pixels)
        }

    assert changed() == {"R", "G", "B"}
    assert changed("--variable", "left/Z") == {"Z"}
    assert changed("--variable", "right/Y") == {"Y"}


def test_exr_attributes_of_every_type_keep_their_bytes(complete):
    write_exr("a.exr", scene(3, "f2"), framesPerSecond=Fraction(24000, 1001))
    attributes = [
        b"%s\0%s\0%s%s" % (b"my" + kind, kind, struct.pack("<i", len(value)), value)
        for kind, value in {
            b"unknown": b"abc",
            b"double": struct.pack("<d", 0.1),
            b"box2f": struct.pack("<4f", 0, 1, 2, 3),
            b"v2d": struct.pack("<2d", 0.1, 1),
            b"v3i": struct.pack("<3i", 1, 2, 3),
            b"m33f": struct.pack("<9f", *range(9)),
            b"m44d": struct.pack("<16d", *range(16)),
            b"floatvector": struct.pack("<3f", 1, 2, 3),
            b"stringvector": b"",
            b"string": "Zoë".encode("latin-1"),
            b"rational": struct.pack("<iI", 50, 2),
            b"timecode": struct.pack("<II", 0x10203004, 0x12345678),
        }.items()
    ]
    encoded, added = bytearray(Path("a.exr").read_bytes()), b"".join(attributes)
    # The two blocks of rows move. Their offsets are the first two after the header.
    table = next(i for i in range(999) if encoded[i : i + 8] == (i + 16).to_bytes(8, "little"))
    np.frombuffer(encoded, "<u8", 2, table)[:] += len(added)
    Path("a.exr").write_bytes(encoded[:8] + added + encoded[8:])
    complete("a.exr", *BOX)
    assert [each for each in attributes if each not in Path("a.restored.exr").read_bytes()] == []


@pytest.mark.parametrize("suffix", ["dpx", "exr"])
def test_a_folder_of_frames(complete, suffix):
    clean = scene(3, "u2", 1023) if suffix == "dpx" else scene(3, "f4")
    Path("reel").mkdir()
    for frame in range(3):
        name = f"reel/{frame:04}.{suffix}"
        if suffix == "dpx":
            write_dpx(name, damaged(clean), frame=frame)
        else:
            (timecode := OpenEXR.TimeCode()).frame = frame
            write_exr(name, damaged(clean), timeCode=timecode)
    complete("reel", "--frames", *BOX)
    for frame in range(3):
        name = f"reel.restored/{frame:04}.{suffix}"
        if suffix == "dpx":
            assert Path(name).read_bytes()[1920:1924] == bytes([0x10, 0, 0, frame])
            assert_restored(decoded(name, "gbrp10le", "<u2"), clean)
        else:
            assert OpenEXR.File(name).header()["timeCode"].frame == frame
            assert_restored(decoded(name, "gbrpf32le", "<f4"), clean)


def test_what_frames_lose_is_named_once(complete):
    Path("reel").mkdir()
    for frame in range(2):
        write_exr(f"reel/{frame}.exr", scene(3, "f2"), compression=OpenEXR.DWAA_COMPRESSION)
    assert str(complete("reel", "--frames", *BOX)["notes"]).count("replaced by ZIP") == 1
    Path("scan").mkdir()
    write_dpx("scan/0.dpx", scene(3, "u2", 1023))
    assert "timecode" in str(complete("scan", "--frames", *BOX, "-o", "b.mkv")["notes"])


@pytest.mark.parametrize("name", ["a.dpx", "a.exr"])
def test_a_file_cut_anywhere_is_refused(refused, name):
    write_dpx("a.dpx", scene(1, "u2", 1023))
    write_exr("a.exr", scene(3, "f2"))
    whole = Path(name).read_bytes()
    for size in (6, 100, len(whole) // 2, len(whole) - 5):
        Path(name).write_bytes(whole[:size])
        assert "truncated" in refused(3, name, *BOX)


def test_a_dpx_past_the_limit_or_of_another_kind_is_refused(refused):
    write_dpx("a.dpx", scene(3, "u2", 1023))
    assert "--max-pixels" in refused(3, "a.dpx", *BOX, "--max-pixels", "100")
    encoded = bytearray(Path("a.dpx").read_bytes())
    encoded[800] = 100  # 4:2:2
    Path("a.dpx").write_bytes(encoded)
    assert "colour differences" in refused(3, "a.dpx", *BOX)
