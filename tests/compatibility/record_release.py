"""Record what users of an installed release can rely on, for `test_release.py` to check.

    OLD/bin/python tests/compatibility/record_release.py

This rewrites the folder `release`. Run it only with a release, and never with the code under test.
"""

import contextlib
import csv
import inspect
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import numpy as np
from PIL import Image

import trbu_cli
from trbu_cli import theory

STORED = Path(__file__).parent / "release"
SAMPLES = Path(__file__).parents[2] / "sample_data"
COMMANDS = ("complete", "mask", "inspect", "metrics", "bench")

BOX = "--box 5,8,6,4"
PAPER = "--method trbu --max-iter 9"
REPORT = f"complete a.png broken.png cube.npz --sample-rate 0.5 --seed 2 {PAPER} --jobs 1"
BENCH = (
    "bench a.png --methods trbu --rates 0.5 --masks entry,mask.png --vdt both --trials 2 --seed 3"
    " --time-limit 600 --jobs 1 --out-dir store"
)

# Each option changes something that is recorded: a count, a score, a file or the exit code.
LINES = [
    f"complete a.png {BOX}",
    f"complete a.png {BOX} --effort fast --memory 1G --jobs 1 --quiet -o b.tif",
    f"complete a.png --mask mask.png --reference a.png {PAPER} --output b.png",
    f"complete a.png --mask mask.png --invert-mask {PAPER}",
    f"complete a.png {BOX} --box 30,20,9,9 --grow 2 {PAPER}",
    f"complete painted.png --mask-color magenta {PAPER}",
    f"complete painted.png --mask-color f000f0 --color-tolerance 15 {PAPER}",
    f"complete painted.png --nodata 255 {PAPER}",
    f"complete a.png --sample-rate 0.5 {PAPER}",
    f"complete a.png --sample-rate 0.5 --sampling pixel --seed 4 {PAPER}",
    f"complete a.png --sample-rate 0.5 {PAPER} --vdt 4,6/4,8 --mu0 0.01 --beta 1.5",
    f"complete a.png --sample-rate 0.5 {PAPER} --vdt none --step-length 1 --weights 1,9",
    f"complete a.png --sample-rate 0.5 {PAPER} --rank-cap 2",
    "complete a.png --sample-rate 0.5 --method trbu --tol 0.1",
    f"complete a.png {BOX} --method smooth --estimate --uncertainty u.npy --report r.html",
    f"complete two.npz --variable cube --sample-rate 0.5 {PAPER}",
    f"complete cube.npy --layout cyx {BOX} {PAPER}",
    f"complete frames --frames --fps 10 --start 0.1 --end 0.3 {BOX} {PAPER} -o b.mkv",
    f"complete frames --frames {BOX} --reference frames {PAPER} --lossless -o b.mp4",
    f"complete tree {BOX} {PAPER} --out-dir out",
    f"complete tree -r {BOX} {PAPER} --out-dir out --jobs 1",
    f"complete tree --recursive {BOX} {PAPER} --out-dir done --skip-existing --jobs 1",
    f"complete a.png {BOX} --sample-rate 2",
    f"complete a.png {BOX} -o a.png",
    f"complete broken.png {BOX}",
    f"complete a.png {BOX} --max-pixels 767",
    f"complete a.png {BOX} --max-entries 2303",
    f"complete cube.npy --sample-rate 0.5 {PAPER} --max-order 2",
    f"complete a.png {BOX} -o mask.png/b.png",
    f"complete a.png {BOX} --scheduler tcp://127.0.0.1:0",
    f"{REPORT} --report report.json",
    f"{REPORT} --report report.csv",
    f"mask a.png {BOX}",
    f"mask a.png {BOX} --grow 2 --preview p.png --quiet --output b.png",
    "mask a.png --sample-rate 0.5",
    "mask a.png --sample-rate 0.5 --sampling entry --seed 4",
    "mask --size 64x48 --draw text,scratches,boxes -o b.png",
    "mask flat.png --find dust,scratches,pixels,lines",
    "mask speck.png --find dust",
    "mask faint.png --find pixels --sensitivity 0.1",
    "mask faint.png --find pixels --sensitivity 10",
    "mask flat.png --find dust --infrared speck.png",
    f"mask two.npz --variable cube --layout cyx {BOX}",
    f"mask tree -r {BOX} --out-dir out --jobs 1",
    f"mask tree --recursive {BOX} --out-dir done --skip-existing --jobs 1",
    f"mask a.png {BOX} --max-pixels 767",
    f"mask a.png {BOX} --max-entries 2303",
    "inspect a.png",
    f"inspect a.png --mask mask.png --invert-mask {BOX} --grow 1",
    "inspect painted.png --mask-color f000f0 --color-tolerance 15",
    "inspect painted.png --nodata 255",
    "inspect a.png --sample-rate 0.5 --method trbu",
    "inspect a.png --sample-rate 0.5 --sampling pixel --seed 4 --method trbu --vdt 4,6/4,8",
    "inspect two.npz --variable cube --sample-rate 0.5 --method trbu --rank-error 0.1 --memory 1G",
    "inspect cube.npy --layout cyx",
    f"inspect frames --frames {BOX}",
    "inspect a.png --max-pixels 767",
    "inspect a.png --max-entries 2303",
    "inspect cube.npy --max-order 2",
    "metrics painted.png a.png",
    "metrics painted.png a.png --mask mask.png",
    f"metrics painted.png a.png --mask mask.png --invert-mask {BOX} --grow 1",
    "metrics two.npz cube.npy --variable cube --layout cyx",
    f"metrics frames reversed --frames {BOX}",
    "metrics painted.png a.png --max-pixels 767",
    "metrics painted.png a.png --max-entries 2303",
    "metrics cube.npy cube.npy --max-order 2",
    BENCH,
    "bench cube.npy --layout cyx --methods own:mean --quiet --jobs 1",
    "bench --experiment phase-transition --full --ranks 2 --rates 0.5 --methods own:fail --jobs 1",
    "bench a.png --methods smooth --scheduler tcp://127.0.0.1:0",
]

