"""Changes to the coefficients of a linear system that make exact work on it sound and quick, and their undoing."""

from fractions import Fraction
from math import prod

import sympy as sp
from gmpy2 import mpq

from ...numeric.parameters import without_floats
from ...scalars.conversion import atom_expr, atom_symbols, rational, to_scalar
from ...scalars.exact import IMAGINARY_ATOM, Atom, Coefficient, Kind, terms_of, total

_CANCELLING = 1e5  # a larger number in a closed form may cancel against another


def is_inexact(value: Coefficient) -> bool:
    atoms = {atom for monomial in terms_of(value) for atom, _ in monomial}
    return any(a.kind is Kind.INEXACT or a.base.has(sp.Float) or a.exponent.has(sp.Float) for a in atoms)


def _simple(number: mpq) -> mpq:
    near = mpq(Fraction(int(number.numerator), int(number.denominator)).limit_denominator(10**6))
    return near if abs(near - number) <= 1e-15 * abs(number) else number


def exact(value: Coefficient, simple: bool = True) -> Coefficient:
    """The coefficient without Floats. If ``simple``, 0.1 + 0.2 becomes 3/10, so that rates meant to be equal are."""

    def power_of(atom: Atom, power: mpq) -> Coefficient:
        return 1 if atom.kind is Kind.INEXACT else to_scalar(without_floats(atom_expr(atom, power)))

    return total(
        prod(
            (power_of(*pair) for pair in monomial),
            start=_simple(x) if simple and any(atom.kind is Kind.INEXACT for atom, _ in monomial) else x,
        )
        for monomial, x in terms_of(value).items()
    )


def _rates_parted(expr: sp.Expr) -> sp.Expr:
    """A function of one symbol with exp(-at) cosh(bt) as two exponentials. Its factors would overflow at long times."""
    waves = expr.atoms(sp.cosh, sp.sinh) | {x for x in expr.atoms(sp.cos, sp.sin) if x.args[0].has(sp.I)}
    if not waves or len(expr.free_symbols) != 1 or expr.has(sp.Piecewise, sp.Integral):
        return expr
    (t,) = expr.free_symbols
    parted = expr.xreplace({wave: wave.rewrite(sp.exp) for wave in waves if wave.has(t)})
    numbers = {x: sp.Dummy() for x in parted.atoms(sp.Add) if x.is_number}
    originals = {name: x for x, name in numbers.items()}
    weights: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(parted.xreplace(numbers))):
        weight, wave = term.as_independent(t, as_Add=False)
        powers = [x for x in sp.Mul.make_args(wave) if isinstance(x, sp.exp)]
        exponent = sp.collect(sp.Add(*(x.exp for x in powers)), t)
        wave = sp.Mul(*(x for x in sp.Mul.make_args(wave) if x not in powers), sp.exp(exponent))
        weights[wave] = weights.get(wave, 0) + weight
    return sp.Add(*(weight * wave for wave, weight in weights.items())).xreplace(originals)


def rounded(expr: sp.Expr) -> sp.Expr:
    """The numbers of a closed form as Floats, with spare digits if its terms may cancel."""

    def evaluated(part: sp.Expr, digits: int) -> sp.Expr:
        if part.is_number:
            return part.evalf(digits, maxn=1000)
        if not (part.is_Add or part.is_Mul):
            if part.is_Pow and part.exp.is_Rational:
                return evaluated(part.base, digits) ** part.exp
            plain = isinstance(part, sp.exp | sp.cos | sp.sin | sp.cosh | sp.sinh)
            return part.func(evaluated(part.args[0], digits)) if plain else part
        number = part.func(*(arg for arg in part.args if arg.is_number))
        others = [evaluated(arg, digits) for arg in part.args if not arg.is_number]
        return part.func(number if number is part.func.identity else evaluated(number, digits), *others)

    result = evaluated(expr := _rates_parted(expr), 15)
    return evaluated(expr, 40) if any(abs(x) > _CANCELLING for x in result.atoms(sp.Float)) else result


def abbreviations(entries: list[Coefficient]) -> dict[sp.Symbol, sp.Expr]:
    """Symbols that enter only through one combination, as loss and gain do through their difference.

    Each key stands for its combination. The cost of a determinant grows steeply with the number of symbols.
    """
    columns: dict[sp.Symbol, dict] = {}
    excluded: set = set()
    for position, value in enumerate(entries):
        for monomial, number in terms_of(value).items():
            pairs = [pair for pair in monomial if pair[0] is not IMAGINARY_ATOM]
            if len(pairs) == 1 and (symbol := atom_expr(*pairs[0])).is_Symbol:
                columns.setdefault(symbol, {})[position, len(monomial)] = mpq(number)
            else:
                excluded.update(*(atom_symbols(atom) for atom, _ in pairs))
    groups: dict[frozenset, list] = {}
    for symbol in sorted(columns.keys() - excluded, key=sp.default_sort_key):
        scale = columns[symbol][min(columns[symbol])]
        groups.setdefault(frozenset((k, x / scale) for k, x in columns[symbol].items()), []).append(
            (symbol, scale)
        )
    return {
        group[0][0]: sp.Add(*(symbol * rational(scale / group[0][1]) for symbol, scale in group))
        for group in groups.values()
        if len(group) > 1
    }
