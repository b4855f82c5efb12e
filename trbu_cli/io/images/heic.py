"""HEIC, through the optional pillow-heif."""

from pathlib import Path

import numpy as np
import pillow_heif

from trbu_cli.io.content import Content, Metadata, Source, picture_content
from trbu_cli.io.images.pillow import save_options
from trbu_cli.io.metadata import exif


def read(source: Source) -> Content:
    with source.path.open("rb") as file:
        image = pillow_heif.open_heif(file, convert_hdr_to_8bit=False)
        width, height = image.size
        source.limits.check((height, width, 3), 8, pixels=height * width)
        pixels = np.array(image)  # the decoder has turned it upright
    metadata = Metadata(
        icc=image.info.get("icc_profile"),
        exif=exif.upright_exif(image.info.get("exif")),
        xmp=exif.upright_xmp(image.info.get("xmp")),
    )
    notes = ["only the file's primary picture is written"] if len(image) > 1 else []
    return picture_content(pixels, metadata=metadata, notes=notes)


def write(content: Content, path: Path) -> None:
    pixels = content.picture()
    mode = ("L", "LA", "RGB", "RGBA")[np.atleast_3d(pixels).shape[2] - 1]
    mode += ";16" if pixels.itemsize == 2 else ""
    samples = pixels.astype(pixels.dtype.newbyteorder("<")).tobytes()
    with path.open("wb") as file:
        options = save_options(content.metadata)
        pillow_heif.encode(mode, pixels.shape[1::-1], samples, file, quality=95, **options)
