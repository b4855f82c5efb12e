"""A hash of all the source code that a kernel can depend on."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

# "import a.b", "from a import b, c" and "from a import (b, c)". Parsing would slow every start.
_IMPORT = re.compile(rb"^ *(?:from|import) ([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


def source_digest(function: Callable[..., Any]) -> str:
    """Of the function's module and, recursively, what it imports from its own package or trbu.

    Empty if the files do not determine the function: it is a closure, was typed at a prompt, or
    a file was edited after this process read it. Such a kernel is not cached.
    """
    file = Path(function.__code__.co_filename)
    if "<" in function.__qualname__ or not file.is_file():
        return ""
    package, pending, contents = function.__module__.partition(".")[0], [file], {}
    while pending:
        if (file := pending.pop()) not in contents:
            modified, contents[file], imported = _read(file, package)
            if modified != file.stat().st_mtime_ns:
                return ""
            pending += imported
    return hashlib.sha256(b"".join(contents.values())).hexdigest()


@cache
def _read(file: Path, package: str) -> tuple[int, bytes, list[Path]]:
    """The file's modification time, its hash, and the files it imports from `package` or trbu."""
    modified, source = file.stat().st_mtime_ns, file.read_bytes()
    imported: list[Path] = []
    for module, names in _IMPORT.findall(source):
        top, *parts = module.decode().split(".")
        if top in (package, "trbu_cli"):
            for root in getattr(sys.modules.get(top), "__path__", []):
                path = Path(root, *parts)
                submodules = re.findall(r"\w+", names.decode()) if path.is_dir() else []
                for stem in (path, *(path / name for name in submodules)):
                    imported += filter(Path.is_file, (Path(f"{stem}.py"), stem / "__init__.py"))
    return modified, hashlib.sha256(source).digest(), imported
