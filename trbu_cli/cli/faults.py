"""The one place where an exception becomes a line and an exit code."""

import typer

from trbu_cli.errors import InputError, TrbuError

INTERRUPTED = 130


def explain(fault: BaseException) -> tuple[str, int]:
    if isinstance(fault, TrbuError):
        return str(fault), fault.exit_code
    if isinstance(fault, typer.TyperException):
        message = " ".join(fault.format_message().split()).rstrip(".")
        return f"{message}: see --help", fault.exit_code
    if isinstance(fault, KeyboardInterrupt | typer.Abort):
        return "interrupted; no partial file is left", INTERRUPTED
    if isinstance(fault, MemoryError):
        detail = f" ({fault})" if str(fault) else ""
        return f"out of memory{detail}: free some, or cut the data into parts", InputError.exit_code
    what = f"{type(fault).__name__}: {fault}"
    return f"internal fault ({what}): please report it; TRBU_DEBUG=1 shows where it arose", 1
