"""Vacuum values, beside ordering first and reading off the constant. Run: python -m benchmarks.vev"""

from collections.abc import Callable
from math import factorial

import openfermion
import sympy as sp
from sympy.physics import secondquant

import sympy_unidyn as ud

from .harness import report, timed


def cold(job: Callable[[], object]) -> float:
    return timed(job, repeats=1, before=sp.core.cache.clear_cache)


def indexed_pairs(
    mode: Callable, pairs: int, continuous: bool = False
) -> tuple[sp.Expr, sp.Expr, tuple, tuple]:
    """The annihilators, the creators, and their indices. Each job gets new indices, so no cache of ours helps."""
    p, q = (tuple(sp.Dummy(f"{letter}{n}") for n in range(pairs)) for letter in "pq")
    down = sp.Mul(*(mode("a", index, continuous=continuous)[0] for index in p))
    return down, sp.Mul(*(mode("a", index, continuous=continuous)[1] for index in q)), p, q


def eight_pairs(work: str, expr: sp.Expr) -> None:
    values = []
    time = cold(lambda: values.append(ud.vev(expr)))
    assert len(values[0].args) == factorial(8)
    report(f"8 pairs, {work} (40,320 terms)", time)


def beside_wicks(pairs: int) -> None:
    p, q = (sp.symbols(f"{letter}:{pairs}", above_fermi=True) for letter in "pq")
    ours = sp.Mul(*(ud.fermion("c", i)[0] for i in p), *(ud.fermion("c", i)[1] for i in q))
    theirs = sp.Mul(*map(secondquant.F, p), *map(secondquant.Fd, q))
    values = []
    time = cold(lambda: values.append(ud.vev(ours)))
    peer = cold(lambda: values.append(secondquant.wicks(theirs, keep_only_fully_contracted=True)))
    assert values[0] == values[1]
    report(f"{pairs} indexed fermion pairs", time, **{"SymPy wicks": peer})


def beside_openfermion(modes: int, power: int) -> None:
    field = sum(sum(ud.boson("a", site)) for site in range(modes))
    theirs = sum(
        (openfermion.BosonOperator(((site, up),)) for site in range(modes) for up in (0, 1)),
        openfermion.BosonOperator(),
    )

    def ordered_first() -> int:
        product = openfermion.BosonOperator(())
        for _ in range(power):
            product = openfermion.normal_ordered(product * theirs)
        return round(product.constant)

    values = []
    time, peer = (
        cold(lambda: values.append(ud.vev(field**power))),
        cold(lambda: values.append(ordered_first())),
    )
    assert values[0] == values[1]
    report(f"power {power} of the field of {modes} modes", time, OpenFermion=peer)


def main() -> None:
    f = sp.Function("f")
    for mode in (ud.boson, ud.fermion):
        for continuous in (False, True):
            kind = f"{'continuous' if continuous else 'discrete'} {mode.__name__}s"
            down, up, _, _ = indexed_pairs(mode, 8, continuous)
            eight_pairs(kind, down * up)
    for mode, binder in ((ud.boson, sp.Sum), (ud.fermion, sp.Integral)):
        down, up, _, q = indexed_pairs(mode, 8, binder is sp.Integral)
        state = binder(f(*q) * up, *((index, -sp.oo, sp.oo) for index in q))
        eight_pairs(f"{mode.__name__}s under an 8-fold {binder.__name__}", down * state)
    beside_wicks(6)
    beside_openfermion(3, 8)
    a, ad = ud.boson()
    assert ud.vev((a + ad) ** 200) == sp.factorial2(199)
    report("(a + a†)^1000", cold(lambda: ud.vev((a + ad) ** 1000)))


if __name__ == "__main__":
    main()
