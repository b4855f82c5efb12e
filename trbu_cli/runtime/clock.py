"""A clock for estimates of the time left. It stands still while a kernel is compiled."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_paused_seconds = 0.0
_paused_at: float | None = None


def work_seconds() -> float:
    return (_paused_at or time.monotonic()) - _paused_seconds


@contextmanager
def paused() -> Iterator[None]:
    """For one thread at a time."""
    global _paused_at, _paused_seconds
    _paused_at = started = time.monotonic()
    try:
        yield
    finally:
        _paused_seconds, _paused_at = _paused_seconds + time.monotonic() - started, None
