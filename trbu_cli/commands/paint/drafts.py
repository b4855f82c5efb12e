"""The marks of each file, kept in the user's state folder so that they outlive the server."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec
import platformdirs

from trbu_cli.commands.paint.marks import Action
from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import InputError, OutputError
from trbu_cli.core.model import Array
from trbu_cli.io.atomic import atomic_write
from trbu_cli.io.content import Source
from trbu_cli.restore.masks.spec import MaskSpec

Stamp = tuple[bytes, int, int]  # a path, its size and the time of its last change
_BLOCKS, _BLOCK_BYTES = 64, 65_536  # of a file, that its checksum reads


class Rectangle(Box):
    """A box under the name that a draft's key has for it."""


class Draft(msgspec.Struct, kw_only=True):
    version: Literal[1, 2] = 2
    actions: list[Action] = []
    edited: float = 0  # the page's clock at the last edit; of two drafts, the later one wins
    saved: str = ""  # the id of the last action when Save was pressed
    stamps: list[Stamp] = []  # of what that wrote: the result, then the masks
    checksums: list[str] = []  # of the picture; version 1 has none
    continues: str = ""  # the key of the draft that saved this mask, and is opened in its place


class Summary(msgspec.Struct, kw_only=True):
    """What is known of a file without opening it."""

    source: Stamp
    port: int = 0  # of the page that showed it last
    is_marked: bool = False
    stamps: list[Stamp] = []  # of the last Save, unless there were edits since

    @property
    def state(self) -> Literal["", "saved", "not saved"]:
        if not (self.is_marked and is_current(self.source)):
            return ""
        return "saved" if self.stamps and all(map(is_current, self.stamps)) else "not saved"


def stamp_of(path: Path) -> Stamp:
    """A folder's is that of all its files."""
    name = os.fsencode(path.absolute())
    with suppress(OSError):
        stats = [each.stat() for each in (path.iterdir() if os.path.isdir(path) else [path])]
        return name, sum(it.st_size for it in stats), max([0, *(it.st_mtime_ns for it in stats)])
    return name, -1, 0


def is_current(stamp: Stamp) -> bool:
    return stamp_of(Path(os.fsdecode(stamp[0]))) == stamp


def checksums_of(path: Path, frames: Sequence[Array]) -> list[str]:
    """Either shows that it is the same picture: new tags change bytes, and a new decoder pixels."""
    of_pixels, of_bytes = hashlib.sha256(), hashlib.sha256()
    for frame in frames:
        of_pixels.update(frame[:: len(frame) // 512 + 1].tobytes())
    if not os.path.isfile(path):
        return [of_pixels.hexdigest()]
    with path.open("rb") as file:
        size = path.stat().st_size
        for start in range(0, size, max(size // _BLOCKS, _BLOCK_BYTES)):
            file.seek(start)
            of_bytes.update(file.read(_BLOCK_BYTES))
    return [of_pixels.hexdigest(), of_bytes.hexdigest()]


def state_folder() -> Path:
    return platformdirs.user_state_path("trbu") / "paint"


def draft_key(path: Path, shape: object, holes: MaskSpec) -> str:
    """Names the drafts of a file. What is hashed here is part of their format."""
    files = [Source.parse(each).path for each in holes.files().values()]
    masks = [(os.path.realpath(m), os.path.exists(m) and m.stat().st_mtime_ns) for m in files]
    protect = tuple(Rectangle(*area) if isinstance(area, Box) else area for area in holes.protect)
    return _hashed((os.path.realpath(path), (shape, masks, (holes.invert_mask, protect))))


def find_draft(key: str, checksums: list[str]) -> tuple[str, Draft | None]:
    """The whole key, and the draft if there is one. Pictures that had one name each have theirs."""
    keys = [path.stem for path in sorted(state_folder().glob(f"{key}*.json"))]
    for each in keys:
        draft = _load_draft(each)
        if draft and (not draft.checksums or {*draft.checksums} & {*checksums}):
            each = draft.continues or each
            return each, _load_draft(each) if draft.continues else draft
    return f"{key}-{checksums[0][:16]}" if keys else key, None


def load_summary(path: Path) -> Summary:
    with suppress(OSError, msgspec.DecodeError):  # opening the file makes it again
        return msgspec.json.decode(
            (state_folder() / _summary_name(path)).read_bytes(), type=Summary
        )
    return Summary(source=(b"", -1, 0))


def store_summary(path: Path, summary: Summary) -> None:
    _store(_summary_name(path), summary)


def store_draft(key: str, draft: Draft) -> None:
    _store(f"{key}.json", draft)


def _summary_name(path: Path) -> str:
    return f"{_hashed(os.path.realpath(path))}.summary"


def _hashed(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]


def _load_draft(key: str) -> Draft | None:
    path = state_folder() / f"{key}.json"
    try:
        return msgspec.json.decode(path.read_bytes(), type=Draft) if os.path.isfile(path) else None
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(
            f"cannot read the earlier marks in {path} ({error}): remove that file to start anew"
        ) from error


def _store(name: str, content: msgspec.Struct) -> None:
    try:
        state_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"cannot make the folder {state_folder()}: {error.strerror}") from error
    with atomic_write(state_folder() / name) as temporary:
        temporary.write_bytes(msgspec.json.encode(content))
