"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from trbu_cli.core.errors import OutputError, UsageError
from trbu_cli.core.messages import edited, message_of

_last_check = ContextVar[Callable[[], None]]("last check", default=lambda: None)


@contextmanager
def checking_last(check: Callable[[], None]) -> Iterator[None]:
    """In this thread, `check` is called before an output is put in place. It may raise."""
    token = _last_check.set(check)
    try:
        yield
    finally:
        _last_check.reset(token)


def check_destination(path: Path, *, protected: Iterable[Path] = (), size: int = 0) -> None:
    """Raise before any work is done if `size` bytes cannot be written to `path`."""
    with output_errors(path):
        target = _target(path)
        if not os.path.isdir(target.parent):
            raise _cannot_write(path, "its folder does not exist: make the folder first")
        if _exists(target):
            for source in protected:
                if os.path.exists(source) and target.samefile(source):
                    raise _overwrites(path, f"the same file as {source}")
            if not os.path.isfile(target):
                raise _cannot_write(path, "it is a folder or a device: give a file name")
            if not target.stat().st_mode & 0o222 or not os.access(target, os.W_OK):
                raise _cannot_write(path, "it is read-only: remove it, or give another name")
        free = shutil.disk_usage(target.parent).free
        if free < size:
            raise _cannot_write(
                path,
                f"it needs about {size / 1e6:,.2f} MB and the disk has {free / 1e6:,.2f} MB free: "
                "make room, or write to another disk",
            )
        with _temporary_beside(target) as probe:
            os.truncate(probe, size)  # tests the limit on file size without writing


@contextmanager
def atomic_write(path: Path, within: Path | None = None) -> Iterator[Path]:
    """Yield a temporary file that replaces `path` if the block succeeds, and is removed if not.

    It lies beside `path`, or `within` a folder on the same file system.
    """
    with output_errors(path):
        target = _target(path)
        with _temporary_beside(within / target.name if within else target) as temporary:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            # There may be no earlier output, and some file systems have no permissions.
            with suppress(OSError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            _last_check.get()()
            temporary.replace(target)


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    """Some libraries do not say why writing to `path` failed. Writing a little more shows it."""
    try:
        yield
    except Exception:
        with path.open("ab") as file:
            file.write(bytes(1 << 20))
        raise


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically. A file's name in the text may hold undecodable bytes."""
    with atomic_write(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))


@contextmanager
def atomic_folder(
    path: Path, protected: Iterable[Path], within: Path | None = None
) -> Iterator[Path]:
    """Yield a temporary folder whose files move to `path` if the block succeeds."""
    with output_errors(path):
        target = _target(path)
        for source in protected:
            folder = source if os.path.isdir(source) else source.parent
            if os.path.exists(target) and target.samefile(folder):
                raise _overwrites(path, f"the folder of {source}")
        if _exists(target) and not os.path.isdir(target):
            raise _cannot_write(path, "it is a file: give a folder's name")
        temporary = (within or target.parent) / f".trbu-{secrets.token_hex(8)}.tmp"
        try:
            temporary.mkdir()
            with checking_last(lambda: None):  # its files are no outputs yet
                yield temporary
            _last_check.get()()
            if os.path.exists(target):
                for file in list(temporary.iterdir()):
                    file.replace(target / file.name)
            else:
                temporary.rename(target)
        except OutputError as error:  # about a file in it, which the user knows by another name
            text = edited(message_of(error), lambda it: it.replace(str(temporary), str(path)))
            raise OutputError(text) from error
        finally:
            shutil.rmtree(temporary, ignore_errors=True)


def _exists(target: Path) -> bool:
    """Raises if the name can never be used."""
    try:
        target.stat()
    except FileNotFoundError:
        return False
    return True


def _target(path: Path) -> Path:
    """A link is written through, not replaced."""
    return Path(os.path.realpath(path))


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    # Not mkstemp: its files are private, where an output should follow the umask.
    temporary = target.with_name(f".trbu-{secrets.token_hex(8)}.tmp")
    try:
        temporary.touch(exist_ok=False)
        yield temporary
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def output_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise _cannot_write(path, f"{cause}: fix that, or write elsewhere") from error


def _overwrites(path: Path, what: str) -> UsageError:
    return UsageError(
        f"the output {path} is {what}, and an input is never overwritten: give another name"
    )


def _cannot_write(path: Path, why: str) -> OutputError:
    return OutputError(f"cannot write {path}: {why}")
