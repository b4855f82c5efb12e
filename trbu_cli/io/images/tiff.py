"""Reading TIFF: which pages are the picture, and what their samples mean."""

import math
import struct
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array
from trbu_cli.io.content import Content, Metadata, Palette, Source, require_real, truncated
from trbu_cli.io.images import tiff_writer
from trbu_cli.io.images.tiff_writer import IPTC, LOSSLESS, PHOTOSHOP_LAYERS, XMP, stored_bytes
from trbu_cli.io.metadata import exif

_NODATA = 42113
_GEO_TAGS = (33550, 33922, 34264, 34735)
_COLOUR_SPACES: dict[int, Any] = {
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.CIELAB: "Lab",
    PHOTOMETRIC.ICCLAB: "Lab",
    PHOTOMETRIC.YCBCR: "YCbCr",
}


def read(source: Source) -> Content:
    with source.path.open("rb") as file, tifffile.TiffFile(file) as tiff:
        pages: list[Any] = [page.aspage() for page in tiff.pages]
        chosen = _picture_pages(pages)
        main, series = chosen[0], tiff.series[0]
        # ImageJ describes only the first page of a very large stack.
        one_header = series.is_truncated and len(pages) == 1
        count = series.size // main.size if one_header else len(chosen)
        pixels = main.imagelength * main.imagewidth
        entry_bytes = main.dtype.itemsize * (4 if main.colormap is not None else 1)
        source.limits.check((count, *main.shape), entry_bytes, pixels=pixels)
        _check_not_truncated(tiff, pages)
        if (tiff.imagej_metadata or {}).get("images", 1) > count * main.samplesperpixel:
            raise truncated()
        stored = np.empty((count, *main.shape), main.dtype)
        if one_header:
            stored[...] = series.asarray().reshape(stored.shape)
        else:
            for page, plane in zip(chosen, stored, strict=True):
                page.asarray(out=plane)
        samples, layout = _arrange(stored, main, series, is_shaped=tiff.is_shaped)
        orientation = int(main.tags.valueof(exif.ORIENTATION, 1))
        content = Content(
            data=exif.upright(samples, orientation, layout),
            layout=layout,
            last_channel=_last_channel(main),
            colour_space=_COLOUR_SPACES.get(tiff_writer.decoded_photometric(main), "plain"),
            nodata=_nodata(main),
            metadata=_metadata(main, file, orientation),
            own_format_only=_own_format_only(main),
            notes=_notes(pages, chosen),
        )
        toggle = _interpret(content, main, is_shaped=tiff.is_shaped)
        numbers = [pages.index(page) for page in chosen]

    def rewrite(path: Path) -> None:
        toggle()
        try:
            planes = [stored] if one_header else list(stored)
            tiff_writer.rewrite_pages(source.path, dict(zip(numbers, planes, strict=True)), path)
        finally:
            toggle()

    content.rewrite = rewrite
    return content


def _picture_pages(pages: list[Any]) -> list[Any]:
    """The largest page and all that are like it."""
    if not pages:
        raise truncated()
    full = [page for page in pages if not page.is_reduced]
    if not full and not pages[0].subifds:
        full = pages
    main = max(full, key=lambda page: page.imagelength * page.imagewidth, default=None)
    if main is None or main.photometric == PHOTOMETRIC.CFA:
        raise InputError("it is a camera's raw file: develop it to a TIFF first")
    if main.dtype is None or main.photometric not in list(PHOTOMETRIC):
        raise InputError("its sample format is unknown: save it with 8, 16 or 32 bits")
    require_real(main.dtype)
    return [
        page
        for page in full
        if (page.shape, page.dtype, page.photometric) == (main.shape, main.dtype, main.photometric)
        and (page.colormap is None or np.array_equal(page.colormap, main.colormap))
    ]


def _check_not_truncated(tiff: Any, pages: list[Any]) -> None:
    """tifffile only logs a chain of pages that breaks off."""
    handle = tiff.filehandle
    handle.seek(pages[-1].offset)
    (tags,) = struct.unpack(tiff.tiff.tagnoformat, handle.read(tiff.tiff.tagnosize))
    handle.seek(tags * tiff.tiff.tagsize, 1)
    if handle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise truncated()
    for page in pages:
        ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        if max(ends, default=math.inf) > handle.size:
            raise truncated()


