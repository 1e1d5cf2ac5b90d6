"""Short forms of scalars. Each candidate is exactly equal to the input, for complex symbols too; the shortest wins."""

from contextlib import suppress
from functools import lru_cache
from math import comb, prod

import sympy as sp
from sympy.core.evalf import prec_to_dps

from ..allowance import Unsolved, allowance
from ..errors import UniDynError
from ..limits import term_limit
from ..scalars.arithmetic import atoms_of, factored
from ..scalars.conversion import NOT_FINITE, exact_value, rational, to_scalar, to_sympy
from ..scalars.exact import Coefficient, Kind, from_terms, terms_of
from ..scalars.short_forms import compact, rounded
from .shortening.fourier import Fourier
from .shortening.search import Search
from .shortening.signs import without_idle_signs
from .shortening.sums import BINDERS, merged_sums, with_one_start, with_shared_variables
from .shortening.variables import Variables
from .waves import unit_roots_expanded

BOUNDED, THOROUGH = 20_000, 200_000  # steps, of roughly 10 µs each
_STEPS_A_TERM, _FEWEST_STEPS = 10, 100  # what reading a term takes, and a search that is worth starting
_LONG = 100  # operations
_BARELY = 0.85
_NEW_POLE = 1.6  # a form with a pole that the input lacks must be shorter by this factor
_WAVES = (sp.cos, sp.sin, sp.cosh, sp.sinh, sp.tan, sp.tanh, sp.exp)
_QUOTIENTS = {
    sp.tan: lambda x: sp.sin(x) / sp.cos(x),
    sp.cot: lambda x: sp.cos(x) / sp.sin(x),
    sp.tanh: lambda x: sp.sinh(x) / sp.cosh(x),
    sp.coth: lambda x: sp.cosh(x) / sp.sinh(x),
    sp.sec: lambda x: 1 / sp.cos(x),
    sp.csc: lambda x: 1 / sp.sin(x),
    sp.sech: lambda x: 1 / sp.cosh(x),
    sp.csch: lambda x: 1 / sp.sinh(x),
}


@lru_cache(maxsize=1 << 14)
def length(expr: sp.Basic) -> int:
    """``count_ops`` but for an operation or two, and far quicker."""
    if expr.is_Rational:
        return int(expr.q != 1)
    if not expr.args or not isinstance(expr, sp.Expr | sp.Tuple):
        return 0
    if expr.is_Atom and not any(arg.is_commutative is False for arg in expr.args):
        return 0  # an operator, whose arguments are its name
    inner = sum(map(length, expr.args))
    if expr.is_Mul:
        unit = expr.args[0].is_Rational and abs(expr.args[0].p) == 1
        return inner + len(expr.args) - 1 - unit - sum(x.is_Pow and x.exp == -1 for x in expr.args)
    return inner + (len(expr.args) - 1 if expr.is_Add else 1)


@lru_cache(maxsize=1 << 14)
def expanded_size(expr: sp.Expr) -> int:
    """At most how many terms multiplying out gives."""
    if expr.is_Add or expr.is_Mul:
        return (sum if expr.is_Add else prod)(map(expanded_size, expr.args))
    if expr.is_Pow and expr.exp.is_Rational and (terms := expanded_size(expr.base)) > 1:
        power = min(int(abs(expr.exp)), 1000)
        return comb(power + terms - 1, power) if expr.exp > 0 and expr.exp.is_Integer else 1
    return 1


@lru_cache(maxsize=1 << 12)
def _poles(expr: sp.Basic) -> frozenset[Coefficient]:
    """The factors of the divisors that may vanish."""
    if isinstance(expr, sp.Sum | sp.Integral):
        return _poles(expr.function)
    if expr.is_Add or expr.is_Mul:
        return frozenset().union(*map(_poles, expr.args))
    if not expr.is_Pow or not expr.exp.is_Rational:
        return frozenset()
    # The zeros of exp(x) - 1 and sinh(x/2) are the same, which their factors do not show.
    if expr.exp > 0 or expr.base.is_zero is False or expr.base.has(sp.exp, sp.sinh, sp.cosh):
        return _poles(expr.base)
    unit, factors = factored(to_scalar(expr.base))
    symbols = (
        atom.base for atom in atoms_of(unit) if atom.kind is Kind.PLAIN and atom.base.is_zero is not False
    )
    return frozenset([*map(to_scalar, symbols), *(factor for factor, _ in factors)])


