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
        arrays: dict[int, tuple[int, Any]] = {}  # each with its place, by its identity

        class Pickler(pickle.Pickler):
            def persistent_id(self, item: Any) -> int | None:
                if type(item) is not np.ndarray or item.nbytes < _LEAST_BYTES:
                    return None
                return arrays.setdefault(id(item), (len(arrays), item))[0]

        Pickler(pickled := io.BytesIO()).dump(call)
        with NamedTemporaryFile(dir=folder, delete=False) as file:
            for _, array in arrays.values():
                np.save(file.file, array if array.flags.forc else array.copy(), allow_pickle=False)
        return cls(pickled.getvalue(), Path(file.name), len(arrays))

    def __call__(self) -> Any:
        with self.path.open("rb") as file:
            arrays = [np.load(file, allow_pickle=False) for _ in range(self.count)]

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, place: int) -> Any:
                return arrays[place]

        return Unpickler(io.BytesIO(self.pickled)).load()()
