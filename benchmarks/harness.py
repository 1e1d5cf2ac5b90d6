"""Timing and reporting shared by the benchmarks."""

import argparse
import gc
import sys
from collections.abc import Callable, Collection
from time import perf_counter
from typing import Any

from sympy.core.cache import clear_cache

from sympy_unidyn.families.family import Family


def clear_caches() -> None:
    """Forget everything that SymPy and this package have memoized, product tables included."""
    clear_cache()
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("sympy_unidyn") else ():
            # Unbounded caches intern objects that live expressions still refer to; they hold no results.
            if hasattr(value, "cache_parameters") and value.cache_parameters()["maxsize"] is not None:
                value.cache_clear()
    for family in gc.get_objects():
        if issubclass(type(family), Family):
            family.forget()


def timed(job: Callable[[], Any], repeats: int = 3, before: Callable[[], None] | None = None) -> float:
    """The best wall time of ``job`` in seconds. ``before`` runs untimed ahead of each repeat."""
    best = float("inf")
    for _ in range(repeats):
        if before is not None:
            before()
        gc.collect()
        start = perf_counter()
        job()
        best = min(best, perf_counter() - start)
    return best


def report(work: str, ours: float, **peers: float) -> None:
    """Print one line: our time, then each peer's time and its ratio to ours."""
    beside = "".join(f" | {name} {time:.3g} s ({time / ours:.3g}x)" for name, time in peers.items())
    print(f"{work}: {ours:.3g} s{beside}", flush=True)


def chosen_jobs(description: str, jobs: Collection[str], long_help: str) -> tuple[list[str], bool]:
    """The jobs named on the command line, or else all, and whether ``--long`` was given."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(jobs)}; by default all")
    parser.add_argument("--long", action="store_true", help=long_help)
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(jobs):
        parser.error(f"unknown job {unknown.pop()}")
    return options.jobs or list(jobs), options.long
