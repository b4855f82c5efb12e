"""`--within`, `--protect`, `--max-gap`, land, and values that are infinite or wild."""

from pathlib import Path

import clips
import netCDF4
import numpy as np
import pytest
import tifffile
from pictures import save, scene
from PIL import Image

import trbu_cli
from trbu_cli.restore.masks.wild import find_wild_values

ROWS, COLUMNS = np.mgrid[:64, :64]
COLLAR = abs(ROWS - 32) + abs(COLUMNS - 32) > 36
VOID = (abs(ROWS - 32) < 2) & (abs(COLUMNS - 32) < 2)
HEIGHTS = (900 + 3 * COLUMNS + ROWS).astype(np.int16)


def box(x, y, width, height, shape=(24, 32)):
    inside = np.zeros(shape, bool)
    inside[y : y + height, x : x + width] = True
    return inside


def changed(before, after):
    return (np.asarray(Image.open(before)) != np.asarray(Image.open(after))).any(axis=2)


def noted(record, words):
    return any(words in note for note in record["notes"])


@pytest.mark.parametrize(
    "options",
    [
        "--within 28,28,10,10",
        "--within 28,28,4,10 --within 32,28,6,10",
        "--within scene.png",
        "--protect collar.png",
        "--within 0,0,64,64 --protect collar.png",
        "--max-gap 2",
        "--max-gap 2 --grow 1",
    ],
)
def test_a_collar_stays_and_a_void_is_filled(complete, options):
    tag = [(42113, "s", 0, "-9999", True)]
    tifffile.imwrite("a.tif", np.where(COLLAR | VOID, -9999, HEIGHTS), extratags=tag)
    save("collar.png", np.uint8(255 * COLLAR))
    save("scene.png", np.uint8(255 * ~COLLAR))
    record = complete("a.tif", *options.split(), "-o", "b.tif")
    assert np.array_equal(tifffile.imread("b.tif"), np.where(COLLAR, -9999, HEIGHTS))
    assert record["filled"] == (25 if "--grow" in options else 9)
    assert noted(record, f"{COLLAR.sum():,} missing entries")


@pytest.mark.parametrize(
    "source",
    ["--mask all.png", "--box 0,0,32,24", "--mask-color magenta", "--box 8,8,1,1 --grow 30"],
)
def test_every_source_of_holes_is_confined(complete, source):
    picture = scene()
    picture[4:12, 4:20] = (255, 0, 255)
    save("a.png", picture)
    save("all.png", np.full((24, 32), 255, np.uint8))
    record = complete("a.png", *source.split(), "--within", "4,4,8,8", "--protect", "4,4,2,8")
    assert record["filled"] == 3 * 6 * 8
    assert not (changed("a.png", "a.restored.png") & ~box(6, 4, 6, 8)).any()
    assert (record["settings"]["within"], record["settings"]["protect"]) == (
        ["4,4,8,8"],
        ["4,4,2,8"],
    )


def test_finders_and_random_samples_are_confined(trbu):
    picture = np.full((24, 32), 100, np.uint8)
    picture[5, 5] = picture[15, 25] = 255
    save("a.png", picture)
    trbu("mask", "a.png", "--find", "pixels", "--protect", "0,0,10,10", "-o", "m.png")
    assert np.argwhere(np.asarray(Image.open("m.png"))).tolist() == [[15, 25]]
    trbu("mask", "a.png", "--sample-rate", "1e-9", "--within", "2,3,4,5", "-o", "m.png")
    assert np.array_equal(np.asarray(Image.open("m.png")) > 0, box(2, 3, 4, 5))


def test_a_protected_area_may_move_in_a_clip(complete):
    clips.make("a.mkv", options="-c:v ffv1 -pix_fmt bgr0")
    Path("person").mkdir()
    areas = [box(20 + 2 * t, 16, 4, 16, (48, 64)) for t in range(6)]
    for t, area in enumerate(areas):
        save(f"person/{t}.png", np.uint8(255 * area))
    record = complete("a.mkv", "--box", "20,20,16,8", "--protect", "person", "-o", "b.mkv")
    assert record["filled"] == 6 * 3 * 12 * 8
    is_changed = (clips.rgb("a.mkv") != clips.rgb("b.mkv")).any(axis=3)
    assert is_changed.any() and not (is_changed & areas).any()


def test_in_a_batch_each_input_has_its_own_area_which_is_no_input(trbu):
    for folder in ("scans", "faces"):
        Path(folder).mkdir()
    for name, left in (("a", 0), ("b", 8)):
        save(f"scans/{name}.png", scene())
        save(f"faces/{name}.png", np.uint8(255 * box(0, 0, left + 2, 24)))
    arguments = "--box", "0,4,16,1", "--protect", "faces", "--method", "smooth", "--jobs", "1"
    done = trbu("complete", "scans", *arguments, "--out-dir", "out")
    assert done.code == 0
    assert "filled 42 entries" in done.err and "filled 18 entries" in done.err


