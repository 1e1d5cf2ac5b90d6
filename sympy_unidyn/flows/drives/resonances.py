"""The terms of a sum over indices in which a frequency vanishes, as W[j] - W[k] does for j = k."""

from collections.abc import Iterator
from itertools import combinations

import sympy as sp
from sympy.core.function import AppliedUndef


def _labels(expr: sp.Basic) -> list[sp.Expr]:
    """The unknown numbers such as W[j] and W(j)."""
    return list(sp.ordered(expr.atoms(sp.Indexed, AppliedUndef)))


def _name_and_indices(label: sp.Expr) -> tuple[tuple, tuple]:
    name, indices = (label.base, label.indices) if isinstance(label, sp.Indexed) else (label.func, label.args)
    return (name, len(indices)), indices


def coincidences(
    frequencies: sp.Tuple, indices: frozenset, apart: frozenset = frozenset()
) -> Iterator[tuple[sp.Expr, sp.Tuple]]:
    """Each way in which labels may coincide: its condition in deltas, and the frequencies that it gives."""
    for pair in combinations(_labels(frequencies) if indices else (), 2):
        (name, first), (other, second) = map(_name_and_indices, pair)
        if name == other and pair not in apart and sp.Tuple(*pair).has(*indices):
            same = sp.Mul(*map(sp.KroneckerDelta, first, second))
            for condition, values, known in (
                (same, frequencies.xreplace({pair[1]: pair[0]}), apart),
                (1 - same, frequencies, apart | {pair}),
            ):
                if condition != 0:
                    yield from ((condition * x, y) for x, y in coincidences(values, indices, known))
            return
    yield sp.S.One, frequencies


def _is_zero(multiple: sp.Expr) -> sp.Expr:
    """A delta, for a power in its base, which a sum can then remove."""
    base, power = sp.factor(sp.numer(sp.together(multiple))).as_coeff_Mul()[1].as_base_exp()
    return sp.KroneckerDelta(base if power.is_positive else base**power, 0)


def resonance(frequency: sp.Expr, indices: frozenset) -> sp.Expr:
    """1 for the indices at which a frequency vanishes, else 0. Its other symbols and its labels are generic."""
    frequency = sp.expand(frequency.xreplace({label: sp.Dummy() for label in _labels(frequency)}))
    whole = indices | {symbol for symbol in frequency.free_symbols if symbol.is_integer}
    multiples: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(frequency):
        number, rest = term.as_coeff_Mul()
        unit, multiple = rest.as_independent(*whole, as_Add=False)
        multiples[unit] = multiples.get(unit, sp.S.Zero) + number * multiple
    if not all(x == 0 or x.has(*indices) for x in multiples.values()):
        return sp.S.Zero
    return sp.Mul(*(_is_zero(x) for x in multiples.values() if x != 0))
