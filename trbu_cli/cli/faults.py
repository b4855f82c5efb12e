"""How an exception ends the command: with a line and an exit code."""

import typer

from trbu_cli.core.errors import describe

SOME_FAILED = 7
INTERRUPTED = 130


def explain(fault: BaseException) -> tuple[str, int]:
    if isinstance(fault, typer.TyperException):
        message = " ".join(fault.format_message().split()).rstrip(".")
        return f"{message}: see --help", fault.exit_code
    if isinstance(fault, KeyboardInterrupt | typer.Abort):
        return "interrupted; no partial file is left", INTERRUPTED
    return describe(fault)
