"""The caller's BLAS gets its threads back."""

import os
import subprocess
import sys

OVERLAPPING = """
import threading, numpy, threadpoolctl
from trbu_cli.runtime.blas_threads import one_blas_thread

def threads():
    return [each["num_threads"] for each in threadpoolctl.threadpool_info()]

def second():
    with one_blas_thread():
        entered.set()
        first_left.wait()
        assert threads() == [1]

entered, first_left, before = threading.Event(), threading.Event(), threads()
with one_blas_thread():
    (other := threading.Thread(target=second)).start()
    entered.wait()
first_left.set()
other.join()
assert threads() == before, (threads(), before)
"""


def test_overlapping_calls_leave_the_threads_as_they_were():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", OVERLAPPING], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
