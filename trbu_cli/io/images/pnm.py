"""PBM, PGM and PPM. Read here, as Pillow rescales the samples and cuts 16-bit colour to 8."""

import math
import re
from pathlib import Path

import numpy as np

from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array
from trbu_cli.io.content import Content, Palette, Source, picture_content, truncated
from trbu_cli.io.images.sidecars import with_sidecars

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d++)"
_HEADER = re.compile(rb"(?:P[14]" + _NUMBER * 2 + rb"|P[2356]" + _NUMBER * 3 + rb")\s")
_LONGEST_HEADER = 1 << 16


def read(source: Source) -> Content:
    with source.path.open("rb") as file:
        match = _HEADER.match(file.read(_LONGEST_HEADER))
        if match is None:
            raise InputError("its header is damaged: copy or export it again")
        header, kind = match[0], int(match[0][1:2])
        width, height, *rest = (int(number) for number in match.groups() if number)
        ceiling = rest[0] if rest else 1
        if not 0 < ceiling < 1 << 16:
            raise InputError(f"its largest value is given as {ceiling}: export it again")
        shape = (height, width, 3) if kind in (3, 6) else (height, width)
        source.limits.check(shape, 16 if kind <= 3 else 4, pixels=height * width)
        file.seek(len(header))
        samples = _decode(file.read(), kind, shape, ceiling)

    def rewrite(path: Path) -> None:
        _save(header, 1 - samples if kind in (1, 4) else samples, path)

    if kind in (1, 4):
        samples = 1 - samples  # in a PBM, 1 is black
        palette = Palette(Palette.grey_levels(1), samples)
        content = picture_content(palette.colours[samples], palette=palette, rewrite=rewrite)
    else:
        top = None if ceiling in (255, 65535) else ceiling
        content = picture_content(samples, ceiling=top, rewrite=rewrite)
    return with_sidecars(content, source.path)


def write(content: Content, path: Path) -> None:
    pixels = content.picture()
    height, width = pixels.shape[:2]
    ceiling = content.ceiling or np.iinfo(pixels.dtype).max
    _save(f"P{3 + pixels.ndim}\n{width} {height}\n{ceiling}\n".encode(), pixels, path)


def _decode(body: bytes, kind: int, shape: tuple[int, ...], ceiling: int) -> Array:
    dtype = np.dtype(">u2" if ceiling > 255 else "u1")
    stored_shape = (shape[0], -(-shape[1] // 8)) if kind == 4 else shape
    values: Array
    if kind > 3:
        values = np.frombuffer(body, dtype, len(body) // dtype.itemsize)
    elif kind == 1:
        values = np.frombuffer(re.sub(rb"#.*|\s", b"", body), np.uint8) - ord("0")
    else:
        values = np.fromstring(re.sub(rb"#.*", b"", body), np.int64, sep=" ")
    if values.size < math.prod(stored_shape):
        raise truncated()
    values = values[: math.prod(stored_shape)].reshape(stored_shape)
    if kind == 4:
        return np.unpackbits(values, axis=1, count=shape[1])
    if values.min() < 0 or values.max() > ceiling:
        raise InputError(f"it has samples outside its stated range 0..{ceiling}: export it again")
    return values.astype(dtype.newbyteorder("="))


def _save(header: bytes, samples: Array, path: Path) -> None:
    kind = int(header[1:2])
    with path.open("wb") as file:
        file.write(header)
        if kind <= 3:
            np.savetxt(file, samples.reshape(len(samples), -1), fmt="%d")
            return
        for row in np.packbits(samples, axis=1) if kind == 4 else samples:
            file.write(row.astype(row.dtype.newbyteorder(">")).tobytes())
