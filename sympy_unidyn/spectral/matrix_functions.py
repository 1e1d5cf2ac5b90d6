"""Any scalar function of an exact matrix, as the polynomial that agrees with it on the spectrum."""

from collections import Counter

import sympy as sp

from ..errors import shown
from ..scalars.conversion import NOT_FINITE, to_scalar, to_sympy
from ..scalars.univariate_functions import Z, derivative, exponent_of
from ..scalars.zero_test import simplified
from .factors import factors
from .partial_fractions import SharedRoot, partial_fractions
from .polynomials import Polynomial, multiplied_out
from .transforms import characteristic

_ROOT = sp.Dummy("x")


class NoValue(Exception):
    """A function is not defined on a matrix. The text says why; whoever catches it adds the input."""


def _simplified(expr: sp.Expr) -> sp.Expr:
    return to_sympy(simplified(to_scalar(expr)))


def _is_regular(body: sp.Expr, point: sp.Expr) -> bool:
    poles = (power.base.subs(Z, point) == 0 for power in body.atoms(sp.Pow) if power.exp.is_negative)
    return not any(poles) and not body.subs(Z, point).has(*NOT_FINITE)


def _power_near_zero(base: sp.Expr, p: sp.Expr, count: int) -> sp.Expr:
    """base**p below base**count. Its derivatives, such as p 0**(p - 1), would read 0·∞ at a small whole p."""

    def weight(k: int) -> sp.Expr:
        if p.is_integer and p.is_nonnegative:
            return sp.KroneckerDelta(p, k)
        factor = sp.ff(p, k) / sp.factorial(k)
        return sp.Piecewise((0, sp.Eq(factor, 0)), (factor * 0 ** (p - k), True))

    return sp.Add(*(weight(k) * base**k for k in range(count)))


def taylor_coefficients(body: sp.Expr, point: sp.Expr, count: int) -> list[sp.Expr]:
    """The first Taylor coefficients of f, also at a removable singularity."""
    if count > 1:
        symbolic = (x for x in body.atoms(sp.Pow) if x.exp.free_symbols and not x.exp.has(Z))
        vanishing = (x for x in symbolic if x.base.is_polynomial(Z) and x.base.subs(Z, point) == 0)
        body = body.xreplace({x: _power_near_zero(x.base, x.exp, count) for x in vanishing})
    derivatives = [body]
    while _is_regular(derivatives[-1], point):
        if len(derivatives) == count:
            return [entry.subs(Z, point) / sp.factorial(k) for k, entry in enumerate(derivatives)]
        if (slope := derivative(derivatives[-1])) is None:
            raise NoValue("its argument cannot be diagonalized, and the function has no derivative.")
        derivatives.append(slope)
    right, left = (_one_sided(body, point, count, side) for side in (1, -1))
    if (
        right is None
        or left is None
        or any(_simplified(x - y) != 0 for x, y in zip(right, left, strict=True))
    ):
        raise NoValue(
            f"the function, or a derivative that it needs, is singular at the eigenvalue {shown(point)}."
        )
    return right


def _one_sided(body: sp.Expr, point: sp.Expr, count: int, side: int) -> list[sp.Expr] | None:
    """The Taylor coefficients as limits from the right (side 1) or the left (-1)."""
    step = sp.Dummy(positive=True)
    near = body.subs(Z, point + side * step).replace(sp.sinc, lambda x: sp.sin(x) / x)
    try:
        rest = sp.expand(near.series(step, 0, count).removeO())
        coefficients = []
        for order in range(count):
            value = sp.limit(rest, step, 0)
            if value.has(*NOT_FINITE, sp.Limit, sp.AccumBounds):
                return None
            coefficients.append(value * side**order)
            rest = sp.expand((rest - value) / step)
    except (NotImplementedError, sp.PoleError):
        return None
    return coefficients


def _polynomial_at(polynomial: Polynomial, block: sp.Matrix) -> sp.Matrix:
    value = sp.zeros(block.rows)
    for coefficient in reversed(polynomial):
        value = (value * block + to_sympy(coefficient) * sp.eye(block.rows)).applyfunc(_simplified)
    return value


