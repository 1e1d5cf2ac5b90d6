"""A quick count of the equations of a model with many explicit subsystems, before they are derived.

Sites that can be exchanged without changing which words the model holds have equations of the same shape. One equation
of each shape is derived, and counted as often as that shape occurs. On other sites, such as those of a chain, the
factors of a word spread independently, so the words number about the product of the places that each can reach.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from math import comb, factorial, perm, prod
from numbers import Integral
from random import Random

import sympy as sp

from ...errors import InvalidInput, LimitExceeded, shown
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.sums.summed import WRITTEN_OUT
from ...kernel.words import Factor, Word, is_plain
from ...limits import check_size, term_limit
from ...operators.polynomial_reader import holds_operator
from ...scalars.conversion import to_sympy
from .cumulants import Expansion, MomentSum, degree, runs_of
from .frozen import RIGHT, frozen, side_of
from .generator import Generator, Model

_MANY_SITES, _LONG_SUM = 12, 2500
_SAMPLED_EQUATIONS, _STRIDE = 12, 32
_MARGIN = 1.25  # for the error of a mean over so few equations
_SEQUENCES = (list, tuple, sp.Tuple)
_ADVICE = (
    "If the subsystems are identical, sum over (i, 1, N) with a symbol N: the set is then small for any N."
)


class TooManySites(LimitExceeded, InvalidInput):
    """A sum has too many terms for each to have equations of its own."""


def check_terms(terms: int) -> None:
    try:
        check_size(terms, "This set of moment equations")
    except LimitExceeded as error:
        raise LimitExceeded(f"{error} {_ADVICE}") from None


def check_ranges(H: sp.Expr) -> None:
    """Refuse at once a sum of operators that is too long to be written out."""
    for part in H.atoms(sp.Sum):
        for _, lower, upper in part.limits:
            if (upper - lower).is_Integer and upper - lower >= WRITTEN_OUT and holds_operator(part):
                raise TooManySites(
                    f"moment_equations writes out sums of up to {WRITTEN_OUT:,} terms, not {shown(part)}. {_ADVICE}"
                )


def _is_range(part: object) -> bool:
    """Unlike a dissipator [rate, O, P], a range holds only scalars."""
    if not isinstance(part, _SEQUENCES) or len(part) != 3 or not isinstance(part[0], sp.Symbol):
        return False
    return all(isinstance(end, Integral) or getattr(end, "is_commutative", False) for end in part)


def long_count(H: sp.Expr, D: object) -> int | None:
    """The number n, if the model has a sum over n sites that takes seconds to write out."""
    entries = [entry for entry in D if isinstance(entry, _SEQUENCES)] if isinstance(D, _SEQUENCES) else []
    nests = [[ends for inner in part.atoms(sp.Sum) for ends in inner.limits] for part in H.atoms(sp.Sum)]
    for ranges in [*nests, *(list(filter(_is_range, entry)) for entry in entries)]:
        counts = (int(ends[2]) + (ends[1] == 0) for ends in ranges if isinstance(ends[2], Integral))
        count = max(counts, default=0)
        if count >= _MANY_SITES and count ** len(ranges) > _LONG_SUM:
            return count
    return None


def _shifted(ends: Sequence, count: int, symbol: sp.Symbol) -> sp.Tuple:
    near = isinstance(ends[2], Integral) and 0 <= count - int(ends[2]) <= 2
    return sp.Tuple(*ends[:2], symbol - count + int(ends[2]) if near else ends[2])


def counted_to(part: object, count: int, symbol: sp.Symbol) -> object:
    """An argument of ``moment_equations`` with the symbol for the count, wherever a range ends at or just before it."""
    if isinstance(part, sp.Expr):
        return part.replace(_is_range, lambda ends: _shifted(ends, count, symbol))
    if not isinstance(part, _SEQUENCES):
        return part
    if _is_range(part):
        return _shifted(part, count, symbol)
    return [counted_to(item, count, symbol) for item in part]


def check_explicit_size(
    changes: dict[int, MomentSum], members: Callable[[int], int], symbol: sp.Symbol, count: int
) -> None:
    """Refuse a set from its equations for a symbolic count. ``members`` gives the identical subsystems in a moment.

    An equation with k of them stands for C(count, k) or more, and a term with count**d for about C(count, d).
    """
    powers = [(n, sp.degree(to_sympy(x), symbol)) for n, change in changes.items() for x in change.values()]
    if any(power for _, power in powers):  # or else no subsystem leads to another
        check_terms(sum(comb(count, members(n)) * comb(count, power) for n, power in powers))


def _classes(terms: set[frozenset]) -> dict[Site, Site]:
    """For each site, the first one with which it can be swapped. A term is a set of (tag, site, monomial)."""
    touching: dict[Site, list[frozenset]] = {}
    for term in terms:
        for site in {site for _, site, _ in term}:
            touching.setdefault(site, []).append(term)
    firsts: dict[frozenset, list[Site]] = {}
    classes = {}
    for site in sorted(touching, key=lambda site: site.key):
        outline = Counter(
            frozenset((tag, s.family, s is site, x) for tag, s, x in term) for term in touching[site]
        )
        candidates = firsts.setdefault(frozenset(outline.items()), [])
        for first in candidates[:8]:
            swap = {site: first, first: site}
            if all(
                frozenset((tag, swap.get(s, s), x) for tag, s, x in term) in terms for term in touching[site]
            ):
                classes[site] = first
                break
        else:
            candidates.append(classes.setdefault(site, site))
    return classes


def check_predicted_size(
    model: Generator, seeds: list[int], words: list[Word], change_of: Callable[[int], MomentSum]
) -> None:
    """Refuse a set that is bound to pass the size limit."""
    held = model.words()
    if not all(map(is_plain, held)) or len({site for word in held for site, _ in word}) < _MANY_SITES:
        return
    parts = [("H", word) for word in model.hamiltonian.terms] + [("seed", words[n]) for n in seeds]
    terms = {frozenset((tag, *factor) for factor in word) for tag, word in parts}
    for jump in model.jumps:
        terms.add(
            frozenset((tag, *f) for tag, form in enumerate(jump[1:3]) for word in form.terms for f in word)
        )
    classes = _classes(terms)
    members, shapes, waiting, total = Counter(classes.values()), set(), list(seeds), 0
    while waiting and max(members.values()) > 2 and total <= term_limit():
        word = words[number := waiting.pop()]
        shape = Counter((classes.setdefault(site, site), local) for site, local in word)
        if (key := frozenset(shape.items())) not in shapes:
            shapes.add(key)
            taken = Counter(first for first, _ in shape.elements())
            placings: list[int] = [perm(max(members[first], 1), n) for first, n in taken.items()]
            count = prod(placings) // prod(map(factorial, shape.values()))
            change = change_of(number)
            total += count * len(change)
            waiting += {n for moments in change for n in moments}
    check_terms(total)


def _placings(reaches: list[list[Factor]]) -> int:
    """At least how many words on distinct sites take one factor from each list."""
    count, earlier = 1, []  # type: int, list[set[Factor]]
    for reach in reaches:
        crowd = max(Counter(site for site, _ in reach).values())
        alike = sum(not other.isdisjoint(reach) for other in earlier)
        count = count * max(len(reach) - crowd * len(earlier), 0) // (alike + 1)
        earlier.append(set(reach))
    return count


class Spreading:
    """Estimates the size of a set from how far each factor of one word moves while the others are frozen."""

    def __init__(self, model: Model, expansion: Expansion) -> None:
        """The ``expansion`` must be one of its own, as it will hold frozen words."""
        self._model, self._expansion = model, expansion
        self._moves: dict[tuple[Factor, int], list[Factor]] = {}

    def _change(self, form: Form) -> MomentSum:
        return self._expansion.expanded(self._model.applied(form))

    def _moved(self, factor: Factor, rest: Form) -> list[Factor]:
        """The factors that take its place beside all of the frozen ``rest``, in the moments of its equation."""
        (others,) = rest.terms
        if (key := (factor, degree(runs_of(others)))) not in self._moves:
            moves = self._moves[key] = []
            for number in sorted({n for key in self._change(Form({(factor,): 1}) * rest) for n in key}):
                word = self._expansion.words[number]
                moving = tuple(f for f in word if not side_of(f[0]))
                whole = tuple(f for f in word if side_of(f[0])) == others
                if whole and len(moving) == 1 and degree(runs_of(moving)) == degree(runs_of((factor,))):
                    moves += moving
        return self._moves[key]

    def _terms_per_equation(self, reaches: list[list[Factor]]) -> float:
        choice = Random(0).choice
        drawn = (dict(map(choice, reaches)) for _ in range(4 * _SAMPLED_EQUATIONS))
        words = [tuple(sorted(x.items(), key=lambda f: f[0].key)) for x in drawn if len(x) == len(reaches)]
        lengths = [len(self._change(Form({word: 1}))) for word in words[:_SAMPLED_EQUATIONS]]
        return sum(lengths) / max(len(lengths), 1)

    def check(self, words: Iterable[Word]) -> None:
        """Refuse a set that holds these words, if the one on the most sites leads past the size limit."""
        word = max(
            (w for w in words if is_plain(w) and not any(side_of(f[0]) for f in w)), key=len, default=()
        )
        if (
            len(word) < 2
            or len({site for held in self._model.sample().words() for site, _ in held}) < _MANY_SITES
        ):
            return
        rests = [frozen(Form({word[:k] + word[k + 1 :]: 1}), RIGHT) for k in range(len(word))]
        reaches, done, length = [[factor] for factor in word], 0, 0.0
        while done < max(map(len, reaches)):
            for reach, rest in zip(reaches, rests, strict=True):
                seen = set(reach)
                for k in range(done, done + _STRIDE):
                    new = [f for f in self._moved(reach[k], rest) if f not in seen] if k < len(reach) else []
                    seen.update(new)
                    reach += new
            done, length = done + _STRIDE, length or self._terms_per_equation(reaches)
            if _placings(reaches) * length > _MARGIN * term_limit():
                length = self._terms_per_equation(reaches)
                check_terms(int(_placings(reaches) * length / _MARGIN))
