"""Any scalar function of an exact matrix, as the polynomial that agrees with it on the spectrum."""

import sympy as sp

from ..errors import shown
from ..scalars.conversion import NOT_FINITE, to_scalar, to_sympy
from ..scalars.univariate_functions import Z, derivative, exponent_of
from ..scalars.zero_test import simplified

_ROOT = sp.Dummy("x")


class NoValue(Exception):
    """A function is not defined on a matrix. The text says why; whoever catches it adds the input."""


def _tidy(expr: sp.Expr) -> sp.Expr:
    return to_sympy(simplified(to_scalar(expr)))


def _is_regular(body: sp.Expr, point: sp.Expr) -> bool:
    poles = (power.base.subs(Z, point) == 0 for power in body.atoms(sp.Pow) if power.exp.is_negative)
    return not any(poles) and not body.subs(Z, point).has(*NOT_FINITE)


def taylor_coefficients(body: sp.Expr, point: sp.Expr, count: int) -> list[sp.Expr]:
    """The first Taylor coefficients of f, also at a removable singularity."""
    derivatives = [body]
    while _is_regular(derivatives[-1], point):
        if len(derivatives) == count:
            return [entry.subs(Z, point) / sp.factorial(k) for k, entry in enumerate(derivatives)]
        if (slope := derivative(derivatives[-1])) is None:
            raise NoValue("its argument cannot be diagonalized, and the function has no derivative.")
        derivatives.append(slope)
    right, left = (_one_sided(body, point, count, side) for side in (1, -1))
    if right is None or left is None or any(_tidy(x - y) != 0 for x, y in zip(right, left, strict=True)):
        raise NoValue(
            f"the function, or a derivative that it needs, is singular at the eigenvalue {shown(point)}."
        )
    return right


def _one_sided(body: sp.Expr, point: sp.Expr, count: int, side: int) -> list[sp.Expr] | None:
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


def _polynomial_at(polynomial: sp.Expr, block: sp.Matrix) -> sp.Matrix:
    value = sp.zeros(block.rows)
    for coefficient in sp.Poly(polynomial, _ROOT).all_coeffs():
        value = (value * block + coefficient * sp.eye(block.rows)).applyfunc(_tidy)
    return value


def _minimal_polynomial(block: sp.Matrix) -> dict[sp.Expr, int]:
    """Its factors with their multiplicities."""
    if block.is_upper or block.is_lower:
        diagonal = [_ROOT - entry for entry in block.diagonal()]
        factors = {factor: diagonal.count(factor) for factor in diagonal}
    else:
        # The coefficients are taken as a list, since `charpoly` replaces the variable by a Symbol of its name.
        coefficients = reversed(block.charpoly(simplify=_tidy).all_coeffs())
        characteristic = sp.Poly(sp.Add(*(c * _ROOT**k for k, c in enumerate(coefficients))), _ROOT)
        factors = {factor.as_expr(): count for factor, count in characteristic.factor_list()[1]}
    for factor in factors:
        while factors[factor] > 1:
            lowered = sp.Mul(*(other ** (count - (other == factor)) for other, count in factors.items()))
            if any(entry != 0 for entry in _polynomial_at(lowered, block)):
                break
            factors[factor] -= 1
    return factors


def _roots(factor: sp.Expr) -> dict[sp.Expr, int]:
    polynomial = sp.Poly(factor, _ROOT)
    roots = sp.roots(polynomial, cubics=False, quartics=False)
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
    if block.rows == 1:
        return sp.Matrix(taylor_coefficients(body, block[0], 1))
    if floats := block.atoms(sp.Float):
        rationals = {number: sp.Rational(str(number)) for number in floats}
        return exact_function(body, block.xreplace(rationals)).evalf()
    if (power := exponent_of(body)) is not None and power.is_Integer:
        determinant = _tidy(block.det(method="berkowitz"))
        if determinant == 0:
            raise NoValue("its argument is singular.")
        return (block.adjugate().applyfunc(_tidy) / determinant) ** -power
    scale = _common_factor(block)
    block = (block / scale).applyfunc(lambda entry: _tidy(sp.factor_terms(entry)))
    factors = _minimal_polynomial(block)
    spectrum: dict[sp.Expr, int] = {}
    for factor, count in factors.items():
        for root, repeats in _roots(factor).items():
            spectrum[root] = spectrum.get(root, 0) + count * repeats
    minimal = [
        _tidy(c) for c in sp.Poly(sp.Mul(*(f**n for f, n in factors.items())), _ROOT).monic().all_coeffs()
    ]
    weights = [_weights(body.subs(Z, scale * Z), minimal, root, count) for root, count in spectrum.items()]
    result, power = sp.zeros(block.rows), sp.eye(block.rows)
    for column in zip(*weights, strict=True):
        result += power * sp.Add(*column)
        power = (power * block).applyfunc(_tidy)
    return result


def _divided(coefficients: list[sp.Expr], root: sp.Expr) -> tuple[list[sp.Expr], sp.Expr]:
    """Quotient and remainder of a polynomial, highest power first, by x - root."""
    partial = [coefficients[0]]
    for coefficient in coefficients[1:]:
        partial.append(_tidy(partial[-1] * root + coefficient))
    return partial[:-1], partial[-1]


def _weights(body: sp.Expr, minimal: list[sp.Expr], root: sp.Expr, count: int) -> list[sp.Expr]:
    """The coefficients, lowest power first, of the polynomial that is f near ``root`` and 0 near other eigenvalues.

    It is q(x) times the Taylor polynomial of f/q, where q is the minimal polynomial without this root.
    """
    cofactor = minimal
    for _ in range(count):
        cofactor = _divided(cofactor, root)[0]
    rest, expansion, taylor = cofactor, [], []  # type: list[sp.Expr], list[sp.Expr], list[sp.Expr]
    for order, value in enumerate(taylor_coefficients(body, root, count)):
        rest, remainder = _divided(rest, root) if rest else ([], sp.S.Zero)
        expansion.append(remainder)
        known = sp.Add(*(taylor[k] * expansion[order - k] for k in range(order)))
        taylor.append((value - known) / expansion[0])
    weights = [sp.S.Zero] * (len(minimal) - 1)
    shape = cofactor[::-1]
    for coefficient in taylor:
        for power, entry in enumerate(shape):
            weights[power] += coefficient * entry
        shape = [_tidy(x - root * y) for x, y in zip([sp.S.Zero, *shape], [*shape, 0], strict=True)]
    return weights
