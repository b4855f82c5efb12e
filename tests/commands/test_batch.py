"""Many files in one call: which are taken, where they go, and failing and resuming."""

import csv
import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from pictures import BOX, HOLE, assert_restored, damaged, opencv, save, scene, waves
from PIL import Image

from trbu_cli import UsageError
from trbu_cli.commands.report.tables import safe_cell
from trbu_cli.runtime import resources
from trbu_cli.runtime.processes import Processes
from trbu_cli.runtime.workers import WorkerLostError, as_finished, bounded_map

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def make(*names, pixels=None):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        save(name, damaged(scene()) if pixels is None else pixels)


def tree(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


@pytest.fixture
def batch(trbu):
    """Runs a batch, on one core unless told. Its records are in `by_input`."""

    def call(*arguments, code=0):
        done = trbu("complete", "--json", "--method", "smooth", "--jobs", 1, *arguments)
        assert done.code == code, done.err
        records = [json.loads(line) for line in done.out.splitlines()]
        done.by_input = {Path(record["input"]).as_posix(): record for record in records}
        assert len(done.by_input) == len(records)
        return done

    return call


def test_a_batch_says_once_that_its_workers_compile(trbu, monkeypatch):
    monkeypatch.setenv("TRBU_CACHE_DIR", "kernels")
    Path("in").mkdir()
    for name in "ab":
        np.save(f"in/{name}.npy", [[1, 2], [2, np.nan]])
    runs = [trbu("complete", "in", "--max-iter", 5, "--jobs", 2) for _ in range(2)]
    assert [(done.code, done.err.count("compiling")) for done in runs] == [(0, 1), (0, 0)]


def test_folders_keep_their_tree(batch):
    make("in/a.png", "in/B.TIF", "in/sub/a.jpg", "in/.hidden.png", "in/.cache/c.png")
    Path("in/notes.txt").write_text("no picture")
    Path("in/sub/loop").symlink_to("..")
    batch("in", *BOX, "--out-dir", "flat")
    done = batch("in/", *BOX, "--out-dir", "x/deep", "--recursive")
    assert tree("flat") == ["B.TIF", "a.png"]
    assert tree("x/deep") == ["B.TIF", "a.png", "sub/a.png"]
    assert done.err.endswith("3 done, 0 skipped, 0 failed\n")
    assert_restored(opencv("x/deep/a.png"), scene())


def test_patterns(batch):
    make("in/1/a.png", "in/2/a.png", "in/2/x/b.png", "in/2/c.tif", "in/[12].png", "in/1.png")
    batch("in/*/*.png", *BOX, "--out-dir", "one")
    batch("in/**/[ab].png", *BOX, "--out-dir", "two")
    assert tree("one") == ["1/a.png", "2/a.png"]
    assert tree("two") == ["1/a.png", "2/a.png", "2/x/b.png"]
    assert list(batch("in/[12].png", *BOX).by_input) == ["in/[12].png"]


def test_a_file_named_twice_is_done_once(batch):
    make("in/a.png")
    assert list(batch("in", "in/a.png", "in/../in/a.png", *BOX).by_input) == ["in/a.png"]


@pytest.mark.parametrize("output", [(), ("--out-dir", "in/clean")])
@pytest.mark.parametrize("inputs", [("in", "-r"), ("in/**/*",)])
def test_outputs_and_masks_are_no_inputs(batch, inputs, output):
    make("in/a.png", "in/sub/b.jpg")
    make("in/masks/a.png", "in/masks/b.png", pixels=HOLE)
    for _ in range(2):
        done = batch(*inputs, "--mask", "in/masks", *output)
        assert list(done.by_input) == ["in/a.png", "in/sub/b.jpg"]


def test_a_shells_pattern_on_the_second_run(batch):
    make("a.png", "b.png")
    save("mask.png", HOLE)
    for _ in range(2):
        done = batch(*sorted(Path().glob("*.png")), "--mask", "mask.png")
        assert list(done.by_input) == ["a.png", "b.png"]
    assert list(batch("a.restored.png", *BOX).by_input) == ["a.restored.png"]


def test_masks_and_references_are_matched_by_stem(batch):
    make("in/a.png", "in/sub/a.png", "in/sub/v1.2.png", "in/none.png", "in/two.png")
    make("masks/a.tif", "masks/v1.2.png", "masks/two.png", "masks/two.bmp", pixels=HOLE)
    make("masks/sub/a.png", pixels=HOLE | np.roll(HOLE, 10, axis=1))
    make("truth/a.png", "truth/v1.2.png", "truth/none.png", "truth/two.png", pixels=scene())
    records = batch("in", "-r", "--mask", "masks", "--reference", "truth", code=7).by_input
    assert [records[f"in/{n}.png"]["filled"] for n in ("a", "sub/a", "sub/v1.2")] == [72, 144, 72]
    assert records["in/a.png"]["psnr"] > 30
    assert "has no mask" in records["in/none.png"]["error"]
    assert "keep one" in records["in/two.png"]["error"]


def test_refusals_before_any_work(refused):
    make("in/a.png", "in/b.png", "other/a.png", "twins/a.png", "twins/a.jpg", "top/sub/a.png")
    assert "twins/a.jpg and twins/a.png would both" in refused(2, "twins", *BOX)
    assert "would both" in refused(2, "in", "other", *BOX, "--out-dir", "out")
    assert "never overwritten" in refused(2, "in", *BOX, "--out-dir", "in")
    assert "never overwritten" in refused(2, "in", "--mask", "other", "--out-dir", "other")
    assert "--out-dir" in refused(2, "in", *BOX, "-o", "x.png")
    assert "one of them" in refused(2, "in/a.png", *BOX, "-o", "x.png", "--out-dir", "out")
    assert "folder of its own" in refused(2, "in", "--mask", "in")
    assert "absent.png" in refused(3, "in", "--mask", "absent.png")
    assert "--recursive" in refused(3, "top", *BOX)
    assert "cannot make" in refused(4, "in", *BOX, "--out-dir", "in/a.png/x")
    assert ".csv" in refused(2, "in", *BOX, "--report", "r.txt")
    assert "does not exist" in refused(4, "in", *BOX, "--report", "no/r.csv")
    Path("in/a.png").rename("a.csv")
    assert "also an input" in refused(2, "a.csv", *BOX, "--report", "a.csv")


def test_bad_files_fail_alone_on_any_number_of_cores(batch):
    make("in/a.png", "in/c.png")
    make("in/big.png", pixels=waves(200, 200).astype(np.uint8))
    Path("in/b.png").write_text("broken")
    for jobs in (1, 2):
        # The large file fits the budget, but not half of it.
        options = ("--sample-rate", 0.5, "--memory", "12M", "--jobs", jobs, "--quiet")
        done = batch("in", "absent.png", *options, "--out-dir", jobs, code=7)
        assert tree(str(jobs)) == ["a.png", "big.png", "c.png"]
        assert done.err.endswith("error: 3 done, 0 skipped, 2 failed: in/b.png, absent.png\n")
        assert done.err.count("\n") == 3
    assert list(done.by_input)[-1] == "in/big.png"
    assert all(Path("1", name).read_bytes() == Path("2", name).read_bytes() for name in tree("1"))


def test_an_internal_fault_fails_alone(batch, replace_solver):
    make("a.png", "b.png")
    replace_solver(lambda *_, **__: 1 / 0)
    assert batch("a.png", "b.png", *BOX, code=7).err.count("ZeroDivisionError") == 2


@pytest.mark.parametrize("output", [(), ("--out-dir", "out")])
def test_skip_existing(batch, output):
    make("in/a.png", "in/b.jpg", "in/c.png")
    Image.fromarray(scene()).convert("CMYK").save("in/d.jpg")
    first = batch("in", *BOX, *output).by_input
    Path(first["in/a.png"]["output"]).write_text("kept")
    Path(first["in/c.png"]["output"]).write_text("")
    again = batch("in", *BOX, *output, "--skip-existing").by_input
    assert [again[name]["status"] for name in first] == ["skipped", "skipped", "ok", "skipped"]
    assert all(again[name]["output"] == first[name]["output"] for name in first)
    assert first["in/d.jpg"]["output"].endswith(".tif")
    assert "skipped in/a.png" in batch("in/a.png", *BOX, *output, "--skip-existing").err
    assert Path(first["in/a.png"]["output"]).read_text() == "kept"


@posix_only
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_killed_and_resumed(batch, name):
    number = getattr(signal, name)  # Windows has no SIGKILL, and must still collect this
    names = [f"{index:02}.png" for index in range(40)]
    make(*(f"in/{name}" for name in names))
    arguments = ["in", *BOX, "--out-dir", "out", "--skip-existing"]
    command = [sys.executable, "-m", "trbu_cli", "complete", "--json", "--method", "smooth"]
    with subprocess.Popen(
        [*command, *arguments, "--jobs", "2"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        workers = psutil.Process(process.pid).children()
        # Ctrl-C reaches the workers too; a kill does not.
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        _, errors = process.communicate(timeout=60)  # which ends once the workers have gone too
    assert len(workers) >= 2 and b"Traceback" not in errors
    assert process.returncode == (130 if number == signal.SIGINT else -number)
    finished = {path.name: path.stat().st_ino for path in Path("out").glob("*.png")}
    assert 0 < len(finished) < len(names)
    records = batch(*arguments).by_input
    assert {n for n in names if records[f"in/{n}"]["status"] == "skipped"} == set(finished)
    assert all(Path("out", name).stat().st_ino == inode for name, inode in finished.items())
    for name in names:
        assert_restored(opencv(f"out/{name}"), scene())


def test_reports(batch):
    make("=1+1.png", "b;=2.png")
    inputs = ("=1+1.png", "@absent.png", "b;=2.png", "--sample-rate", 0.5)
    records = batch(*inputs, "--report", "r.json", code=7).by_input
    assert json.loads(Path("r.json").read_text()) == {"version": 1, "files": [*records.values()]}
    batch(*inputs, "--report", "r.csv", code=7)
    text = Path("r.csv").read_text()
    first, failed, _ = rows = list(csv.DictReader(text.splitlines()))
    assert list(first) == list(records["=1+1.png"]) and '"b;=2.png"' in text
    assert [row["input"] for row in rows] == ["'=1+1.png", "'@absent.png", "b;=2.png"]
    assert (first["version"], first["shape"], failed["psnr"]) == ("1", "24x32x3", "")
    assert float(first["psnr"]) == records["=1+1.png"]["psnr"]
    assert json.loads(first["settings"])["sample_rate"] == 0.5


def test_an_interrupted_batch_has_its_report(batch, replace_solver):
    make("a.png", "b.png")
    batch("a.png", *BOX)
    replace_solver(lambda *_, **__: signal.default_int_handler(0, None))
    batch("a.png", "b.png", *BOX, "--skip-existing", "--report", "r.json", code=130)
    files = json.loads(Path("r.json").read_text())["files"]
    assert [file["status"] for file in files] == ["skipped", "failed"]


def test_formulas_stay_text():
    assert all(safe_cell(text) == f"'{text}" for text in ("=a", "+a", "-a", "@a", "\ta", " =a"))
    assert [safe_cell(value) for value in (-1.5, "a=b", None)] == [-1.5, "a=b", None]


@pytest.mark.parametrize("mapping", [bounded_map, as_finished])
def test_jobs_are_taken_only_when_there_is_room(mapping):
    jobs = iter(range(100))
    with ThreadPoolExecutor(1) as workers:
        next(mapping(workers, abs, jobs, 3))
    assert next(jobs) == 3


def test_a_dying_worker_takes_only_its_own_job():
    with Processes(2) as workers:
        dying = workers.submit(os._exit, 1)
        assert list(bounded_map(workers, abs, range(-5, 0), workers.in_flight)) == [5, 4, 3, 2, 1]
        with pytest.raises(WorkerLostError):
            dying.result()
        assert workers.submit(abs, -1).result() == 1


def test_sizes_of_memory():
    sizes = {"500M": 5e8, "4 GB": 4e9, "1.5gib": 1.5 * 2**30, ".5T": 5e11, 10**9: 1e9}
    assert {text: resources.parse_memory(text) for text in sizes} == sizes
    for text in ("", "8", "-1G", "nan", "4X", "0G", "9" * 400):
        with pytest.raises(UsageError, match="--memory"):
            resources.parse_memory(text)


@pytest.mark.skipif(sys.platform != "linux", reason="control groups")
def test_a_containers_limits_count(tmp_path, monkeypatch):
    limit = psutil.Process().memory_info().rss + 10**8
    (tmp_path / "memory.max").write_text(f"{limit}\n")
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    monkeypatch.setattr(resources, "_CGROUP", tmp_path)
    assert resources.Resources().threads == 1
    assert resources.Resources().budget() == pytest.approx(8e7, rel=0.1)


def test_rank_cap_follows_the_data_unless_it_is_given(trbu):
    random = np.random.default_rng(0)
    np.save("a.npy", random.random((6, 7, 3)))

    def run(*options):
        record = trbu("complete", "a.npy", "--sample-rate", 0.3, "--json", *options).record
        return record["settings"]["rank_cap"], record["re"]

    (unset, default), (_, none), (auto, adaptive) = (
        run(*options.split()) for options in ("--method trbu", "--rank-cap none", "--rank-cap auto")
    )
    assert (unset, auto) == (None, "auto") and default == none != adaptive
