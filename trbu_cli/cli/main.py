"""The `trbu` command: its subcommands, and how it starts and ends."""

import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from trbu_cli.cli import bench, complete, inspect, mask, metrics, terminal
from trbu_cli.cli.plain_help import PlainCommand, PlainGroup
from trbu_cli.cli.terminal import INTERRUPTED, explain
from trbu_cli.core.errors import trace_if_debugging
from trbu_cli.core.version import __version__

_CONTEXT = {"help_option_names": ["-h", "--help"]}
app = typer.Typer(cls=PlainGroup, add_completion=False, context_settings=_CONTEXT)
for module in (complete, mask, inspect, metrics, bench):
    name = module.__name__.rpartition(".")[2]
    app.command(name, cls=PlainCommand, epilog=module.EXAMPLES)(module.command)


def _show(wanted: bool) -> None:
    if wanted:
        terminal.result(f"trbu {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_show, is_eager=True, help="Show the version.")


@app.callback()
def _root(version: Annotated[bool, _VERSION] = False) -> None:
    """Fill the missing parts of pictures, videos and N-D arrays.

    Start with: trbu complete photo.png --mask mask.png
    """


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit code. No exception leaves it."""
    try:
        words = [_as_file(argument) for argument in arguments] or ["--help"]
        code = typer.main.get_command(app).main(words, "trbu", standalone_mode=False, obj=words)
        if code == INTERRUPTED:  # Typer's answer to Ctrl-C
            raise KeyboardInterrupt
    except (Exception, KeyboardInterrupt) as fault:
        trace_if_debugging()
        message, code = explain(fault)
        terminal.error(message)
    return int(code or 0)


def main() -> None:
    # Ending by an exception lets every temporary file be removed.
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup stays in force
            signal.signal(number, signal.default_int_handler)
    # Decoders log what they also raise, or what is harmless.
    logging.getLogger().addHandler(logging.NullHandler())
    # Solvers hold BLAS to one thread, so starting its others would only take time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    code = run(sys.argv[1:])
    gc.freeze()  # or Python would search every module for garbage on its way out
    sys.exit(code)


def _as_file(argument: str) -> str:
    """`-scan.png` is a file, and no option, if there is one of that name."""
    is_file = argument.startswith("-") and "." in argument and os.path.lexists(argument)
    return f"./{argument}" if is_file else argument
