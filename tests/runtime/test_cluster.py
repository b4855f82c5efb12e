"""Real Dask processes, over TCP on 127.0.0.1."""

import json
import os
import re
import signal
import socket
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from clips import make, pan, raw
from pictures import BOX, opencv, save, scene, waves

from fixtures.local_cluster import PRIVATE, LocalCluster
from trbu_cli import __version__, complete
from trbu_cli.runtime.code_version import CODE_VERSION
from trbu_cli.runtime.resources import open_cluster
from trbu_cli.runtime.shared_files import offer
from trbu_cli.runtime.workers import ClusterError, bounded_map

SAMPLED = ("--sample-rate", 0.5, "--method", "smooth", "--memory", "6M")
on_linux = pytest.mark.skipif(not PRIVATE.exists(), reason="it needs /proc")


@pytest.fixture(scope="module")
def running():
    with LocalCluster() as cluster:
        yield cluster


@pytest.fixture
def cluster(running):
    """With two workers, whatever became of the last test's."""
    running.add_workers(2 - len(running.client.nthreads()))
    return running


def on_workers(cluster, code, **options):
    cluster.client.run(exec, code, {}, **options)


def jobs_done(cluster):
    return cluster.client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.fixture
def read_here(monkeypatch):
    """The names of the inputs that this process has opened to fill."""
    from trbu_cli.commands import complete as module

    def noted(request, reporter):
        read.append(request.input.name)
        return real(request, reporter)

    read, real = [], module.run_fill
    monkeypatch.setattr(module, "run_fill", noted)
    return read


def names():
    return sorted(path.name for path in Path().iterdir())


def without_times(record):
    return record | {"seconds": None}


def test_same_pixels_on_one_core_two_cores_and_two_workers(trbu, cluster):
    save("a.png", waves(256, 256).astype(np.uint8))
    before = jobs_done(cluster)
    ways = {"1": ("--jobs", 1), "2": ("--jobs", 2), "dask": ("--scheduler", cluster.address)}
    for name, options in ways.items():
        done = trbu("complete", "a.png", *SAMPLED, *options, "-o", f"{name}.png", "--quiet")
        assert (done.code, done.err) == (0, "")
    assert all(np.array_equal(opencv("1.png"), opencv(f"{name}.png")) for name in ways)
    assert all(count > before[worker] for worker, count in jobs_done(cluster).items())


def test_tiles_reach_other_workers_through_the_shared_folder(trbu, cluster, read_here, tmp_path):
    save("a.png", waves(400, 1600).astype(np.uint8))
    options = ("complete", "a.png", "--box", "100,50,1400,3", "--effort", "fast")
    code = f"""
import trbu_cli.runtime.cluster as c
def noted(self, call, real=c.DaskWorkers._submit, dumps=c.pickle.dumps, **placing):
    with open({str(tmp_path / "sizes")!r}, "a") as log:
        print(len(dumps(call)), file=log)
    return real(self, call, **placing)
c.unpatched, c.DaskWorkers._submit = c.DaskWorkers._submit, noted
"""
    on_workers(cluster, code)
    done = trbu(*options, "--scheduler", cluster.address, "-o", "b.png")
    on_workers(cluster, "import trbu_cli.runtime.cluster as c; c.DaskWorkers._submit = c.unpatched")
    sizes = np.loadtxt(tmp_path / "sizes")
    assert done.code == 0 and not read_here and len(sizes) > 2 and max(sizes) < 10_000
    assert trbu(*options, "-o", "c.png").code == 0
    assert np.array_equal(opencv("b.png"), opencv("c.png"))
    assert names() == ["a.png", "b.png", "c.png", "sizes"]


def test_a_tensor_is_the_same_on_a_cluster(cluster):
    series = np.where(np.arange(300) % 29 < 3, np.nan, np.sin(np.arange(300) / 7))
    before = sum(jobs_done(cluster).values())
    assert np.array_equal(complete(series, scheduler=cluster.address).data, complete(series).data)
    assert sum(jobs_done(cluster).values()) > before


