"""Fill the missing parts of images, videos and N-D arrays."""

from importlib import import_module
from typing import TYPE_CHECKING

from trbu_cli.core.errors import (
    InputError,
    MissingDependencyError,
    SolverError,
    TrbuError,
    UsageError,
)
from trbu_cli.core.version import __version__

if TYPE_CHECKING:
    from trbu_cli.api import complete
    from trbu_cli.core.model import Result

__all__ = [
    "InputError",
    "MissingDependencyError",
    "Result",
    "SolverError",
    "TrbuError",
    "UsageError",
    "__version__",
    "complete",
]

# Loaded on first use, so that `trbu --help` does not wait for NumPy.
_LATE = {"complete": "trbu_cli.api", "Result": "trbu_cli.core.model"}


def __getattr__(name: str) -> object:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LATE[name]), name)
