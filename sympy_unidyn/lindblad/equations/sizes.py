"""A quick count of the equations of a model with many explicit subsystems, before they are derived.

Sites that can be exchanged without changing which words the model holds have equations of the same shape. One equation
of each shape is derived, and counted as often as that shape occurs.
"""

from collections import Counter
from collections.abc import Callable
from math import factorial, perm, prod

import sympy as sp

from ...errors import InvalidInput, LimitExceeded, shown
from ...kernel.sites import Site
from ...kernel.sums.summed import WRITTEN_OUT
from ...kernel.words import Word, is_plain
from ...limits import check_size, term_limit
from ...operators.polynomial_reader import holds_operator
from .cumulants import MomentSum
from .generator import Generator

_MANY_SITES = 12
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
