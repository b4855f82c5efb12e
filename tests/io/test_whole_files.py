"""Every picture and array format, with all the metadata that it can hold, before and after a fill.

Any difference that an outside reader sees must be a hole, be named in a note, or be one of the
details of storage in `STORAGE`.
"""

import io
import json
import re
import struct
import zipfile
from pathlib import Path

import h5py
import netCDF4
import nibabel
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from outside_readers import exiftool, ffmpeg, gdal_samples, gdalinfo, run, translate
from pictures import BOX, HOLE, ICC, assert_restored, damaged, opencv, save, scene, write_png
from PIL import Image

# Where and how the bytes lie, which says nothing about the picture.
STORAGE = (
    r"SourceFile|System:|ExifTool:|:(Strip|Tile)(Offsets|ByteCounts)|:RowsPerStrip|:XMPToolkit"
    r"|:ExifByteOrder|:CurrentIPTCDigest|:HasExtendedXMP|FITS:(Checksum|Datasum)|WebP_Flags"
    r"|^/(description|files/\d+)$|/block/|/SUBDATASET_\d+_NAME$"
)
# The same where the format changes: each describes its samples in fields of its own.
CONTAINER = (
    r"File:(?!Comment)|JFIF:|PNG:(?!Comment)|PNG-pHYs:|QuickTime:|Meta:|/driver|/IMAGE_STRUCTURE/"
    r"|/metadata//(EXIF_|COMMENT|Comment|Raw_profile|ICC)"
)
# What TIFF means where a tag is absent.
DEFAULTS = {"IFD0:PlanarConfiguration": 1, "IFD0:SampleFormat": 1}
# What a note must say for a difference to be allowed.
NOTED = {
    r"IFD1:|Thumbnail|/overviews/|EXR:Preview": "thumbnail|preview",
    r"Ducky:|PictureInfo:": "APP12",
    r"Photoshop:": "Photoshop's resources",
    r"STATISTICS_|/stats/|/(min|max|minimum|maximum|mean|stdDev)$|:GDALMetadata": "statistics",
    r"PNG:Interlace": "interlaced",
    r"PNG:PNG_(mkTS|caBX)": "unsafe to copy",
    r"Interop": "interoperability",
    r"RIFF:Unknown_abcd": "abcd",
}
TAGS = (
    *("-Make=Maker", "-Artist=Zoë", "-DateTimeOriginal=2001:02:03 04:05:06", "-ISO=400"),
    *("-GPSLatitude=59.5", "-GPSLatitudeRef=N", "-XMP-dc:Title=Harbour", "-XMP-xmp:Rating=4"),
    *("-EXIF:WhitePoint=0.3125 0.329", "-InteropIndex=R98", "-ICC_Profile<=profile.icc"),
)
PRINT = "-IPTC:Caption-Abstract=Harbour", "-IFD0:XResolution=300", "-IFD0:YResolution=300"


def tag(name, *more):
    Path("profile.icc").write_bytes(ICC)
    save("small.jpg", damaged(scene()))
    run("exiftool", "-overwrite_original", *TAGS, *more, name)


def segment(marker, body):
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def png(name):
    chunks = [
        (b"gAMA", (45455).to_bytes(4)),
        (b"sBIT", b"\x0c" * 3),
        (b"bKGD", bytes(6)),
        (b"pHYs", struct.pack(">IIB", 3000, 4000, 1)),
        (b"tIME", struct.pack(">H5B", 2001, 2, 3, 4, 5, 6)),
        (b"tEXt", b"Author\0Someone"),
        (b"mkTs", b"safe to copy"),
        (b"mkTS", b"unsafe to copy"),
    ]
    write_png(name, damaged(scene(3, "u2")), 16, 2, chunks, interlaced=True)
    tag(name, *PRINT, "-ThumbnailImage<=small.jpg")


