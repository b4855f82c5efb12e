"""What metadata must lose with the holes (thumbnails), and what it must keep (IPTC, EXIF)."""

import base64
import io
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pictures import BOX, assert_camera_exif, camera_exif, damaged, save, scene, with_thumbnail
from PIL import Image, IptcImagePlugin, PngImagePlugin

CAPTION = b"\x1c\x02\x78\0\x07Harbour\x1c\x02\x50\0\x02AB"  # of odd length


def small_jpeg():
    save(buffer := io.BytesIO(), damaged(scene()), format="JPEG")
    return buffer.getvalue()


THUMBNAIL = small_jpeg()
TELLTALE = THUMBNAIL[-60:-10]
XMP = b"<x><dc:title>Harbour</dc:title><xmp:Thumbnails>%s</xmp:Thumbnails></x>" % base64.b64encode(
    THUMBNAIL
)
XMP_WITHOUT = b"<x><dc:title>Harbour</dc:title></x>"


def resource(code, body, name=b"\0\0"):
    return b"8BIM" + code.to_bytes(2) + name + len(body).to_bytes(4) + body + bytes(len(body) % 2)


def dump(data):
    return f"\nprofile\n{len(data):8}\n{data.hex()}\n"


def undump(text):
    return bytes.fromhex(text.split("\n", 3)[3])


@pytest.mark.parametrize("orientation", [1, 6])
@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp", "heic"])
@pytest.mark.parametrize("origin", ["png", "jpg", "webp"])
def test_no_thumbnail_shows_the_holes(complete, origin, target, orientation):
    maker_note = {34665: {36867: "2001:02:03 04:05:06", 37500: b"Maker" + THUMBNAIL + b"Lens"}}
    exif = with_thumbnail(camera_exif(orientation, maker_note), THUMBNAIL)
    texts = PngImagePlugin.PngInfo()
    texts.add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    save(f"a.{origin}", scene(), exif=exif, xmp=XMP, pnginfo=texts)
    assert Path(f"a.{origin}").read_bytes().count(TELLTALE) == 2
    complete(f"a.{origin}", *BOX, "-o", f"b.{target}")
    written = Path(f"b.{target}").read_bytes()
    assert TELLTALE not in written and XMP_WITHOUT in written
    assert b"2001:02:03 04:05:06" in written
    assert b"Maker" + bytes(len(THUMBNAIL)) + b"Lens" in written
    if target in ("png", "jpg", "webp"):
        assert not Image.open(f"b.{target}").getexif().get_ifd(-1)  # the thumbnail's directory


def test_an_uncompressed_thumbnail_goes_too(complete):
    strip = damaged(scene()).tobytes()
    save("a.jpg", scene(), exif=with_thumbnail(camera_exif(), strip, tags=(273, 279)))
    complete("a.jpg", *BOX, "-o", "b.jpg")
    assert strip in Path("a.jpg").read_bytes() and strip[:40] not in Path("b.jpg").read_bytes()
    assert_camera_exif(Image.open("b.jpg"))


def test_thumbnails_in_the_hex_dumps_of_a_png(complete):
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Raw profile type exif", dump(with_thumbnail(camera_exif(), THUMBNAIL)), True)
    texts.add_text(
        "Raw profile type 8bim", dump(resource(1036, THUMBNAIL) + resource(1028, CAPTION))
    )
    save("a.png", scene(), pnginfo=texts)
    for name in ("b.png", "b.jpg"):
        complete("a.png", *BOX, "-o", name)
        assert_camera_exif(Image.open(name))
    after = Image.open("b.png").text
    assert TELLTALE not in undump(after["Raw profile type exif"])
    assert undump(after["Raw profile type 8bim"]) == resource(1028, CAPTION)
    assert IptcImagePlugin.getiptcinfo(Image.open("b.jpg"))[2, 120] == b"Harbour"


def test_thumbnails_in_the_tags_of_a_tiff(complete):
    kept = resource(1005, b"odd", name=b"\2ab\0"), resource(1028, CAPTION)
    blocks = kept[0] + resource(1036, THUMBNAIL) + kept[1]
    tags = [(700, 1, len(XMP), XMP), (34377, 1, len(blocks), blocks)]
    tifffile.imwrite("a.tif", scene(), extratags=tags)
    complete("a.tif", *BOX)
    after = Image.open("a.restored.tif").tag_v2
    assert (after[700], after[34377]) == (XMP_WITHOUT, b"".join(kept))


def test_iptc_travels_through_jpeg_png_and_tiff(complete):
    body = b"Photoshop 3.0\0" + resource(1036, THUMBNAIL) + resource(1028, CAPTION)
    save("a.jpg", scene(), extra=b"\xff\xed" + (len(body) + 2).to_bytes(2) + body)
    for origin, target in (("a.jpg", "b.png"), ("b.png", "c.tif"), ("c.tif", "d.jpg")):
        assert "not kept" not in str(complete(origin, *BOX, "-o", target)["notes"])
    assert undump(Image.open("b.png").text["Raw profile type iptc"]) == resource(1028, CAPTION)
    for name in ("c.tif", "d.jpg"):
        assert IptcImagePlugin.getiptcinfo(Image.open(name)) == {
            (2, 120): b"Harbour",
            (2, 80): b"AB",
        }
        assert TELLTALE not in Path(name).read_bytes()
    assert "IPTC" in str(complete("a.jpg", *BOX, "-o", "e.webp")["notes"])


def test_exif_in_a_big_endian_bigtiff(complete):
    tifffile.imwrite("a.tif", scene(), bigtiff=True, byteorder=">", extratags=[(34664, 4, 1, 0)])
    with tifffile.TiffFile("a.tif") as tiff:
        entry = tiff.pages[0].tags[34664].offset
    with Path("a.tif").open("rb+") as file:
        end = file.seek(0, io.SEEK_END)
        file.write(struct.pack(">QHHQH6xHHQQQ", 2, 34855, 3, 1, 400, 36867, 2, 20, end + 56, 0))
        file.write(b"2001:02:03 04:05:06\0")
        file.seek(entry)
        file.write(struct.pack(">HHQQ", 34665, 16, 1, end))
    complete("a.tif", *BOX)
    with tifffile.TiffFile("a.restored.tif") as tiff:
        assert (tiff.is_bigtiff, tiff.byteorder) == (True, ">")
        assert tiff.pages[0].tags[34665].value == {
            "ISOSpeedRatings": 400,
            "DateTimeOriginal": "2001:02:03 04:05:06",
        }
    complete("a.tif", *BOX, "-o", "b.png")
    assert Image.open("b.png").getexif().get_ifd(34665)[34855] == 400


def test_a_png_whose_one_frame_is_not_its_picture_is_an_animation(refused):
    frame = Image.fromarray(np.flipud(scene()))
    save("a.png", scene(), save_all=True, default_image=True, append_images=[frame])
    assert "animation" in refused(3, "a.png", *BOX)
