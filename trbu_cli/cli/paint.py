"""`trbu paint`: mark holes in the browser, and see them filled."""

from contextlib import suppress
from dataclasses import replace
from threading import Thread
from typing import Annotated

import typer

from trbu_cli.cli import options, terminal
from trbu_cli.cli.options import OUTPUT, option
from trbu_cli.commands.parsing import fill_request, parsed
from trbu_cli.core.errors import UsageError
from trbu_cli.io.limits import Limits
from trbu_cli.runtime.resources import open_resources

EXAMPLES = """Examples:

trbu paint photo.jpg

trbu paint scan.tif --mask scan.mask.png -o clean.tif

trbu paint scans/ --out-dir clean/

trbu paint clip.mp4 --no-browser --port 8000"""

_SERVER = "Server"
# The options that `trbu complete` must get too, to write the same bytes as Save.
_REPEATED = (
    "effort layout variable frames fps max_pixels max_entries lossless codec crf jobs memory"
)


def command(
    context: typer.Context,
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT",
        help="Pictures or clips, folders of them, or patterns such as 'scans/*.tif'.")],
    mask: options.Mask = None,
    invert_mask: options.InvertMask = False,
    protect: options.Protect = None,
    effort: options.EffortLevel = "normal",
    recursive: options.Recursive = False,
    layout: options.Layout = None,
    variable: options.Variable = None,
    frames: options.Frames = False,
    fps: options.Fps = None,
    max_pixels: options.MaxPixels = Limits.pixels,
    max_entries: options.MaxEntries = Limits.entries,
    output: options.Output = None,
    out_dir: Annotated[str | None, option(OUTPUT, "DIR",
        "Save results and masks into this folder.")] = None,
    lossless: options.Lossless = False,
    codec: options.Codec = None,
    crf: options.Crf = None,
    port: Annotated[int | None, option(_SERVER, "N",
        "The port on 127.0.0.1. Default: the file's last one, or any that is free.")] = None,
    browser: Annotated[bool, option(_SERVER, "",
        "Open the page, or only print its address.", "--browser/--no-browser")] = True,
    jobs: options.Jobs = None,
    memory: options.Memory = None,
) -> None:  # fmt: skip
    """Mark holes in the browser, see them filled, and save the result."""
    if port is not None and not 0 <= port <= 65535:
        raise UsageError(f"--port cannot be {port}: give 1 to 65535, or 0 for any that is free")
    with open_resources(jobs, memory, None) as resources:
        template = replace(fill_request(inputs[0], context.params), resources=resources)
    import webbrowser

    from trbu_cli.commands.paint.files import plan_files
    from trbu_cli.commands.paint.server import Server
    from trbu_cli.commands.paint.session import Session

    files = plan_files(template, inputs, recursive, parsed("out_dir", out_dir))
    session = Session(files, _repeated(context))
    if len(files) == 1:  # its faults end the command; among several, the page shows them
        session.open(0)
    server, messages = Server(session, port), terminal.Terminal(quiet=False)
    terminal.result(server.address)
    messages.say("Open this address in a browser. Ctrl-C ends the server; your marks are kept.")
    if browser:  # a browser that was not running yet may return only when it is closed
        Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.run(messages.note)
    states = zip(files, session.summaries, strict=True)
    if unsaved := [file.name for file, summary in states if summary.state == "not saved"]:
        messages.note(f"marked, but not saved: {', '.join(unsaved)}")


def _repeated(context: typer.Context) -> list[str]:
    words = []
    for parameter in context.command.params:
        name = str(parameter.name)
        if name in _REPEATED.split() and (value := context.params[name]) != parameter.default:
            words += [parameter.opts[0]] if value is True else [parameter.opts[0], str(value)]
    return words
