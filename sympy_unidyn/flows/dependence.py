"""Linear dependence among normal forms.

Generic numbers in place of the symbols show cheaply whether a relation exists and which forms it needs. Only then
is it solved exactly, and it is returned only after it has been checked exactly in every word.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import cache, lru_cache, wraps
from math import prod
from random import Random

import gmpy2
from gmpy2 import mpc, mpq, norm

from ..allowance import Unsolved, foresee, spend
from ..kernel.form import Form
from ..kernel.words import Word
from ..scalars.arithmetic import atom_key, divided, quotient, size, times
from ..scalars.conversion import to_scalar
from ..scalars.exact import IMAGINARY_ATOM, Atom, Coefficient, Kind, Monomial, from_terms, terms_of, total
from ..spectral.waves import is_phase, shortened, vanishes, wave_of

Key = tuple[Word, Monomial]  # a word and the Kronecker deltas beside it
Vector = dict[Hashable, mpc]
RIGHT_SIDE = -1

_BITS = 1024
_CANCELLED = gmpy2.exp2(-1300)  # of the squared ratio of a sum to its terms


def precise(function: Callable) -> Callable:
    """Run a function at the precision of the generic numbers."""

    @wraps(function)
    def wrapper(*args: object) -> object:
        with gmpy2.context(precision=_BITS):
            return function(*args)

    return wrapper


@cache
def _generic(name: str) -> mpq:
    return mpq(Random(name).getrandbits(64) + 2**63, 2**64)


@lru_cache(maxsize=1 << 12)
def _atom_value(atom: Atom) -> mpc:
    if atom is IMAGINARY_ATOM:
        return mpc(0, 1)
    if atom.kind is Kind.INEXACT:
        return mpc(1)
    if atom.kind is Kind.EXPONENTIAL and atom.period is not None:
        return mpc(-1)
    if atom.value is not None:
        return sampled(atom.value) or mpc(1)
    if wave := wave_of(atom):
        angle = sampled(wave.angle)
        return (gmpy2.cos(angle) if wave.even else gmpy2.sin(angle)) * sampled(wave.weight)
    return mpc(_generic(str(atom_key(atom))))


@lru_cache(maxsize=1 << 14)
def _monomial_value(monomial: Monomial) -> mpc:
    value = mpc(1)
    for atom, power in monomial:
        if is_phase(atom):
            value *= gmpy2.exp(sampled(to_scalar(atom.exponent)) * power)
        else:
            # Complex powers are slow in general, and nearly all of ours are whole or half.
            base, halves = _atom_value(atom), 2 * power
            if halves != int(halves) or abs(halves) > 16:
                value *= base ** gmpy2.mpfr(power)
                continue
            base, count = (gmpy2.sqrt(base), halves) if halves % 2 else (base, power)
            value *= prod([base if count > 0 else 1 / base] * abs(int(count)))
    return value


def sampled(value: Coefficient) -> mpc:
    """The value at the generic point. Call it under ``precise``. Zero is an int, as ``bool(mpc(0))`` is True."""
    terms = [_monomial_value(monomial) * number for monomial, number in terms_of(value).items()]
    result = sum(terms)
    return 0 if len(terms) > 1 and norm(result) < _CANCELLED * max(map(norm, terms)) else result


@precise
def is_zero(value: Coefficient) -> bool:
    """``vanishes``, but quick to say no."""
    return not sampled(value) and vanishes(value)


def accumulate(vector: Vector, other: Vector, weight: mpc) -> None:
    """``vector += weight * other``, without the entries that cancel."""
    spend(len(other))
    for key, value in other.items():
        value = value * weight
        if key in vector:
            old = vector[key]
            value += old
            if norm(value) < _CANCELLED * norm(old):
                del vector[key]
                continue
        vector[key] = value


class Span:
    """Numerical vectors in echelon form. Use it under ``precise``."""

    def __init__(self) -> None:
        self._rows: list[tuple[Hashable, Vector, Vector]] = []

    def _reduced(self, vector: Vector) -> tuple[Vector, Vector]:
        vector = dict(vector)
        weights: Vector = {}
        for pivot, row, origin in self._rows:
            if pivot in vector:
                weight = -vector.pop(pivot)
                accumulate(vector, row, weight)
                accumulate(weights, origin, weight)
        return vector, weights

    def add(self, vector: Vector, label: Hashable = None) -> bool:
        """Take in a vector if it is independent. Labelled ones can be named by ``support``."""
        vector, weights = self._reduced(vector)
        if not vector:
            return False
        if label is not None:
            weights[label] = mpc(1)
        pivot = max(vector, key=lambda key: norm(vector[key]))
        scale = 1 / vector.pop(pivot)
        row, origin = ({key: x * scale for key, x in part.items()} for part in (vector, weights))
        self._rows.append((pivot, row, origin))
        return True

    def support(self, vector: Vector) -> list | None:
        """The labels of the vectors that this one is a combination of, or None if it is independent."""
        vector, weights = self._reduced(vector)
        return None if vector else sorted(weights)


def components(form: Form) -> dict[Key, Coefficient]:
    """Coefficients by (word, deltas). A Kronecker delta may be zero, so it must never become a divisor."""
    parts: dict[tuple, dict] = {}
    for word, value in form.terms.items():
        for monomial, number in terms_of(value).items():
            deltas = frozenset(pair for pair in monomial if pair[0].kind is Kind.IDEMPOTENT)
            parts.setdefault((word, deltas), {})[monomial - deltas] = number
    return {key: from_terms(terms) for key, terms in parts.items()}


def sampled_vector(entries: dict[Key, Coefficient] | dict[int, Coefficient]) -> Vector:
    return {key: number for key, value in entries.items() if (number := sampled(value))}


def _cost_of_elimination(rows: list[dict], row: dict, column: int, pivot: Coefficient) -> int:
    """The products of terms that it takes to clear a column with a row."""
    length = sum(map(size, row.values()))
    return sum(size(x) * (length if k == column else size(pivot)) for other in rows for k, x in other.items())


@precise
def solve_linear(rows: list[dict[int, Coefficient]], polynomial: bool) -> tuple[dict, Coefficient]:
    """The numerators and the denominator of a square system's solution, by fraction-free elimination.

    A row maps each unknown, and ``RIGHT_SIDE``, to a coefficient. If the solution is expected to be
    ``polynomial``, the denominator is divided out on the way.
    """
    pivots, previous = [], 1
    while rows:
        options = [(size(x), len(row), j, k) for j, row in enumerate(rows) for k, x in row.items() if k >= 0]
        choice = next(((j, k) for _, _, j, k in sorted(options) if sampled(rows[j][k])), None)
        if choice is None:
            raise Unsolved
        row, column = rows.pop(choice[0]), choice[1]
        pivot = row.pop(column)
        if previous == 1 and (inverse := quotient(1, pivot)) is not None:
            row, pivot = {k: times(x, inverse) for k, x in row.items()}, 1
        # Once pivots are sums, entries grow, and r rows cost at least about r/3 times this step.
        changed = [other for other in rows if column in other or pivot != previous]
        foresee(
            _cost_of_elimination(changed, row, column, pivot)
            * (1 if pivot == 1 else max(1, len(changed) / 3))
        )
        for j, other in enumerate(rows):
            weight = other.pop(column, 0)
            if weight or pivot != previous:
                new = {k: times(other.get(k, 0), pivot) - times(row.get(k, 0), weight) for k in other | row}
                rows[j] = {k: divided(x, previous) for k, x in new.items() if x}
        pivots.append((column, pivot, row))
        previous = pivot
    denominator = 1 if polynomial else previous
    solution: dict[int, Coefficient] = {}
    for column, pivot, row in reversed(pivots):
        known = total(times(x, solution[k]) for k, x in row.items() if k >= 0)
        solution[column] = divided(times(row.get(RIGHT_SIDE, 0), denominator) - known, pivot)
    return solution, denominator


class Basis:
    """Forms, numbered as they are added. A form that depends on earlier ones is never used."""

    def __init__(self, forms: Iterable[Form] = ()) -> None:
        self._span = Span()
        self._columns: list[dict] = []
        for form in forms:
            self.add(form)

    @precise
    def add(self, form: Form) -> bool:
        self._columns.append(components(form))
        return self._span.add(sampled_vector(self._columns[-1]), len(self._columns) - 1)

    @precise
    def express(self, form: Form) -> dict[int, Coefficient] | None:
        """The proven weights, by number, that add the forms up to ``form``. None if there are none."""
        target = components(form)
        support = self._span.support(sampled_vector(target))
        if support is None:
            return None
        by_word: dict[Key, dict[int, Coefficient]] = {}
        for number, column in [*((j, self._columns[j]) for j in support), (RIGHT_SIDE, target)]:
            for key, value in column.items():
                by_word.setdefault(key, {})[number] = value
        rows = sorted(by_word.values(), key=lambda row: sum(map(size, row.values())))
        span, chosen = Span(), []  # type: Span, list[dict]
        for row in rows:
            if len(chosen) < len(support) and span.add(sampled_vector({k: row[k] for k in row if k >= 0})):
                chosen.append(dict(row))
        if len(chosen) < len(
            support
        ):  # the numbers span more orders of magnitude than the generic point resolves
            return None
        weights = {j: shortened(x) for j, x in solve_linear(chosen, True)[0].items()}
        signed = {**weights, RIGHT_SIDE: -1}
        if not all(vanishes(total(times(x, signed.get(k, 0)) for k, x in row.items())) for row in rows):
            return None
        return weights
