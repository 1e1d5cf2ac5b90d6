"""Lower bounds on the size of a product, found before the time is spent."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, islice
from math import comb, isqrt
from random import Random

from ..limits import check_size, term_limit
from .sites import Site, overlap
from .words import Rewrite, Terms, Word, is_odd, spread

_ROUND = 1000  # samples between two looks at the counts
_SAMPLES_PER_ROOT = 15  # times the root of the limit: a product at the limit then repeats some hundred words
_PARTNERS = 12  # annihilators that are counted for one creator


def _check_sampled(draw: Callable[[Random], Word | frozenset | None], job: str) -> None:
    """Refuse a job if random draws from its words show that there are more than the limit. None is a blank.

    If f1 words turn up once and f2 twice, there are at least about f1²/(2 f2), however unevenly they occur (Chao's
    bound). f2 is taken three standard deviations high, so that chance refuses nothing. The seed is fixed.
    """
    chance, limit = Random(0), term_limit()
    samples = _SAMPLES_PER_ROOT * isqrt(limit)
    seen: Counter = Counter()
    for _ in range(1 + 8 * samples // _ROUND):
        seen.update(word for _ in range(_ROUND) if (word := draw(chance)) is not None)
        counts = Counter(seen.values())
        once, twice = counts[1], counts[2]
        if once**2 > 2 * (twice + 3 * isqrt(twice) + 9) * limit:
            check_size(once**2 // (2 * twice + 2), job)
        if seen.total() >= samples or (twice > 20 and once**2 < limit * twice):
            return


def check_pairs(left: Terms, right: Terms, product: Callable[[Word, Word], Rewrite], job: str) -> None:
    """Refuse a product or commutator of two long sums by a sample of its pairs of words."""
    lefts, rights = list(left), list(right)

    def draw(chance: Random) -> Word | None:
        terms = list(product(chance.choice(lefts), chance.choice(rights)))
        return chance.choice(terms)[0] if terms else None

    _check_sampled(draw, job)


def check_power(base: Terms, exponent: int, job: str) -> None:
    """Refuse a power of a long plain sum by a sample of the products of its even words on different sites.

    Those commute, so their orderings add up and do not cancel. The lowest power that could be too large is sampled.
    """
    words = [word for word in base if not is_odd(word)]
    count = next((k for k in range(3, min(exponent, 8) + 1) if comb(len(words), k) > 4 * term_limit()), 0)

    def draw(chance: Random) -> frozenset | None:
        factors = list(chain.from_iterable(chance.choices(words, k=count)))
        return frozenset(factors) if len(dict(factors)) == len(factors) else None

    if count:
        _check_sampled(draw, job)


def check_contractions(words: Iterable[Word], job: str) -> None:
    """Refuse a product of modes with symbolic indices by counting its contractions.

    With c earlier annihilators that a creator may meet, the number of ways to make k contractions grows by at least
    c - k + 1 times that for k - 1.
    """
    letters = [factor for word in words for factor in spread(word)[0] if factor[1] is not None]
    letters = [(site, bool(local[0])) for site, local in letters if site.family.ladder_ordered]
    if any(site.fermionic and count > 1 for (site, _), count in Counter(letters).items()):
        return  # the product may vanish
    waiting: list[Site] = []
    ways = [1]
    for site, creates in dict.fromkeys(letters):
        if not creates:
            waiting.append(site)
            continue
        partners = len(list(islice((other for other in waiting if overlap(other, site)), _PARTNERS)))
        ways = [
            x + y * max(partners - k + 1, 0)
            for k, (x, y) in enumerate(zip([*ways, 0], [0, *ways], strict=True))
        ]
        check_size(sum(ways), job)
