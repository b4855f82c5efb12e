"""JPEG, WebP, BMP and GIF: the formats of at most 8 bits, through Pillow."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, JpegImagePlugin

from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array
from trbu_cli.io.content import Content, Metadata, Palette, Source, picture_content
from trbu_cli.io.metadata import exif, photoshop

ANIMATED = "it is an animation: convert it to .mkv, or to a folder of pictures for --frames"

# Real scans pass Pillow's limit; `Limits` takes its place.
Image.MAX_IMAGE_PIXELS = None

_APP13 = b"\xff\xed"
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "BMP": {},
    "GIF": {"optimize": False},
}


def read(source: Source) -> Content:
    with Image.open(source.path, formats=list(_SAVE_OPTIONS)) as image:
        shape = (image.height, image.width, len(image.getbands()))
        source.limits.check(shape, 3.5, pixels=image.height * image.width)
        # The further frames of an MPO are previews and depth maps.
        if image.format != "MPO" and getattr(image, "is_animated", False):
            raise InputError(ANIMATED)
        stored = np.array(image)
        orientation = exif.orientation_of(image)
        details: dict[str, Any] = {"metadata": metadata_of(image, orientation)}
        if getattr(image, "n_frames", 1) > 1:
            details["notes"] = ["only the file's primary picture is written"]
        if image.mode == "CMYK":
            details["colour_space"] = "CMYK"
        colours = _colours(image)
        if colours is not None:
            indices = (stored != 0).view(np.uint8) if image.mode == "1" else stored
            details["palette"] = Palette(colours, indices)
            details["rewrite"] = _indexed_writer(image, indices)
            stored = colours[indices]
        return picture_content(exif.upright(stored, orientation), **details)


def is_cmyk_jpeg(path: Path) -> bool:
    """From the header alone, so that an output can be named before the picture is read."""
    with (
        suppress(Exception),  # reading it will say why
        warnings.catch_warnings(action="ignore"),
        JpegImagePlugin.JpegImageFile(path) as image,
    ):
        return image.mode == "CMYK"
    return False


def metadata_of(image: Image.Image, orientation: int) -> Metadata:
    info = image.info
    dpi = tuple(float(value) for value in info.get("dpi", (0, 0)))
    across, down = dpi[::-1] if orientation in (5, 6, 7, 8) else dpi
    comment = info.get("comment")
    return Metadata(
        icc=info.get("icc_profile") or None,
        exif=exif.upright_exif(info.get("exif")),
        xmp=exif.upright_xmp(info.get("xmp")),
        iptc=info.get("photoshop", {}).get(photoshop.IPTC),
        dpi=(across, down) if across > 0 and down > 0 else None,
        text={"Comment": comment.decode(errors="replace")} if isinstance(comment, bytes) else {},
    )


def save_options(metadata: Metadata) -> dict[str, Any]:
    options = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
        "comment": metadata.text.get("Comment"),
    }
    return {name: value for name, value in options.items() if value}


def _colours(image: Image.Image) -> Array | None:
    if image.mode == "1":
        return Palette.grey_levels(1)
    transparent = image.info.get("transparency")
    if image.mode != "P" and transparent is None:
        return None
    listed = image.getpalette("RGB") or np.repeat(Palette.grey_levels(8), 3).tolist()
    colours = np.zeros((256, 4), np.uint8)
    colours[: len(listed) // 3, :3] = np.reshape(listed, (-1, 3))
    if transparent is None:
        return colours[:, :3]
    colours[:, 3] = np.where(np.arange(256) == transparent, 0, 255)
    return colours


def _indexed_writer(image: Image.Image, indices: Array) -> Callable[[Path], None]:
    palette, kind, bilevel = image.getpalette(), image.format or "", image.mode == "1"
    kept = {key: image.info[key] for key in ("transparency", "dpi", "comment") if key in image.info}

    def rewrite(path: Path) -> None:
        result = Image.fromarray(indices != 0 if bilevel else indices)
        if palette:
            result.putpalette(palette)
        result.save(path, kind, **kept, **_SAVE_OPTIONS[kind])

    return rewrite


def _write(kind: str, content: Content, path: Path, **more: Any) -> None:
    pixels = np.ascontiguousarray(content.picture())
    if content.colour_space == "CMYK":
        image = Image.frombytes("CMYK", pixels.shape[1::-1], pixels.tobytes())
    else:
        image = Image.fromarray(pixels)
    image.save(path, kind, **save_options(content.metadata), **_SAVE_OPTIONS[kind], **more)


write_webp = partial(_write, "WEBP")
write_gif = partial(_write, "GIF")


def write_jpeg(content: Content, path: Path) -> None:
    segment = b""
    if content.metadata.iptc:
        body = photoshop.JPEG_PREFIX + photoshop.wrap_iptc(content.metadata.iptc)
        segment = _APP13 + (len(body) + 2).to_bytes(2) + body
    _write("JPEG", content, path, extra=segment)


def write_bmp(content: Content, path: Path) -> None:
    pixels = content.picture()
    if pixels.shape[2:] != (4,):
        _write("BMP", content, path)
        return
    # Pillow writes alpha under a header that tells readers to ignore it.
    import imagecodecs

    across, _ = content.metadata.dpi or (96, 96)
    ppm = round(across / 0.0254)
    path.write_bytes(imagecodecs.bmp_encode(np.ascontiguousarray(pixels), ppm=ppm))
