"""What the user has is neither lost nor left stale, and a write that fails leaves nothing."""

import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import av
import clips
import h5py
import numpy as np
import pytest
import tifffile
from outside_readers import gdalinfo, run
from pictures import BOX, pillow, save, scene

from trbu_cli.io.arrays import hdf5_file


@pytest.mark.parametrize("options", [(), ("-o", "m.npy"), ("--out-dir", "masks")])
def test_a_mask_is_replaced_only_if_it_is_as_trbu_left_it(trbu, options):
    save("a.png", scene())
    path = Path(trbu("mask", "a.png", "--box", "1,1,2,2", *options, "--json").record["output"])
    first = path.read_bytes()
    assert trbu("mask", "a.png", *BOX, *options).code == 0 and path.read_bytes() != first
    if path.suffix == ".npy":
        np.save(path, 255 - np.load(path))
    else:
        save(path, 255 - pillow(path))
    edited = path.read_bytes()
    done = trbu("mask", "a.png", *BOX, *options)
    assert (done.code, path.read_bytes()) == (4, edited) and "--overwrite" in done.err
    assert trbu("mask", "a.png", *BOX, *options, "--overwrite").code == 0
    assert path.read_bytes() != edited


def test_older_frames_never_stay_among_new_ones(complete, refused):
    complete(clips.make("long.mkv", clips.pan(6)), *BOX, "-o", "out")
    Path("out/notes.txt").write_text("mine")
    complete("long.mkv", *BOX, "-o", "out")
    assert "000004.png" in refused(4, clips.make("short.mkv", clips.pan(3)), *BOX, "-o", "out")


@pytest.mark.parametrize("source", ["plain.tif", "plain.npy"])
def test_the_sidecars_of_an_earlier_output_are_set_aside(complete, source):
    for name in ("map.tif", "plain.tif"):
        tifffile.imwrite(name, scene())
    np.save("plain.npy", scene())
    Path("map.tfw").write_text(world := "10\n0\n0\n-10\n5\n5\n")
    complete("map.tif", *BOX, "-o", "out.tif")
    run("gdaladdo", "-ro", "out.tif", 2)
    for name in ("out.shp", "out.prj"):  # another data set's
        Path(name).write_text("mine")
    complete(source, *BOX, "-o", "out.tif")
    assert gdalinfo("out.tif")["files"] == ["out.tif"]
    assert (Path("out.tfw.old").read_text(), Path("out.prj").read_text()) == (world, "mine")


@pytest.mark.parametrize(("name", "output"), [("a.mp4", "b.mp4"), ("a.mp4", "b.mov")])
@pytest.mark.parametrize("tag", [b"gpmd", b"camm", b"mebx"])
def test_data_tracks_are_kept(complete, name, output, tag):
    clips.make("plain.mp4", options="-pix_fmt yuv420p")
    with av.open("plain.mp4") as plain, av.open(name, "w") as file:
        video, data = (
            file.add_stream_from_template(plain.streams[0]),
            file.add_data_stream("bin_data"),
        )
        for number, packet in enumerate(each for each in plain.demux() if each.size):
            sample = av.Packet(b"position %d" % number)
            sample.time_base, sample.pts, sample.dts = Fraction(1, 25), number, number
            packet.stream, sample.stream, sample.duration = video, data, 1
            file.mux([packet, sample])
    Path(name).write_bytes(Path(name).read_bytes().replace(b"gpmd", tag))
    record = complete(name, *BOX, "-o", output)
    assert tag.decode() in clips.streams(output)[1] and "not kept" not in str(record["notes"])

    def samples(path):
        with av.open(path) as file:
            return [(bytes(p), p.pts * p.time_base) for p in file.demux(data=0) if p.size]

    assert samples(output) == samples(name) and len(samples(name)) == 6


def test_hvc1_stays_and_has_its_parameter_sets_in_the_header(complete):
    options = "-c:v libx265 -pix_fmt yuv420p -tag:v hvc1 -x265-params log-level=0:keyint=10"
    clips.make("a.mp4", clips.pan(30, speed=1), options)
    record = complete("a.mp4", *BOX, "--start", 0.5, "--end", 0.55, "-o", "b.mp4")
    assert "hvc1" in clips.streams("b.mp4")[0] and "were copied" in str(record["notes"])
    with av.open("b.mp4") as file:
        assert not {bytes(each)[4] >> 1 for each in file.demux() if each.size} & {32, 33, 34}
    assert np.abs(clips.rgb("a.mp4").astype(int) - clips.rgb("b.mp4")).mean() < 2


def test_y4m_keeps_the_pixel_aspect(complete):
    clips.make("a.y4m", options="-pix_fmt yuv420p -vf setsar=64/45")
    assert "SAR 64:45" in clips.streams(complete("a.y4m", *BOX)["output"])[0]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
@pytest.mark.parametrize(
    ("name", "output"), [("a.h5", "b.h5"), ("a.npy", "b.h5"), ("a.npy", "b.nc")]
)
def test_a_full_disk_is_named(complete, name, output):
    import resource

    data = np.random.default_rng(0).normal(size=(128, 128)).astype("f4")
    np.save("a.npy", data)
    with h5py.File("a.h5", "w") as root:
        root.create_dataset("d", data=np.where(np.arange(128) < 40, 0, data), compression="gzip")
    complete(name, "--box", "2,2,60,60", "-o", output)
    size = Path(output).stat().st_size - 1
    Path(output).unlink()
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "trbu_cli",
            "complete",
            name,
            "--box",
            "2,2,60,60",
            "--method",
            "smooth",
            "-o",
            output,
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 4 and "File too large" in done.stderr, done.stderr
    assert sorted(map(str, Path().iterdir())) == ["a.h5", "a.npy"]


def test_an_interrupt_during_an_hdf5_write_is_not_lost(trbu, monkeypatch, request):
    # A shell starts its background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    write = hdf5_file._LateFailing.write

    def interrupted(file, data):
        signal.raise_signal(signal.SIGINT)
        return write(file, data)

    monkeypatch.setattr(hdf5_file._LateFailing, "write", interrupted)
    np.save("a.npy", scene(0))
    assert trbu("complete", "a.npy", *BOX, "--method", "smooth", "-o", "b.h5").code == 130
    assert [*map(str, Path().iterdir())] == ["a.npy"]


def test_a_small_file_that_declares_much_is_held_to_the_budget(refused):
    with h5py.File("a.h5", "w") as root:
        root.create_dataset("d", (8000, 8000), "f4", chunks=(1, 1))
    assert "--memory" in refused(3, "a.h5", "--memory", "100M")


def test_one_long_line_is_not_padded_into_every_other(complete, refused):
    rows = "".join(f"{k % 7}.5,{k % 5}.5\n" for k in range(3000))
    Path("a.csv").write_text(rows + "1," * 6000 + "1\n" + rows)
    assert "line 3001 has 6,001 cells" in refused(3, "a.csv")
    Path("a.csv").write_text("a,b" + ",c" * 6000 + "\n" + rows + "1.5,\n" + rows)
    assert complete("a.csv")["filled"] == 1


@pytest.mark.parametrize(
    "text", ["a,b\n1,2\n3,\n{},5\n4,5\n", "a,b\n1,2\n3,,{}\n4,5\n", "a,{}\n1.5,2\n3.1,\n2.2,5\n"]
)
def test_no_message_quotes_a_long_cell(trbu, text):
    Path("a.csv").write_text(text.format("x" * 100_000))
    for options in ((), ("--variable", "z")):
        assert len(trbu("complete", "a.csv", *options).err) < 1000
