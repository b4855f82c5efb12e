"""The Python call takes the command's path, and speaks of its own keywords."""

import ast
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import clips
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from samples import sample
from typer.main import get_command

import trbu_cli
from trbu_cli import InputError, OutputError, TrbuError, UsageError, complete, complete_file, find
from trbu_cli.cli.app import make_app
from trbu_cli.cli.complete import command
from trbu_cli.core.boxes import Box


@pytest.mark.parametrize("layout", [None, "yxc"])
@pytest.mark.parametrize("channels", [[0, 3], [0, 1, 2], [0, 1, 2, 3]])
def test_a_picture_is_filled_as_the_command_fills_its_file(trbu, channels, layout):
    picture = np.dstack([sample("chelsea")[100:148, 100:164], sample("brick")[:48, :64]])
    picture = picture[..., channels]
    missing = np.random.default_rng(0).random(picture.shape[:2]) < 0.5
    Image.fromarray(picture).save("a.png")
    np.save("mask.npy", missing)
    assert trbu("complete", "a.png", "--mask", "mask.npy", "-o", "b.png").code == 0
    result = complete(picture, missing, layout=layout).data
    assert np.array_equal(result, np.asarray(Image.open("b.png")))


def test_a_last_channel_that_is_all_missing_is_still_filled_from_the_others():
    picture = np.dstack([sample("camera")[:32, :32]] * 4)
    result = complete(picture, np.broadcast_to(np.arange(4) == 3, picture.shape), method="smooth")
    assert np.array_equal(result.data, picture)


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"max_iter": 0}, "max_iter cannot be 0"),
        ({"effort": "huge"}, "effort cannot be 'huge'"),
        ({"layout": "yy"}, "layout cannot be 'yy'"),
        ({"jobs": 0}, "jobs cannot be 0"),
        ({"memory": "lots"}, "memory cannot be 'lots'"),
        ({"method": "smooth", "mu0": 1}, "method='smooth' does not use mu0"),
        ({"method": "trbu", "step_length": 9}, "step_length"),
        ({"method": "trbu", "memory": "100k"}, "raise memory"),
    ],
)
def test_an_error_names_the_keyword_and_not_the_flag(keywords, expected):
    array = np.random.default_rng(0).random((20, 20, 20))
    with pytest.raises(TrbuError) as raised:
        complete(array, array < 0.2, **keywords)
    assert expected in str(raised.value)
    assert "--" not in str(raised.value)


def test_the_docstring_lists_every_parameter():
    section = inspect.getdoc(complete).split("----------\n")[1].split("\n\n")[0]
    listed = ", ".join(line for line in section.splitlines() if not line.startswith(" "))
    assert listed.split(", ") == list(inspect.signature(complete).parameters)


def damaged():
    picture = sample("chelsea")[100:228, 100:260]
    missing = np.zeros(picture.shape[:2], bool)
    missing[10::16, 20:140] = True
    Image.fromarray(picture).save("a.png")
    Image.fromarray(missing).save("m.png")
    return picture, missing


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        (
            "--mask m.png --grow 1 --reference a.png",
            {"mask": Path("m.png"), "grow": 1, "reference": "a.png"},
        ),
        (
            "--box 5,6,7,8 --box 50,60,9,9 --protect 0,0,8,8 --protect 0,0,9,7 --range 9, "
            "--find dust,lines",
            {
                "box": [(5, 6, 7, 8), "50,60,9,9"],
                "protect": [(0, 0, 8, 8), "0,0,9,7"],
                "range": (9, None),
                "find": ["dust", "lines"],
            },
        ),
        (
            "--sample-rate 0.5 --method trbu --max-iter 3 --rank-cap 9 --mask-color 9,9,9 --seed 2",
            {
                "sample_rate": 0.5,
                "method": "trbu",
                "max_iter": np.int64(3),
                "rank_cap": 9,
                "mask_color": (9, 9, 9),
                "seed": 2,
            },
        ),
    ],
)
def test_complete_file_writes_and_records_what_the_command_does(trbu, capfd, options, keywords):
    damaged()
    expected = trbu("complete", "a.png", *options.split(), "-o", "b.png", "--json").record
    written = Path("b.png").rename("command.png").read_bytes()
    record = complete_file("a.png", output="b.png", **keywords)
    assert capfd.readouterr() == ("", "")
    assert Path("b.png").read_bytes() == written
    assert json.loads(json.dumps(record.as_dict())) == expected | {"seconds": record.seconds}
    complete_file("a.png", output="again.png", **expected["settings"])
    assert Path("again.png").read_bytes() == written


