"""How long hopeless jobs take to be refused, and in how much memory: ``python -m benchmarks.large.refusals``."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import sympy as sp

import sympy_unidyn as ud
from tests.algebra.test_limits import HOPELESS, chain

from ..harness import clear_caches, timed


def refuse(job: Callable[[], object]) -> None:
    try:
        job()
    except ud.LimitExceeded:
        return
    raise AssertionError("The job was not refused")


def peak_megabytes(job: Callable[[], object]) -> float:
    """Of what Python allocates, in a run of its own, since tracing is slow."""
    clear_caches()
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    A, B, C = ud.operators("A B C")
    a, ad = ud.boson()
    Ix, Iy, _ = ud.spin("I")
    x, y = sp.symbols("x y")
    jobs = HOPELESS | {
        "square of 10,000 terms": partial(ud.NO, chain(10_000) ** 2),
        "bch of free operators": partial(ud.bch, A, B, order=100),
        "bch of three free operators": partial(ud.bch, A, B, C, order=20),
        "bch of anharmonic operators": partial(ud.bch, x * (a + ad) ** 3, y * (ad * a) ** 2, order=1000),
        "bch of rotations": partial(ud.bch, x * Ix, y * Iy, order=10_000),
        "zassenhaus": partial(ud.zassenhaus, A, B, order=100),
    }
    for name, job in jobs.items():
        refused = partial(refuse, job)
        print(
            f"{name:30}{timed(refused, 1, clear_caches):7.2f} s{peak_megabytes(refused):7.1f} MB", flush=True
        )


if __name__ == "__main__":
    main()
