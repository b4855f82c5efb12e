"""MATLAB's .mat: version 5 through SciPy, and 7.3 (HDF5) through h5py."""

import io
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from trbu_cli.core.model import Array
from trbu_cli.io.content import Content, Source, require_real, truncated

_HEADER_BYTES = 128
_OBJECTS_OFFSET = slice(116, 124)  # where strings, tables and dates keep their contents
_COMPRESSED = 15
_DTYPES = {"double": "f8", "single": "f4", "logical": "?"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read(source: Source) -> Content:
    with source.path.open("rb") as file:
        major, _ = scipy.io.matlab.matfile_version(file)
    return _read_hdf5(source) if major == 2 else _read_version_5(source)


def write(content: Content, path: Path) -> None:
    valid = re.fullmatch(r"[A-Za-z]\w{0,62}", content.variable or "", re.ASCII)
    path.write_bytes(_encode(valid[0] if valid else "data", content.data, compress=False))


def _read_version_5(source: Source) -> Content:
    with source.path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order: Any = "little" if header.endswith(b"IM") else "big"
        spans, size = [], source.path.stat().st_size
        while (start := file.tell()) < size:
            kind, length = (int.from_bytes(file.read(4), order) for _ in range(2))
            if file.seek(start + 8 + length) > size:
                raise truncated()
            spans.append((start, file.tell(), kind == _COMPRESSED))
        listed = [_identify(file, header, start, end) for start, end, _ in spans]
        arrays = {n: (shape, c) for n, shape, c in listed if c in _DTYPES and n[:1].isalpha()}
        name = source.choose({name: shape for name, (shape, _) in arrays.items()})
        shape, matlab_class = arrays[name]
        dtype = np.dtype(_DTYPES[matlab_class])
        source.limits.check(shape, 2 * dtype.itemsize)
        start, end, compressed = spans[[entry[0] for entry in listed].index(name)]
        file.seek(start)
        loaded = scipy.io.loadmat(io.BytesIO(header + file.read(end - start)))[name]
    require_real(loaded.dtype)
    # MATLAB stores whole-numbered doubles as integers.
    data = np.array(loaded.toarray() if hasattr(loaded, "toarray") else loaded, dtype)

    def rewrite(path: Path) -> None:
        """The other variables are copied byte for byte: SciPy cannot write all of them back."""
        fresh = _encode(name, data, compress=compressed)[_HEADER_BYTES:]
        new_header = bytearray(header)
        objects = int.from_bytes(header[_OBJECTS_OFFSET], order)
        if end <= objects < size:
            new_header[_OBJECTS_OFFSET] = (objects + len(fresh) - (end - start)).to_bytes(8, order)
        with source.path.open("rb") as old, path.open("wb") as new:
            old.seek(_HEADER_BYTES)
            new.writelines([new_header, old.read(start - _HEADER_BYTES), fresh])
            old.seek(end)
            shutil.copyfileobj(old, new)

    return Content(
        data=data,
        variable=name,
        rewrite=rewrite if order == sys.byteorder else None,
        own_format_only=["the other variables"] if len(spans) > 1 else [],
    )


def _identify(file: Any, header: bytes, start: int, end: int) -> tuple[str, tuple[int, ...], str]:
    """A variable's name, shape and class. One at a time, as SciPy fails on MATLAB's objects."""
    file.seek(start)
    try:
        name, shape, matlab_class = scipy.io.whosmat(
            io.BytesIO(header + file.read(min(end - start, 1 << 20)))
        )[0]
    except TypeError:
        return "", (), "object"
    return name, shape, matlab_class


def _encode(name: str, data: Array, *, compress: bool) -> bytes:
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {name: data}, do_compression=compress)
    return buffer.getvalue()


def _read_hdf5(source: Source) -> Content:
    from trbu_cli.io.arrays import hdf5

    with hdf5.open_file(source.path) as root:
        datasets, elsewhere = hdf5.list_datasets(root)
        arrays = {name: array for name, array in datasets.items() if "/" not in name}
        if source.variable in elsewhere or (elsewhere and not arrays):
            raise hdf5.lies_elsewhere()
        classes = {
            name: np.bytes_(array.attrs.get("MATLAB_class", b"double")).decode()
            for name, array in arrays.items()
            if "MATLAB_empty" not in array.attrs
        }
        name = source.choose({n: arrays[n].shape[::-1] for n in classes if classes[n] in _DTYPES})
        array = arrays[name]
        require_real(np.dtype(complex) if array.dtype.names == ("real", "imag") else array.dtype)
        source.limits.check(array.shape, array.dtype.itemsize)
        stored = hdf5.load(array)
        others = ["the other variables"] if len(root) > 1 else []
    data = stored.astype(bool) if classes[name] == "logical" else stored

    def rewrite(path: Path) -> None:
        hdf5.rewrite(source.path, name, data.astype(stored.dtype, copy=False), path)

    # HDF5 lists MATLAB's axes in reverse.
    return Content(data=data.T, variable=name, rewrite=rewrite, own_format_only=others)
