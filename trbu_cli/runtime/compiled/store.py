"""The cache of machine code. A file's name covers all that the code depends on."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

from trbu_cli.runtime.compiled.forms import Form
from trbu_cli.runtime.compiled.link import Code, processor

_HERE = Path(__file__).parent


def name_of(function: Callable[..., Any], form: Form) -> str:
    """The file for this kernel, with these arguments, on this processor."""
    python = sys.version, object.__basicsize__
    facts = [processor(), python, _own_source(), _spelt(form), *_definition(function)]
    return f"{function.__name__.strip('_')}-{_digest(repr(facts).encode())[:32]}.kernel"


def read(name: str) -> Code | None:
    """None unless a whole copy is found."""
    for folder in _folders():
        with suppress(OSError, ValueError):
            digest, content = (folder / name).read_bytes().split(b"\n", 1)
            if digest.decode() == _digest(content):
                returns, image = content.split(b"\n", 1)
                return Code(image, returns.decode())
    return None


def write(name: str, code: Code) -> None:
    """Into the first folder that takes it, if any does."""
    content = code.returns.encode() + b"\n" + code.image
    for folder in _folders():
        partial = folder / f"{name}.{os.urandom(6).hex()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_digest(content).encode() + b"\n" + content)
            partial.replace(folder / name)
        except OSError:
            continue
        finally:
            with suppress(OSError):
                partial.unlink()
        return


def is_empty() -> bool:
    """Whether no kernel at all has been kept."""
    for folder in _folders():
        with suppress(OSError):
            if any(folder.glob("*.kernel")):
                return False
    return True


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("TRBU_CACHE_DIR"):
        yield Path(chosen)
        return
    yield _HERE / "__pycache__"
    from platformdirs import user_cache_path

    if (folder := user_cache_path("trbu", appauthor=False)).is_absolute():  # else there is no home
        yield folder


def _definition(function: Callable[..., Any]) -> Iterator[object]:
    """A kernel's instructions, the constants that it names, and the same of those it calls."""
    yield from _instructions(function.__code__)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if callee := getattr(value, "__wrapped__", None):
            yield from _definition(callee)
        elif isinstance(value, type) or not (callable(value) or hasattr(value, "__spec__")):
            yield value


def _instructions(code: CodeType) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _instructions(constant) if isinstance(constant, CodeType) else [constant]


def _spelt(form: Any) -> object:
    if isinstance(form, tuple):
        return [_spelt(part) for part in form]
    return getattr(form, "_fields", form)  # a NamedTuple's code depends on their order


@cache
def _own_source() -> str:
    return _digest(b"".join(file.read_bytes() for file in sorted(_HERE.glob("*.py"))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