def jpeg(name):
    extra = segment(0xEC, b"[picture info]\r\nTimeDate=981173106\r\n[end]\0")
    save(name, scene(), extra=extra + segment(0xFE, b"first"), comment="second")
    long = f"-XMP-dc:Description={'d' * 70_000}"
    tag(name, *PRINT, long, "-ThumbnailImage<=small.jpg", "-Photoshop:URL=harbour")


def tiff(name):
    pixels = Image.fromarray(damaged(scene()))
    pixels.save(name, compression="tiff_lzw", tiffinfo={65000: "private", 285: "page"})
    tag(name, PRINT[0], "-IFD0:XPosition=1.5", "-Photoshop:URL=harbour")


def raster(name, options):
    tifffile.imwrite("plain.tif", damaged(scene(0, "u2")), metadata=None)
    place = "-a_srs EPSG:32633 -a_ullr 500000 5000000 500320 4999760 -a_nodata 0 -mo SENSOR=radar"
    translate(f"{place} -a_scale 0.1 -a_offset 5 {options}", "plain.tif", name)
    gdalinfo(name, "-stats", "-hist")


def geotiff(name):
    raster(name, "-stats -co COMPRESS=DEFLATE -co PREDICTOR=2 -co TILED=YES")
    run("gdaladdo", "-q", name, 2)


def with_sidecars(name):
    raster(name, "-co PROFILE=BASELINE -co TFW=YES")


def ome_tiff(name):
    metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}, "PhysicalSizeX": 0.25}
    tifffile.imwrite(name, np.moveaxis(damaged(scene(2, "u2")), 2, 0), metadata=metadata)


def webp(name):
    save(name, damaged(scene(4)), lossless=True, exact=True)
    tag(name)
    encoded = Path(name).read_bytes() + b"abcd\2\0\0\0xy"
    Path(name).write_bytes(b"RIFF" + (len(encoded) - 8).to_bytes(4, "little") + encoded[8:])


def bmp(name):
    save(name, damaged(scene()), dpi=(300, 150))


def gif(name):
    Image.fromarray(scene()).quantize(256).save(name, comment=b"Harbour")


def heic(name):
    pillow_heif.from_bytes("RGB", (32, 24), scene().tobytes()).save(name, icc_profile=ICC)
    tag(name)


def exr(name):
    (timecode := OpenEXR.TimeCode()).hours = 10
    header = {
        "timeCode": timecode,
        "owner": "Zoë",
        "pixelAspectRatio": 2.0,
        "chromaticities": (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.31, 0.33),
        "preview": OpenEXR.PreviewImage(2, 2),
    }
    OpenEXR.File(header, {"RGB": damaged(scene(3, "f4"))}).write(name)


def fits_image(name):
    image = fits.PrimaryHDU(damaged(scene(0, "u2")))
    image.header.update(OBJECT="M31", CRVAL1=10.68, BUNIT="adu", HISTORY="flat-fielded")
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.0])])
    fits.HDUList([image, table]).writeto(name, checksum=True)


def flattened(value, path=""):
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {k: v for key, item in items for k, v in flattened(item, f"{path}/{key}").items()}
    return {path: value}


def unexplained(before, after, notes, ignored=STORAGE):
    def is_noted(key):
        return any(re.search(k, key) and re.search(w, str(notes)) for k, w in NOTED.items())

    before, after = DEFAULTS | before, DEFAULTS | after
    return {
        key: (str(before.get(key))[:80], str(after.get(key))[:80])
        for key in before.keys() | after.keys()
        if before.get(key) != after.get(key) and not re.search(ignored, key) and not is_noted(key)
    }


def samples(name):
    if name.endswith(".exr"):
        planes = np.frombuffer(ffmpeg("-i", name, "-f", "rawvideo", "-"), "<f4")
        return np.dstack(list(planes.reshape(3, *HOLE.shape)))
    if name.endswith(".png"):  # GDAL 3.6 swaps the bytes of an interlaced one of 16 bits
        return opencv(name)
    if name.endswith(".heic"):
        return np.array(pillow_heif.open_heif(name), float)
    if name.endswith(".jpg"):  # decoders differ in how they enlarge the colour
        return np.array(Image.open(name), float)
    values = gdal_samples(name, HOLE.shape, "-expand rgb" if name.endswith(".gif") else "")
    return values[::-1] if name.endswith(".fits") else values