def short_form(value: Coefficient, steps: float) -> sp.Expr:
    """The cheapest form that the search finds. Raises ``Unsolved`` if not even the normal form is within reach."""
    if any(atom.kind is Kind.EXPONENTIAL and atom.period is not None for atom in atoms_of(value)):
        roots = unit_roots_expanded(value)
        value = (
            roots if all(atom.kind is not Kind.PLAIN for atom in atoms_of(roots) - atoms_of(value)) else value
        )
    share = steps / term_limit()
    with allowance(2 * share):
        fourier = Fourier(Variables(value))
        term = fourier.read(value)
        return sp.S.Zero if term is None else Search(fourier).shortest(term, share)


def _candidates(expr: sp.Expr, steps: float) -> list[sp.Expr]:
    """Short forms. A sinc is tried as it is and as sin(x)/x; the second may bring in a pole, or go back to sinc."""
    expr = expr.replace(lambda x: x.func in _QUOTIENTS, lambda x: _QUOTIENTS[x.func](x.args[0]))
    arguments = {x: compact(to_scalar(x.args[0])) for x in expr.atoms(sp.sinc)}
    found = [short_form(to_scalar(expr.xreplace({x: sp.sinc(y) for x, y in arguments.items()})), steps)]
    if arguments:
        with suppress(Unsolved):
            sines = short_form(
                to_scalar(expr.xreplace({x: sp.sin(y) / y for x, y in arguments.items()})), steps
            )
            found += [sines, sines.xreplace({sp.sin(y): y * sp.sinc(y) for y in arguments.values()})]
    if any(not power.exp.is_number for power in expr.atoms(sp.Pow)):
        return [sp.powsimp(x, combine="exp") for x in found]
    return found


def _preferred(expr: sp.Expr, candidates: list[sp.Expr], bound: bool) -> sp.Expr:
    """The input, unless another is shorter, or is free of its i, or of one of its poles at a moderate price.

    Under a sum, where the variable is ``bound`` to take every value, no pole may be added.
    """
    poles = _poles(expr)

    def rank(candidate: sp.Expr) -> tuple[bool, bool, float]:
        own = _poles(candidate)
        weight = _NEW_POLE if own - poles else 0.4 if own < poles else 1
        return bound and bool(own - poles), candidate.has(sp.I), weight * length(candidate)

    return min([expr, *candidates], key=rank)


def _inside(expr: sp.Expr, steps: float, bound: bool) -> sp.Expr:
    """Tidy the arguments that hold waves themselves, as in exp(n (cos x - 1)), fractions in exponents, and cases."""
    nested = {}
    for x in expr.atoms(sp.Function, sp.Pow):
        if isinstance(x, sp.Piecewise):
            nested[x] = x.func(*((_tidied(value, steps / 2, True), case) for value, case in x.args))
        elif x.is_Pow and x.exp.is_Integer:
            continue
        elif isinstance(x, sp.exp) and any(p.base.is_Add and p.exp == -1 for p in x.exp.atoms(sp.Pow)):
            nested[x] = sp.exp(_tidied(x.exp, steps / 2, bound))
        elif (x.is_Pow or len(x.args) == 1) and isinstance(x.args[0], sp.Expr) and x.args[0].has(*_WAVES):
            nested[x] = x.func(_tidied(x.args[0], steps / 2, bound), *x.args[1:])
    return expr.xreplace(nested)


def _terms(expr: sp.Expr) -> list[sp.Expr]:
    return sorted(
        (to_sympy(from_terms({m: x})) for m, x in terms_of(to_scalar(expr)).items()), key=sp.default_sort_key
    )


def _in_reach(expr: sp.Expr, steps: float) -> bool:
    return expanded_size(expr) * _STEPS_A_TERM < steps


