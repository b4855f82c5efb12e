"""What this process may use of the machine, container limits included."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from trbu_cli.core.errors import InputError, MissingDependencyError, UsageError
from trbu_cli.runtime.workers import Workers

_CGROUP = Path("/sys/fs/cgroup")
_DEFAULT_SHARE = 0.8  # of the free memory
_SIZE = re.compile(r"(\d{1,18}(?:\.\d*)?|\.\d+) *(?:([kmgt])(i?))?b?")


class CrowdedError(InputError):
    """The work needs more than its share of the memory, and may succeed alone."""


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What a piece of work may use. Only `memory` can change a result."""

    jobs: int | None = None  # None: every usable core
    memory: int | None = None  # bytes for the data and the solvers; None: most of what is free
    cluster: Workers | None = None  # solves in place of this machine's cores
    sharers: int = 1  # how many files are using the memory at once
    # Not for a Python caller, whose script a new process would run again.
    may_start_processes: bool = False
    default_memory: int | None = None  # as it was before they began

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise UsageError.of(
                "{--jobs} cannot be {jobs}: give a whole number from 1 up", jobs=self.jobs
            )

    @property
    def threads(self) -> int:
        return self.jobs or usable_cores()

    def budget(self, held: int = 0) -> int:
        """The bytes to stay within, of which `held` are taken already."""
        return self.memory or self.default_memory or int(_DEFAULT_SHARE * free_memory()) + held


@contextmanager
def open_resources(
    jobs: int | None, memory: str | int | None, scheduler: str | None
) -> Iterator[Resources]:
    """Check the options of these names, and hold the connection to the cluster, if any."""
    resources = Resources(jobs=jobs, memory=None if memory is None else parse_memory(memory))
    with nullcontext() if scheduler is None else open_cluster(scheduler) as cluster:
        yield replace(resources, cluster=cluster)


def open_cluster(scheduler: str) -> Workers:
    """The workers of the Dask cluster at this address."""
    try:
        from trbu_cli.runtime.cluster import Cluster
    except ImportError as error:
        raise MissingDependencyError.of(
            "{--scheduler} needs a package that is not installed: pip install distributed"
        ) from error
    return Cluster(scheduler)


def parse_memory(size: str | int) -> int:
    """Bytes, from such as `500M`, `4GB` or `1.5GiB`."""
    if found := _SIZE.fullmatch(str(size).strip().lower()):
        number, prefix, binary = found.groups()
        unit: int = (1024 if binary else 1000) ** " kmgt".index(prefix or " ")
        # A smaller number of bytes is a size whose unit was forgotten.
        if (amount := round(float(number) * unit)) >= 100_000:
            return amount
    raise UsageError.of(
        "{--memory} cannot be {size!r}: give a size with its unit, such as 500M or 4G", size=size
    )


def format_memory(size: float) -> str:
    return f"{size / 1e9:.2f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"


def usable_cores() -> int:
    """The cores that this process may run on."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    quota = _numbers("cpu.max") or _numbers("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    if quota and quota[0] > 0:
        cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def free_memory() -> int:
    """The bytes that this process can still take."""
    import psutil

    process = psutil.Process().memory_info()
    bounds = [psutil.virtual_memory().available]
    # A container's own usage counts its file cache, which can be freed; our resident size does not.
    for limit in _numbers("memory.max") or _numbers("memory/memory.limit_in_bytes"):
        bounds.append(limit - process.rss)
    if sys.platform == "linux":
        import resource

        for kind, used in ((resource.RLIMIT_AS, process.vms), (resource.RLIMIT_DATA, process.data)):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                bounds.append(limit - used)
    return max(int(min(bounds)), 0)


def _numbers(*names: str) -> list[int]:
    """The numbers in these control-group files; none if a file is absent or sets no limit."""
    try:
        return [int(word) for name in names for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
