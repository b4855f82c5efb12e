"""TIFF, which tifffile writes, read back through OpenCV, Pillow and libtiff."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from pictures import (
    BOX,
    HOLE,
    ICC,
    assert_camera_exif,
    assert_restored,
    camera_exif,
    damaged,
    opencv,
    pillow,
    save,
    scene,
)
from PIL import Image

GEO_TAGS = [
    (33550, "d", 3, (30.0, 30.0, 0.0)),
    (33922, "d", 6, (0.0, 0.0, 0.0, 4e5, 5e6, 0.0)),
    (34264, "d", 16, tuple(map(float, range(16)))),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    (34736, "d", 2, (6378137.0, 298.25)),
    (34737, "s", 0, "WGS 84|"),
    (42112, "s", 0, "<GDALMetadata/>"),
]


def libtiff(path, page=0):
    return imagecodecs.tiff_decode(Path(path).read_bytes(), index=page)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">u2", "i2", "u4", "i4", "f2", ">f4", "f8"])
def test_every_depth(complete, dtype):
    clean = scene(0, dtype)
    tifffile.imwrite("a.tif", damaged(clean))
    complete("a.tif", *BOX)
    assert_restored(libtiff("a.restored.tif"), clean)


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw", "predictor": True},
        {"compression": "zlib", "tile": (16, 16)},
        {"compression": "packbits"},
        {"bigtiff": True, "byteorder": ">"},
        {"planarconfig": "separate"},
    ],
    ids=str,
)
def test_storage_profile_and_resolution(complete, options):
    clean = scene(3, "uint16")
    planar = "planarconfig" in options
    stored = np.moveaxis(damaged(clean), 2, 0) if planar else damaged(clean)
    tifffile.imwrite(
        "a.tif", stored, photometric="rgb", iccprofile=ICC, resolution=(4000, 2000), **options
    )
    complete("a.tif", *BOX)
    result = libtiff("a.restored.tif")
    assert_restored(np.moveaxis(result, 0, 2) if planar else result, clean)
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("a.restored.tif") as after:
        assert (after.is_bigtiff, after.byteorder) == (before.is_bigtiff, before.byteorder)
        for name in (
            "compression",
            "tile",
            "planarconfig",
            "predictor",
            "iccprofile",
            "resolution",
        ):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("1", "group4"), ("1", None), ("P", "tiff_lzw"), ("LA", None), ("RGBA", None), ("CMYK", None),
     ("LAB", None), ("YCbCr", None), ("RGB", "jpeg"), ("YCbCr", "jpeg")],
)  # fmt: skip
def test_colour_modes(complete, mode, compression):
    Image.fromarray(scene()).convert(mode, dither=0, palette=1).save(
        "a.tif", compression=compression
    )
    complete("a.tif", *BOX)
    assert Image.open("a.restored.tif").mode == Image.open("a.tif").mode
    if mode == "YCbCr" and not compression:
        assert_restored(tifffile.imread("a.restored.tif"), tifffile.imread("a.tif"))
    else:
        view = "RGB" if mode in ("P", "LAB") else None
        assert_restored(pillow("a.restored.tif", view), pillow("a.tif", view))


def test_min_is_white(complete):
    tifffile.imwrite("a.tif", damaged(scene(0)), photometric="miniswhite")
    for name in ("b.tif", "b.png"):
        complete("a.tif", *BOX, "-o", name)
        assert_restored(pillow(name), 255 - scene(0), within=0.15)


@pytest.mark.parametrize("extra", ["unassalpha", "assocalpha", "unspecified"])
def test_fourth_channel_does_not_touch_the_colours(complete, extra):
    results = []
    for fourth in (
        scene(0, "uint16"),
        np.random.default_rng(0).integers(0, 9999, HOLE.shape, "u2"),
    ):
        tifffile.imwrite(
            "a.tif",
            np.dstack([scene(3, "uint16"), fourth]),
            photometric="rgb",
            extrasamples=[extra],
        )
        complete("a.tif", *BOX)
        results.append(libtiff("a.restored.tif"))
        np.testing.assert_array_equal(results[-1][~HOLE, 3], fourth[~HOLE])
    np.testing.assert_array_equal(results[0][..., :3], results[1][..., :3])
    assert Image.open("a.restored.tif").tag_v2[338] == Image.open("a.tif").tag_v2[338]


def test_many_bands(complete):
    clean = scene(7, "int16")
    tifffile.imwrite("a.tif", damaged(clean), photometric="minisblack", planarconfig="contig")
    complete("a.tif", *BOX)
    assert_restored(libtiff("a.restored.tif"), clean)


def test_bands_saved_as_narrow_pages(complete):
    tifffile.imwrite("a.tif", damaged(scene(7)))
    complete("a.tif", *BOX)
    assert_restored(libtiff("a.restored.tif", None), scene(7))


def test_three_grey_pages_stay_pages(complete):
    stack = np.moveaxis(damaged(scene()), 2, 0)
    tifffile.imwrite("a.tif", stack, photometric="minisblack")
    np.save("a.npy", stack)
    complete("a.tif", *BOX)
    complete("a.npy", *BOX, "--layout", "tyx", "-o", "b.tif")
    for name in ("a.restored.tif", "b.tif"):
        assert (Image.open(name).n_frames, Image.open(name).mode) == (3, "L")
        assert_restored(np.moveaxis(libtiff(name, None), 0, 2), scene(), within=0.15)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}], ids=str
)
def test_hyperstack(complete, options):
    stack = np.stack([np.moveaxis(scene(2, "uint16"), 2, 0)] * 3)
    tifffile.imwrite("a.tif", stack * ~HOLE, metadata={"axes": "ZCYX"}, **options)
    assert complete("a.tif", *BOX)["shape"] == [3, 2, 24, 32]
    with tifffile.TiffFile("a.restored.tif") as tiff:
        assert tiff.series[0].axes == "ZCYX"
        assert_restored(*(np.moveaxis(a, (2, 3), (0, 1)) for a in (tiff.asarray(), stack)))
    assert Image.open("a.restored.tif").tag_v2[270] == Image.open("a.tif").tag_v2[270]


@pytest.mark.parametrize("subifds", [0, 1])
def test_overviews_go_and_other_pages_stay(complete, subifds):
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(damaged(scene()), subifds=subifds, metadata=None)
        tiff.write(damaged(scene())[::2, ::2], subfiletype=1, metadata=None)
        tiff.write(scene(0)[:5], metadata=None)
    assert "overviews" in str(complete("a.tif", *BOX)["notes"])
    assert Image.open("a.restored.tif").n_frames == 2
    assert_restored(opencv("a.restored.tif"), scene())
    np.testing.assert_array_equal(libtiff("a.restored.tif", 1), scene(0)[:5])


def test_exif_in_a_bigtiff(complete):
    save("a.tif", scene(), exif=camera_exif(), big_tiff=True)
    complete("a.tif", *BOX)
    assert_camera_exif(Image.open("a.restored.tif"))


@pytest.mark.parametrize(
    ("dtype", "void", "tag"),
    [("f4", np.nan, "nan"), ("f4", -9999, "-9999"), ("i2", -32768, "-32768"),
     ("f4", np.finfo("f4").min, "-3.40282e+38"), ("f8", np.nan, "-9999")],
)  # fmt: skip
def test_geotiff_voids_and_tags(complete, dtype, void, tag):
    heights = (scene(0, "f8") * 1000 - 1200).astype(dtype)
    tags = [*GEO_TAGS, (42113, "s", 0, tag)]
    tifffile.imwrite(
        "a.tif", damaged(heights, void), extratags=tags, compression="zlib", predictor=True
    )
    assert complete("a.tif")["filled"] == HOLE.sum()
    assert_restored(libtiff("a.restored.tif"), heights)
    written = tifffile.TiffFile("a.restored.tif").pages[0].tags
    assert all(written[code].value == value for code, _, _, value in tags)
    if dtype == "f4":
        by_pillow = Image.open("a.restored.tif").tag_v2
        assert all(by_pillow[code] == value for code, _, _, value in tags)


def test_zero_is_data_without_a_tag(complete):
    tifffile.imwrite("a.tif", damaged(scene(0)))
    assert complete("a.tif", "--box", "30,0,2,1")["filled"] == 2


@pytest.mark.parametrize(("dtype", "nodata"), [("i2", 0), ("u1", 100), ("f4", 0), ("f4", -9999)])
def test_fill_never_lands_on_the_no_data_value(complete, dtype, nodata):
    ramp = np.tile(nodata + np.arange(-16, 17), (24, 1)).astype(dtype)  # one column is no-data
    tifffile.imwrite("a.tif", ramp, extratags=[(42113, "s", 0, str(nodata))])
    assert complete("a.tif")["filled"] == 24
    distance = np.abs(libtiff("a.restored.tif")[:, 16].astype(float) - nodata)
    assert distance.min() > 0 and distance.max() <= 1


def test_palette_of_four_bits(complete):
    colours = np.tile(np.arange(256, dtype="u2") * 4369, (3, 1))
    tifffile.imwrite("a.tif", scene(0, top=15), bitspersample=4, colormap=colours)
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        tiff.pages[0].tags[320].overwrite(colours[:, :16].ravel().tolist())
    complete("a.tif", *BOX)
    assert_restored(pillow("a.restored.tif", "RGB"), pillow("a.tif", "RGB"), within=0.1)


def test_text_beyond_ascii_and_photoshop_layers(complete):
    artist = "Zoë 写".encode()
    tags = [(315, "s", 0, artist), (37724, 7, 10, b"old layers")]
    tifffile.imwrite("a.tif", scene(), extratags=tags)
    assert "layers" in str(complete("a.tif", *BOX)["notes"])
    complete("a.tif", *BOX, "-o", "b.png")
    complete("b.png", *BOX, "-o", "c.tif")
    for name in ("a.restored.tif", "b.png", "c.tif"):
        assert artist in Path(name).read_bytes() and b"old layers" not in Path(name).read_bytes()


def test_twelve_packed_bits(complete):
    clean = scene(0, "uint16", 4095)
    tifffile.imwrite("a.tif", damaged(clean), bitspersample=12)
    complete("a.tif", *BOX)
    assert Image.open("a.restored.tif").tag_v2[258] == (12,)
    assert_restored(pillow("a.restored.tif"), clean)


def test_stack_cut_anywhere_is_refused(refused):
    with tifffile.TiffWriter("whole.tif") as tiff:
        for _ in range(4):
            tiff.write(scene(0), metadata=None)
    whole = Path("whole.tif").read_bytes()
    for size in range(8, len(whole), 97):
        Path("a.tif").write_bytes(whole[:size])
        assert "truncated" in refused(3, "a.tif", *BOX)


def test_imagej_stack_cut_short_is_refused(refused):
    tifffile.imwrite("a.tif", np.stack([scene(0)] * 5), imagej=True, truncate=True)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes()[:-1000])
    assert "truncated" in refused(3, "a.tif", *BOX)
