"""Kernels: what crosses into machine code and back, and when the cached code may be used."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from trbu_cli.runtime.compiled import build, kernel
from trbu_cli.runtime.compiled.lanes import LANES, load, load_splat, splat, store, total

SCRIPT = """
import sys
from trbu_cli.compiled import kernel, on_first_compile

FACTOR = {factor}

@kernel
def inner(x):
    return x * FACTOR {tail}

@kernel
def outer(x):
    return inner(x) + 1

on_first_compile(lambda: print("compiling"))
print(outer(10), "numba" in sys.modules)
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TRBU_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def run(factor=2, tail=""):
    command = [sys.executable, "-c", SCRIPT.format(factor=factor, tail=tail)]
    return subprocess.check_output(command, text=True, env=os.environ).split()


class Pair(NamedTuple):
    table: np.ndarray
    place: tuple[int, int]


def test_every_kind_of_argument_and_result_arrives_whole():
    @kernel
    def pick(pair, small, wide, flag, count):
        return pair.table[pair.place] * small, wide + 1, not flag, count - 1

    table = np.arange(24, dtype=np.float32).reshape(4, 6)
    frozen = np.broadcast_to(table[0], (4, 6))
    for view in (table, table.T, table[::-1, ::2], frozen):
        answer = pick(Pair(view, (3, 2)), np.float32(0.5), 1e300, True, -(2**40))
        assert answer == (view[3, 2] / 2, 1e300, False, -(2**40) - 1)


def test_lanes_mean_in_a_kernel_what_they_mean_in_python():
    def mix(source, out):
        lanes = load(source, 3) * load_splat(source, 1) - splat(2) + load(source, 0)
        store(out, 1, lanes)
        return total(lanes)

    source = np.arange(2 * LANES, dtype=np.float32).reshape(2, LANES) ** 2 + 2
    expected, out = np.zeros((2, 2 * LANES), np.float32)
    assert kernel(mix)(source, out) == mix(source, expected)
    assert np.array_equal(out, expected) and out[1] == 11 * 3 - 2 + 2


def test_the_kernels_hold_at_the_width_that_this_processor_lacks():
    script = (
        f"from trbu_cli.runtime.compiled import lanes; lanes.LANES = {8 if LANES == 16 else 16}; "
        "import pytest; raise SystemExit(pytest.main())"
    )
    tests = Path(__file__).parents[1]
    files = [tests / "tensor/test_algebra.py", tests / "methods/test_stages.py"]
    chosen = ["-k", "tridiagonal or small_matrix or nearest or conditional"]
    command = [sys.executable, "-c", script, *files, *chosen, "-p", "no:cacheprovider"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_an_exception_in_a_kernel_is_not_lost():
    @kernel
    def count(step):
        return len(range(0, 6, step))

    assert count(2) == 3
    with pytest.raises(RuntimeError, match="count failed"):
        count(0)


def test_a_later_run_needs_no_compiler_until_the_code_or_the_file_changes(cache):
    assert run() == ["compiling", "21", "True"]
    assert run() == ["21", "False"]
    (file,) = cache.iterdir()
    file.write_bytes(file.read_bytes()[:-40])
    assert run() == ["compiling", "21", "True"]
    assert run() == ["21", "False"]
    assert run(factor=3) == ["compiling", "31", "True"]
    assert run(tail="+ 5") == ["compiling", "26", "True"]


def test_a_kernel_runs_where_nothing_can_be_cached(cache):
    cache.write_text("a file, where a folder is needed")
    assert kernel(lambda x: x + 1)(1) == 2


def test_a_kernel_runs_where_its_code_cannot_be_linked(cache, monkeypatch):
    def refuse(code):
        raise RuntimeError("Symbols not found")

    monkeypatch.setattr(build, "link", refuse)
    assert kernel(lambda x: x + 2)(1) == 3
    assert not cache.exists()
