"""`trbu complete`: fill the holes of a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from trbu_cli.cli import terminal
from trbu_cli.cli.faults import explain
from trbu_cli.errors import UsageError
from trbu_cli.holes import Box, Colour, Holes, Sampling, parse_nodata
from trbu_cli.limits import Limits
from trbu_cli.methods import METHODS
from trbu_cli.request import Outcome, Request
from trbu_cli.settings import Effort, Settings

EXAMPLES = """Examples:

trbu complete photo.png --mask mask.png

trbu complete photo.png --sample-rate 0.2 --method trbu

trbu complete scan.tif --box 1180,20,90,40 -o clean.tif

trbu complete cube.mat --variable X --layout yxc --nodata -9999"""

_MISSING, _EXPERIMENT, _METHOD = "What is missing (sources add up)", "Experiment", "Method"
_READING, _OUTPUT, _RESOURCES = "Reading", "Output", "Resources"


def _option(panel: str, metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel)


# Paths are taken as text: the readers and writers explain what is wrong with them.
def command(
    input: Annotated[str, typer.Argument(metavar="INPUT", help="A picture or an array.")],
    mask: Annotated[str | None, _option(_MISSING, "PATH",
        "A picture or array in which white or non-zero marks what to fill.")] = None,
    invert_mask: Annotated[bool, _option(_MISSING, "",
        "The mask marks what to keep.", "--invert-mask")] = False,
    grow: Annotated[int, _option(_MISSING, "N",
        "Widen the holes by N pixels.")] = 0,
    box: Annotated[list[str] | None, _option(_MISSING, "X,Y,W,H",
        "A rectangle, which may cross the edge. Repeatable.")] = None,
    mask_color: Annotated[str | None, _option(_MISSING, "COLOR",
        "The holes are painted in this colour: magenta, ff00ff or 255,0,255.")] = None,
    color_tolerance: Annotated[float, _option(_MISSING, "N",
        "How far each channel may be from it, on the scale 0..255.")] = 0,
    nodata: Annotated[str | None, _option(_MISSING, "VALUE",
        "A value that means missing. NaN and a file's own no-data tag always do.")] = None,
    sample_rate: Annotated[float | None, _option(_EXPERIMENT, "R",
        "Keep a random share R of the input, and score against the input.")] = None,
    sampling: Annotated[Sampling, _option(_EXPERIMENT, "entry|pixel",
        "Draw each channel on its own, or whole pixels.")] = "entry",
    seed: Annotated[int, _option(_EXPERIMENT, "N",
        "Seeds the sampling and the method.")] = 0,
    reference: Annotated[str | None, _option(_EXPERIMENT, "PATH",
        "Ground truth to score against.")] = None,
    method: Annotated[str | None, _option(_METHOD, "NAME",
        f"One of {', '.join(METHODS)}. The default suits the data.")] = None,
    effort: Annotated[Effort, _option(_METHOD, "LEVEL",
        "Time against quality: fast, normal or best.")] = "normal",
    vdt: Annotated[str, _option(_METHOD, "FACTORS",
        "auto, none, or ROWS/COLS with the finest factors first: 4,4,4/2,4,8.")] = "auto",
    mu0: Annotated[float | None, _option(_METHOD, "X",
        "The first ADMM penalty, on the scale 0..255 for pictures.")] = None,
    beta: Annotated[float | None, _option(_METHOD, "X",
        "The penalty's growth at each step.")] = None,
    max_iter: Annotated[int | None, _option(_METHOD, "N",
        "The most steps to take.")] = None,
    tol: Annotated[float | None, _option(_METHOD, "X",
        "Stop when a step's relative change falls below this.")] = None,
    step_length: Annotated[int | None, _option(_METHOD, "N",
        "How many axes form the rows of each unfolding.")] = None,
    weights: Annotated[str | None, _option(_METHOD, "W,W,...",
        "One weight for each unfolding.")] = None,
    rank_cap: Annotated[str, _option(_METHOD, "auto|none|N",
        "The most singular values to keep.")] = "auto",
    layout: Annotated[str | None, _option(_READING, "AXES",
        "What an array's axes mean, such as yxc or tyxc. Else it is a plain tensor.")] = None,
    variable: Annotated[str | None, _option(_READING, "NAME",
        "Which array of a .mat, .npz or FITS file. For a mask or reference: PATH:NAME.")] = None,
    max_pixels: Annotated[int, _option(_READING, "N",
        "Refuse a picture of more pixels.")] = Limits.pixels,
    max_entries: Annotated[int, _option(_READING, "N",
        "Refuse data of more entries.")] = Limits.entries,
    max_order: Annotated[int, _option(_READING, "N",
        "Refuse an array of more axes.")] = Limits.order,
    output: Annotated[str | None, _option(_OUTPUT, "PATH",
        "The extension chooses the format. Default: NAME.restored.EXT beside the input.",
        "-o", "--output")] = None,
    json: Annotated[bool, _option(_OUTPUT, "",
        "Print one line of JSON, and nothing else, on standard output.", "--json")] = False,
    quiet: Annotated[bool, _option(_OUTPUT, "",
        "No progress, notes or summary.", "--quiet")] = False,
    jobs: Annotated[int | None, _option(_RESOURCES, "N",
        "How many cores to use. Default: all that are usable.")] = None,
) -> None:  # fmt: skip
    """Fill the holes of a picture or array, and change nothing else."""
    with _failure_recorded(Path(input), as_json=json):
        if jobs is not None and jobs < 1:
            raise UsageError(f"--jobs cannot be {jobs}: give a whole number from 1 up")
        if method is not None and method not in METHODS:
            raise UsageError(f"--method cannot be {method!r}: give one of {', '.join(METHODS)}")
        holes = Holes(
            mask=None if mask is None else Path(mask),
            invert_mask=invert_mask,
            grow=grow,
            boxes=tuple(Box.parse(text) for text in box or ()),
            colour=None if mask_color is None else Colour.parse(mask_color),
            colour_tolerance=color_tolerance,
            nodata=None if nodata is None else parse_nodata(nodata),
            sample_rate=sample_rate,
            sampling=sampling,
        )
        settings = Settings(
            method=method,
            effort=effort,
            vdt=vdt,
            mu0=mu0,
            beta=beta,
            max_iter=max_iter,
            tol=tol,
            step_length=step_length,
            weights=None if weights is None else _parse_weights(weights),
            rank_cap=_parse_rank_cap(rank_cap),
            seed=seed,
        )
        request = Request(
            input=Path(input),
            output=None if output is None else Path(output),
            holes=holes,
            settings=settings,
            reference=None if reference is None else Path(reference),
            variable=variable,
            layout=layout,
            limits=Limits(pixels=max_pixels, entries=max_entries, order=max_order),
            jobs=jobs,
        )
        screen = terminal.Terminal(quiet=quiet)
        outcome = _restore(request, screen)
    _report(outcome, screen, as_json=json)


def _restore(request: Request, screen: terminal.Terminal) -> Outcome:
    from trbu_cli.compiled import on_first_compile
    from trbu_cli.pipeline import restore

    on_first_compile(lambda: screen.note("compiling the solver, on the first run only"))
    with screen.progress(request.input.name) as progress:
        return restore(request, progress=progress, on_note=screen.note)


@contextmanager
def _failure_recorded(path: Path, *, as_json: bool) -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as fault:
        if as_json:
            terminal.record(Outcome.failure(path, explain(fault)[0]).as_dict())
        raise


def _report(outcome: Outcome, screen: terminal.Terminal, *, as_json: bool) -> None:
    work = f"filled {outcome.filled:,} entries with {outcome.method} in {outcome.seconds:.2f} s"
    screen.say(f"wrote {outcome.output}" + (f": {work}" if outcome.filled else ""))
    figures = [
        pattern.format(value)
        for pattern, value in (
            ("PSNR {:.2f} dB", outcome.psnr),
            ("in the holes {:.2f} dB", outcome.psnr_holes),
            ("SSIM {:.4f}", outcome.ssim),
            ("RE {:.4g}", outcome.re),
        )
        if value is not None
    ]
    if as_json:
        terminal.record(outcome.as_dict())
    elif figures and not screen.quiet:
        terminal.result(", ".join(figures))


def _parse_weights(text: str) -> tuple[float, ...]:
    try:
        return tuple(float(item) for item in text.split(","))
    except ValueError:
        raise UsageError(f"--weights cannot be {text!r}: give numbers, such as 1,2,1") from None


def _parse_rank_cap(text: str) -> Any:
    """Anything but a number is left for `Settings` to judge."""
    try:
        return int(text)
    except ValueError:
        return text
