"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import shutil
import zipfile
from copy import copy
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from trbu_cli.core.model import Array
from trbu_cli.io.content import Content, Source, require_real


def read_npy(source: Source) -> Content:
    with source.path.open("rb") as file:
        return Content(data=_load(file, source))


def write_npy(content: Content, path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, content.data, allow_pickle=False)


def read_npz(source: Source) -> Content:
    with zipfile.ZipFile(source.path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _header(file)
        numeric = {name: shape for name, (shape, dtype) in headers.items() if dtype.kind in "biufc"}
        name = source.choose(numeric)
        with archive.open(f"{name}.npy") as file:
            data = _load(file, source)

    def rewrite(path: Path) -> None:
        with zipfile.ZipFile(source.path) as old, zipfile.ZipFile(path, "w") as new:
            for member in old.infolist():
                with old.open(member) as kept, new.open(copy(member), "w", force_zip64=True) as out:
                    if member.filename == f"{name}.npy":
                        np.save(out, data, allow_pickle=False)
                    else:
                        shutil.copyfileobj(kept, out)

    others = ["the other variables"] if len(headers) > 1 else []
    return Content(data=data, variable=name, rewrite=rewrite, own_format_only=others)


def write_npz(content: Content, path: Path) -> None:
    member = f"{content.variable or 'data'}.npy"
    with zipfile.ZipFile(path, "w") as archive, archive.open(member, "w", force_zip64=True) as file:
        np.save(file, content.data, allow_pickle=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy_format.read_magic(file) == (1, 0)
    read = npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _load(file: IO[bytes], source: Source) -> Array:
    shape, dtype = _header(file)
    require_real(dtype)
    source.limits.check(shape, dtype.itemsize)
    file.seek(0)
    return npy_format.read_array(file, allow_pickle=False)