def test_an_area_is_checked_and_never_overwritten(refused):
    save("a.png", scene())
    save("keep.png", np.uint8(255 * box(0, 0, 4, 4)))
    hole = "a.png", "--box", "8,8,2,2"
    assert "--within cannot be '1,2,3'" in refused(2, *hole, "--within", "1,2,3")
    assert "--protect 90,90,2,2 lies outside" in refused(2, *hole, "--protect", "90,90,2,2")
    assert "--max-gap cannot be -1" in refused(2, *hole, "--max-gap", "-1")
    assert "cannot read none.png" in refused(3, *hole, "--within", "none.png")
    assert "never overwritten" in refused(2, *hole, "--protect", "keep.png", "-o", "keep.png")


@pytest.mark.parametrize(("most", "left"), [(0, 11), (1, 9), (2, 5), (3, 0)])
def test_a_gap_is_left_whole_or_filled_whole(most, left):
    series = np.sin(np.arange(100) / 9)
    series[10:12] = series[30:34] = series[60:65] = np.nan
    filled = trbu_cli.complete(series, max_gap=most, method="smooth").data
    assert np.isnan(filled).sum() == left


def test_in_a_table_a_gap_is_measured_down_its_column(complete):
    rows = [f"{20 + t / 10:.1f},{'' if 9 < t < 20 or t == 30 else 5 + t % 2}" for t in range(40)]
    Path("a.csv").write_text("\n".join(["north,south", *rows, ""]))
    assert complete("a.csv", "--max-gap", "3", "-o", "b.csv")["filled"] == 1
    assert Path("b.csv").read_text().count(",\n") == 10


@pytest.mark.parametrize(("options", "land_left"), [("", 8 * 24), ("--box 0,0,2,6", 8 * 12)])
def test_land_stays_missing_unless_a_mask_asks_for_it(complete, options, land_left):
    truth = 290 + sum(np.indices((8, 6, 12))) / 10
    missing = np.zeros(truth.shape, bool)
    missing[..., :4] = missing[3, 2:4, 3:7] = True
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, size in zip(("time", "lat", "lon"), truth.shape, strict=True):
            file.createDimension(name, size)
        sst = file.createVariable("sst", "f4", ("time", "lat", "lon"), fill_value=1e20)
        sst[:] = np.ma.array(truth, mask=missing)
    record = complete("a.nc", *options.split(), "-o", "b.nc")
    with netCDF4.Dataset("b.nc") as file:
        result = file["sst"][:]
    assert np.ma.count_masked(result) == land_left
    assert np.abs(result - truth)[..., 4:].max() < 0.2
    assert noted(record, f"{land_left} missing entries lie where nothing is ever observed")


def test_what_is_left_alone_is_not_scored(complete):
    np.save("truth.npy", HEIGHTS.astype(float))
    np.save("a.npy", np.where(COLLAR | VOID, np.nan, HEIGHTS))
    record = complete("a.npy", "--max-gap", "2", "--reference", "truth.npy")
    assert record["re"] < 1e-4


@pytest.mark.parametrize("layout", ["yx", "tensor"])
def test_infinity_is_missing(layout):
    data = HEIGHTS.astype(np.float32)
    data[5, 5], data[15, 15] = np.inf, -np.inf
    result = trbu_cli.complete(data, layout=layout, method="smooth")
    assert np.abs(result.data - HEIGHTS).max() < 0.5
    assert "2 infinite value(s) count as missing" in result.notes


@pytest.mark.parametrize("value", ["-9999", "-3.4028235e+38", "1e+20", "123456"])
@pytest.mark.parametrize("layout", [(), ("--layout", "yx")])
def test_a_wild_value_steers_nothing_and_the_note_says_how_to_fill_it(complete, value, layout):
    data = np.where(VOID, np.nan, HEIGHTS).astype(np.float32)
    data[30, 30] = float(value)
    np.save("a.npy", data)
    record = complete("a.npy", *layout, "-o", "b.npy")
    assert np.load("b.npy")[30, 30] == data[30, 30]
    assert np.abs(np.load("b.npy") - HEIGHTS)[VOID].max() < 0.5
    assert noted(record, f"--nodata {value} fills them")
    assert complete("a.npy", *layout, "--nodata", value, "-o", "b.npy")["filled"] == 10


RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    "data",
    [
        RANDOM.lognormal(0, 2, (400, 400)),
        RANDOM.poisson(np.einsum("i,j,k", *RANDOM.exponential(1, (3, 24)) ** 2)),
        np.where(RANDOM.random((50, 50)) < 0.005, 1000.0, 0),
        np.where(COLLAR, 0, 2000 + RANDOM.random((64, 64))),
        np.where(COLLAR, 65535, HEIGHTS).astype(np.uint16),
        np.arange(-9999, 1000),
        np.array([1.0, 2, 500]),
    ],
    ids=["heavy tail", "counts", "sparse", "black ground", "white ground", "ramp", "few"],
)
def test_ordinary_extremes_are_not_wild(data):
    assert find_wild_values(data, np.zeros((), bool)) is None


@pytest.mark.parametrize("size", [64, 640])
def test_an_undeclared_collar_and_several_marks_are_wild(size):
    data = RANDOM.uniform(0, 4000, (size, size))
    data[: size // 2], data[-1, :3] = -9999, (9.96921e36, -3.4e38, -32768)
    assert np.array_equal(find_wild_values(data, np.zeros((), bool)), (data < 0) | (data > 4000))