@pytest.mark.parametrize(
    ("make", "name", "output"),
    [
        (png, "a.png", "b.png"),
        (jpeg, "a.jpg", "b.png"),
        (tiff, "a.tif", "b.tif"),
        (geotiff, "a.tif", "b.tif"),
        (with_sidecars, "a.tif", "b.tif"),
        (ome_tiff, "a.ome.tif", "b.ome.tif"),
        (webp, "a.webp", "b.webp"),
        (bmp, "a.bmp", "b.bmp"),
        (gif, "a.gif", "b.gif"),
        (heic, "a.heic", "b.png"),
        (exr, "a.exr", "b.exr"),
        (fits_image, "a.fits", "b.fits"),
    ],
)
def test_pictures(complete, make, name, output):
    make(name)
    notes = complete(name, *BOX, "-o", output)["notes"]
    before, after = exiftool(name, output)
    if name.endswith(".tif"):
        before, after = before | flattened(gdalinfo(name)), after | flattened(gdalinfo(output))
    ignored = STORAGE
    if Path(name).suffix != Path(output).suffix:
        ignored += "|" + CONTAINER
    if make is jpeg:
        assert after.pop("PNG:Comment") in ("first\nsecond", "second\nfirst")
        del before["File:Comment"]
    assert len(before) > 15 and unexplained(before, after, notes, ignored) == {}
    old, new = samples(name), samples(output)
    np.testing.assert_array_equal(new[~HOLE], old[~HOLE])
    assert new[HOLE].min() > 0.3 * old.max()


def test_the_comparison_sees_a_loss(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    png("a.png")
    Image.open("a.png").save("b.png")
    lost = unexplained(*exiftool("a.png", "b.png"), [])
    assert {"GPS:GPSLatitude", "PNG:Gamma", "PNG:Interlace", "XMP-dc:Title"} <= set(lost)


def netcdf(name, version):
    with netCDF4.Dataset(name, "w", format=version) as file:
        file.title = "Harbour"
        for axis, size in zip(("lat", "lon"), HOLE.shape, strict=True):
            file.createDimension(axis, size)
            file.createVariable(axis, "f4", axis)[:] = np.arange(size)
        sea = file.createVariable("sea", "i2", ("lat", "lon"), fill_value=-1, zlib=True)
        sea.setncatts({"units": "K", "scale_factor": 0.001, "valid_min": np.int16(0)})
        sea[:] = np.ma.array(scene(0, "f4"), mask=HOLE)


def hdf5(name, _):
    with h5py.File(name, "w") as file:
        file.attrs["title"] = "Harbour"
        file["notes/depths"] = [1, 2, 3]
        sea = file.create_dataset("sea", data=damaged(scene(0, "f4"), np.nan), compression="gzip")
        sea.attrs["units"] = "K"


@pytest.mark.parametrize(
    ("make", "name", "version"),
    [(netcdf, "a.nc", "NETCDF3_CLASSIC"), (netcdf, "a.nc", "NETCDF4"), (hdf5, "a.h5", None)],
)
def test_containers(complete, make, name, version):
    make(name, version)
    record = complete(name, "--variable", "sea", "--layout", "yx")
    before, after = (
        flattened(json.loads(run("gdalmdiminfo", "-detailed", each), parse_constant=str))
        for each in (name, record["output"])
    )
    holes = {f"/arrays/sea/values/{row}/{column}" for row, column in np.argwhere(HOLE)}
    assert set(unexplained(before, after, record["notes"])) == holes


def pnm(name):
    Path(name).write_bytes(b"P5\n# Harbour\n32 24\n255\n" + damaged(scene(0)).tobytes())


def dpx(name):
    save("a.png", damaged(scene(0)))
    ffmpeg("-i", "a.png", name)
    encoded = bytearray(Path(name).read_bytes())
    encoded[260:267] = b"Harbour"  # the project
    Path(name).write_bytes(encoded)


def npy(name):
    np.save(name, damaged(scene(0, ">f4")))


def nifti(name):
    image = nibabel.Nifti1Image(damaged(scene(0, "i2")).T, np.diag([2.0, 3, 4, 1]))
    image.header["descrip"] = b"Harbour"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"more"))
    nibabel.save(image, name)