def test_a_worker_that_sees_the_files_gives_the_callers_record_and_notes(trbu, cluster, read_here):
    save("a.png", scene())
    mask = np.zeros(scene().shape[:2], np.uint8)
    mask[10:14, 10:14] = 255
    save("m.png", mask)
    save("p.png", np.roll(mask, 2, axis=0))
    options = ("a.png", "--mask", "m.png", "--protect", "p.png", "--reference", "a.png", "--json")
    options += ("--method", "smooth", "--uncertainty", "u.npy")
    there = trbu("complete", *options, "--scheduler", cluster.address)
    written = {path: path.read_bytes() for path in Path().iterdir()}
    assert not read_here
    here = trbu("complete", *options)
    assert written == {path: path.read_bytes() for path in Path().iterdir()}
    assert without_times(there.record) == without_times(here.record)
    assert "--protect p.png" in there.err and Path("u.npy") in written
    assert re.findall("note: .*", there.err) == [f"note: {it}" for it in here.record["notes"]]


@on_linux
def test_another_file_at_the_same_path_is_not_taken(complete, cluster, read_here):
    save("a.png", scene())
    other = cluster.folder / "a.png"
    other.write_bytes(bytes(Path("a.png").stat().st_size))
    os.utime(other, ns=(0, Path("a.png").stat().st_mtime_ns))
    with offer([PRIVATE / "a.png"], [Path("b.png")]) as files:
        assert files.are_here() and not any(cluster.client.run(files.are_here).values())
    before = sum(jobs_done(cluster).values())
    complete("a.png", *BOX, "-o", PRIVATE / "there.png", "--scheduler", cluster.address)
    assert read_here == ["a.png"] and sum(jobs_done(cluster).values()) == before + 1
    complete("a.png", *BOX, "-o", "here.png")
    assert np.array_equal(opencv("here.png"), opencv("there.png"))
    assert names() == ["a.png", "here.png", "there.png"]


def test_a_changed_input_or_another_umask_is_noticed(tmp_path):
    (source := tmp_path / "a").write_text("one")
    with offer([source], [tmp_path / "b"]) as files:
        assert files.are_here()
        usual = os.umask(0o167)
        try:
            assert not files.are_here()
        finally:
            os.umask(usual)
        source.write_text("other")
        assert not files.are_here()


def test_a_file_too_large_for_a_worker_is_read_here(complete, cluster, read_here):
    save("a.png", scene())
    setting = "import trbu_cli.commands.batch.remote as r, trbu_cli.runtime.peers as p\n"
    on_workers(cluster, setting + "r.memory_for_a_job = lambda: 1000")
    try:
        complete("a.png", *BOX, "--scheduler", cluster.address)
    finally:
        on_workers(cluster, setting + "r.memory_for_a_job = p.memory_for_a_job")
    assert read_here == ["a.png"]


def test_an_interrupt_stops_the_worker_and_leaves_no_file(trbu, cluster, monkeypatch):
    def interrupt_once_it_writes(_):
        if any(path.is_file() for path in Path().glob(".trbu-*")):
            raise KeyboardInterrupt

    make("a.mkv")
    setting = "import time, os, trbu_cli.commands.batch.messages as m\n"
    hold = """m.real = m.ToCaller._advance
def held(self, share):
    while share and self._folder.exists(): time.sleep(0.01)
    m.real(self, share)
m.ToCaller._advance = held"""
    monkeypatch.setattr(
        "trbu_cli.commands.batch.messages.ToWorker.receive", interrupt_once_it_writes
    )
    on_workers(cluster, setting + hold)
    try:
        done = trbu("complete", "a.mkv", *BOX, "--method", "smooth", "--scheduler", cluster.address)
        deadline = time.monotonic() + 60
        while len(names()) > 1 and time.monotonic() < deadline:
            time.sleep(0.02)
    finally:
        on_workers(cluster, setting + "m.ToCaller._advance = m.real")
    assert (done.code, names()) == (130, ["a.mkv"])


def test_a_clip_is_the_same_on_a_cluster(complete, cluster, read_here):
    complete(make("a.mkv"), *BOX, "-o", "here.mkv")
    complete("a.mkv", *BOX, "-o", "there.mkv", "--scheduler", cluster.address)
    assert raw("here.mkv") == raw("there.mkv") != raw("a.mkv")
    assert read_here == ["a.mkv"]  # by the first run


