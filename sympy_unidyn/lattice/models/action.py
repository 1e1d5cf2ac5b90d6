"""One step, L/2i = [H, ·]/2i - D†/2, as a table for each set of sites that a term or a channel acts on.

A string is the product of its letters in the order of the sites. With its letters on a support moved to the
front, it is ±(those letters)(the rest). The step is even in fermions, so it changes only the first factor, which
is what the table lists.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from math import prod

from gmpy2 import mpq

from .alphabets import SiteKind, alphabet
from .model import Model, String, Weights, add_into, monomial_product

Support = tuple[int, ...]  # sorted sites, the first in cell 0
Pattern = tuple[int, ...]  # a letter, or 0, for each site of a support
Outcomes = tuple[tuple[Pattern, Weights], ...]
# c·(factors multiplied from the left), with None for the string: its weights, and c as a power of i and a rational.
_Sandwich = tuple[tuple[Pattern | None, ...], tuple[tuple[int, int], ...], int, mpq]

MOST_PATTERNS = 1 << 15  # in all tables together, for the compiled engine


class Action:
    """The tables of a model. An entry is computed when it is first asked for."""

    def __init__(self, model: Model) -> None:
        """Write each term as products with the string, and list the supports by the sublattices that they touch."""
        self._model = model
        self._sandwiches: dict[Support, list[_Sandwich]] = {}
        for term, weights in model.hamiltonian.items():
            self._add(weights, [((term, None), 3, mpq(1, 2)), ((None, term), 1, mpq(1, 2))])
        for (left, right), weights in model.channels.items():
            halves = [((left, right, None), 0, mpq(1, 4)), ((None, left, right), 0, mpq(1, 4))]
            self._add(weights, [((left, None, right), 2, mpq(1, 2)), *halves])
        self.supports = list(self._sandwiches)
        self.contacts: dict[
            int, list[tuple[Support, int]]
        ] = {}  # by sublattice: a support, and a place in it
        for support in self.supports:
            for place, site in enumerate(support):
                self.contacts.setdefault(site % model.geometry.sublattices, []).append((support, place))
        self._known: dict[tuple[Support, Pattern], Outcomes] = {}

    def _add(self, weights: Weights, products: list[tuple[tuple[String | None, ...], int, mpq]]) -> None:
        support = tuple(sorted({site for string in products[0][0] for site, _ in string or ()}))
        for strings, turns, number in products:
            patterns = (s if s is None else tuple(dict(s).get(site, 0) for site in support) for s in strings)
            sandwich = tuple(patterns), tuple(weights.items()), turns, number
            self._sandwiches.setdefault(support, []).append(sandwich)

    def sizes(self, support: Support) -> list[int]:
        return [self._model.alphabet(site).size for site in support]

    def patterns(self, support: Support) -> Iterator[Pattern]:
        return product(*map(range, self.sizes(support)))

    @property
    def pattern_count(self) -> int:
        return sum(prod(self.sizes(support)) for support in self.supports)

    def outcomes(self, support: Support, letters: Pattern) -> Outcomes:
        """What the terms and channels on this support make of these letters."""
        if (found := self._known.get((support, letters))) is None:
            kinds = tuple(self._model.alphabet(site).kind for site in support)
            found = self._known[support, letters] = _outcomes(
                kinds, tuple(self._sandwiches[support]), letters
            )
        return found


def _parity(kinds: tuple[SiteKind, ...], letters: Pattern) -> int:
    return sum(alphabet(kind).odd[letter] for kind, letter in zip(kinds, letters, strict=True)) & 1


def _times(kinds: tuple[SiteKind, ...], left: Pattern, right: Pattern) -> list[tuple[Pattern, int, mpq]]:
    """The product as terms (letters, power of i, rational). Each odd letter of ``right`` passes the later ones."""
    terms: list[tuple[Pattern, int, mpq]] = [((), 0, mpq(1))]
    odd_before = 0
    for letters, a, b in zip(map(alphabet, kinds), left, right, strict=True):
        swap = 2 * (letters.odd[a] & odd_before)
        odd_before ^= letters.odd[b]
        terms = [((*s, c), m + n + swap, x * y) for s, m, x in terms for c, n, y in letters.product(a, b)]
    return terms


@lru_cache(maxsize=1 << 15)
def _outcomes(kinds: tuple[SiteKind, ...], sandwiches: tuple[_Sandwich, ...], letters: Pattern) -> Outcomes:
    """Add up the products. The model's scale makes the sums whole numbers."""
    found: dict[Pattern, Weights] = {}
    for (first, *others), weights, turns, number in sandwiches:
        if len(others) == 2 and others[0] is None and _parity(kinds, letters):
            # The string is even if a jump is odd. So its rest is odd here, and the right factor has passed that.
            turns += 2 * _parity(kinds, others[1] or ())
        terms = [(first or letters, turns, number)]
        for factor in others:
            terms = [
                (u, m + n, x * y) for s, m, x in terms for u, n, y in _times(kinds, s, factor or letters)
            ]
        for pattern, power, value in terms:
            for code, weight in weights:
                code, sign = monomial_product(code, power & 1)
                add_into(found.setdefault(pattern, {}), code, sign * weight * value * (1 - (power & 2)))
    assert all(value.denominator == 1 for weights in found.values() for value in weights.values())
    return tuple((new, {c: int(w) for c, w in weights.items()}) for new, weights in found.items() if weights)
