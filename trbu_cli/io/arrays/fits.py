"""FITS, through the optional astropy. One image is filled; the other extensions are copied."""

import gzip
import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content, Source, truncated
from trbu_cli.io.formats import GZIP

_SCALING = ("BSCALE", "BZERO", "BLANK")


def read(source: Source) -> Content:
    with _open(source.path) as units:
        _check_not_truncated(units, source)
        images: dict[str, int] = {}
        for number, unit in enumerate(units):
            if unit.is_image and unit.shape:
                by_number = not unit.name or unit.name in images or source.variable == str(number)
                images[str(number) if by_number else unit.name] = number
        # By custom the first image is the science frame; errors and flags follow it.
        offered = list(images) if source.variable else list(images)[:1]
        name = source.choose({name: units[images[name]].shape for name in offered})
        number, unit = images[name], units[images[name]]
        scale, zero, blank = (unit.header.get(key) for key in _SCALING)
        entry_bytes = 20 if scale not in (None, 1) else abs(unit.header["BITPIX"]) / 4
        source.limits.check(unit.shape, entry_bytes, pixels=math.prod(unit.shape[-2:]))
        notes = [f"filled the image {name}: --variable chooses another"] if len(images) > 1 else []
        if isinstance(unit, fits.CompImageHDU):
            notes.append("the image is written uncompressed, which keeps its values exact")
        shape, stored = unit.shape, np.array(unit.data)
    # Radio maps carry leading axes of length 1.
    while stored.ndim > 2 and len(stored) == 1:
        stored = stored[0]
    blank = blank if stored.dtype.kind != "f" else None
    scaling = _Scaling(stored, scale or 1, zero or 0, blank)
    cube = "cyx" if len(stored) <= 4 else "tyx"
    return Content(
        data=scaling.physical,
        layout={2: "yx", 3: cube}.get(stored.ndim),
        rewrite=lambda path: _rewrite(source.path, number, stored.reshape(shape), path),
        snap=scaling.store,
        missing=None if blank is None else stored == blank,
        own_format_only=["the FITS header"],
        notes=notes,
    )


def write(content: Content, path: Path) -> None:
    data = content.data
    if content.layout:
        data = content.arranged("".join(axis for axis in "tcyx" if axis in content.layout))
    with path.open("wb") as file:
        fits.PrimaryHDU(np.ascontiguousarray(data)).writeto(file)


class _Scaling:
    """Physical values for the solver, while known entries keep their stored bits."""

    def __init__(self, stored: Array, scale: float, zero: float, blank: int | None) -> None:
        self.stored, self.scale, self.zero, self.blank = stored, scale, zero, blank
        # FITS stores an unsigned type (or a signed byte) as an offset of half the range.
        half = 1 << 8 * stored.itemsize - 1
        self.flips_sign = scale == 1 and zero == {"i": half, "u": -half}.get(stored.dtype.kind)
        if self.flips_sign:
            self.physical = _flip_sign(stored)
        elif (scale, zero) == (1, 0):
            self.physical = stored
        else:
            self.physical = stored.astype(np.float64) * scale + zero

    def store(self, missing: Booleans) -> None:
        values = self.physical[missing]
        if self.flips_sign:
            values = _flip_sign(values)
        elif self.physical is not self.stored:
            values = (values - self.zero) / self.scale
            if self.stored.dtype.kind != "f":
                bounds = np.iinfo(self.stored.dtype)
                values = np.clip(np.rint(values), bounds.min, bounds.max)
        if self.blank is not None:
            values[values == self.blank] = self.blank + (1 if self.blank <= 0 else -1)
        self.stored[missing] = values
        kept = _Scaling(self.stored[missing], self.scale, self.zero, None)
        self.physical[missing] = kept.physical


def _flip_sign(values: Array) -> Array:
    size = values.itemsize
    flipped: Array = values.astype(f"u{size}") ^ (1 << 8 * size - 1)
    return flipped.view(f"i{size}") if values.dtype.kind == "u" else flipped


def _decompressed(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        is_gzip = file.read(len(GZIP)) == GZIP
    return gzip.open(path) if is_gzip else path.open("rb")


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    options = {"do_not_scale_image_data": True, "memmap": False, "lazy_load_hdus": False}
    with _decompressed(path) as file, fits.open(file, **options) as units:
        yield units


def _check_not_truncated(units: Any, source: Source) -> None:
    last = units[-1]
    place = last.fileinfo()
    padded_end = place["datLoc"] + place["datSpan"]
    with _decompressed(source.path) as file:
        file.seek(padded_end)
        has_partial_header, size = file.read(8) == b"XTENSION", file.seek(0, io.SEEK_END)
    # Some cameras leave out the padding of the last block.
    if size < (padded_end if isinstance(last, fits.CompImageHDU) else place["datLoc"] + last.size):
        shape = getattr(last, "shape", None) or (1,)
        source.limits.check(shape, 0, pixels=math.prod(shape[-2:]))
        raise truncated()
    if has_partial_header:
        raise truncated()


def _rewrite(original: Path, number: int, stored: Array, path: Path) -> None:
    with _open(original) as units, path.open("wb") as target:
        header = units[number].header.copy()
        if isinstance(units[number], fits.CompImageHDU):
            units[number] = fits.ImageHDU(stored, header, do_not_scale_image_data=True)
            units[number].header.update({key: header[key] for key in _SCALING if key in header})
        else:
            units[number].data[...] = stored
        if "CHECKSUM" in header or "DATASUM" in header:
            units[number].add_checksum()
        units.writeto(target, output_verify="ignore")
