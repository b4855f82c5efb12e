"""Details of JPEG, HEIC, PNG, TIFF, FITS and MAT that a plain re-save would lose or make up."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import scipy.io
import scipy.sparse
import tifffile
from astropy.io import fits
from outside_readers import exiftool, run
from pictures import BOX, HOLE, assert_restored, camera_exif, damaged, opencv, save, scene
from PIL import Image, ImageCms


def test_extended_xmp_goes_from_jpeg_to_jpeg(complete):
    save("a.jpg", scene())
    run("exiftool", f"-XMP-dc:Description={'d' * 70_000}", "-XMP-xmp:Rating=4", "a.jpg")
    complete("a.jpg", *BOX, "-o", "b.jpg")
    complete("b.jpg", *BOX, "-o", "c.png")
    for tags in exiftool("b.jpg", "c.png"):
        assert (tags["XMP-dc:Description"], tags["XMP-xmp:Rating"]) == ("d" * 70_000, 4)
    Path("a.jpg").write_bytes(Path("a.jpg").read_bytes().replace(b"ddd</", b"ddd<<"))
    assert "Extended XMP" in str(complete("a.jpg", *BOX)["notes"])


@pytest.mark.parametrize("output", ["b.png", "b.tif", "b.bmp"])
def test_no_resolution_is_made_up(complete, output):
    save("a.jpg", scene(), exif=camera_exif())
    complete("a.jpg", *BOX, "-o", output)
    assert not any(Image.open(output).info.get("dpi", ())) or output == "b.tif"
    assert not {282, 283, 296} & set(Image.open(output).getexif())


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
@pytest.mark.parametrize("stated", [(32, 24), (24, 32)])
def test_sizes_are_those_of_the_upright_picture(complete, name, stated):
    tags = {34665: {40962: stated[0], 40963: stated[1]}, 282: 300.0, 283: 150.0, 296: 2}
    xmp = b'<x exif:PixelXDimension="%d"><exif:PixelYDimension>%d</exif:PixelYDimension></x>'
    more = {700: xmp % stated} if name == "a.tif" else {}
    save(name, scene(), exif=camera_exif(6, tags | more), xmp=xmp % stated)
    complete(name, *BOX, "-o", "b.png")
    result = Image.open("b.png")
    assert result.getexif().get_ifd(34665) == {40962: 24, 40963: 32}
    assert result.info["xmp"] == xmp % (24, 32)
    assert result.info["dpi"] == pytest.approx((150, 300), abs=0.1)
    assert result.getexif().get(282, 150) == 150


@pytest.mark.parametrize(("channels", "bits", "lossless"), [(3, 12, False), (0, 14, True)])
def test_deep_jpeg(complete, refused, channels, bits, lossless):
    clean = scene(channels, "u2", 2**bits - 1)
    encoded = imagecodecs.jpeg8_encode(clean, bitspersample=bits, lossless=lossless)
    Path("a.jpg").write_bytes(encoded)
    complete("a.jpg", *BOX)
    assert_restored(opencv("a.restored.png") >> 16 - bits, imagecodecs.jpeg8_decode(encoded))
    Path("a.jpg").write_bytes(encoded[:-20])
    assert "truncated" in refused(3, "a.jpg", *BOX)


def save_heic(primaries, transfer):
    colour = {"color_primaries": primaries, "transfer_characteristics": transfer}
    picture = pillow_heif.from_bytes("RGB", (32, 24), scene().tobytes())
    picture.save("a.heic", matrix_coefficients=6, **colour)


@pytest.mark.parametrize(("primaries", "transfer"), [(12, 13), (9, 16), (9, 18)])
def test_heic_colour(complete, primaries, transfer):
    save_heic(primaries, transfer)
    assert ("HDR" in str(complete("a.heic", *BOX, "-o", "b.png")["notes"])) == (transfer != 13)
    assert b"cICP" + bytes([primaries, transfer, 0, 1]) in Path("b.png").read_bytes()
    complete("b.png", *BOX, "-o", "c.heic")
    colour = pillow_heif.open_heif("c.heic").info["nclx_profile"]
    assert (colour["color_primaries"], colour["transfer_characteristics"]) == (primaries, transfer)


def test_display_p3_becomes_a_profile_that_converts_rightly(complete):
    save_heic(12, 13)
    complete("a.heic", *BOX, "-o", "b.jpg")
    profile = io.BytesIO(Image.open("b.jpg").info["icc_profile"])
    red = Image.new("RGB", (1, 1), (234, 51, 35))  # sRGB's red, in Display P3
    red = ImageCms.profileToProfile(red, profile, ImageCms.createProfile("sRGB"))
    assert red.getpixel((0, 0)) == pytest.approx((255, 0, 0), abs=4)
    save_heic(10, 17)  # XYZ
    assert "nclx" in str(complete("a.heic", *BOX)["notes"])


@pytest.mark.parametrize("options", [{}, {"bigtiff": True, "byteorder": ">"}], ids=str)
def test_a_bad_resolution_unit_is_kept(complete, options):
    tifffile.imwrite("a.tif", scene(), resolution=(300, 300), **options)
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        tiff.pages[0].tags[296].overwrite(9)
    complete("a.tif", *BOX)
    tags = tifffile.TiffFile("a.restored.tif").pages[0].tags
    assert [tags[code].value for code in (282, 283, 296)] == [(300, 1), (300, 1), 9]


def test_fits_checksums_and_other_compressed_images(complete):
    noise = np.random.default_rng(0).normal(size=HOLE.shape).astype("f4")
    images = [fits.CompImageHDU(damaged(scene(0, "i2"))), fits.CompImageHDU(noise)]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto("a.fits", checksum=True)
    complete("a.fits", *BOX)
    with fits.open("a.restored.fits", disable_image_compression=True) as units:
        assert [(u.verify_checksum(), u.verify_datasum()) for u in units] == [(1, 1)] * 3
        assert_restored(units[1].data, scene(0, "i2"))
        last = Path("a.restored.fits").read_bytes()[units[2].fileinfo()["hdrLoc"] :]
    assert Path("a.fits").read_bytes().endswith(last)


@pytest.mark.parametrize("compress", [False, True])
def test_a_sparse_logical_stays_sparse(complete, compress):
    clean = np.indices(HOLE.shape)[0] < 18
    scipy.io.savemat("a.mat", {"m": scipy.sparse.csc_array(clean & ~HOLE)}, do_compression=compress)
    complete("a.mat", *BOX)
    assert scipy.io.whosmat("a.restored.mat") == [("m", HOLE.shape, "logical")]
    np.testing.assert_array_equal(scipy.io.loadmat("a.restored.mat")["m"].toarray(), clean)


@pytest.mark.parametrize("order", "<>")
def test_globals_in_either_byte_order(complete, order):
    def variable(name, values):
        head = struct.pack(order + "8I", 6, 8, 0x406, 0, 5, 8, *values.shape)
        body = head + struct.pack(order + "II8sII", 1, len(name), name, 9, values.nbytes)
        body += values.astype(order + "f8").tobytes("F")
        return struct.pack(order + "II", 14, len(body)) + body

    header = b"MATLAB 5.0".ljust(116) + bytes(8) + struct.pack(order + "HH", 256, 0x4D49)
    clean, other = scene(0, "f8"), variable(b"year", np.array([[1999.0]]))
    Path("a.mat").write_bytes(header + variable(b"sea", damaged(clean, np.nan)) + other)
    complete("a.mat", "--layout", "yx")
    loaded = scipy.io.loadmat("a.restored.mat")
    assert loaded["__globals__"] == ["sea", "year"]
    assert Path("a.restored.mat").read_bytes().endswith(other)
    assert_restored(loaded["sea"], clean)
