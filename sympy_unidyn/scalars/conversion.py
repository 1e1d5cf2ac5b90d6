"""SymPy scalars to exact coefficients and back."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from math import ldexp

import sympy as sp
from gmpy2 import mpq
from mpmath.libmp import from_rational
from sympy import Expr, S

from ..errors import InvalidInput, shown
from ..garbage import collector_paused
from .assembly import Factors, assemble, compare_key
from .exact import (
    HALF,
    IMAGINARY,
    IMAGINARY_ATOM,
    Atom,
    Coefficient,
    Kind,
    Monomial,
    Scalar,
    atom_power,
    from_terms,
    raised,
    terms_of,
    total,
)

NOT_FINITE = (S.NaN, S.ComplexInfinity, S.Infinity, S.NegativeInfinity)
_BINDERS = (sp.Sum, sp.Integral, sp.Product, sp.Derivative, sp.Subs)


def to_scalar(expr: Expr) -> Coefficient:
    """The exact coefficient equal to a commutative expression."""
    if expr.is_Rational:
        return expr.p if expr.q == 1 else mpq(expr.p, expr.q)
    if expr.is_Float:
        return _float(expr._mpf_, expr._prec, False)
    return _read(expr)


@lru_cache(maxsize=1 << 14)
def _float(digits: tuple, precision: int, imaginary: bool) -> Coefficient:
    """A Float, or i times it. The symmetries of a Hamiltonian repeat each of its numbers several times."""
    value = _exact_value(digits, precision)
    return Scalar({_inexact(precision, imaginary): value}) if value else 0


def complex_literal(expr: Expr) -> Coefficient | None:
    """The coefficient of a number such as 2 or 0.3 + 0.5*I, read without hashing it; None for anything else."""
    if expr.is_Number:
        return to_scalar(expr)
    if not expr.is_Add or len(parts := expr.args) != 2 or not (parts[0].is_Number and parts[1].is_Mul):
        return None
    real, (y, *unit) = parts[0], parts[1].args
    if not y.is_Number or len(unit) != 1 or unit[0] is not S.ImaginaryUnit:
        return None
    return to_scalar(real) + (_float(y._mpf_, y._prec, True) if y.is_Float else to_scalar(y) * IMAGINARY)


@lru_cache(maxsize=64)
def _inexact(precision: int, imaginary: bool) -> Monomial:
    return frozenset([(Atom(Kind.INEXACT, sp.Integer(precision)), 1), *[(IMAGINARY_ATOM, 1)] * imaginary])


@lru_cache(maxsize=1 << 14, typed=True)
def _read(expr: Expr) -> Coefficient:
    """Multiply out. Whatever is no sum, product or power becomes an atom."""
    if expr.is_Add:
        return total(map(to_scalar, expr.args))
    if expr.is_Mul:
        product = 1
        for factor in expr.args:
            product = product * to_scalar(factor)
        return product
    if expr is S.ImaginaryUnit:
        return IMAGINARY
    if expr in NOT_FINITE:
        raise InvalidInput(f"A coefficient must be finite, not {shown(expr)}")
    if expr.is_Order:
        raise InvalidInput(f"{shown(expr)} is not a coefficient: call .removeO() on the series first")
    if expr.is_Pow or isinstance(expr, sp.exp) or expr is S.Exp1:
        return _read_power(*((S.Exp1, S.One) if expr is S.Exp1 else (expr.base, expr.exp)))
    if isinstance(expr, sp.DiracDelta) and len(expr.args) == 1:
        argument = sp.expand(expr.args[0])
        expr = sp.DiracDelta(-argument if argument.could_extract_minus_sign() else argument)
        if not isinstance(expr, sp.DiracDelta):
            return to_scalar(expr)
    if isinstance(expr, sp.KroneckerDelta) and (reduced := _without_common_factor(expr)) != expr:
        return to_scalar(reduced)
    if isinstance(expr, sp.KroneckerDelta) or _is_indicator(expr):
        return atom_power(Atom(Kind.IDEMPOTENT, expr))
    return atom_power(Atom(Kind.PLAIN, expr))


def _without_common_factor(delta: sp.KroneckerDelta) -> Expr:
    """δ(2i, 2j) and δ(2πi/N, 2πj/N) as δ(i, j)."""
    difference = sp.expand(delta.args[0] - delta.args[1])
    moving = [term for term in sp.Add.make_args(difference) if term.free_symbols]
    if not any(term.is_Mul and not (-term).is_Atom for term in moving) or difference.has(sp.Float):
        return delta
    shared = set.intersection(
        *(set(sp.Mul.make_args(t.as_coeff_Mul()[1])) for t in sp.Add.make_args(difference))
    )
    common = sp.Add(*moving).primitive()[0] * sp.Mul(
        *(x for x in shared if x.is_zero is False or (x.is_Pow and x.exp.is_negative))
    )
    if common == 1:
        return delta
    terms = [term / common for term in sp.Add.make_args(difference)]
    left = sp.Add(*(term for term in terms if not term.could_extract_minus_sign()))
    return sp.KroneckerDelta(left, left - sp.Add(*terms))


def _is_indicator(expr: Expr) -> bool:
    if isinstance(expr, sp.Heaviside):
        return expr.args[1] in (S.Zero, S.One)
    return isinstance(expr, sp.Piecewise) and {piece.expr for piece in expr.args} == {S.Zero, S.One}


def exact_value(number: sp.Float) -> mpq:
    """A Float as a rational: a double is the shortest decimal that rounds to it, so that 0.1 is 1/10."""
    return _exact_value(number._mpf_, number._prec)


def _exact_value(digits: tuple, precision: int) -> mpq:
    sign, mantissa, exponent, bits = digits
    if precision == 53 and -1000 < exponent + bits < 1000:
        double = ldexp(-mantissa if sign else mantissa, exponent)
        if 1e-300 < abs(double) < 1e300:
            return mpq(repr(double))
    return to_scalar(sp.Rational(sp.Float._new(digits, precision, zero=False)))


def _holds_power_of_sum(expr: Expr) -> bool:
    if expr.is_Pow:
        return bool(expr.base.is_Add and expr.exp.is_Integer and expr.exp > 1 and expr.base.free_symbols)
    return bool(expr.is_Add or expr.is_Mul) and any(map(_holds_power_of_sum, expr.args))


def _read_power(base: Expr, exponent: Expr) -> Coefficient:
    """base**(x + y) as base**x * base**y, with one atom for each monomial of the exponent."""
    if exponent.is_Rational:
        return _rational_power(base, to_scalar(exponent))
    if base.is_zero:
        return atom_power(Atom(Kind.PLAIN, sp.Pow(base, exponent)))
    product, expanded = 1, []
    for term in sp.Add.make_args(exponent):
        if not _holds_power_of_sum(term):
            expanded.append(to_scalar(term))
            continue
        # Multiplied out, the Gaussian exp(-(t - 70)**2) is a product of an overflow and an underflow.
        number, unit = term.as_coeff_Mul()
        unit *= sp.Float(1, precision=number._prec) if number.is_Float else 1
        power = exact_value(number) if number.is_Float else to_scalar(number)
        product = product * atom_power(Atom(Kind.EXPONENTIAL, base, unit), power)
    for monomial, number in terms_of(total(expanded)).items():
        if not monomial:
            product = product * _rational_power(base, number)
            continue
        unit = to_sympy(Scalar({monomial: 1}))
        if base is S.Exp1 and unit == S.ImaginaryUnit * S.Pi:
            atom = Atom(Kind.EXPONENTIAL, base, unit, period=HALF, value=IMAGINARY)
        elif base is S.NegativeOne and unit.is_integer:
            atom = Atom(Kind.ROOT, base, unit, period=2, value=1)
        else:
            atom = Atom(Kind.EXPONENTIAL, base, unit)
        product = product * atom_power(atom, number)
    return product


def _rational_power(base: Expr, power: mpq) -> Coefficient:
    """Only a positive number leaves a fractional power, so that the branch stays the principal one."""
    if base is S.Exp1:
        return atom_power(Atom(Kind.EXPONENTIAL, base), power)
    if base.is_Rational and base > 0:
        product = 1
        search = (
            max(base.p, base.q).bit_length() < 512
        )  # beyond trial division, which takes seconds on long numbers
        for prime, count in sp.factorrat(base, limit=1 << 15, use_rho=search, use_pm1=search).items():
            root = Atom(Kind.ROOT, sp.Integer(prime), period=1, value=int(prime))
            product = product * atom_power(root, power * int(count))
        return product
    value = to_scalar(base)
    terms = terms_of(value)
    if not terms and power < 0:
        raise InvalidInput(f"A coefficient divides by {shown(base)}, which is zero")
    if not terms:
        return 0
    invertible = len(terms) == 1 and all(atom.kind is not Kind.IDEMPOTENT for atom, _ in next(iter(terms)))
    if power.denominator == 1 and (power >= 0 or invertible):
        return raised(value, int(power))
    if invertible and value == atom_power(Atom(Kind.PLAIN, base)):
        return atom_power(Atom(Kind.PLAIN, base), power)
    if len(terms) == 1:
        return atom_power(Atom(Kind.COMPOUND, base, period=1 if invertible else None, value=value), power)
    if _holds_power_of_sum(base) and base.has(sp.Float):
        # Multiplied out and rounded, the Lorentzian 1/((w - 1e9)**2 + 1.0) would lose its width.
        return atom_power(Atom(Kind.COMPOUND, base, period=1, value=value), power)
    content, primitive = to_sympy(value).primitive()
    if power.denominator == 1 and primitive.could_extract_minus_sign():
        content, primitive = -content, -primitive
    compound = Atom(Kind.COMPOUND, primitive, period=1, value=to_scalar(primitive))
    return _rational_power(content, power) * atom_power(compound, power)


def rational(number: mpq) -> sp.Rational:
    if type(number) is int:
        return sp.Integer(number)
    return sp.Rational.from_coprime_ints(int(number.numerator), int(number.denominator))


@lru_cache(maxsize=1 << 12)
def _number_factors(number: mpq) -> Factors:
    return () if number == 1 else (rational(number),)


@lru_cache(maxsize=1 << 14)
def _simple_power(atom: Atom, power: mpq) -> Expr | None:
    """``atom ** power`` if SymPy would merge it with no other factor."""
    if atom is IMAGINARY_ATOM or atom.kind is Kind.IDEMPOTENT:
        return atom.base
    if atom.kind is not Kind.PLAIN or atom.base.is_Pow:
        return None
    factor = atom.base if power == 1 else atom.base ** rational(power)
    return factor if factor is atom.base or (factor.is_Pow and factor.base == atom.base) else None


@lru_cache(maxsize=1 << 16)
def _simple_factors(monomial: Monomial) -> tuple[Factors, int] | None:
    """The sorted factors, if SymPy would merge none of them, and the precision of the Floats (0 if exact)."""
    factors, precision = [], 0
    for atom, power in monomial:
        if atom.kind is Kind.INEXACT:
            precision = max(precision, int(atom.base))
        elif (factor := _simple_power(atom, power)) is None:
            return None
        else:
            factors.append(factor)
    return tuple(sorted(factors, key=compare_key) if len(factors) > 1 else factors), precision


@lru_cache(maxsize=1 << 12)
def _rounded(number: mpq, precision: int) -> sp.Float:
    return sp.Float._new(from_rational(number.numerator, number.denominator, precision, "n"), precision)


@lru_cache(maxsize=1 << 14)
def _monomial_expr(monomial: Monomial) -> tuple[Expr, int]:
    """The monomial, and the precision of the Floats that it came from (0 if it is exact)."""
    exponents: dict[Expr, list[Expr]] = {}
    precision = 0
    for atom, power in monomial:
        if atom.kind is Kind.INEXACT:
            precision = max(precision, int(atom.base))
        else:
            exponents.setdefault(atom.base, []).append(atom.exponent * rational(power))
    return sp.Mul(*(base ** sp.Add(*parts) for base, parts in exponents.items())), precision


def _as_float(number: sp.Expr, precision: int) -> sp.Float:
    """``Float`` reads an integer through its digits, and Python refuses to write thousands of those."""
    return sp.Float(number._to_mpmath(precision, allow_ints=False), precision=precision)


def _general_terms(terms: Mapping[Monomial, mpq]) -> Iterable[Factors]:
    parts = []
    for monomial, number in terms.items():
        expr, precision = _monomial_expr(monomial)
        factor, expr = expr.as_coeff_Mul()
        factor *= rational(number)
        parts.append((_as_float(factor, precision) if precision else factor) * expr)
    for term in sp.Add.make_args(sp.Add(*parts)):
        number, rest = term.as_coeff_Mul()
        if not number.is_zero:
            factors = () if rest is S.One else sp.Mul.make_args(rest)
            yield factors if number is S.One else (number, *factors)


def term_factors(value: Coefficient, sign: int = 1) -> Iterable[Factors]:
    """The factors of each term of ``sign * value``, which is not zero, ready for ``assemble``."""
    if type(value) is not Scalar:
        return (_number_factors(value * sign),)
    rows, inexact = [], False
    for monomial, number in value.terms.items():
        simple = _simple_factors(monomial)
        if simple is None:
            return _general_terms((value * sign).terms)
        factors, precision = simple
        if precision:
            inexact = True
            rows.append((_rounded(number * sign, precision), *factors))
        else:
            rows.append(_number_factors(number * sign) + factors)
    if inexact and len(rows) > 1 and len({_simple_factors(m)[0] for m in value.terms}) < len(rows):  # type: ignore[index]
        return _general_terms((value * sign).terms)  # x/2 + 0.5*x is one term
    return rows


def to_sympy(value: Coefficient) -> Expr:
    """The coefficient as an expanded SymPy expression."""
    if type(value) is not Scalar:
        return rational(value)
    with collector_paused(len(value.terms)):
        return assemble(list(term_factors(value)), scalars=True)


def atom_expr(atom: Atom, power: mpq) -> Expr:
    return _monomial_expr(frozenset({(atom, power)}))[0]


def atom_symbols(atom: Atom) -> set:
    return atom.base.free_symbols | atom.exponent.free_symbols


def scalar_symbols(value: Coefficient) -> set:
    atoms = {atom for monomial in terms_of(value) for atom, _ in monomial}
    return set().union(*map(atom_symbols, atoms))


def map_atoms(value: Coefficient, image: Callable[[Atom, mpq], Coefficient]) -> Coefficient:
    """Replace each atom's power by the coefficient ``image(atom, power)``, or keep it if that is None."""
    if type(value) is not Scalar:
        return value
    parts = []
    for monomial, number in value.terms.items():
        kept = []
        # An indicator that vanishes comes first, since it may guard a pole.
        for atom, power in sorted(monomial, key=lambda pair: pair[0].kind is not Kind.IDEMPOTENT):
            if not number:
                break
            new = None if atom.kind is Kind.INEXACT else image(atom, power)
            if new is None:
                kept.append((atom, power))
            else:
                number = number * new
        parts.append(number * from_terms({frozenset(kept): 1}))
    return total(parts)