def test_complete_file_takes_a_clip_with_spans_of_time(trbu):
    clips.make("a.mkv")
    options = "--box 9,9,9,9 --start 0.04 --end 0.08 --start 0.16 --method smooth -o b.mkv"
    assert trbu("complete", "a.mkv", *options.split()).code == 0
    shares, keywords = [], {"start": (0.04, "0:0.16"), "end": 0.08, "method": "smooth"}
    record = complete_file("a.mkv", box=(9, 9, 9, 9), **keywords, progress=shares.append)
    assert (record.output, record.filled, shares[-1]) == ("a.restored.mkv", 3 * 81 * 3, 1)
    assert Path(record.output).read_bytes() == Path("b.mkv").read_bytes()


def test_complete_file_skips_and_reports_as_the_command_does(trbu):
    damaged()
    keywords = {"box": (5, 6, 7, 8), "out_dir": "out", "skip_existing": True, "classes": False}
    assert complete_file("a.png", **keywords, report="r.html").status == "ok"
    command = (
        "trbu complete a.png --box 5,6,7,8 --no-classes --out-dir out --skip-existing --report"
    )
    assert command in Path("r.html").read_text("utf-8")
    record = complete_file("a.png", **keywords)
    assert (record.status, Path(record.output)) == ("skipped", Path("out/a.png"))


def test_complete_file_has_the_commands_options_and_defaults():
    defaults = {each.name: each.default for each in inspect.signature(command).parameters.values()}
    for name in ("context", "inputs", "recursive", "json", "quiet"):
        del defaults[name]
    assert complete_file.__kwdefaults__ == defaults | {"progress": None}


@pytest.mark.parametrize(
    ("path", "keywords", "kind", "expected"),
    [
        (
            "a.png",
            {},
            UsageError,
            "give mask, box, follow, find, mask_color, nodata or sample_rate",
        ),
        ("a.png", {"mask": "m.png", "output": "a.png"}, UsageError, "with output or out_dir"),
        ("a.png", {"mask": "m.png", "output": "no/b.png"}, OutputError, "no"),
        ("a.png", {"mask": "m.png", "max_pixels": 9}, InputError, "max_pixels"),
        ("a.png", {"mask": np.ones((9, 9))}, UsageError, "mask cannot be"),
        ("a.png", {"box": (900, 9, 9, 9)}, UsageError, "box='900,9,9,9' lies outside"),
        ("a.png", {"find": "dust", "sensitivity": "high"}, UsageError, "sensitivity cannot be"),
        ("a.png", {"sample_rate": 0.5, "sampling": "rows"}, UsageError, "sampling cannot be"),
        ("a.png", {"mask": "m.png", "start": 1}, UsageError, "drop start and end"),
        (".", {"mask": "m.png"}, UsageError, "or set frames"),
        ("*.png", {"mask": "m.png"}, InputError, "*.png"),
    ],
)
def test_complete_file_refuses_in_keywords(trbu, path, keywords, kind, expected):
    damaged()
    with pytest.raises(kind) as raised:
        complete_file(path, **keywords)
    assert expected in str(raised.value) and "--" not in str(raised.value)
    assert sorted(map(str, Path().iterdir())) == ["a.png", "m.png"]


def test_what_the_user_typed_is_not_taken_for_an_option(trbu):
    with pytest.raises(InputError, match=re.escape("my--max-iter {--seed}.png")):
        complete_file("my--max-iter {--seed}.png", box=(1, 1, 1, 1))


def test_a_note_advises_a_keyword_that_the_call_has():
    picture = sample("chelsea")[:48, :64]
    assert complete(picture, find="logo").notes[0].endswith("mark it with box")
    result = complete(picture, box=(5, 6, 7, 8), grow=1, method="smooth")
    assert Box.around((result.data != picture).any(axis=2)) == (4, 5, 9, 10)
    series = np.where(np.arange(50) == 7, -9999, np.arange(50.0))
    assert "nodata=-9999 fills them" in complete(series).notes[0]
    assert complete(series, nodata=-9999).data[7] == pytest.approx(7, abs=0.1)