def without_signs(expr: sp.Expr, steps: float = BOUNDED) -> sp.Expr:
    """With x for √(x²) and for the modulus of a real x, wherever the other sign gives the same."""

    def vanishes(difference: sp.Expr) -> bool:
        with suppress(Unsolved, UniDynError), allowance(steps / term_limit()):
            if _in_reach(difference, steps) and not difference.has(*NOT_FINITE):
                value = to_scalar(difference)
                return Fourier(Variables(value)).read(value) is None
        return False

    return without_idle_signs(expr, vanishes)


def _factored(expr: sp.Expr) -> sp.Expr:
    """For a sum that the search leaves long: its factors as a polynomial in its functions, each in nested brackets."""
    unit, factors = factored(to_scalar(expr))
    return sp.Mul(compact(unit), *(compact(factor) ** count for factor, count in factors))


@lru_cache(maxsize=1 << 10, typed=True)
def _tidied(expr: sp.Expr, steps: float, bound: bool = False) -> sp.Expr:
    """The short form of the whole if that is within reach, else of its parts."""
    if length(expr) < 2 or steps < _FEWEST_STEPS or expr.has(*NOT_FINITE[:2], sp.Order):
        return expr
    # A delta or a step may guard a pole, which must not move past it.
    if expr.has(sp.KroneckerDelta, sp.Piecewise, sp.Heaviside, sp.DiracDelta) and _poles(expr):
        return expr
    found, ample = [], steps >= BOUNDED / 4
    if _in_reach(expr, steps):
        with suppress(Unsolved, UniDynError):
            expr = without_signs(expr, steps)
            found += _candidates(expr, steps)
        if ample and expr.is_Add and min(map(length, [expr, *found])) > _LONG:
            with suppress(Unsolved, UniDynError):
                found.append(_factored(expr))
    if found:
        return _inside(_preferred(expr, found, bound), steps, bound)
    if ample and (expr.is_Mul or expr.is_Pow or expr.is_Add and len(expr.args) < 5):
        return expr.func(*(_tidied(arg, steps / len(expr.args), bound) for arg in expr.args))
    return expr


def _with_sums(expr: sp.Expr, steps: float) -> sp.Expr:
    if not expr.has(*BINDERS):
        return _tidied(expr, steps)
    forms = [with_shared_variables(x) for x in dict.fromkeys([expr, with_one_start(expr)])]
    forms += [
        merged_sums(_terms(x), lambda part: _tidied(part, steps, True), _terms)
        for x in forms
        if _in_reach(x, steps)
    ]
    return min(expr, *forms, key=length)


def tidied(expr: sp.Expr) -> sp.Expr:
    """``shortest`` within a bounded effort, which grows with the terms that it took to get the expression.

    A polynomial stays multiplied out, as callers take it apart. So does a sum that brackets would barely shorten.
    """
    if not _is_formula(expr):
        return expr
    short = shortest(expr, min(BOUNDED + 4 * _STEPS_A_TERM * len(sp.Add.make_args(expr)), THOROUGH))
    only_bracketed = expr.is_Add and short.is_Mul and length(short) > _BARELY * length(expr)
    return expr if only_bracketed and sp.expand_mul(short, deep=False) == expr else short


def _is_formula(expr: sp.Expr) -> bool:
    if expr.is_Add or expr.is_Mul:
        return any(map(_is_formula, expr.args))
    if expr.is_Pow:
        return expr.base.is_Add or _is_formula(expr.base)
    return isinstance(expr, (*_WAVES, sp.sinc, sp.Sum, sp.Integral))


def shortest(expr: sp.Expr, steps: float) -> sp.Expr:
    """An equal, short form of a commutative expression, or the expression itself if none is found in ``steps``.

    Steps are counted, not timed, so the form is the same on every machine. Floats count as the decimals they show.
    """
    with suppress(UniDynError):
        if not (floats := expr.atoms(sp.Float)):
            return _with_sums(expr, steps)
        exact = expr.xreplace({x: rational(exact_value(x)) for x in floats})
        if (short := _with_sums(exact, steps / 10)) != exact:
            inexact = rounded(short, max(prec_to_dps(x._prec) for x in floats))
            return min(expr, inexact, key=lambda x: (x.has(sp.I), length(x)))
    return expr
