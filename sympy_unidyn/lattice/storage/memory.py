"""The memory limit: what it leaves for arrays, and an allocator that spills to disk to stay within that."""

import mmap
import os
import re
import threading
import weakref
from contextlib import suppress
from functools import cache
from math import prod
from numbers import Real
from pathlib import Path
from typing import Protocol

import numpy as np
import psutil
from numpy.typing import DTypeLike

from ...errors import InvalidInput, InvalidType, LimitExceeded, shown

MB = 1_000_000
LEAST_BUDGET = 8 * MB
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_LARGE_PAGE = 1 << 21
_MOST_MAPPINGS = 1 << 15  # Linux allows a process 65,530


def parse_limit(limit: object) -> int | None:
    """Bytes, from a number or from text such as ``"4GB"`` or ``"512 MiB"``."""
    advice = f'memory_limit takes a positive number of bytes or text such as "4GB", not {shown(limit)}'
    if limit is None:
        return None
    if isinstance(limit, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([kmgt]i?)?b?\s*", limit.lower())
        size = float(match[1]) * _UNITS[match[2] or ""] if match else 0
    elif isinstance(limit, Real) and not isinstance(limit, bool):
        size = float(limit)
    else:
        raise InvalidType(advice)
    if not 1 <= size < float("inf"):
        raise InvalidInput(advice)
    return int(size)


def resident() -> int:
    return psutil.Process().memory_info().rss


@cache
def _container_limits() -> list[int]:
    """The limits of this process's control groups, which containers and batch queues set."""
    limits = []
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root = Path("/sys/fs/cgroup", "memory" if controllers else "")
            for folder in (Path(name.lstrip("/")), *Path(name.lstrip("/")).parents):
                with suppress(OSError, ValueError):  # absent, or "max"
                    limit = root / folder / ("memory.limit_in_bytes" if controllers else "memory.max")
                    limits.append(int(limit.read_text()))
    return limits


def available() -> int:
    return min([psutil.virtual_memory().available, *(limit - resident() for limit in _container_limits())])


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def budget_within(limit: int | None, held: int = 0) -> int:
    """The bytes for arrays, of which ``held`` exist. With no limit, a share of the memory now available."""
    if limit is None:
        return max(LEAST_BUDGET, int(0.7 * (available() + held)))
    margin = 16 * MB + limit // 32  # for the interpreter's own growth
    taken = resident() - held
    if limit - taken - margin < LEAST_BUDGET:
        least = (taken + 16 * MB + LEAST_BUDGET) * 32 // 31 // MB + 10
        raise LimitExceeded(
            f"memory_limit is {limit / MB:,.0f} MB and counts the whole process, which already holds "
            f'{taken / MB:,.0f} MB. Pass at least memory_limit="{least}MB".'
        )
    return limit - taken - margin


class Holder(Protocol):
    """Something that can move its array to disk."""

    def spill_priority(self) -> float:
        """Zero if there is nothing to spill. The highest goes first."""

    def spill(self) -> None:
        """Do nothing if another thread is using the array."""


class Memory:
    """Counts the arrays that it has given out for as long as they live."""

    def __init__(self, budget: int = 1 << 62) -> None:
        self.budget = budget
        self.used = self.on_heap = 0
        self._lock = threading.RLock()  # an array can be freed while its thread holds the lock
        self._holders: weakref.WeakSet[Holder] = weakref.WeakSet()

    def watch(self, holder: Holder) -> None:
        with self._lock:
            self._holders.add(holder)

    def _count(self, size: int, mapped: bool) -> None:
        with self._lock:
            self.used += size
            self.on_heap += 0 if mapped else size

    def _is_mapped(self, size: int) -> bool:
        """Freeing a mapped array returns its pages at once. The heap is quicker, but may hold on to them."""
        if size >= 2 * _LARGE_PAGE:
            return True
        if size < max(1 << 16, self.budget // _MOST_MAPPINGS):
            return False
        # Each thread has a heap of its own. What they all hold on to must fit in the limit's margin.
        return self.on_heap + size > self.budget // (64 * threading.active_count())

    def zeros(self, *shape: int, dtype: DTypeLike = np.int64) -> np.ndarray:
        """A new array, for which others are spilled if it would pass the budget."""
        count = prod(shape)
        size = count * np.dtype(dtype).itemsize
        if size >= 2 * _LARGE_PAGE:
            size += -size % _LARGE_PAGE
        mapped = self._is_mapped(size)
        self._count(size, mapped)
        try:
            if self.used > self.budget:
                self._make_room()
            flat = _mapped(size, count, dtype) if mapped else np.zeros(count, dtype)
        except BaseException:
            self._count(-size, mapped)
            raise
        weakref.finalize(flat, self._count, -size, mapped).atexit = False
        return flat.reshape(shape)

    def _make_room(self) -> None:
        with self._lock:
            holders = list(self._holders)
        for holder in sorted(holders, key=lambda holder: -holder.spill_priority()):
            if self.used <= 0.97 * self.budget:
                return
            holder.spill()


def _mapped(size: int, count: int, dtype: DTypeLike) -> np.ndarray:
    try:
        if size < 2 * _LARGE_PAGE and hasattr(mmap, "MAP_POPULATE"):  # one call instead of a fault a page
            pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE)
        else:
            pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"no room for {size / MB:,.0f} MB more: pass a lower memory_limit") from error
    with suppress(AttributeError, OSError):  # hash tables are read at random: large pages spare the TLB
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype, count)
