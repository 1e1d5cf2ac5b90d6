"""The memory limit: what it leaves for arrays, and an allocator that spills to disk to stay within that."""

import mmap
import re
import sys
import threading
import weakref
from contextlib import suppress
from math import prod
from numbers import Real
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from ...errors import InvalidInput, InvalidType, LimitExceeded, shown
from .faults import NoRoom
from .resources import UNLIMITED, address_room, available, cores, resident

__all__ = ["MB", "Memory", "available", "budget_within", "cores", "parse_limit", "resident", "size_text"]

MB = 1_000_000
LEAST_BUDGET = 8 * MB
COMPILER_BYTES = 300 * MB
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_UNITS |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_LEAST_MAPPED, _LARGE_PAGE = 1 << 16, 1 << 21
_MOST_MAPPINGS = 1 << 15  # Linux allows a process 65,530


def parse_limit(limit: object, name: str = "memory_limit") -> int | None:
    """Bytes, from a number or from text such as ``"4GB"`` or ``"512 MiB"``."""
    advice = f'{name} takes a positive number of bytes or text such as "4GB", not {shown(limit)}'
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


def size_text(size: float) -> str:
    for unit in ("kB", "MB", "GB", "TB", "PB"):
        if (size := size / 1000) < 999.5:
            return f"{size:.{0 if size >= 9.95 else 1}f} {unit}"
    return "1,000 PB or more"


def budget_within(limit: int | None, held: int = 0) -> int:
    """The bytes for arrays, of which ``held`` exist. With no limit, a share of the memory now available."""
    if limit is None:
        return max(LEAST_BUDGET, int(0.7 * (available() + held)))
    margin = 16 * MB + limit // 32  # for the interpreter's own growth
    taken = resident() - held
    if limit - taken - margin < LEAST_BUDGET:
        # What is advised must still do once the compiler has been loaded, and has perhaps had to compile.
        later = 0 if "numba" in sys.modules else COMPILER_BYTES
        least = (taken * 9 // 8 + later + 16 * MB + 4 * LEAST_BUDGET) * 32 // 31 // MB
        raise LimitExceeded(
            f"memory_limit is {limit / MB:,.0f} MB and counts the whole process, which already holds "
            f'{taken / MB:,.0f} MB. Pass at least memory_limit="{least}MB".'
        )
    return max(LEAST_BUDGET, min(limit - taken - margin, int(0.7 * (address_room() + held))))


def whole_pages(size: int) -> int:
    """Rounded up to large pages, unless that more than doubles it. They are ten times cheaper to get, by the byte."""
    return size if 2 * size < _LARGE_PAGE else size + -size % _LARGE_PAGE


class Holder(Protocol):
    """Something that can move its array to disk."""

    def spill_priority(self) -> float:
        """Zero if there is nothing to spill. The highest goes first."""

    def spill(self) -> None:
        """Do nothing if another thread is using the array."""


class Memory:
    """Counts the arrays that it has given out for as long as they live."""

    def __init__(self, budget: int = UNLIMITED) -> None:
        self.budget = budget
        self.used = self.on_heap = self.peak = 0
        self._lock = threading.RLock()  # an array can be freed while its thread holds the lock
        self._live: dict[int, tuple[weakref.ref, int, bool]] = {}
        self._holders: weakref.WeakSet[Holder] = weakref.WeakSet()

    def watch(self, holder: Holder) -> None:
        with self._lock:
            self._holders.add(holder)

    def _count(self, size: int, mapped: bool) -> None:
        with self._lock:
            self.used += size
            if self.used > self.peak:
                self.peak = self.used
            if not mapped:
                self.on_heap += size

    def _freed(self, watcher: weakref.ref) -> None:
        _, size, mapped = self._live.pop(id(watcher), (watcher, 0, False))
        self._count(-size, mapped)

    def _is_mapped(self, size: int) -> bool:
        """Freeing a mapped array returns its pages at once. The heap is quicker, but may hold on to them."""
        if size >= 2 * _LARGE_PAGE:
            return True
        if size < self.budget // _MOST_MAPPINGS:
            return False
        if size == _LARGE_PAGE:
            return True
        # Each thread has a heap of its own. What they all hold on to must fit in the limit's margin.
        return self.on_heap + size > self.budget // (64 * threading.active_count())

    def zeros(self, *shape: int, dtype: DTypeLike = np.int64) -> np.ndarray:
        """A new array, for which others are spilled if it would pass the budget."""
        count = prod(shape)
        size = count * np.dtype(dtype).itemsize
        mapped = False
        if size >= _LEAST_MAPPED:
            roomy = 4 * self.used + 32 * size < self.budget
            if size >= 2 * _LARGE_PAGE or roomy or 8 * (-size % _LARGE_PAGE) < size:
                size = whole_pages(size)
            mapped = self._is_mapped(size)
        self._count(size, mapped)
        try:
            if self.used > self.budget:
                self._make_room()
            flat = _mapped(size, count, dtype) if mapped else _on_heap(count, dtype)
        except BaseException:
            self._count(-size, mapped)
            raise
        watcher = weakref.ref(flat, self._freed)  # quicker than ``weakref.finalize``
        self._live[id(watcher)] = watcher, size, mapped
        return flat.reshape(shape)

    def _make_room(self) -> None:
        with self._lock:
            holders = list(self._holders)
        refused: dict[type, NoRoom] = {}  # once the disk has refused one holder, it would refuse its like
        for holder in sorted(holders, key=lambda holder: -holder.spill_priority()):
            if self.used <= 0.97 * self.budget:
                return
            try:
                if type(holder) not in refused:
                    holder.spill()
            except NoRoom as error:
                refused[type(holder)] = error
        if refused and self.used > self.budget:
            raise refused.popitem()[1]


def _on_heap(count: int, dtype: DTypeLike) -> np.ndarray:
    """Written at once: a fresh page that is read first, as a table's is, faults a second time when it is written."""
    if count < 4096:
        return np.zeros(count, dtype)
    flat = np.empty(count, dtype)
    flat.view(np.uint8).fill(0)
    return flat


def _mapped(size: int, count: int, dtype: DTypeLike) -> np.ndarray:
    try:
        if size % _LARGE_PAGE and hasattr(mmap, "MAP_POPULATE"):  # one call instead of a fault a page
            pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE)
        else:
            pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"no room for {size / MB:,.0f} MB more: pass a lower memory_limit") from error
    with suppress(AttributeError, OSError):  # hash tables are read at random: large pages spare the TLB
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype, count)