@pytest.mark.parametrize("unseeing", [0, 1, 2])
def test_a_batch_is_the_same_however_many_workers_see_it(trbu, cluster, read_here, unseeing):
    Path("in").mkdir()
    for index in range(4):
        save(f"in/{index}.png", np.roll(scene(), index, axis=0))
    Path("in/bad.png").write_text("broken")
    options = ("complete", "in", *BOX, "--method", "trbu", "--max-iter", 20, "--out-dir")
    os.umask(umask := os.umask(0))
    for worker in list(cluster.client.nthreads())[:unseeing]:
        cluster.client.run(os.umask, umask ^ 0o004, workers=[worker])
    try:
        assert trbu(*options, "there", "--scheduler", cluster.address).code == 7
    finally:
        cluster.client.run(os.umask, umask)
    assert unseeing == 1 or len(read_here) == (5 if unseeing else 1)  # the bad one, for its error
    assert trbu(*options, "here", "--jobs", 1).code == 7
    assert len(list(Path("there").iterdir())) == 4
    for index in range(4):
        assert np.array_equal(opencv(f"here/{index}.png"), opencv(f"there/{index}.png"))


def test_a_workers_refusal_reads_as_it_does_here(trbu, cluster):
    save("a.png", scene())
    options = ("complete", "a.png", *BOX, "--method", "trbu", "--vdt", "2,2/2,2")
    assert trbu(*options, "--scheduler", cluster.address) == trbu(*options)


@pytest.mark.parametrize(
    ("other", "fault"),
    [("0.0+abc", "has trbu 0.0+abc, and"), (f"{__version__}+abc", "but its code differs")],
)
def test_another_version_or_other_code_is_refused(trbu, cluster, other, fault):
    save("a.png", scene())
    setting = "from trbu_cli.runtime import cluster, code_version\n"
    setting += "cluster.CODE_VERSION = code_version.CODE_VERSION = {!r}"
    with open_cluster(cluster.address) as workers:
        on_workers(cluster, setting.format(other))
        try:
            done = trbu("complete", "a.png", *BOX, "--scheduler", cluster.address)
            with pytest.raises(ClusterError, match=f"a worker .*{re.escape(fault)}"):
                workers.submit(abs, 1).result()  # as if it had joined late
        finally:
            on_workers(cluster, setting.format(CODE_VERSION))
    assert done.code == 6 and "the worker tcp://127.0.0.1" in done.err and fault in done.err


def test_a_worker_killed_in_mid_run(cluster):
    data = waves(256, 256)
    missing = np.random.default_rng(0).random(data.shape) < 0.5
    options = {"method": "smooth", "memory": "9M"}
    # One worker dies inside its third block, so that block is certainly lost.
    sabotage = """
import itertools, os
from trbu_cli.restore.fill import job
calls, drive = itertools.count(1), job.drive
job.drive = lambda *given: os._exit(9) if next(calls) == 3 else drive(*given)
"""
    on_workers(cluster, sabotage, workers=list(cluster.client.nthreads())[:1])
    result = complete(data, missing, scheduler=cluster.address, **options)
    assert len(cluster.client.nthreads()) == 1
    assert np.array_equal(result.data, complete(data, missing, jobs=1, **options).data)


def test_a_file_whose_worker_is_killed_is_filled_by_another(complete, cluster, read_here, tmp_path):
    save("a.png", scene())
    die_once = f"""
import os, pathlib, trbu_cli.commands.complete as c
def opened(*given, real=c.open_writer, mark=pathlib.Path({str(tmp_path / "died")!r}), **named):
    c.open_writer = real
    if not mark.exists():
        mark.touch()
        os._exit(9)
    return real(*given, **named)
c.open_writer = opened
"""
    on_workers(cluster, die_once)
    complete("a.png", *BOX, "-o", "there.png", "--scheduler", cluster.address)
    assert names() == ["a.png", "died", "there.png"] and not read_here
    complete("a.png", *BOX, "-o", "here.png")
    assert np.array_equal(opencv("here.png"), opencv("there.png"))