OWN_METHODS = """
def mean(data, missing):
    return 0 * data + data[~missing].mean()

def fail(data, missing):
    raise ValueError
"""


def make_inputs():
    def save(name, pixels):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(name)

    whole = np.asarray(Image.open(SAMPLES / "chelsea.png").convert("RGB"))
    picture, missing = whole[100:124, 150:182], np.zeros((24, 32), bool)
    missing[3:7, 14:25] = True
    for name in ("a.png", "tree/a.png", "tree/below/b.png", "done/a.png"):
        save(name, picture)
    save("mask.png", missing)
    save("painted.png", np.where(missing[..., None], np.uint8([255, 0, 255]), picture))
    for frame in range(5):
        for name in (f"frames/{frame}.png", f"reversed/{4 - frame}.png"):
            save(name, whole[100:124, 150 + frame : 182 + frame])
    flat = np.full((64, 64), 180, np.uint8)
    speck, faint = flat.copy(), flat.copy()
    speck[30:34, 30:34], faint[30, 30] = 10, 220
    for name, pixels in {"flat": flat, "speck": speck, "faint": faint}.items():
        save(f"{name}.png", pixels)
    cube = np.moveaxis(picture, 2, 0) / 255
    np.save("cube.npy", cube)
    np.savez("two.npz", other=cube[:2], cube=cube**2)
    np.savez("cube.npz", cube=cube)
    Path("broken.png").write_text("no picture")
    Path("own.py").write_text(OWN_METHODS)


def observe(run, line):
    """What a script sees of a command line. `run` gives its exit code, output and messages."""
    arguments = shlex.split(line) + ([] if line.startswith("bench") else ["--json"])
    before = set(Path().rglob("*"))
    code, out, err = (_run_without_dask if "--scheduler" in arguments else run)(arguments)
    written = sorted(path for path in set(Path().rglob("*")) - before if path.is_file())
    seen = {
        "code": code,
        "records": list(map(json.loads, out.splitlines())) if "--json" in arguments else [],
        "silent": not err if "--quiet" in arguments else None,
        "files": {
            path.as_posix(): read(path)
            for path in written
            if path.stat().st_size and not {"previews", "__pycache__"} & set(path.parts)
        },
    }
    return generalise(seen, fields_that_may_change(line))


