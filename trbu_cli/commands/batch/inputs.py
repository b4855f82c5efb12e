"""Finding the files that folders and patterns stand for, and their masks."""

import glob
import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from trbu_cli.core.errors import InputError
from trbu_cli.io.formats import SUFFIXES, split_name
from trbu_cli.io.names import MARKS, MASK

_REPORT_START = b'"version","input","output",'


@dataclass(frozen=True)
class InputFile:
    path: Path
    root: Path  # its place below this is kept in the output folder
    named: bool = False  # by the user, and not found by a search
    fault: str | None = None

    @property
    def stem(self) -> str:
        return split_name(self.path)[0]

    @property
    def folder(self) -> Path:
        """Its folder, seen from the root."""
        parts = self.path.parent.relative_to(self.root).parts
        return Path(*(part for part in parts if part != ".."))


def search(text: str, recursive: bool, literal: bool = False) -> Iterator[InputFile]:
    """The files of a folder or pattern. Anything else is a file's name, even if there is none."""
    path = Path(text)
    if literal:
        yield InputFile(path, path.parent, named=True)
    elif os.path.isdir(path):
        yield from _in_folder(path, path, recursive)
    elif matches := [] if os.path.lexists(path) else glob.glob(text, recursive=True):  # noqa: PTH207
        root = Path(*takewhile(lambda part: not set(part) & set("*?["), path.parts))
        for match in sorted(map(Path, matches)):
            if not os.path.isdir(match):
                yield from [InputFile(match, root)] if _is_data(match.name) else []
            elif recursive or "**" not in text:
                yield from _in_folder(match, root, recursive)
    else:
        yield InputFile(path, path.parent, named=True)


def only_inputs(
    everything: list[InputFile], excluded: Iterable[Path], *, many: bool
) -> list[InputFile]:
    """Each file once, without earlier outputs and the files and folders that are `excluded`."""
    others = set(map(identity, excluded))
    chosen: dict[Path, InputFile] = {}
    for file in everything:
        entry = identity(file.path.parent) / file.path.name  # a link is an input of its own
        if many and _is_report(file.path):
            continue
        if not file.named:
            inside = set(entry.parents) - {(root := identity(file.root)), *root.parents}
            if file.stem.endswith(MARKS) or others & inside:
                continue
        if not many or identity(file.path) not in others:
            chosen.setdefault(entry, file)
    # A shell's patterns name earlier outputs as they name any file.
    earlier = {entry.parent / (it.stem + mark) for entry, it in chosen.items() for mark in MARKS}
    return [file for entry, file in chosen.items() if entry.parent / file.stem not in earlier]


def identity(path: Path) -> Path:
    """Equal for two names of one file, whether or not it exists yet."""
    real = os.path.realpath(path)
    return Path(real if sys.platform == "linux" else real.casefold())


def _in_folder(folder: Path, root: Path, recursive: bool) -> Iterator[InputFile]:
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        fault = f"cannot list {folder}: {error.strerror}: check its permissions"
        yield InputFile(folder, root if folder != root else folder.parent, fault=fault)
        return
    for entry in entries:
        if not os.path.isdir(entry):
            yield from [InputFile(folder / entry.name, root)] if _is_data(entry.name) else []
        elif recursive and not entry.name.startswith(".") and not entry.is_symlink():
            yield from _in_folder(folder / entry.name, root, recursive)


def _is_report(path: Path) -> bool:
    """Whether it is the table that `--report` wrote in an earlier run."""
    if path.suffix.lower() != ".csv" or not os.path.isfile(path):
        return False
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(_REPORT_START)) == _REPORT_START
    return False


def _is_data(name: str) -> bool:
    return not name.startswith(".") and split_name(Path(name))[1].lower() in SUFFIXES


class SideInputFolder:
    """A folder of masks or references, matched to the inputs by stem."""

    def __init__(self, folder: Path, role: str) -> None:
        self._folder, self._role = folder, role
        # A mask may be named as `trbu mask` names it.
        self._infix = MASK if role in ("mask", "within", "protect") else ""
        self._listed: dict[Path, dict[str, list[Path]]] = {}

    def match(self, file: InputFile, is_clip: bool, is_alone: bool) -> Path:
        """The file at the same place in the tree, or else at its top.

        A clip's may be a folder of frames: one of its name, or for a lone clip this one.
        """
        stem = file.stem
        for place in (self._folder / file.folder, self._folder) if is_clip else ():
            if os.path.isdir(place / stem):
                return place / stem
        if is_clip and is_alone and not self._stems(self._folder)[stem]:
            return self._folder
        matches = self._stems(self._folder / file.folder)[stem] or self._stems(self._folder)[stem]
        matches = [each for each in matches if split_name(each)[0].endswith(MASK)] or matches
        if not matches:
            raise InputError(
                f"the folder {self._folder} has no {self._role} for {file.path}: "
                f"add one named {stem}, with any extension"
            )
        if len(matches) > 1:
            names = " and ".join(map(str, matches))
            raise InputError(f"{names} could each be the {self._role} for {file.path}: keep one")
        return matches[0]

    def _stems(self, folder: Path) -> dict[str, list[Path]]:
        if folder not in self._listed:
            self._listed[folder] = defaultdict(list)
            for file in _in_folder(folder, folder, recursive=False):
                if not file.fault:
                    bare = file.stem.removesuffix(self._infix)
                    for stem in {file.stem, bare, bare.removesuffix(".ome")}:
                        self._listed[folder][stem].append(file.path)
        return self._listed[folder]