def test_no_message_that_python_can_show_spells_a_flag_by_hand():
    """A flag may stand alone, as an `Option` takes it, or as a field of a `Message`'s template."""
    root, faults = Path(trbu_cli.__file__).parent, []
    only_commands = r"cli/|core/errors|commands/(bench/|paint/|inspect|mask\.py|mask_preview)"
    flags = {
        flag
        for each in get_command(make_app()).commands.values()
        for it in each.params
        for flag in it.opts + it.secondary_opts
        if flag.startswith("-")
    }
    for file in root.rglob("*.py"):
        if re.match(only_commands, file.relative_to(root).as_posix()):
            continue
        nodes = [*ast.walk(ast.parse(file.read_text("utf-8")))]
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        templates = [
            node.args[0]
            for node in nodes
            if isinstance(node, ast.Call)
            and re.fullmatch(r"Message|\w+Error\.of", ast.unparse(node.func))
        ]
        faults += [
            (file.name, "no literal") for it in templates if not isinstance(it, ast.Constant)
        ]
        for node in nodes:
            if (
                isinstance(node, ast.Constant)
                and isinstance(text := node.value, str)
                and node not in docstrings
            ):
                text = re.sub(r"\{--?[a-z]", "", text) if node in templates else text
                if len(text.split()) > 2 and flags & set(re.findall(r"--?[a-z][\w-]*", text)):
                    faults.append((file.name, text))
    assert faults == []


def test_the_estimate_is_that_of_the_command(trbu):
    picture, missing = damaged()
    record = trbu("complete", "a.png", "--mask", "m.png", "--uncertainty", "u.npy", "--json").record
    result = complete(picture, missing, estimate=True)
    names = [name for name in record if name.startswith("estimated_")]
    assert [getattr(result, name) for name in names] == [record[name] for name in names]
    assert np.array_equal(result.uncertainty, np.load("u.npy"))
    assert np.array_equal(result.uncertainty.all(axis=2), missing)
    plain = complete(picture, missing)
    assert np.array_equal(plain.data, result.data) and plain.uncertainty is None


def test_the_uncertainty_of_a_table_has_its_labels():
    random = np.random.default_rng(0)
    values = np.where(random.random((300, 2)) < 0.1, np.nan, random.normal(size=(300, 2)).cumsum(0))
    table = pd.DataFrame(values, range(5, 305), ["a", "b"]).assign(name="x")
    result = complete(table, estimate=True, effort="fast")
    assert (result.uncertainty > 0).equals(table[["a", "b"]].isna())


def test_where_there_is_no_estimate_a_note_says_why():
    picture = sample("camera")[:32, :32]
    result = complete(picture, np.eye(32, dtype=bool), denoise=True, estimate=True, effort="fast")
    assert result.estimated_rmse_holes is None and result.uncertainty is None
    assert result.notes[-1].endswith(": denoise leaves no exact samples to test on")
    assert not complete(picture, estimate=True).uncertainty.any()


@pytest.mark.parametrize("channels", [3, 4])
def test_find_marks_what_the_command_marks(trbu, channels):
    picture = np.dstack([sample("chelsea")[:90, :120], sample("brick")[:90, :120]])[..., :channels]
    picture[20:23, 30:33, :3] = picture[60, 70, :3] = 255
    Image.fromarray(picture).save("a.png")
    record = trbu("mask", "a.png", "--find", "dust,pixels", "--grow", "1", "--json").record
    found = find(picture, ["dust", "pixels"], grow=1)
    assert found.mask[21, 31] and np.array_equal(
        found.mask, np.asarray(Image.open("a.mask.png")) > 0
    )
    assert [str(each.box) for each in found.findings] == [it["box"] for it in record["findings"]]
    assert list(found.notes) == record["notes"]


@pytest.mark.parametrize(
    ("shape", "kinds", "expected"),
    [
        ((9, 9), "mould", "kinds cannot be"),
        ((9, 9), [], "kinds cannot be"),
        ((9, 9, 9), "dust", "with layout"),
    ],
)
def test_find_refuses_in_keywords(shape, kinds, expected):
    with pytest.raises(UsageError, match=expected):
        find(np.zeros(shape), kinds)


def test_the_public_names_are_listed_and_find_is_the_function_whatever_was_imported():
    script = (
        "from trbu_cli.find.damage.finder import DustFinder; import trbu_cli\n"
        "assert all(getattr(trbu_cli, name) for name in dir(trbu_cli))\n"
        "assert callable(trbu_cli.find)\n"
        "print(*dir(trbu_cli))"
    )
    listed = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(listed) == {*trbu_cli.__all__, "theory"}
