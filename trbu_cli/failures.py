"""What to tell the user of any exception, in one line, and the exit code that goes with it."""

from trbu_cli.errors import InputError, TrbuError


def describe(fault: BaseException) -> tuple[str, int]:
    if isinstance(fault, TrbuError):
        return str(fault), fault.exit_code
    if isinstance(fault, MemoryError):
        detail = f" ({fault})" if str(fault) else ""
        return f"out of memory{detail}: free some, or lower --memory", InputError.exit_code
    what = f"{type(fault).__name__}: {fault}"
    return f"internal fault ({what}): please report it; TRBU_DEBUG=1 shows where it arose", 1