def _arrange(stored: Array, main: Any, series: Any, *, is_shaped: bool) -> tuple[Array, str]:
    """A view of the stacked pages, and its layout."""
    layout = main.axes.translate(str.maketrans("ZYXS", "tyxc"))
    if len(stored) == 1:
        return stored[0], layout
    if "t" in layout:
        raise InputError("it holds several volumes: save each to a file of its own")
    if layout == "yx" and series.size == stored.size:
        # tifffile saves a (rows, columns, bands) array as one narrow page a row.
        if is_shaped and series.ndim == 3 and 2 * stored.shape[2] < min(stored.shape[:2]):
            return stored, "yxc"
        outer = series.axes[:-2]
        if outer == "C":
            return stored, "cyx"
        if outer.endswith("C"):
            return stored.reshape(-1, *series.shape[-3:]), "tcyx"
        if outer.startswith("C"):
            return stored.reshape(series.shape[0], -1, *main.shape), "ctyx"
    return stored, "t" + layout


def _interpret(content: Content, main: Any, *, is_shaped: bool) -> Callable[[], None]:
    """Apply the palette or photometric inversion. Returns a function that toggles the latter."""
    samples, bits = content.data, main.bitspersample
    # tifffile labels every boolean array min-is-white, though its author means true by 1.
    inverted = main.photometric == PHOTOMETRIC.MINISWHITE and not (is_shaped and bits == 1)
    colours = None
    if main.photometric == PHOTOMETRIC.PALETTE and main.samplesperpixel == 1:
        colours = (main.colormap.T >> (8 if main.colormap.max() > 255 else 0)).astype(np.uint8)
        content.layout = f"{content.layout}c"
    elif main.samplesperpixel == 1 and bits < 8:
        colours = Palette.grey_levels(bits)[:: -1 if inverted else 1]
    if colours is not None:
        indices = samples.view(np.uint8) if samples.dtype == bool else samples
        content.palette, content.data = Palette(colours, indices), colours[indices]
        if content.nodata is not None:
            is_nodata = indices == content.nodata
            content.missing = is_nodata[..., None] if colours.ndim == 2 else is_nodata
            content.nodata = None
        return lambda: None
    flipped, flips = samples, 0
    if samples.dtype.kind == "u" and isinstance(bits, int):
        content.ceiling = (1 << bits) - 1 if bits < 8 * samples.itemsize else None
        if inverted and content.nodata is None:
            flips = (1 << bits) - 1
            flipped = samples[content.channels(slice(1))] if main.extrasamples else samples
        elif main.photometric == PHOTOMETRIC.CIELAB:  # a* and b* are signed
            flipped, flips = samples[content.channels(slice(1, 3))], 1 << bits - 1

    def toggle() -> None:
        if flips:
            np.bitwise_xor(flipped, flips, out=flipped)

    toggle()
    return toggle


def _last_channel(page: Any) -> Any:
    if page.extrasamples and page.extrasamples[-1] != tifffile.EXTRASAMPLE.UNSPECIFIED:
        return "alpha"
    is_rgbx = page.photometric == PHOTOMETRIC.RGB and page.samplesperpixel == 4
    return "extra" if is_rgbx else "colour"


def _own_format_only(page: Any) -> list[str]:
    names = ["the GeoTIFF tags"] if any(code in page.tags for code in _GEO_TAGS) else []
    if tifffile.EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        names.append("the mark that alpha is premultiplied")
    return names


def _nodata(page: Any) -> float | None:
    # Not page.nodata, which is 0 where the tag is absent.
    text = str(page.tags.valueof(_NODATA, "")).replace(",", ".")
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return None


def _metadata(page: Any, file: Any, orientation: int) -> Metadata:
    dpi = None
    if page.resolutionunit != tifffile.RESUNIT.NONE and "XResolution" in page.tags:
        dpi = page.get_resolution(tifffile.RESUNIT.INCH)[:: -1 if orientation > 4 else 1]
    directories = exif.read_directories(file, page.offset)
    if page.is_shaped and directories:  # tifffile's note of the shape, and its own name
        for code in (270, 305):
            directories[0].pop(code, None)
    xmp = page.tags.valueof(XMP)
    return Metadata(
        icc=page.iccprofile if isinstance(page.iccprofile, bytes) else None,
        exif=exif.pack(directories),
        xmp=exif.upright_xmp(xmp) if isinstance(xmp, bytes | str) else None,
        iptc=stored_bytes(page.tags[IPTC]) if IPTC in page.tags else None,
        dpi=dpi if dpi and min(dpi) > 0 else None,
    )


def _notes(pages: list[Any], chosen: list[Any]) -> list[str]:
    notes = []
    others = [page for page in pages if page not in chosen]
    if any(page.is_reduced for page in others) or chosen[0].subifds:
        notes.append("thumbnails and overviews are left out, as they would still show the holes")
    if PHOTOSHOP_LAYERS in chosen[0].tags:
        notes.append("Photoshop's layers are left out, as they would still show the holes")
    if unlike := sum(not page.is_reduced for page in others):
        notes.append(f"{unlike} page(s) of another size or type are not filled")
    if chosen[0].compression not in LOSSLESS:
        notes.append("its compression is replaced by Deflate, which keeps known pixels exact")
    return notes