def fields_that_may_change(line):
    """Times and wording may. So may any result but those of the paper's method."""
    fields = {"seconds", "cpu_seconds", "error", "notes", "libraries", "key", "spectrum"}
    fields |= {f"{figure}_sd" for figure in ("seconds", "cpu_seconds", "psnr", "ssim", "re")}
    if line.startswith("complete") and "--method trbu" not in line:
        fields |= {"iterations", "estimated_psnr_holes", "estimated_psnr_low"}
        fields |= {"estimated_psnr_high"}
    if "--find" in line or "--draw" in line:
        fields |= {"marked", "share"}
    if line.startswith("inspect"):
        fields |= {"memory", "blocks", "window_frames"}
        if "--memory" not in line:
            fields |= {"memory_allowed"}
        if re.search("--mask|--box|--nodata", line):  # the gaps are filled before ranks are taken
            fields |= {"rank", "df", "samples_per_df", "samples"}
    return fields


def generalise(value, fields, field=None):
    """Keeps of these fields only the type, and whether they are empty or zero."""
    if field in fields and (value or field == "notes"):
        return f"any {type(value).__name__}"
    if isinstance(value, dict):
        return {key: generalise(each, fields, key) for key, each in value.items()}
    if isinstance(value, list):
        return [generalise(each, fields) for each in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _run_without_dask(arguments):
    """`--scheduler` then fails with an exit code of its own, before it can connect."""
    hide = "import runpy, sys; sys.modules['distributed'] = None; "
    program = hide + "runpy.run_module('trbu_cli', run_name='__main__')"
    done = run_python("-c", program, *arguments)
    return done.returncode, done.stdout, done.stderr


def run_python(*arguments):
    """In a new process, which imports the same trbu_cli as this one."""
    environment = os.environ | {"PYTHONPATH": str(Path(trbu_cli.__file__).parents[1])}
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def read(path):
    """The content of a table or of JSON. Other files are only noted."""
    if path.suffix not in (".json", ".jsonl", ".csv"):
        return None
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".csv":
        table = csv.DictReader(io.StringIO(text))
        return {"header": table.fieldnames, "rows": [*map(_parse_cells, table)]}
    return json.loads(text) if path.suffix == ".json" else [*map(json.loads, text.splitlines())]


def _parse_cells(row):
    def parse(cell):
        try:
            return json.loads(cell)
        except ValueError:
            return cell

    return {column: parse(cell) for column, cell in row.items()}


def options_in(help_text):
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", help_text)))


def parameters(function):
    """Each parameter's name, whether it can be given by position, and its default."""
    return [
        {
            "name": each.name,
            "positional": each.kind is each.POSITIONAL_OR_KEYWORD,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for each in inspect.signature(function).parameters.values()
    ]


def public_names():
    names = {f"trbu_cli.{name}": getattr(trbu_cli, name) for name in trbu_cli.__all__}
    names |= {f"trbu_cli.theory.{name}": getattr(theory, name) for name in theory.__all__}
    return names | {"Result.settings": type(trbu_cli.complete(np.eye(2)).settings)}


def is_error(value):
    return isinstance(value, type) and issubclass(value, Exception)


def _describe(value):
    if is_error(value):
        return {"bases": [base.__name__ for base in value.__mro__], "exit_code": value.exit_code}
    return {"parameters": parameters(value)} if callable(value) else {}


def _run(arguments):
    from trbu_cli.cli.main import run

    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = run(arguments)
    return code, out.getvalue(), err.getvalue()


def _write_lines(name, entries):
    """As one JSON object with an entry on each line."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (STORED / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    shutil.rmtree(STORED, ignore_errors=True)
    (STORED / "store").mkdir(parents=True)
    runs = {}
    for line in LINES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            make_inputs()
            runs[line] = observe(_run, line)
            for report in Path().glob("report.*"):
                shutil.copy(report, STORED)
            if line == BENCH:
                shutil.copy("store/rows.jsonl", STORED / "store")
                shutil.copytree("store/previews", STORED / "store/previews")
        sys.modules.pop("own", None)
    _write_lines("runs.json", runs)
    _write_lines("names.json", {name: _describe(each) for name, each in public_names().items()})
    os.environ["COLUMNS"] = "200"
    helps = {name: _run([name, "--help"])[1] for name in COMMANDS}
    _write_lines("options.json", {name: options_in(text) for name, text in helps.items()})
    scripts = metadata.distribution("trbu").entry_points
    _write_lines("scripts.json", {script.name: script.value for script in scripts})


if __name__ == "__main__":
    main()
