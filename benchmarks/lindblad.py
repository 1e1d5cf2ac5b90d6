"""Open systems beside pyBoLaNO: ``python -m benchmarks.lindblad``.

pyBoLaNO gets an expanded Hamiltonian and runs in one process, which is its faster setting here; ``--pool`` also times
its default of a process pool for every sum. Each of our timings is of a first use, in a fresh process.
"""

import argparse
import multiprocessing
import random
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter, process_time
from typing import Any

import sympy as sp

import sympy_unidyn as ud
import sympy_unidyn.compat.pybolano as bl

from .harness import report


def bose_hubbard(package: Any, sites: int) -> tuple[sp.Expr, list, list]:
    """A chain that is driven and lossy on every site."""
    Delta, U, J, F, kappa = sp.symbols("Delta U J F kappa", real=True)
    modes = [package.ops(k) for k in range(sites)]
    local = sum(Delta * bd * b + U / 2 * bd**2 * b**2 + F * (b + bd) for b, bd in modes)
    hopping = sum(u[1] * v[0] + v[1] * u[0] for u, v in zip(modes, modes[1:], strict=False))
    return sp.expand(local - J * hopping), [[kappa, b] for b, _ in modes], modes


def clocked(job: Callable[[], Any]) -> tuple[float, float, Any]:
    wall, cpu = perf_counter(), process_time()
    result = job()
    return perf_counter() - wall, process_time() - cpu, result


def fresh(function: Callable, *arguments: Any, repeats: int = 3) -> tuple[float, float, Any]:
    """The fastest of some runs, each in a new process, where no cache is warm."""
    runs = []
    for _ in range(repeats):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(function, *arguments).result())
    return min(runs, key=lambda run: run[0])


def correlations(package: Any = None) -> tuple[float, float, list]:
    package = package or bl
    H, D, modes = bose_hubbard(package, 10)
    return clocked(lambda: [package.LME_expval_evo(H, D, bd * b).rhs for _, bd in modes for b, _ in modes])


def from_peer(expr: sp.Expr) -> sp.Expr:
    """pyBoLaNO's expectation values are symbols named by their LaTeX."""

    def value(name: str) -> sp.Expr:
        factors = re.findall(r"b(\^\\dagger)?_\{(\d+)\}\}?(?:\^\{(\d+)\})?", name)
        return ud.expval(sp.Mul(*(bl.ops(k)[bool(dagger)] ** int(n or 1) for dagger, k, n in factors)))

    return expr.xreplace({s: value(s.name) for s in expr.free_symbols if "langle" in s.name})


def second_order(sites: int) -> tuple[float, float, int]:
    H, D, modes = bose_hubbard(ud, sites)
    return clocked(lambda: len(ud.moment_equations(H, D, [bd * b for b, bd in modes], order=2).equations))


def integration(sites: int) -> tuple[float, float, None]:
    import numpy as np
    import scipy.integrate  # noqa: F401 - its import is not timed

    H, D, modes = bose_hubbard(ud, sites)
    system = ud.moment_equations(H, D, [bd * b for b, bd in modes], order=2)
    values = {"Delta": 0.5, "U": 0.1, "J": 1, "F": 0.5, "kappa": 1}
    params = {sp.Symbol(name, real=True): value for name, value in values.items()}
    return *clocked(lambda: system.solve(np.linspace(0, 20, 201), {}, params))[:2], None


def large_sum(cpus: int) -> tuple[float, float, sp.Expr]:
    """Many products whose terms merge, so that ordering outweighs writing the answer."""
    random.seed(0)
    (b1, bd1), (b2, bd2) = bl.ops(1), bl.ops(2)

    def bracket() -> sp.Expr:
        return sum(random.randint(1, 9) * operator for operator in (b1, bd1, b2, bd2))

    job = sp.Add(*(sp.Mul(*(bracket() for _ in range(10))) for _ in range(120)))
    bl.mp_config["num_cpus"] = cpus
    return clocked(lambda: bl.NO(job))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pool", action="store_true", help="also time pyBoLaNO with its process pool")
    options = parser.parse_args()
    import pybolano

    wall, cpu, ours = fresh(correlations)
    pybolano.mp_config["enable"] = False
    peer_wall, peer_cpu, theirs = correlations(pybolano)
    assert all(sp.expand(x - from_peer(y)) == 0 for x, y in zip(ours, theirs, strict=True))
    peers = {"pyBoLaNO": peer_wall}
    if options.pool:
        pybolano.mp_config["enable"] = True
        peers["with its pool"] = correlations(pybolano)[0]
    report("100 equations of a 10-site Bose-Hubbard chain", wall, **peers)
    report("  in CPU time", cpu, pyBoLaNO=peer_cpu)

    wall, cpu, count = fresh(second_order, 20, repeats=1)
    report(f"{count} second-order equations of a 20-site chain", wall)
    report("  in CPU time", cpu)
    report("  integrated to t = 20", fresh(integration, 20, repeats=1)[0])

    cpus = bl.mp_config["num_cpus"]
    shared, alone = (fresh(large_sum, count, repeats=1) for count in (cpus, 1))
    assert shared[2] == alone[2]
    report(f"NO of 120 products of 10 brackets, {cpus} processes", shared[0], **{"one process": alone[0]})
    report("  CPU time of the calling process", shared[1], **{"one process": alone[1]})


if __name__ == "__main__":
    main()
