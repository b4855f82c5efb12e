"""`trbu mask`: draw a mask for an experiment, or find the defects of a picture."""

import re
from pathlib import Path
from typing import Annotated

import typer

from trbu_cli.cli import options
from trbu_cli.cli.account import Account
from trbu_cli.cli.faults import SOME_FAILED
from trbu_cli.cli.options import OUTPUT, READING, RESOURCES, option
from trbu_cli.commands.outcome import MaskOutcome
from trbu_cli.commands.request import MaskRequest, Selection
from trbu_cli.core.errors import UsageError
from trbu_cli.core.settings import Settings
from trbu_cli.io.limits import Limits
from trbu_cli.restore.masks.spec import Holes, Rectangle, Sampling
from trbu_cli.runtime.resources import Resources

EXAMPLES = """Examples:

trbu mask scan.tif --find dust,scratches --preview check.png

trbu mask scans/ --find dust --out-dir masks/ --preview previews/

trbu mask night.fits --find pixels,lines --sensitivity 2 -o bad.png

trbu mask photo.png --draw text --seed 3 -o text.png

trbu mask --size 640x480 --sample-rate 0.2 -o random.png"""

_FIND, _DRAW = "Find defects", "Draw (all sources add up)"


def command(
    inputs: Annotated[list[str] | None, typer.Argument(metavar="INPUT",
        help="Pictures to search or to take the size from, folders of them, or patterns.")] = None,
    find: Annotated[list[str] | None, option(_FIND, "KINDS",
        "Any of dust, scratches, pixels (hot and dead) and lines (dead), with commas.")] = None,
    sensitivity: Annotated[float, option(_FIND, "X",
        "From 0.1 to 10. Higher finds fainter defects, and marks more that is none.")] = 1,
    infrared: Annotated[str | None, option(_FIND, "PATH",
        "A scan or folder of them, with infrared last. An input's own is used unasked.")] = None,
    draw: Annotated[list[str] | None, option(_DRAW, "KINDS",
        "Any of text, scratches and boxes, with commas.")] = None,
    sample_rate: Annotated[float | None, option(_DRAW, "R",
        "Leave a random share R known.")] = None,
    sampling: Annotated[Sampling, option(_DRAW, "pixel|entry",
        "Draw whole pixels, or each channel on its own, which needs a .npy.")] = "pixel",
    box: Annotated[list[str] | None, option(_DRAW, "X,Y,W,H",
        "A rectangle. Repeatable.")] = None,
    grow: Annotated[int, option(_DRAW, "N",
        "Widen all but random holes by N pixels.")] = 0,
    seed: Annotated[int, option(_DRAW, "N",
        "Seeds the drawing.")] = 0,
    size: Annotated[str | None, option(_DRAW, "WxH",
        "The mask's size, in place of an INPUT.")] = None,
    recursive: Annotated[bool, option(READING, "",
        "Take the files of the folders in a folder too.", "-r", "--recursive")] = False,
    layout: options.Layout = None,
    variable: options.Variable = None,
    max_pixels: options.MaxPixels = Limits.pixels,
    max_entries: options.MaxEntries = Limits.entries,
    output: Annotated[str | None, option(OUTPUT, "PATH",
        "White marks the holes. Default: NAME.mask.png beside the input.",
        "-o", "--output")] = None,
    out_dir: Annotated[str | None, option(OUTPUT, "DIR",
        "Write NAME.png into this folder, which trbu complete takes as its mask.")] = None,
    skip_existing: Annotated[bool, option(OUTPUT, "",
        "Keep each mask that exists, such as one corrected by hand.", "--skip-existing")] = False,
    preview: Annotated[str | None, option(OUTPUT, "FILE",
        "Write the picture with the holes marked, to check it. For a batch: a folder.")] = None,
    json: Annotated[bool, option(OUTPUT, "",
        "Print only a line of JSON for each input on standard output.", "--json")] = False,
    quiet: options.Quiet = False,
    jobs: Annotated[int | None, option(RESOURCES, "N",
        "How many files to search at once. Default: one for each usable core.")] = None,
) -> None:  # fmt: skip
    """Write masks: find dust, scratches, hot pixels and dead lines, or draw holes."""
    if bool(inputs) == (size is not None):
        raise UsageError("give either pictures, or --size WxH")
    names = inputs or [str(size)]
    with Account(names, MaskOutcome, quiet=quiet, as_json=json) as account:
        if sampling == "entry" and sample_rate is None:
            raise UsageError("--sampling does nothing without --sample-rate: add that, or drop it")
        holes = Holes(
            boxes=tuple(map(Rectangle.parse, box or ())),
            grow=grow,
            sample_rate=sample_rate,
            sampling="entry" if sample_rate is None else sampling,
        )
        template = MaskRequest(
            input=Path(names[0]),
            output=None if output is None else Path(output),
            holes=holes,
            settings=Settings(seed=seed),
            layout=layout,
            variable=variable,
            limits=Limits(pixels=max_pixels, entries=max_entries),
            resources=Resources(jobs=jobs),
            find=_words(find),
            draw=_words(draw),
            sensitivity=sensitivity,
            infrared=None if infrared is None else Path(infrared),
            size=None if size is None else _parse_size(size),
            preview=None if preview is None else Path(preview),
        )
        selection = Selection(
            inputs=names,
            recursive=recursive,
            out_dir=None if out_dir is None else Path(out_dir),
            skip_existing=skip_existing,
        )
        from trbu_cli.commands.batch.plan import plan
        from trbu_cli.commands.marking import check

        check(template)
        work = plan(selection, template)
        account.begin(work)
        account.follow(work, template.resources)
    if account.count("failed"):
        raise typer.Exit(SOME_FAILED)


def _words(lists: list[str] | None) -> tuple[str, ...]:
    return tuple(dict.fromkeys(word.strip() for text in lists or () for word in text.split(",")))


def _parse_size(text: str) -> tuple[int, int]:
    """Rows and columns."""
    if found := re.fullmatch(r"([1-9][0-9]{0,11})[x×,]([1-9][0-9]{0,11})", text.strip().lower()):
        return int(found[2]), int(found[1])
    raise UsageError(f"--size cannot be {text!r}: give the width and height, such as 640x480")
