"""`trbu complete`: fill the holes of one file or many."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from trbu_cli.cli import options
from trbu_cli.cli.options import EXPERIMENT, METHOD, MISSING, OUTPUT, RESOURCES, option
from trbu_cli.cli.run_log import RunLog
from trbu_cli.commands.parsing import fill_request, parsed
from trbu_cli.io.limits import Limits
from trbu_cli.runtime.resources import open_resources

EXAMPLES = """Examples:

trbu complete photo.png --mask mask.png

trbu complete photo.png --mask mask.png --estimate --report report.html

trbu complete photo.png --sample-rate 0.2 --method trbu

trbu complete scan.tif --box 1180,20,90,40 -o clean.tif

trbu complete print.jpg --find cracks

trbu complete scans/ --mask masks/ --out-dir clean/ --skip-existing

trbu complete clip.mp4 --box 1180,20,90,40 -o clean.mp4

trbu complete clip.mp4 --follow 150,40,70,160@2.5 -o clean.mp4

trbu complete film.mkv --find logo,subtitles,dirt,scratches -o clean.mkv

trbu complete weather.csv --nodata rain=-99 --add-rows --estimate

trbu complete cube.mat --variable X --layout yxc --nodata -9999"""


# Paths are taken as text: the readers and writers explain what is wrong with them.
def command(
    context: typer.Context,
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT",
        help="Pictures, clips or arrays, folders of them, or patterns such as 'scans/*.tif'.")],
    mask: options.Mask = None,
    invert_mask: options.InvertMask = False,
    mask_band: options.MaskBand = None,
    mask_values: options.MaskValues = None,
    mask_bits: options.MaskBits = None,
    grow: options.Grow = 0,
    box: options.Boxes = None,
    follow: options.Follow = None,
    mask_color: options.MaskColor = None,
    color_tolerance: options.ColorTolerance = 0,
    nodata: options.Nodata = None,
    start: Annotated[list[str] | None, option(MISSING, "TIME",
        "In a clip, the holes exist from this time on: 2.5 or 1:30.")] = None,
    end: Annotated[list[str] | None, option(MISSING, "TIME",
        "They exist until just before this time. Repeat the pair for more spans.")] = None,
    find: options.Find = None,
    sensitivity: options.Sensitivity = 1,
    polarity: options.FindPolarity = None,
    infrared: options.Infrared = None,
    skip_finding: options.SkipFinding = None,
    within: options.Within = None,
    protect: options.Protect = None,
    max_gap: options.MaxGap = None,
    sample_rate: Annotated[float | None, option(EXPERIMENT, "R",
        "Keep a random share R of the input, and score against the input.")] = None,
    sampling: options.SamplingKind = "entry",
    seed: options.Seed = 0,
    reference: Annotated[str | None, option(EXPERIMENT, "PATH",
        "Ground truth to score against. A folder is matched by file stem.")] = None,
    method: options.MethodName = None,
    effort: options.EffortLevel = "normal",
    range: Annotated[list[str] | None, option(METHOD, "[COLUMN=]LOW,HIGH",
        "Keep filled values within these bounds. Either may be left out. Repeatable.")] = None,
    classes: Annotated[bool | None, option(METHOD, "",
        "Fill with existing values only. Default: if the data look like classes.",
        "--classes/--no-classes")] = None,
    denoise: Annotated[bool, option(METHOD, "",
        "Also replace the known samples with a model's, and reject outliers.",
        "--denoise")] = False,
    vdt: options.Vdt = "auto",
    mu0: Annotated[float | None, option(METHOD, "X",
        "The first ADMM penalty, on the scale 0..255 for pictures.")] = None,
    beta: Annotated[float | None, option(METHOD, "X",
        "The penalty's growth at each step.")] = None,
    max_iter: Annotated[int | None, option(METHOD, "N",
        "The most steps to take.")] = None,
    tol: Annotated[float | None, option(METHOD, "X",
        "Stop when a step's relative change falls below this.")] = None,
    step_length: Annotated[int | None, option(METHOD, "N",
        "How many axes form the rows of each unfolding.")] = None,
    weights: Annotated[str | None, option(METHOD, "W,W,...",
        "One weight for each unfolding.")] = None,
    rank_cap: Annotated[str | None, option(METHOD, "auto|none|N",
        "The most singular values to keep. Default: auto for pictures, else none.")] = None,
    recursive: options.Recursive = False,
    time: options.Time = None,
    by: options.By = None,
    date_order: options.DayOrMonth = None,
    add_rows: options.AddRows = False,
    kind: options.Kind = None,
    layout: options.Layout = None,
    variable: options.Variable = None,
    frames: options.Frames = False,
    fps: options.Fps = None,
    max_pixels: options.MaxPixels = Limits.pixels,
    max_entries: options.MaxEntries = Limits.entries,
    max_order: options.MaxOrder = Limits.order,
    output: options.Output = None,
    out_dir: Annotated[str | None, option(OUTPUT, "DIR",
        "Write into this folder, keeping the inputs' names and tree.")] = None,
    skip_existing: Annotated[bool, option(OUTPUT, "",
        "Skip each input whose output exists, to resume a batch.", "--skip-existing")] = False,
    report: Annotated[str | None, option(OUTPUT, "FILE",
        "Write a page with pictures (.html), or a table (.csv or .json).")] = None,
    estimate: Annotated[bool, option(OUTPUT, "",
        "Estimate the error in the holes without ground truth. Doubles the time, or more.",
        "--estimate")] = False,
    uncertainty: Annotated[str | None, option(OUTPUT, "FILE",
        "Write each entry's estimated error, as .tif or .npy. For a batch: a folder.")] = None,
    preview_span: Annotated[str | None, option(OUTPUT, "FROM-TO",
        "Write only this stretch, before and after, and estimate the whole time.")] = None,
    lossless: options.Lossless = False,
    codec: options.Codec = None,
    crf: options.Crf = None,
    json: options.JsonLines = False,
    quiet: options.Quiet = False,
    jobs: options.Jobs = None,
    memory: options.Memory = None,
    scheduler: Annotated[str | None, option(RESOURCES, "ADDRESS",
        "Solve on the Dask cluster at tcp://HOST:PORT.")] = None,
) -> None:  # fmt: skip
    """Fill the holes of pictures, clips or arrays, and keep the known samples."""
    with RunLog(inputs, quiet=quiet, as_json=json) as log:
        template = fill_request(inputs[0], context.params)
        from trbu_cli.commands.batch.plan import plan_batch
        from trbu_cli.io.formats import names_an_array
        from trbu_cli.runtime.compiled import on_first_compile, store
        from trbu_cli.runtime.compiled.compilers import compiling_on

        batch = plan_batch(template, inputs, recursive, parsed("out_dir", out_dir), skip_existing)
        log.begin(batch, parsed("report", report), context.obj)
        note = partial(log.terminal.note, "compiling the solver, on the first run only")
        # The model that is chosen for an array may need no kernel.
        needs_kernels = template.settings.chosen() or not all(map(names_an_array, batch.inputs))
        is_default = not (method or scheduler)
        if len(batch.requests) > 1 and is_default and needs_kernels and store.is_empty():
            note()  # the default method is certain to compile, in workers that cannot say so
        else:
            on_first_compile(note)
        with open_resources(jobs, memory, scheduler) as resources, compiling_on(resources.threads):
            log.run(batch, replace(resources, may_start_processes=True))
