"""What this process may use of the machine, container limits included."""

import math
import os
import sys
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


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
    # A container's own usage counts its file cache, which gives way; our resident size does not.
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
