"""Magnus terms as time-ordered integrals, for a Hamiltonian whose operators themselves depend on time.

With t > t_1 > ... > t_n > 0, the integrand of Ω_n is the sum over the permutations p of 1 ... n - 1 of
(-1)^d / (n C(n - 1, d)) [G(t_p1), [G(t_p2), ... G(t_n)]], where p has d descents and U' = GU.
"""

from collections.abc import Iterator
from math import comb, factorial

import sympy as sp
from gmpy2 import mpq

from ..flows.drives.time_integrals import earlier_times
from ..kernel.form import Form
from ..limits import check_size
from ..operators.functions import shielded
from ..progress import tracked
from .elements import Element, LieAlgebra, combination
from .subalgebras import commuting_parts


def ordered_integrals(generator: Form, t: sp.Symbol, order: int) -> list[sp.Expr]:
    check_size(
        factorial(min(order, 1000) - 1), f"magnus to degree {order:,} for operators that depend on {t}"
    )
    fresh = earlier_times(t, generator.symbols)
    times = [next(fresh) for _ in range(order)]
    parts = commuting_parts([generator.substituted({t: time}) for time in times])
    omegas = []
    for degree in tracked(range(1, order + 1), "magnus"):
        integrand = sp.Add(*(_integrand(algebra, elements[:degree]) for algebra, elements in parts))
        limits = [(time, 0, later) for time, later in zip(times[:degree], [t, *times], strict=False)]
        omegas.append(shielded(sp.Integral(integrand, *reversed(limits))) if integrand != 0 else integrand)
    return omegas


def _integrand(algebra: LieAlgebra, elements: list[Element]) -> sp.Expr:
    degree = len(elements)
    adjoints = [algebra.adjoint(element) for element in elements]

    def nested(
        inner: Element, first: int, unused: frozenset[int], descents: int
    ) -> Iterator[tuple[mpq, Element]]:
        if not unused:
            yield mpq((-1) ** descents, degree * comb(degree - 1, descents)), inner
        for j in sorted(unused) if inner else ():
            yield from nested(adjoints[j](inner), j, unused - {j}, descents + (j > first))

    return algebra.expression(combination(nested(elements[-1], degree - 1, frozenset(range(degree - 1)), 0)))
