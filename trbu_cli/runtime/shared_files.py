"""Proving that another machine has the very files of this one, and not only the same paths."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

_SAMPLE = "sample"  # an empty file, with the owner and permissions that a new file gets


@dataclass(frozen=True)
class SharedFiles:
    """Absolute paths, as text, so that any system can unpickle them."""

    stamps: dict[str, object]  # of each input
    outputs: tuple[str, ...]
    token: str  # the random name of a folder beside each output

    @property
    def folder(self) -> Path:
        """It is there while the work is wanted, and both machines may write into it."""
        return _beside(self.outputs[0]) / self.token

    def file_systems(self) -> frozenset[int]:
        """Files on the same ones are likely to be seen by the same machines."""
        places = [*map(Path, self.stamps), *map(_beside, self.outputs)]
        return frozenset(place.stat().st_dev for place in places)

    def are_here(self) -> bool:
        """Whether this process would read the same inputs, and make the same outputs."""
        try:
            return all(_stamp(Path(path)) == stamp for path, stamp in self.stamps.items()) and all(
                _writes_alike(_beside(path) / self.token) for path in self.outputs
            )
        except OSError:
            return False


@contextmanager
def offer(inputs: Sequence[Path], outputs: Sequence[Path]) -> Iterator[SharedFiles]:
    """Raises `OSError` if an input cannot be read, or an output's folder cannot be written."""
    stamps = {str(path.absolute()): _stamp(path) for path in inputs}
    paths = tuple(str(path.absolute()) for path in outputs)
    files = SharedFiles(stamps, paths, f".trbu-{secrets.token_hex(8)}.tmp")
    with ExitStack() as stack:
        for folder in {_beside(path) / files.token for path in paths}:
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            folder.mkdir()
            (folder / _SAMPLE).touch()
        yield files


def _beside(output: str) -> Path:
    target = Path(os.path.realpath(output))
    return target if target.is_dir() else target.parent


def _stamp(path: Path) -> object:
    """No copy has it. A device's number is left out, since each machine mounts under its own."""
    if os.path.isdir(path):
        files = (file for file in path.iterdir() if not file.name.startswith("."))
        return {file.name: _version(file.stat()) for file in files}
    if not os.path.isfile(path):
        raise FileNotFoundError(f"{path} is no file")
    with path.open("rb") as file:  # which makes NFS refresh what it has cached
        # The folder counts too: a sidecar is read from there.
        return _version(os.fstat(file.fileno())), path.parent.stat().st_ino


def _version(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _writes_alike(folder: Path) -> bool:
    """Whether a file that is made here gets the owner and permissions that it would get there."""
    own = folder / secrets.token_hex(8)
    own.touch()
    ours, theirs = ((s.st_uid, s.st_gid, s.st_mode) for s in map(os.stat, (own, folder / _SAMPLE)))
    own.unlink()
    return ours == theirs