@pytest.mark.parametrize("fatal", [None, 0, 600])
def test_workers_take_a_clips_segments_and_a_lost_one_costs_only_its_own(
    complete, cluster, read_here, tmp_path, fatal
):
    make("a.mp4", np.tile(pan(240, speed=1), (5, 1, 1, 1)), "-c:v libx264 -pix_fmt yuv420p -g 50")
    noted = f"""
import os, pathlib, trbu_cli.commands.segments.folder as f
f.real = getattr(f, "real", f.PartsFolder.new_part)
def begun(folder, frames, log=pathlib.Path({str(tmp_path / "begun")!r})):
    again = log.exists() and str(frames.start) in log.read_text().split()
    with log.open("a") as file:
        print(frames.start, os.getpid(), file=file)
    if frames.start == {fatal} and not again:
        os._exit(9)
    return f.real(folder, frames)
f.PartsFolder.new_part = begun
"""
    on_workers(cluster, noted)
    complete("a.mp4", *BOX, "-o", "there.mp4", "--scheduler", cluster.address)
    starts, workers = np.loadtxt("begun", int).T
    assert len(set(starts)) == 4 and len(starts) <= (4 if fatal is None else 6)
    assert len(set(workers)) == 2 and not read_here
    assert names() == ["a.mp4", "begun", "there.mp4"]
    complete("a.mp4", *BOX, "-o", "here.mp4", "--jobs", 1)
    assert raw("here.mp4") == raw("there.mp4")


def test_losing_every_worker(trbu, running, monkeypatch):
    save("a.png", scene())
    running.add_workers(0 if running.client.nthreads() else 1)
    with open_cluster(running.address) as workers:
        monkeypatch.setattr(workers, "_timeout", 1)
        with pytest.raises(ClusterError, match="no workers"):
            list(bounded_map(workers, os._exit, [1, 1], 2))
    monkeypatch.setenv("TRBU_CLUSTER_WAIT", "1")
    done = trbu("complete", "a.png", *BOX, "--scheduler", running.address)
    assert (done.code, done.err.count("\n")) == (6, 1) and "dask worker" in done.err


def test_losing_the_scheduler():
    with LocalCluster() as cluster:
        cluster.add_workers(1)
        with open_cluster(cluster.address) as workers:
            future = workers.submit(time.sleep, 600)
            threading.Timer(0.2, cluster.scheduler.kill).start()
            with pytest.raises(ClusterError, match="lost the scheduler"):
                future.result(timeout=120)


@pytest.mark.parametrize("listens", [False, True])
def test_no_scheduler_at_the_address(trbu, monkeypatch, listens):
    save("a.png", scene())
    save("b.png", scene())
    monkeypatch.setenv("TRBU_CLUSTER_WAIT", "0.3")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:  # and never answers
            ours.listen()
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        done = trbu("complete", "a.png", "b.png", *BOX, "--scheduler", address, "--json")
    assert (done.code, done.err.count("\n")) == (6, 1) and "cannot reach" in done.err
    assert [json.loads(line)["status"] for line in done.out.splitlines()] == ["failed"] * 2


@pytest.mark.parametrize("address", ["", "inproc://x", "127.0.0.1", "tcp://127.0.0.1:99999"])
def test_an_address_that_is_none(refused, address):
    assert "tcp://HOST:PORT" in refused(2, "a.png", *BOX, "--scheduler", address)


def test_without_the_extra(refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "trbu_cli.runtime.cluster", raising=False)
    assert "pip install distributed" in refused(5, "a.png", *BOX, "--scheduler", "127.0.0.1:1")


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="it needs POSIX signals")
def test_a_frozen_workers_job_runs_on_another(cluster, monkeypatch, tmp_path):
    monkeypatch.setenv("TRBU_CLUSTER_WAIT", "2")
    freeze_once = f"""
import os, pathlib, signal
if not (file := pathlib.Path({str(tmp_path / "pid")!r})).exists():
    file.write_text(str(os.getpid()))
    os.kill(os.getpid(), signal.SIGSTOP)
"""
    try:
        with open_cluster(cluster.address) as workers:
            assert workers.submit(exec, freeze_once, {}).result(timeout=60) is None
    finally:
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)


def test_work_that_a_cluster_of_other_versions_drops_names_them(cluster, monkeypatch):
    from distributed import versions

    def of_another_python(*arguments, **named):
        found = real(*arguments, **named)
        return found | {"packages": found["packages"] | {"python": "3.99.0.final.0"}}

    real = versions.get_versions
    monkeypatch.setattr(versions, "get_versions", of_another_python)
    with warnings.catch_warnings(action="ignore"), open_cluster(cluster.address) as workers:
        lost = workers.submit(exec, "raise ConnectionResetError", {})
        with pytest.raises(ClusterError, match=r"has python 3\.\d+ where this machine has 3\.99"):
            lost.result()
