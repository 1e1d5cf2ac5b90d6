"""Moments of the Ising model with symbolic fields, beside FORM and the published polynomials.

    python -m benchmarks.lattice [--form-programs DIR] [--reference DIR]
    python -m benchmarks.lattice --record 2 20 --memory-limit 4GB [--disk-limit 50GB] [--directory DIR]
                                 [--reference DIR] [--output FILE]

``--form-programs`` is a folder with ``ising.frm`` and ``ising_chain.frm``, which ``tform`` runs on two threads.
``--reference`` is a folder with QCommute's ``qcommute/momentums.txt`` and F. Uskov's
``mixed_field_ising_1d/out-N.mt``. Our times are for a warm compilation cache. "First call" also counts importing
Numba and loading the kernels from that cache, which a process does once.
"""

import argparse
import re
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import sympy as sp

import sympy_unidyn as ud
from sympy_unidyn.lattice.api import compute
from sympy_unidyn.lattice.results import NestedCommutators
from sympy_unidyn.lattice.storage.memory import size_text

from .harness import report, timed

hx, hz = sp.symbols("hx hz")
Table = dict[tuple[int, int], int]  # (power of hx, power of hz) -> coefficient


def ising(dimension: int) -> tuple[sp.Expr, sp.Expr]:
    """The transverse-field model, with a longitudinal field too on the chain, and the magnetization."""
    X, _, Z = ud.pauli(*[0] * dimension)
    bonds = sum(X * ud.pauli(*[int(k == axis) for k in range(dimension)])[0] for axis in range(dimension))
    return ud.LatticeSum(bonds + hz * Z + (hx * X if dimension == 1 else 0)), ud.LatticeSum(Z)


def table(moment: sp.Expr) -> Table:
    return {powers: int(value) for powers, value in sp.Poly(moment, hx, hz).terms()}


def parsed(text: str) -> Table:
    """A polynomial with positive terms, as FORM or QCommute prints it. FORM's count of strings is left out."""
    found = {}
    for term in re.sub(r"[\s\\]", "", text.replace(" h0", "*hz")).split("+"):
        number, powers = 1, {"hx": 0, "hz": 0, "ii": 0, "u": 0}
        for factor in term.split("*"):
            name, _, power = factor.partition("^")
            if name.isdigit():
                number = int(name)
            else:
                powers[name] = int(power or 1)
        if not powers["u"]:
            found[powers["hx"], powers["hz"]] = number
    return found


def published(reference: Path | None, dimension: int) -> dict[int, Table]:
    if reference is not None and dimension == 1:
        files = (reference / "mixed_field_ising_1d").glob("out-*.mt")
        return {int(path.stem[4:]): parsed(path.read_text()) for path in files}
    if reference is not None and dimension == 2:
        entries = (reference / "qcommute/momentums.txt").read_text().split("{")[1].split("}")[0].split(",")
        return {n: parsed(entry) for n, entry in enumerate(entries, 1)}
    return {}


def check(moments: list[sp.Expr], others: dict[int, Table], source: str) -> None:
    orders = [n for n in sorted(others) if n < len(moments)]
    for n in orders:
        if table(moments[n]) != others[n]:
            sys.exit(f"order {n} differs from {source}")
    if orders:
        print(f"  orders {orders[0]} to {orders[-1]} equal {source}", flush=True)


def form(programs: Path, dimension: int, order: int) -> tuple[float, dict[int, Table]]:
    program = programs.resolve() / ("ising_chain.frm" if dimension == 1 else "ising.frm")
    command = ["tform", "-w2", "-q", "-d", f"D={dimension}", "-d", f"N={order}", "-d", "MOM=1", str(program)]
    with tempfile.TemporaryDirectory() as scratch:
        start = perf_counter()
        output = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=True).stdout
        seconds = perf_counter() - start
    moments = {int(n): parsed(text) for n, text in re.findall(r"mu (\d+) = ([^;]*);", output)}
    if len(moments) != order:
        sys.exit(f"FORM printed {len(moments)} moments instead of {order}")
    return seconds, moments


def record(dimension: int, order: int, options: argparse.Namespace) -> None:
    """One run. It has the process to itself, so that the peak memory is its own."""
    model, start = ising(dimension), perf_counter()
    given = {name: vars(options)[name] for name in ("workers", "memory_limit", "disk_limit", "directory")}
    run = compute(*model, order, keep_layers=False, norm=True, **given)  # as ``moments``, which hides the run
    moments = NestedCommutators(run).moments()
    seconds, usage = perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(
        f"{dimension}D order {order}, {options.workers} threads, first call: {seconds:.3g} s, peak {peak:.3g} GB, "
        f"{usage.ru_utime + usage.ru_stime:.4g} s of CPU, peak disk {size_text(run.history.folder.peak)}, "
        f"{run.string_count(order):,} strings",
        flush=True,
    )
    if options.output:
        options.output.write_text("".join(f"{n}: {moment}\n" for n, moment in enumerate(moments)))
    check(moments, published(options.reference, dimension), "the published polynomials")


def stored_size() -> None:
    with tempfile.TemporaryDirectory() as directory:
        strings = sum(ud.nested_commutators(*ising(2), 17, directory=directory, workers=2).string_counts())
        size = sum(path.stat().st_size for path in Path(directory).iterdir())
    print(f"2D orders 0 to 17, stored: {size_text(size)}, {size / strings:.2f} bytes a string", flush=True)


def quick(options: argparse.Namespace) -> None:
    ud.moments(*ising(2), 13)  # compiles, if the cache is cold
    reference = ["--reference", str(options.reference)] if options.reference else []
    subprocess.run([sys.executable, "-m", __spec__.name, "--record", "2", "17", *reference], check=True)
    for dimension, order in ((2, 12), (3, 9), (1, 24)):
        model, peers = ising(dimension), {}
        moments = ud.moments(*model, order, workers=2)
        check(moments, published(options.reference, dimension), "the published polynomials")
        # Ours first: the system is still writing out FORM's scratch files for a while after it ends.
        seconds = timed(lambda: ud.moments(*model, order, workers=2), before=sp.core.cache.clear_cache)  # noqa: B023
        if options.form_programs:
            peers["FORM"], theirs = form(options.form_programs, dimension, order)
            check(moments, theirs, "FORM's")
        report(f"{dimension}D order {order}", seconds, **peers)
    one, two = (timed(lambda: ud.moments(*ising(2), 17, workers=count), 1) for count in (1, 2))  # noqa: B023
    report("2D order 17, two threads", two, **{"one thread": one})
    stored_size()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--form-programs", type=Path)
    parser.add_argument("--reference", type=Path)
    parser.add_argument("--record", nargs=2, type=int, metavar=("DIMENSION", "ORDER"))
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory-limit")
    parser.add_argument("--disk-limit")
    parser.add_argument("--directory", help="where a record run is stored, so that it can be resumed")
    parser.add_argument("--output", type=Path, help="where a record run writes its polynomials")
    options = parser.parse_args()
    if options.record:
        record(*options.record, options)
    else:
        quick(options)


if __name__ == "__main__":
    main()
