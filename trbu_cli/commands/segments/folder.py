"""The folder beside an output that keeps its finished parts until all are joined."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from trbu_cli.commands.request import Diagnostics, FillRequest
from trbu_cli.io.atomic import output_errors
from trbu_cli.io.content import Source
from trbu_cli.io.limits import Limits
from trbu_cli.runtime.code_version import CODE_VERSION
from trbu_cli.runtime.resources import Resources

_KEY, _WANTED, _JOINING = "key", "wanted", "joining"


@dataclass(frozen=True)
class PartsFolder:
    path: Path
    key: str  # of all that the result depends on
    way: str  # a second attempt, which copies no frames, has parts of its own

    @classmethod
    def of(cls, request: FillRequest) -> "PartsFolder":
        assert request.output
        output, writing = Path(os.path.realpath(request.output)), request.writing
        inputs = [request.input, *(Source.parse(path).path for path in request.side_inputs)]
        deciding = replace(
            request.with_paths(Path.absolute),
            resources=Resources(memory=request.resources.memory),
            writing=replace(writing, why_not_copied=""),
            holes=replace(request.with_paths(Path.absolute).holes, surveyed=()),
            reading=replace(request.reading, limits=Limits()),
            diagnostics=Diagnostics(),
        )
        described = ascii((CODE_VERSION, deciding, [*map(_stamps, inputs)]))
        name = os.fsdecode(os.fsencode(output.name)[:200])
        key = hashlib.sha256(described.encode()).hexdigest()
        return cls(output.with_name(f".{name}.parts"), key, "b" if writing.why_not_copied else "a")

    @property
    def joining(self) -> Path:
        """For the unfinished output, so that a killed run leaves nothing elsewhere."""
        return self.path / _JOINING

    @property
    def is_wanted(self) -> bool:
        """Whether this very run is going on, and this machine sees its folder."""
        return os.path.exists(self.path / f"{_WANTED}-{self.key}")

    @property
    def has_parts(self) -> bool:
        return any(self.path.glob("*.part"))

    def part(self, frames: range) -> Path:
        """A folder that appears when it is complete."""
        return self._named(f"{self.way}-{frames.start}-{frames.stop}.part")

    def overlap(self, start: int) -> Path:
        return self._named(f"{start}.overlap")

    def progress(self, frames: range) -> Path:
        return self._named(f"{frames.start}.progress")

    def prepare(self) -> bool:
        """Returns whether parts of another run had to go."""
        with output_errors(self.path):
            is_other = not os.path.exists(self._named(_KEY))
            had_parts = is_other and self.has_parts
            shutil.rmtree(self.path if is_other else self.joining, ignore_errors=True)
            self.joining.mkdir(parents=True)
            self._named(_KEY).touch()
            (self.path / f"{_WANTED}-{self.key}").touch()
        return had_parts

    def stop(self) -> None:
        """Work that is still going on then ends."""
        with suppress(OSError):
            (self.path / f"{_WANTED}-{self.key}").unlink()

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    @contextmanager
    def new_part(self, frames: range) -> Iterator[Path]:
        temporary = self.path / f"{secrets.token_hex(8)}.tmp"
        try:
            with output_errors(self.path):
                temporary.mkdir()
                yield temporary
                for path in temporary.iterdir():
                    with path.open("rb+") as file:
                        os.fsync(file.fileno())
                if not os.path.exists(self.part(frames)):  # a worker that was given up may have it
                    temporary.rename(self.part(frames))
        finally:
            shutil.rmtree(temporary, ignore_errors=True)

    def _named(self, name: str) -> Path:
        """With the key, since a worker of an older run may still be writing."""
        return self.path / f"{self.key[:16]}-{name}"


def _stamps(path: Path) -> list[tuple[str, int, int]]:
    files = sorted(path.iterdir()) if os.path.isdir(path) else [path]
    stats = ((file.name, file.stat()) for file in files if file == path or file.name[0] != ".")
    return [(name, status.st_size, status.st_mtime_ns) for name, status in stats]
