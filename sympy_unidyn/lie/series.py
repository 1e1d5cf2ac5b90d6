"""The public calls that apply Lie series to operators."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from itertools import zip_longest

import sympy as sp

from ..errors import InvalidType, shown
from ..expressions.reading import to_forms
from ..flows.drives.time_integrals import TimeIntegrals
from ..kernel.form import Form
from ..limits import check_size
from ..operators.arguments import as_expr
from ..scalars.conversion import to_scalar
from ..scalars.exact import IMAGINARY, raised
from .elements import Element, LieAlgebra, combination
from .free_algebra import FreeLieAlgebra
from .order_checks import positive_integer
from .ordered_integrals import ordered_integrals
from .product_log import product_log
from .recursions import magnus_terms, zassenhaus_exponents
from .subalgebras import commuting_parts
from .tables.coefficients import bch_lyndon


def bch(A: object, B: object, *more: object, order: int) -> sp.Expr:
    """log(e^A e^B …) through degree ``order`` in the exponents: the Baker-Campbell-Hausdorff series.

    Known commutators are evaluated, and the work stops where the series ends. Free operators give independent
    nested ``Commutator`` objects.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> A, B = ud.operators("A B")
    >>> ud.bch(A, B, order=2) - A - B
    [A,B]/2
    >>> a, ad = ud.boson()
    >>> x, y = symbols("x y")
    >>> ud.bch(x*a, y*ad, order=1000)
    x*y/2 + x*a + y*Dagger(a)
    """
    order = positive_integer(order, "order")
    parts = commuting_parts(_exponents(A, B, *more))
    jobs = [(algebra, factors, partial(_product_log, algebra, factors)) for algebra, factors in parts]
    return _summed(jobs, order, "bch", 1)[0]


def zassenhaus(A: object, B: object, order: int) -> list[sp.Expr]:
    """``[C2, …, C_order]`` with e^(A+B) = e^A e^B e^C2 e^C3 …, where Cn has degree n.

    >>> import sympy_unidyn as ud
    >>> A, B = ud.operators("A B")
    >>> ud.zassenhaus(A, B, 2)
    [-[A,B]/2]
    >>> ud.zassenhaus(*ud.boson(), 4)
    [-1/2, 0, 0]
    """
    order = positive_integer(order, "order")
    check_size(order, "The list that zassenhaus returns")
    parts = commuting_parts(_exponents(A, B))
    jobs = [(algebra, [a, b], partial(zassenhaus_exponents, algebra, a, b)) for algebra, (a, b) in parts]
    return _summed(jobs, order, "zassenhaus", order - 1)


def magnus(H: object, t: sp.Symbol, order: int) -> list[sp.Expr]:
    """``[Ω1, …, Ω_order]`` with U(t) = exp(Ω1 + Ω2 + …), where dU/dt = -iH(t)U and U(0) = 1.

    Polynomial, exponential and trigonometric dependence on ``t`` is integrated in closed form. Any other
    leaves ``Integral`` objects. Symbolic frequencies count as generic: the result divides by their sums and
    differences, so put a resonance into ``H`` itself rather than into the result.

    >>> import sympy_unidyn as ud
    >>> from sympy import cos, symbols
    >>> t, w = symbols("t w")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.magnus(Ix + t*Iz, t, 2)
    [-I*t**2*Iz/2 - I*t*Ix, -I*t**3*Iy/12]
    >>> ud.magnus(cos(w*t)*Ix, t, 2)
    [-I*sin(t*w)*Ix/w, 0]
    """
    if not isinstance(t, sp.Symbol) or not t.is_commutative:
        raise InvalidType(f"t must be the symbol for time, such as Symbol('t'), not {shown(t)}")
    order = positive_integer(order, "order")
    check_size(order, "The list that magnus returns")
    generator = to_forms(as_expr(H, "H"))[0].canonical() * -IMAGINARY
    if any(t in head.symbols for word in generator.terms for head, _ in word):
        return ordered_integrals(generator, t, order)
    calculus = TimeIntegrals(t)

    def series(algebra: LieAlgebra, element: Element, degree: int) -> list[Element]:
        element = {basis: calculus.with_exponentials(value) for basis, value in element.items()}
        omegas = magnus_terms(algebra, combination([(1, element)]), degree, calculus.integral)
        return [{basis: calculus.with_waves(value) for basis, value in omega.items()} for omega in omegas]

    jobs = [
        (algebra, _constant_operators(calculus, element), partial(series, algebra, element))
        for algebra, (element,) in commuting_parts([generator])
    ]
    return _summed(jobs, order, "magnus", order)


def _exponents(*values: object) -> list[Form]:
    return to_forms(*(as_expr(value, "An exponent") for value in values))


# An algebra, the elements whose brackets the series is made of, and the series as a function of its order.
_Job = tuple[LieAlgebra, list[Element], Callable[[int], list[Element]]]


def _summed(jobs: Sequence[_Job], order: int, call: str, length: int) -> list[sp.Expr]:
    """Add up the series of commuting parts, as ``length`` entries. All sizes are checked before any is computed."""
    needed = [algebra.needed_order(generators, order, series, call) for algebra, generators, series in jobs]
    results = [
        list(map(algebra.expression, series(degree)))
        for (algebra, _, series), degree in zip(jobs, needed, strict=True)
    ]
    entries = [sp.Add(*parts) for parts in zip_longest(*results, fillvalue=sp.S.Zero)]
    return entries + [sp.S.Zero] * (length - len(entries))


def _product_log(algebra: LieAlgebra, factors: list[Element], order: int) -> list[Element]:
    factors = [factor for factor in factors if factor]
    shape = [list(factor) for factor in factors]
    if not isinstance(algebra, FreeLieAlgebra) or shape not in ([["A"], ["B"]], [["B"], ["A"]]):
        return [product_log(algebra, factors, order) if factors else {}]
    # Multiples of two letters: the Lyndon table has the answer, and exchanging them negates the even degrees.
    x, y = (factors[0] | factors[1])["A"], (factors[0] | factors[1])["B"]
    sign = 1 if "A" in factors[0] else -1
    weight = cache(lambda m, n: raised(x, m) * raised(y, n) * sign ** (m + n + 1))
    table = bch_lyndon(order).items()
    return [{word: weight(word.count("A"), word.count("B")) * to_scalar(c) for word, c in table if c}]


def _constant_operators(calculus: TimeIntegrals, element: Element) -> list[Element]:
    """The operator that multiplies each function of time."""
    operators: dict[Hashable, Element] = {}
    for basis, value in element.items():
        for function, constant in calculus.by_time_dependence(value).items():
            operators.setdefault(function, {})[basis] = constant
    return list(operators.values())
