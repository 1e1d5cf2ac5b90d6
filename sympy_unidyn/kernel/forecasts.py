"""The size of a large product, found before the time is spent."""

from collections import Counter
from collections.abc import Callable
from math import isqrt
from random import Random

from ..limits import check_size, term_limit
from .words import Rewrite, Terms, Word

_SAMPLES_PER_ROOT = 10  # times the root of the limit: a product at the limit then repeats some fifty words


def check_pairs(left: Terms, right: Terms, product: Callable[[Word, Word], Rewrite], job: str) -> None:
    """Refuse a product of sums if a sample of its pairs shows that it holds more words than the limit.

    If f1 words turn up once and f2 twice, there are at least about f1²/(2 f2), however unevenly they occur (Chao's
    bound). f2 is taken three standard deviations high, so that chance refuses nothing. The seed is fixed.
    """
    lefts, rights, chance = list(left), list(right), Random(0)
    samples = _SAMPLES_PER_ROOT * isqrt(term_limit())
    seen: Counter[Word] = Counter()
    for u, v in zip(chance.choices(lefts, k=samples), chance.choices(rights, k=samples), strict=True):
        if terms := list(product(u, v)):
            seen[chance.choice(terms)[0]] += 1
    counts = Counter(seen.values())
    check_size(counts[1] ** 2 // (2 * (counts[2] + 3 * isqrt(counts[2]) + 9)), job)
