"""What worked with release 0.1.0 (commit 510d663) still works. Later releases may add to it.

`record_release.py` wrote the folder `release` by running that release.
"""

import json
import shlex
import shutil
import signal
import tomllib
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
import record_release as release
from PIL import Image

import trbu_cli

RUNS, NAMES, OPTIONS, SCRIPTS = (
    release.read(release.STORED / f"{name}.json")
    for name in ("runs", "names", "options", "scripts")
)


@pytest.fixture
def run(trbu):
    """Runs a command line in a folder that holds the inputs of the recorded runs."""
    release.make_inputs()

    def call(arguments):
        done = trbu(*arguments)
        return done.code, done.out, done.err

    return call


def assert_still_holds(old, new, place="the result"):
    """An object may gain fields, and a table may gain columns at its end."""
    if isinstance(old, dict):
        assert isinstance(new, dict) and not old.keys() - new.keys(), f"{place} lost a field"
        for key in old:
            now = new[key][: len(old[key])] if key == "header" else new[key]
            assert_still_holds(old[key], now, f"{place}[{key!r}]")
    elif isinstance(old, list):
        assert isinstance(new, list) and len(new) == len(old), place
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_still_holds(*pair, f"{place}[{index}]")
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=2e-3), place  # the last bits follow the processor
    else:
        assert (type(new), new) == (type(old), old), place


@pytest.mark.parametrize("line", RUNS)
def test_a_command_line_does_what_it_did(run, monkeypatch, line):
    monkeypatch.syspath_prepend(Path.cwd())  # so that bench's addition to the path is undone
    assert_still_holds(RUNS[line], release.observe(run, line))


@pytest.mark.parametrize("command", OPTIONS)
def test_every_option_is_listed_and_is_among_those_lines(trbu, monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "200")
    for flag in ("-h", "--help"):
        assert not set(OPTIONS[command]) - set(release.options_in(trbu(command, flag).out))
    used = {word for line in RUNS if line.startswith(command) for word in line.split()}
    assert set(OPTIONS[command]) - used <= {"-h", "--help", "--json"}


def test_the_exit_codes_that_no_command_line_causes(run, replace_solver):
    assert {seen["code"] for seen in RUNS.values()} == {0, 2, 3, 4, 5, 6, 7}
    arguments = shlex.split(f"complete a.png {release.BOX}")
    replace_solver(lambda *_, **__: 1 / 0)
    assert run(arguments)[0] == 1
    replace_solver(lambda *_, **__: signal.default_int_handler(signal.SIGINT, None))
    assert run(arguments)[0] == 130


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_takes_what_it_took(name):
    old, value = NAMES[name], release.public_names()[name]
    if "bases" in old:
        assert set(old["bases"]) <= {base.__name__ for base in value.__mro__}
        assert value.exit_code == old["exit_code"]
    elif "parameters" in old:
        before, now = old["parameters"], release.parameters(value)
        by_position = [each for each in before if each["positional"]]
        assert now[: len(by_position)] == by_position
        defaults = {each["name"]: each["default"] for each in now}
        assert [defaults.pop(each["name"]) for each in before] == [e["default"] for e in before]
        assert None not in defaults.values(), "a new parameter needs a default"
    else:
        assert isinstance(value, str)


def test_the_python_call_and_its_result():
    settings = {"method": "trbu", "effort": "normal", "vdt": "4,4/4,4", "mu0": 0.01, "beta": 1.2}
    settings |= {"max_iter": 5, "tol": 0, "step_length": 1, "weights": (1,), "rank_cap": 3}
    settings |= {"seed": 7}
    picture, shares = np.add.outer(np.arange(16.0), np.arange(16.0)), []
    missing = np.eye(16, dtype=bool)
    others = {"layout": "yx", "jobs": 1, "memory": "1G", "scheduler": None}
    result = trbu_cli.complete(picture, missing, **settings, **others, progress=shares.append)
    assert {name: getattr(result.settings, name) for name in settings} == settings
    assert (result.iterations, len(result.changes), shares[-1]) == (5, 5, 1)
    assert result.seconds > 0 and isinstance(result.notes, tuple)
    again = trbu_cli.complete(picture, missing, layout="yx", **result.settings.as_dict())
    assert np.array_equal(again.data, result.data)

    names = [each["name"] for each in NAMES["trbu_cli.Result"]["parameters"]]
    built = trbu_cli.Result(*(getattr(result, name) for name in names))
    assert all(getattr(built, name) is getattr(result, name) for name in names)


def test_the_entry_points():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    assert SCRIPTS.items() <= project["project"]["scripts"].items()
    main = resolve_name(SCRIPTS["trbu"])
    script = f"from {main.__module__} import {main.__name__} as main; main()"
    for start in (("-m", "trbu_cli"), ("-c", script)):
        done = release.run_python(*start, "--version")
        assert (done.returncode, done.stdout) == (0, f"trbu {trbu_cli.__version__}\n")


@pytest.mark.parametrize("name", ["report.json", "report.csv"])
def test_the_settings_in_an_old_report_repeat_its_run(run, name):
    old = release.read(release.STORED / name)
    records = old.get("files") or old["rows"]
    arguments = ["complete", *(record["input"] for record in records), "--jobs", 1]
    for setting, value in records[0]["settings"].items():
        if value is not None and value is not False and value != []:
            arguments += [f"--{setting.replace('_', '-')}", value]
    shutil.copy(release.STORED / name, name)
    assert run([*arguments, "--report", name])[0] == 7
    new = release.read(Path(name))
    assert new != old  # it was written again, with other times
    fields = release.fields_that_may_change(release.REPORT)
    assert_still_holds(release.generalise(old, fields), release.generalise(new, fields))


def test_an_old_bench_store_is_resumed_and_extended(run):
    shutil.copytree(release.STORED / "store", "store")
    rows = Path("store/rows.jsonl")
    old = release.read(rows)
    code, _, messages = run(shlex.split(release.BENCH.replace("--trials 2", "--trials 3")))
    assert code == 0, messages
    new = release.read(rows)
    assert new[: len(old)] == old
    # A row of another version of trbu is kept, but its trial is run again.
    is_same_version = old[0]["libraries"]["trbu"] == trbu_cli.__version__
    assert {row["trial"] for row in new[len(old) :]} == ({2} if is_same_version else {0, 1, 2})
    results = json.loads(Path("store/comparison.json").read_text())["results"]
    assert [(line["trials"], line["status"]) for line in results] == [(3, "ok")] * 4
    assert np.asarray(Image.open("store/comparison-sheet.png")).std() > 5