@pytest.mark.parametrize(
    ("make", "name", "dtype"),
    [(pnm, "a.pgm", "u1"), (dpx, "a.dpx", "u1"), (npy, "a.npy", ">f4"), (nifti, "a.nii", "<i2")],
)
def test_plain_files_differ_only_in_the_bytes_of_the_holes(complete, make, name, dtype):
    make(name)
    output = complete(name, *BOX, *["--layout", "xy"] * (make is nifti))["output"]
    clean = scene(0, dtype)
    before, after = Path(name).read_bytes(), Path(output).read_bytes()
    assert after[: -clean.nbytes] == before[: -clean.nbytes]
    assert_restored(np.frombuffer(after[-clean.nbytes :], dtype).reshape(HOLE.shape), clean)


def test_npz(complete):
    np.savez_compressed("a.npz", sea=damaged(scene(0, "f4")), title="Harbour", depths=[1, 2])
    complete("a.npz", *BOX, "--layout", "yx")
    before, after = (
        {each.filename: (each.compress_type, file.read(each)) for each in file.infolist()}
        for file in map(zipfile.ZipFile, ("a.npz", "a.restored.npz"))
    )
    assert list(after) == list(before)
    assert [key for key in before if before[key] != after[key]] == ["sea.npy"]
    assert_restored(np.load(io.BytesIO(after["sea.npy"][1])), scene(0, "f4"))


@pytest.mark.parametrize("version", [5, 7.3])
def test_mat(complete, version):
    if version == 5:
        others = {"place": {"name": "Harbour"}, "cells": np.array([1, "a"], object)}
        scipy.io.savemat("a.mat", others | {"sea": damaged(scene(0, "i2")), "last": 1j})
    else:
        with h5py.File("a.mat", "w", userblock_size=512) as file:
            file["place/name"], file["sea"] = list(b"Harbour"), damaged(scene(0, "i2")).T
            file["sea"].attrs.update(MATLAB_class=np.bytes_("int16"), MATLAB_global=1)
        with Path("a.mat").open("rb+") as file:
            file.write(b"MATLAB 7.3".ljust(116) + bytes(8) + b"\0\2IM")
    complete("a.mat", *BOX, "--layout", "yx")
    before, after = Path("a.mat").read_bytes(), Path("a.restored.mat").read_bytes()
    start = before.index(damaged(scene(0, "i2")).tobytes("F"))
    end = start + 2 * HOLE.size
    assert after[end:] == before[end:]
    result = np.frombuffer(after[start:end], "<i2").reshape(HOLE.shape, order="F")
    assert_restored(result, scene(0, "i2"))
    assert after[:start] == before[:start]


@pytest.mark.parametrize(("name", "separator"), [("a.csv", ";"), ("a.tsv", "\t")])
def test_tables(complete, name, separator):
    rows = [f'2001-02-{day:02}|"Zoë"|{day * day / 8:.2f}|{day % 3},5' for day in range(1, 13)]
    text = "\r\n".join(["\ufeff# Harbour", "date|name|level|wind", *rows, ""]).replace(".", ",")
    Path(name).write_bytes(text.replace("4,50", "NA").replace("|", separator).encode())
    after = Path(complete(name)["output"]).read_bytes()
    head, tail = map(re.escape, Path(name).read_bytes().split(b"NA"))
    assert re.fullmatch(head + rb"\d,\d\d" + tail, after)
