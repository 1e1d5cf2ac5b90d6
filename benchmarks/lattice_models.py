"""Moments of the Hubbard model, symbolic in v, and quenches from the Néel state.

    python -m benchmarks.lattice_models
    python -m benchmarks.lattice_models --record 10 --memory-limit 4GB [--output FILE]

The quick run sets OpenFermion beside ours if it is installed. Its times are CPU seconds on one thread, with a warm
compilation cache. A record is one run on the square lattice with the current along one axis. At every order its
lowest and highest power of v are checked against closed forms.
"""

import argparse
import resource
import sys
from collections.abc import Callable
from fractions import Fraction
from importlib.util import find_spec
from itertools import product
from math import comb
from pathlib import Path
from time import perf_counter, process_time
from typing import TypeVar

import sympy as sp

import sympy_unidyn as ud

from .harness import report

T = TypeVar("T")
v = sp.Symbol("v")
STEPS = (1, 0), (0, 1)


def hubbard() -> tuple[sp.Expr, sp.Expr]:
    """H on the square lattice with the hopping -1, and the particle current along the first axis."""
    density, current, interaction = 0, 0, v
    for spin in ("up", "down"):
        c, cd = ud.fermion("c", 0, 0, spin)
        hops = [cd * ud.fermion("c", *step, spin)[0] for step in STEPS]
        density -= sum(hop + ud.dagger(hop) for hop in hops)
        current += sp.I * (hops[0] - ud.dagger(hops[0]))
        interaction *= cd * c - sp.S.Half
    return ud.LatticeSum(density + interaction), ud.LatticeSum(current)


def golden_rule(order: int) -> Fraction:
    """The coefficient of v² in a moment: ⟨(Δ sin kₓ)² (Δε)^(2 order - 2)⟩/4 over all scatterings of two fermions.

    Along one axis, give the fermions the momenta K ± a before and K ± b after. Then Δε = 4 cos K (cos b - cos a)
    and Δ sin k = 2 sin K (cos b - cos a), with K, a and b uniform. The two axes are independent.
    """

    def cosine(n: int) -> Fraction:
        return Fraction(comb(n, n // 2) * (1 - n % 2), 2**n)

    def difference(n: int) -> Fraction:
        return sum(comb(n, k) * cosine(k) * cosine(n - k) for k in range(n + 1))

    n = 2 * order - 2
    return 4**n * sum(
        comb(n, k) * (cosine(k) - cosine(k + 2)) * difference(k + 2) * cosine(n - k) * difference(n - k)
        for k in range(n + 1)
    )


def check_closed_forms(moments: list[sp.Expr]) -> None:
    for n, moment in enumerate(moments[1:], 1):
        if moment.coeff(v, 2 * n) != sp.S.Half or moment.coeff(v, 2) != golden_rule(n):
            sys.exit(f"order {n} differs from the closed forms")


def cpu_timed(job: Callable[[], T]) -> tuple[T, float]:
    start = process_time()
    return job(), process_time() - start


def openfermion_moments(order: int) -> list[float]:
    """Those of one c at v = 3, in Majorana operators, on just the sites that each order can reach."""
    from openfermion import FermionOperator, MajoranaOperator, get_majorana_operator

    def mode(x: int, y: int, spin: int) -> int:
        return 2 * ((x + order) * (2 * order + 1) + y + order) + spin

    def near(radius: int) -> list[tuple[int, int]]:
        return [r for r in product(range(-radius, radius + 1), repeat=2) if sum(map(abs, r)) <= radius]

    layer, norms = get_majorana_operator(FermionOperator(((mode(0, 0, 0), 0),))), [0.5]
    for radius in range(1, order + 1):
        H, cells = FermionOperator(), near(radius)
        for x, y in cells:
            up, down = (FermionOperator(((mode(x, y, s), 1), (mode(x, y, s), 0))) - 0.5 for s in (0, 1))
            H += 3 * up * down
            for (dx, dy), s in product(STEPS, (0, 1)):
                if (x + dx, y + dy) in cells:
                    a, b = mode(x, y, s), mode(x + dx, y + dy, s)
                    H -= FermionOperator(((a, 1), (b, 0))) + FermionOperator(((b, 1), (a, 0)))
        terms = get_majorana_operator(H)
        found = (terms * layer - layer * terms).terms
        layer = MajoranaOperator.from_dict({word: x for word, x in found.items() if abs(x) > 1e-9})
        norms.append(sum(abs(x) ** 2 for x in layer.terms.values()))
    return [norm / norms[0] for norm in norms]


def neel_quench(order: int) -> list[sp.Expr]:
    """The staggered magnetization of the Heisenberg model on the square lattice."""
    here, (i, j) = ud.pauli(0, 0), sp.symbols("i j", cls=sp.Wild)
    H = ud.LatticeSum(sum(a * b for step in STEPS for a, b in zip(here, ud.pauli(*step), strict=True)))
    A, neel = ud.LatticeSum(here[2], (sp.pi, sp.pi)), {ud.pauli(i, j)[2]: ud.Bloch(0, 0, (-1) ** (i + j))}
    return ud.quench_coefficients(H, A, order, state=neel, workers=1)


def quick() -> None:
    H, current = hubbard()
    ud.moments(H, current, 7)  # compiles, if the cache is cold
    moments, seconds = cpu_timed(lambda: ud.moments(H, current, 9, workers=1))
    check_closed_forms(moments)
    report("Hubbard current, order 9", seconds)

    moments, seconds = cpu_timed(lambda: ud.moments(H, ud.fermion("c", 0, 0, "up")[0], 5, workers=1))
    peers = {}
    if find_spec("openfermion"):
        openfermion_moments(1)  # imports it
        theirs, peers["OpenFermion, at v = 3"] = cpu_timed(lambda: openfermion_moments(5))
        if any(abs(ours.subs(v, 3) / other - 1) > 1e-9 for ours, other in zip(moments, theirs, strict=True)):
            sys.exit("the moments differ from OpenFermion's")
    report("Hubbard, one fermion, order 5", seconds, **peers)

    values, seconds = cpu_timed(lambda: neel_quench(8))
    # Each of a site's four bonds flips at the rate 2, so that q₂ = -4 × 4 × 2².
    if values[:3] != [1, 0, -64] or any(values[1::2]):
        sys.exit("the Néel quench differs from its first terms")
    report("Néel quench on the square lattice, order 8", seconds)


def record(order: int, options: argparse.Namespace) -> None:
    """One run. It has the process to itself, so that the peak memory is its own."""
    model, start = hubbard(), perf_counter()
    moments = ud.moments(*model, order, workers=options.workers, memory_limit=options.memory_limit)
    seconds, usage = perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
    check_closed_forms(moments)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(
        f"Hubbard order {order}, {options.workers} threads, first call: {seconds:.3g} s, peak {peak:.3g} GB, "
        f"{usage.ru_utime + usage.ru_stime:.4g} s of CPU"
    )
    if options.output:
        options.output.write_text("".join(f"{n}: {moment}\n" for n, moment in enumerate(moments)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--record", type=int, metavar="ORDER")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--memory-limit")
    parser.add_argument("--output", type=Path, help="where a record run writes its polynomials")
    options = parser.parse_args()
    if options.record:
        record(options.record, options)
    else:
        quick()


if __name__ == "__main__":
    main()
