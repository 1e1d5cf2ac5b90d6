"""What this process may use of the machine, under the limits that containers, batch queues and shells set."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from math import ceil
from pathlib import Path

import psutil

MEMBERSHIPS, CONTROL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
THREAD_VARIABLES = "SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"
UNLIMITED = 1 << 62


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, in either version of cgroups."""
    with suppress(OSError, ValueError):
        for line in MEMBERSHIPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                root, own = CONTROL_GROUPS / (controller if controllers else ""), Path(name.lstrip("/"))
                yield from (root / folder for folder in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """The positive numbers in those files that exist. "max" and -1 mean no limit, and are left out."""
    words: list[str] = []
    for name in names:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return [int(word) for word in words if word.isdecimal() and int(word)]


def cores() -> int:
    """The least of the cores that the affinity, a CPU quota and the usual environment variables allow."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        if len(quota := _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")) == 2:
            counts.append(ceil(quota[0] / quota[1]))
    for name in THREAD_VARIABLES:
        first = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP lists a number for each nesting
        if first.isdecimal() and int(first):
            counts.append(int(first))
    return min(counts)


def resident() -> int:
    return psutil.Process().memory_info().rss


def _held_by(group: Path) -> int:
    """The memory of all the group's processes, less the cached files that the system can drop."""
    held = sum(_numbers(group, "memory.current", "memory.usage_in_bytes"))
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        for kind in ("active_file", "inactive_file"):
            held -= int(counts.get(f"total_{kind}", counts.get(kind, 0)))
    return max(held, resident())


def address_room() -> int:
    """The bytes that ``ulimit -v`` and ``ulimit -d`` still allow. They count pages that were never touched."""
    if sys.platform == "win32":
        return UNLIMITED
    import resource

    rooms = [UNLIMITED]
    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            rooms.append(limit - getattr(psutil.Process().memory_info(), field, 0))
    return min(rooms)


def available() -> int:
    """The bytes that this process can still take without being swapped, throttled or killed."""
    rooms = [psutil.virtual_memory().available, address_room()]
    for group in _groups("memory"):
        limits = _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
        if limits and min(limits) < UNLIMITED:
            rooms.append(min(limits) - _held_by(group))
    return min(rooms)
