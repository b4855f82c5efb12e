"""A worker process that is told to stop."""

import os
import signal
import time

import pytest

from trbu_cli.runtime.processes import Processes
from trbu_cli.runtime.workers import WorkerLostError


class Finaliser:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)


def stopped_in_a_finaliser(path):
    try:
        Finaliser()
        for _ in range(600):
            time.sleep(0.05)
    finally:
        path.touch()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_stop_that_lands_in_a_finaliser_still_ends_the_job(tmp_path, capfd):
    with Processes(2) as workers, pytest.raises(WorkerLostError):
        workers.submit(stopped_in_a_finaliser, tmp_path / "tidied").result()
    assert (tmp_path / "tidied").exists()
    assert "Traceback" not in capfd.readouterr().err
