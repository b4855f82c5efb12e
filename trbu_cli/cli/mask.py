"""`trbu mask`: draw a mask for an experiment, or find the defects of a picture."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from trbu_cli.cli import options
from trbu_cli.cli.options import OUTPUT, RESOURCES, option
from trbu_cli.cli.run_log import RunLog
from trbu_cli.commands.parsing import mask_spec, parsed, read_options
from trbu_cli.commands.record import MaskRecord
from trbu_cli.commands.request import MaskRequest
from trbu_cli.core.errors import UsageError
from trbu_cli.io.limits import Limits
from trbu_cli.restore.masks.spec import Sampling
from trbu_cli.runtime.resources import Resources

EXAMPLES = """Examples:

trbu mask scan.tif --find dust,scratches --preview check.png

trbu mask scans/ --find dust --out-dir masks/ --preview previews/

trbu mask film.mkv --find logo,subtitles -o mask.mkv --preview check.mp4

trbu mask night.fits --find pixels,lines --sensitivity 2 -o bad.png

trbu mask photo.png --draw text --seed 3 -o text.png

trbu mask --size 640x480 --sample-rate 0.2 -o random.png"""

_DRAW = "Draw (all sources add up)"


def command(
    context: typer.Context,
    inputs: Annotated[list[str] | None, typer.Argument(metavar="INPUT",
        help="Pictures or clips to search or take the size from, folders, or patterns.")] = None,
    find: options.Find = None,
    sensitivity: options.Sensitivity = 1,
    polarity: options.FindPolarity = None,
    infrared: options.Infrared = None,
    skip_finding: options.SkipFinding = None,
    follow: Annotated[list[str] | None, option(options.FIND, "AREA[@TIME]",
        "Follow the object in this mask or X,Y,W,H through its shot. Repeatable.")] = None,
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
    within: options.Within = None,
    protect: options.Protect = None,
    recursive: options.Recursive = False,
    layout: options.Layout = None,
    variable: options.Variable = None,
    frames: options.Frames = False,
    max_pixels: options.MaxPixels = Limits.pixels,
    max_entries: options.MaxEntries = Limits.entries,
    output: Annotated[str | None, option(OUTPUT, "PATH",
        "White marks the holes. Default: NAME.mask.png beside the input.",
        "-o", "--output")] = None,
    out_dir: Annotated[str | None, option(OUTPUT, "DIR",
        "Write NAME.png into this folder, which trbu complete takes as its mask.")] = None,
    skip_existing: Annotated[bool, option(OUTPUT, "",
        "Keep each mask that exists, such as one corrected by hand.", "--skip-existing")] = False,
    overwrite: Annotated[bool, option(OUTPUT, "",
        "Also replace a mask that was made or edited by hand.", "--overwrite")] = False,
    preview: Annotated[str | None, option(OUTPUT, "FILE",
        "Write a picture or video with the holes marked. For a batch: a folder.")] = None,
    json: options.JsonLines = False,
    quiet: options.Quiet = False,
    jobs: Annotated[int | None, option(RESOURCES, "N",
        "How many files to search at once. Default: one for each usable core.")] = None,
) -> None:  # fmt: skip
    """Write masks: find defects, logos and subtitles, or draw holes."""
    if bool(inputs) == (size is not None):
        raise UsageError("give either pictures, or --size WxH")
    names = inputs or [str(size)]
    with RunLog(names, MaskRecord, quiet=quiet, as_json=json) as log:
        if sampling == "entry" and sample_rate is None:
            raise UsageError("--sampling does nothing without --sample-rate: add that, or drop it")
        holes = mask_spec(context.params | ({"sampling": None} if sample_rate is None else {}))
        template = MaskRequest(
            input=Path(names[0]),
            output=parsed("output", output),
            holes=replace(holes, includes_nodata=False),
            reading=read_options(context.params),
            resources=Resources(jobs=jobs),
            size=None if size is None else _parse_size(size),
            preview=parsed("preview", preview),
            overwrite=overwrite,
        )
        if overwrite and skip_existing:
            raise UsageError("--overwrite replaces masks, and --skip-existing keeps them: give one")
        if not holes.names_a_source:
            raise UsageError(
                "nothing says what to mark: give --find, --follow, --draw, --box or --sample-rate"
            )
        if (holes.find or holes.follow) and size:
            flag = "--find" if holes.find else "--follow"
            raise UsageError(f"{flag} needs a picture to search: give one in place of --size")
        if size and output is None:
            raise UsageError("there is no input to name the mask after: give -o")
        from trbu_cli.commands.batch.plan import plan_batch

        batch = plan_batch(template, names, recursive, parsed("out_dir", out_dir), skip_existing)
        log.begin(batch)
        log.run(batch, template.resources)


def _parse_size(text: str) -> tuple[int, int]:
    """Rows and columns."""
    if found := re.fullmatch(r"([1-9][0-9]{0,11})[x×,]([1-9][0-9]{0,11})", text.strip().lower()):
        return int(found[2]), int(found[1])
    raise UsageError(f"--size cannot be {text!r}: give the width and height, such as 640x480")
