"""The length and the CPU time of textbook signals, beside those from ``Matrix.exp`` and ``simplify``.

Lengths are ``count_ops``, and every formula is first checked against numerical matrix exponentials. The baseline gets
real symbols, which it needs to simplify at all, and runs in a child process so that it can be stopped at the cap. It
is left out where there is an oscillator, whose matrices are endless.

    python -m benchmarks.short_formulas [--cap SECONDS] [--every N]
"""

import argparse
import multiprocessing
import signal
from statistics import median
from time import process_time
from typing import NamedTuple

import sympy as sp
from sympy.core.cache import clear_cache

import sympy_unidyn as ud
from benchmarks.harness import clear_caches
from tests.textbook.collection import PROBLEMS
from tests.textbook.problem import Trace, by_matrices, value_of, values_for


class Result(NamedTuple):
    operations: int
    seconds: float
    ratio: float  # to the textbook's length


def checked(problem, formula, seconds):
    values = values_for(problem, seed=2)
    assert abs(value_of(formula, values) - by_matrices(problem, values)) < 1e-7
    operations = int(sp.count_ops(formula))
    return Result(operations, seconds, operations / max(int(sp.count_ops(problem.textbook)), 1))


def ours(problem):
    clear_caches()
    start = process_time()
    try:
        formula = problem.answer()
    except ud.UniDynError:
        return None
    return checked(problem, formula, process_time() - start)


def _by_sympy(problem, cap, connection):
    """tr(detected U rho U†), with each U from ``Matrix.exp``."""
    real = {symbol: sp.Symbol(symbol.name, real=True) for symbol in values_for(problem, seed=2)}

    def matrix(expr):
        return ud.to_matrix(expr, problem.sizes).subs(real)

    generators = [-sp.I * sp.sympify(time).subs(real) * matrix(H) for H, time in problem.steps]
    detected = matrix(problem.detected)
    if isinstance(problem, Trace):
        rho = matrix(problem.rho) / detected.rows
    else:
        ket = sp.kronecker_product(*(sp.Matrix(ket) for _, _, ket in problem.space.values()))
        rho = ket * ket.T / ket.dot(ket)
    clear_cache()
    signal.setitimer(signal.ITIMER_PROF, cap)  # ends this process
    start = process_time()
    for generator in generators:
        propagator = generator.exp()
        rho = propagator * rho * propagator.subs(sp.I, -sp.I).T
    formula = sp.simplify((detected * rho).trace())
    seconds = process_time() - start
    signal.setitimer(signal.ITIMER_PROF, 0)
    connection.send(checked(problem, formula.subs({new: old for old, new in real.items()}), seconds))


def baseline(problem, cap):
    """The result of the matrix route, or None if it fails or passes the cap."""
    receiver, sender = multiprocessing.Pipe()
    child = multiprocessing.Process(target=_by_sympy, args=(problem, cap, sender))
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        return None
    finally:
        child.terminate()
        child.join()


def cell(result):
    return f"{result.operations:10} {result.seconds:6.2f} s" if result else f"{'no result':>19}"


def summarize(label, results):
    done = [result for result in results if result]
    line = f"{label}: {len(done)} of {len(results)} answered"
    if done:
        line += (
            f", {sum(result.ratio <= 2 for result in done)} within twice the textbook's length"
            f", median ratio {median(result.ratio for result in done):.2f}"
            f", median time {median(result.seconds for result in done):.2f} s"
            f", slowest {max(result.seconds for result in done):.2f} s"
        )
    print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=5, help="CPU seconds allowed to each baseline")
    parser.add_argument("--every", type=int, default=7, help="run the baseline on every Nth finite problem")
    options = parser.parse_args()
    finite = [name for name, problem in PROBLEMS.items() if not any(problem.sizes.values())]
    results, peers = {}, {}
    print(f"{'problem':42}{'textbook':>9}{'sympy_unidyn':>19}{'Matrix.exp':>19}")
    for name, problem in PROBLEMS.items():
        results[name] = ours(problem)
        if name in finite[:: options.every]:
            peers[name] = baseline(problem, options.cap)
        beside = cell(peers[name]) if name in peers else ""
        print(f"{name:42}{int(sp.count_ops(problem.textbook)):9}{cell(results[name])}{beside}", flush=True)
    summarize("sympy_unidyn, all problems", list(results.values()))
    summarize("sympy_unidyn, those of the baseline", [results[name] for name in peers])
    summarize(f"Matrix.exp and simplify, within {options.cap:g} s", list(peers.values()))


if __name__ == "__main__":
    main()
