"""NetCDF. Version 3 is read through netCDF4, and version 4 as the HDF5 that it is.

The library takes some names for addresses, so it never sees a name that the user chose.
"""

import mmap
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.io.arrays import cf, hdf5
from trbu_cli.io.content import Content, Source, truncated


def read(source: Source) -> Content:
    with source.path.open("rb") as file:
        if file.read(3) != b"CDF":
            return hdf5.read(source)
        import netCDF4

        mapped: Any = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        with netCDF4.Dataset("input.nc", memory=mapped) as root:
            root.set_auto_maskandscale(False)
            variables = {
                name: cf.Variable(v.shape, v.dtype, v.dimensions, vars(v), partial(_load, v))
                for name, v in root.variables.items()
                if v.dtype.kind in "iuf"
            }
            content = cf.read_variable(source, variables, partial(_rewrite, source.path))
            for variable in root.variables.values():
                if variable.size:  # raises if the file ends before this variable does
                    variable[(-1,) * variable.ndim]
    except (PermissionError, RuntimeError) as error:  # how it reports a read past the end
        raise truncated() from error
    return content


def write(content: Content, path: Path) -> None:
    data = content.data.astype("u1" if content.data.dtype == bool else content.data.dtype.name)
    name, dimensions = cf.names_for(content)
    with _writing(path) as root:
        for dimension, length in zip(dimensions, data.shape, strict=True):
            root.createDimension(dimension.name, length)
            if (values := dimension.coordinates) is not None:
                coordinate = root.createVariable(dimension.name, values.dtype, dimension.name)
                coordinate.setncatts(dimension.attributes)
                coordinate[:] = values
        fill = _fill_value(data) if content.nodata is None else content.nodata
        axes = [dimension.name for dimension in dimensions]
        root.createVariable(name, data.dtype, axes, "zlib", fill_value=fill)[...] = data


def _load(variable: Any) -> Array:
    return np.asarray(variable[...])


def _fill_value(data: Array) -> float:
    """One that no known value equals. False declares none."""
    if data.dtype.kind == "f":
        return np.nan
    default = cf.DEFAULT_FILLS.get(data.dtype.name)
    if default is None or default not in data:
        return False
    unused = np.setdiff1d(np.iinfo(data.dtype).min + np.arange(2**16, dtype=object), data)
    return int(unused[0]) if unused.size else False


def _rewrite(original: Path, name: str, stored: Array, path: Path) -> None:
    with _writing(path, original) as root:
        root.set_auto_maskandscale(False)
        root[name][...] = stored


@contextmanager
def _writing(path: Path, original: Path | None = None) -> Iterator[Any]:
    """A copy of `original`, or else a new file, which goes to `path` when the block ends."""
    import netCDF4

    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "output.nc")
        if original:
            shutil.copyfile(original, scratch)
        with netCDF4.Dataset(scratch, "r+" if original else "w") as root:
            yield root
        shutil.copyfile(scratch, path)
