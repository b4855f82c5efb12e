"""A real Dask scheduler and workers on 127.0.0.1, for the benchmarks and the tests."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from distributed import Client

# Each Linux process finds its own working folder here, so workers do not see the caller's files.
PRIVATE = Path("/proc/self/cwd")


class LocalCluster:
    """The processes run in an empty folder, where none of the caller's relative paths exist."""

    def __init__(self):
        self._folder = tempfile.TemporaryDirectory()
        self.folder, self.processes = Path(self._folder.name), []

    def __enter__(self):
        try:
            card = self.folder / "scheduler.json"
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", card)
            deadline = time.monotonic() + 120
            while not card.exists() or not card.read_text().strip().endswith("}"):
                if self.scheduler.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError("the scheduler did not start")
                time.sleep(0.05)
            self.address = json.loads(card.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            self._stop()
            raise
        return self

    def __exit__(self, *_):
        try:
            self.client.close(timeout=2)
        finally:
            self._stop()

    def add_workers(self, count):
        wanted = len(self.client.nthreads()) + count
        options = (self.address, "--nthreads", "1", "--no-nanny")
        workers = [self._start("worker", *options) for _ in range(count)]
        self.client.wait_for_workers(wanted, timeout=120)
        return workers

    def _start(self, role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *options]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": self._folder.name}
        self.processes.append(
            subprocess.Popen(
                command, cwd=self._folder.name, env=environment, stderr=subprocess.DEVNULL
            )
        )
        return self.processes[-1]

    def _stop(self):
        for process in self.processes:
            process.kill()
            process.wait()
        self._folder.cleanup()
