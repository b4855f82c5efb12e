"""`trbu metrics`: score any tool's output."""

from pathlib import Path
from typing import Annotated

import typer

from trbu_cli.cli import options, terminal
from trbu_cli.cli.account import figures_of
from trbu_cli.commands.request import DEFAULT_FRAME_RATE, Request
from trbu_cli.io.limits import Limits
from trbu_cli.restore.masks.spec import Holes, Rectangle

EXAMPLES = """Examples:

trbu metrics restored.png original.png

trbu metrics restored.mkv original.mkv --mask logo.png --json"""

_FIELDS = ("psnr", "psnr_holes", "ssim", "re", "psnr_frames", "re_frames", "notes")


def command(
    result: Annotated[str, typer.Argument(metavar="RESULT",
        help="A picture, clip or array.")],
    reference: Annotated[str, typer.Argument(metavar="REFERENCE",
        help="The ground truth. PATH:NAME names one array of a file.")],
    mask: Annotated[str | None, options.option(options.MISSING, "PATH",
        "What had been filled, for the PSNR in the holes.")] = None,
    invert_mask: options.InvertMask = False,
    grow: options.Grow = 0,
    box: options.Boxes = None,
    layout: options.Layout = None,
    variable: options.Variable = None,
    frames: options.Frames = False,
    max_pixels: options.MaxPixels = Limits.pixels,
    max_entries: options.MaxEntries = Limits.entries,
    max_order: options.MaxOrder = Limits.order,
    json: options.Json = False,
) -> None:  # fmt: skip
    """Print the PSNR, SSIM and RE of a result against a reference."""
    from trbu_cli.commands.scoring import score_file

    holes = Holes(
        mask=None if mask is None else Path(mask),
        invert_mask=invert_mask,
        grow=grow,
        boxes=tuple(map(Rectangle.parse, box or ())),
        optional=True,
    )
    request = Request(
        input=Path(result),
        reference=Path(reference),
        holes=holes,
        layout=layout,
        variable=variable,
        frame_rate=DEFAULT_FRAME_RATE if frames else None,
        limits=Limits(pixels=max_pixels, entries=max_entries, order=max_order),
    )
    outcome = score_file(request)
    for note in outcome.notes:
        terminal.Terminal(quiet=False).note(note)
    if json:
        record = outcome.as_dict()
        names = {"version": outcome.version, "result": result, "reference": reference}
        terminal.record(names | {field: record[field] for field in _FIELDS})
    else:
        terminal.result(figures_of(outcome) or "no figure is defined: the reference has no range")
