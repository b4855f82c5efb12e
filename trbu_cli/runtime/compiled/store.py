"""The cache of compiled kernels on disk. An entry's key covers all that its code depends on."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import llvmlite
import numpy as np

from trbu_cli.runtime.compiled import versions
from trbu_cli.runtime.compiled.link import Code, processor
from trbu_cli.runtime.compiled.signature import Signature


def key(function: Callable[..., Any], source_digest: str, signature: Signature) -> str:
    """A file name from the kernel, its source, its signature, the processor and the versions.

    Numba's version is not among them: the linker's code runs without Numba, and Numba checks the
    version of its own cache.
    """
    identity = function.__module__, function.__qualname__, function.__code__.co_firstlineno
    system = processor(), llvmlite.__version__, sys.version, object.__basicsize__, np.__version__
    facts = identity, source_digest, _with_field_names(signature), system
    return f"{function.__name__.strip('_')}-{_digest(repr(facts).encode())[:32]}"


def read(key: str) -> Code | None:
    """The linker's code for this key, or None if there is no intact copy."""
    for folder in _folders():
        with suppress(OSError, ValueError):
            digest, content = (folder / f"{key}.kernel").read_bytes().split(b"\n", 1)
            if digest.decode() == _digest(content):
                returns, *images = content.decode().split("\n")
                return Code(tuple(map(bytes.fromhex, images)), returns)
    return None


def write(key: str, code: Code) -> None:
    """Store the linker's code atomically, if that is possible."""
    content = "\n".join([code.returns, *map(bytes.hex, code.images)]).encode()
    if folder := _writable_folder():
        partial = folder / f"{key}.{os.urandom(6).hex()}"
        with suppress(OSError):
            try:
                partial.write_bytes(_digest(content).encode() + b"\n" + content)
                partial.replace(folder / f"{key}.kernel")
            finally:
                partial.unlink(missing_ok=True)


def numba_folder(key: str) -> Path | None:
    """Where Numba's own cache is to keep the code for this key, if anywhere."""
    folder = _writable_folder()
    return folder and folder.absolute() / f"{key}.numba"


def is_empty() -> bool:
    """Whether the first kernel to be called is certain to be compiled."""
    pattern = "*.kernel" if versions.linker_is_enabled() else "*.numba"
    for folder in _folders():
        with suppress(OSError):
            if any(folder.glob(pattern)):
                return False
    return not versions.jit_is_disabled()


def _writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=folder).close()
            return folder
    return None


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("TRBU_CACHE_DIR"):
        yield Path(chosen)
        return
    yield Path(__file__).parent / "__pycache__"
    from platformdirs import user_cache_path

    if (folder := user_cache_path("trbu", appauthor=False)).is_absolute():  # else there is no home
        yield folder


def _with_field_names(signature: Any) -> object:
    if isinstance(signature, tuple):
        return [_with_field_names(part) for part in signature]
    return getattr(signature, "_fields", signature)  # a NamedTuple's code depends on their order


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
