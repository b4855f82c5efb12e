"""TIFF pages that are compressed with LERC, whose own mask holds NaN and alpha.

tifffile ignores that mask, and libtiff refuses the empty tiles of a sparse file.
"""

from typing import Any

import imagecodecs
import numpy as np

from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array


def decode(page: Any) -> Array:
    samples = np.full(page.shaped, page.nodata, page.dtype)
    for blob, index in page.parent.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if blob:
            _, (plane, depth, top, left, _), (_, rows, columns, _) = page.decode(None, index)
            place = samples[plane, depth, top : top + rows, left : left + columns]
            place[...] = _decode_segment(blob, page)[: len(place), : place.shape[1]]
    return samples.reshape(page.shape)


def _decode_segment(blob: bytes, page: Any) -> Array:
    """As (rows, columns, channels)."""
    values, valid = imagecodecs.lerc_decode(blob, masks=True)
    if page.parent.byteorder == ">":  # libtiff swaps the bytes before it encodes
        values = values.byteswap()
    if valid is not None and valid.ndim == 3:  # each band has a mask of its own
        values, valid = np.moveaxis(values, 0, 2), np.moveaxis(valid, 0, 2)
    values = np.atleast_3d(values)
    valid = np.ones_like(values[..., :1], bool) if valid is None else np.atleast_3d(valid)
    if values.shape[2] == page.shaped[4] - 1 and values.dtype == np.uint8:
        return np.dstack([values * valid, valid * np.uint8(255)])
    if values.dtype.kind == "f":
        # Where only some of a pixel's bands are NaN, the encoder stores the lowest number.
        if values.shape[2] > 1 and page.nodata != (lowest := np.finfo(values.dtype).min):
            valid = valid & (values != lowest)
        return np.where(valid, values, np.nan)
    if not valid.all():
        raise InputError("its LERC integers have voids: convert it with gdal_translate -a_nodata")
    return np.asarray(values)