def _minimal_polynomial(block: sp.Matrix) -> Counter[Polynomial]:
    """Its factors with their multiplicities."""
    if block.is_upper or block.is_lower:
        found = Counter((-to_scalar(entry), 1) for entry in block.diagonal())
    else:
        rows = [{j: to_scalar(x) for j, x in enumerate(row) if x != 0} for row in block.tolist()]
        found = factors(characteristic(rows))
    for factor in found:
        while found[factor] > 1 and not any(
            _polynomial_at(multiplied_out((1,), found - Counter([factor])), block)
        ):
            found[factor] -= 1
    return found


def _is_imaginary_root(expr: sp.Expr) -> bool:
    """Whether this is a root such as sqrt(-w**2 - g**2), which NumPy makes nan of for real w and g."""
    return bool(expr.is_Pow and expr.exp.is_Rational and expr.exp.q == 2 and expr.base.is_nonpositive)


def _roots(factor: Polynomial) -> dict[sp.Expr, int]:
    if len(factor) == 2:
        return {to_sympy(-factor[0]): 1}
    polynomial = sp.Poly([to_sympy(c) for c in reversed(factor)], _ROOT)
    roots = sp.roots(polynomial, cubics=False, quartics=False)
    if polynomial.degree() == 2 == len(roots):
        return {
            root.replace(_is_imaginary_root, lambda x: (sp.I * sp.sqrt(-x.base)) ** x.exp.p): 1
            for root in roots
        }
    if sum(roots.values()) == polynomial.degree():
        return roots
    if polynomial.domain.is_ZZ or polynomial.domain.is_QQ:
        return dict(polynomial.all_roots(multiple=False))
    raise NoValue(
        f"the eigenvalues of its argument are roots of a polynomial of degree {polynomial.degree()} that has no "
        "usable closed form. Use to_numpy with params."
    )


def _common_factor(block: sp.Matrix) -> sp.Expr:
    """The scalar, such as -i t, that every entry holds. Without it the eigenvalues are simpler."""
    entries = [sp.factor_terms(entry).as_coeff_Mul()[1] for entry in block if entry != 0]
    shared = set.intersection(*(set(sp.Mul.make_args(entry)) for entry in entries))
    return sp.Mul(
        *(factor for factor in shared if factor is sp.I or not factor.is_algebraic or factor.free_symbols)
    )


def exact_function(body: sp.Expr, block: sp.Matrix) -> sp.Matrix:
    """f(M), as the sum of the residues of f(x)/(x - M). ``body`` is f(Z)."""
    if block.rows == 1:
        return sp.Matrix(taylor_coefficients(body, block[0], 1))
    if floats := block.atoms(sp.Float):
        rationals = {number: sp.Rational(str(number)) for number in floats}
        return exact_function(body, block.xreplace(rationals)).evalf()
    if (power := exponent_of(body)) is not None and power.is_Integer:
        determinant = _simplified(block.det(method="berkowitz"))
        if determinant == 0:
            raise NoValue("its argument is singular.")
        return (block.adjugate().applyfunc(_simplified) / determinant) ** -power
    scale = _common_factor(block)
    block = (block / scale).applyfunc(lambda entry: _simplified(sp.factor_terms(entry)))
    minimal = _minimal_polynomial(block)
    spectrum: Counter[Polynomial] = Counter()
    for factor, count in minimal.items():
        for root, repeats in _roots(factor).items():
            spectrum[-to_scalar(root), 1] += count * repeats
    try:
        parts = partial_fractions(spectrum)
    except SharedRoot:
        raise NoValue("two eigenvalues of its argument are equal in different forms.") from None
    polynomial, weights = multiplied_out((1,), minimal), []
    for part in parts:
        series = taylor_coefficients(body.subs(Z, scale * Z), to_sympy(part.mean), part.count)
        divisor = sp.Mul(*map(to_sympy, part.divisors))
        for value, row in zip(reversed(series), part.resolvent_weights(polynomial), strict=True):
            weights.append([value / divisor * to_sympy(simplified(x)) for x in row])
    result, power = sp.zeros(block.rows), sp.eye(block.rows)
    for column in zip(*weights, strict=True):
        result += power * sp.Add(*column)
        power = (power * block).applyfunc(_simplified)
    return result