@lru_cache(maxsize=1 << 12)
def _conjugate_power(atom: Atom, power: mpq) -> Coefficient:
    if atom.kind is Kind.IDEMPOTENT:
        return None
    expr = atom_expr(atom, power)
    if isinstance(expr, sp.Sum | sp.Integral):
        # Limits are real by their meaning, whatever SymPy knows about their symbols.
        return to_scalar(expr.func(sp.conjugate(expr.function), *expr.limits))
    return to_scalar(sp.conjugate(expr))


def conjugate(value: Coefficient) -> Coefficient:
    return map_atoms(value, _conjugate_power)


def _uncapturing(binder: sp.Expr, incoming: set[sp.Symbol]) -> sp.Expr:
    """An equal sum, integral or derivative whose own variables are not among the symbols ``incoming``."""
    for old in incoming.intersection(binder.variables):
        new = sp.Dummy(old.name, 733_000, **old.assumptions0)
        if isinstance(binder, sp.Derivative):
            return sp.Subs(_uncapturing(binder.xreplace({old: new}), incoming), new, old)
        if isinstance(binder, sp.Subs):
            binder = sp.Subs(*(part.xreplace({old: new}) for part in binder.args[:2]), binder.point)
            continue
        place = binder.variables.index(old)
        inner, (_, *ends), outer = binder.args[: place + 1], binder.limits[place], binder.limits[place + 1 :]
        if not ends:
            raise InvalidInput(f"{old} cannot stand for another symbol in {shown(binder)}. Give that limits.")
        binder = binder.func(*(part.subs(old, new) for part in inner), (new, *ends), *outer)
    return binder


def replace_symbols(expr: Expr, mapping: Mapping) -> Expr:
    """Substitute for free symbols only, all at once, and let no bound variable capture what is put in."""
    try:
        if not expr.has(*_BINDERS):
            return expr.xreplace(mapping)

        def safe(binder: Expr) -> Expr:
            keys = binder.free_symbols.intersection(mapping)
            return _uncapturing(binder, sp.Tuple(*(mapping[k] for k in keys if mapping[k] != k)).free_symbols)

        return expr.replace(lambda part: isinstance(part, _BINDERS), safe).subs(mapping, simultaneous=True)
    except ZeroDivisionError:
        raise InvalidInput(f"{shown(expr)} divides by zero at {shown(dict(mapping))}") from None


def substitute(value: Coefficient, mapping: Mapping) -> Coefficient:
    """``value`` with SymPy expressions put in for symbols."""

    def image(atom: Atom, power: mpq) -> Coefficient:
        if atom_symbols(atom).isdisjoint(mapping):
            return None
        return to_scalar(replace_symbols(atom_expr(atom, power), mapping))

    return map_atoms(value, image)


def reciprocal(value: Coefficient) -> Coefficient:
    return _rational_power(to_sympy(value), -1)
