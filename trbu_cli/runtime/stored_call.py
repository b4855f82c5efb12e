"""A call whose large arrays reach a worker through a file, and not through the scheduler."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any, Self

import numpy as np

_LEAST_BYTES = 1 << 14


@dataclass(frozen=True)
class StoredCall:
    """The file holds arrays alone: a pickle must not come from a folder that others may write."""

    pickled: bytes
    path: Path
    count: int  # of its arrays

    @classmethod
    def of(cls, call: Callable[[], Any], folder: Path) -> Self:
        pickler = _Pickler(pickled := io.BytesIO())
        pickler.dump(call)
        with NamedTemporaryFile(dir=folder, delete=False) as file:
            for _, array in pickler.arrays.values():
                np.save(file.file, array if array.flags.forc else array.copy(), allow_pickle=False)
        return cls(pickled.getvalue(), Path(file.name), len(pickler.arrays))

    def __call__(self) -> Any:
        with self.path.open("rb") as file:
            arrays = [np.load(file, allow_pickle=False) for _ in range(self.count)]
        return _Unpickler(io.BytesIO(self.pickled), arrays).load()()


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.arrays: dict[int, tuple[int, Any]] = {}  # each with its place, by its identity

    def persistent_id(self, item: Any) -> int | None:
        if type(item) is not np.ndarray or item.nbytes < _LEAST_BYTES:
            return None
        return self.arrays.setdefault(id(item), (len(self.arrays), item))[0]


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, arrays: list[Any]) -> None:
        super().__init__(file)
        self._arrays = arrays

    def persistent_load(self, place: int) -> Any:
        return self._arrays[place]
