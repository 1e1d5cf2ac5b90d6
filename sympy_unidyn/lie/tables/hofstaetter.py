"""Word coefficients of log(e^A e^B) by Algorithm 1 of H. Hofstätter, in integers over n! d_n.

From "A simple and efficient algorithm for computing the Baker-Campbell-Hausdorff series".
"""

from collections.abc import Sequence

import gmpy2
from gmpy2 import mpq, mpz
from sympy import primerange

from ...progress import tracked


def denominator_factor(degree: int) -> int:
    """d_n: for each prime p < n, the largest power of p that is at most the digit sum of n in base p."""
    factors = [mpz(1)]
    for prime in primerange(degree):
        digit_sum, rest = 0, degree
        while rest:
            rest, digit = divmod(rest, prime)
            digit_sum += digit
        while digit_sum >= prime:
            digit_sum //= prime
            factors.append(mpz(prime))
    while len(factors) > 1:  # in pairs, which keeps the product quasi-linear
        factors = [a * b for a, b in zip(factors[::2], [*factors[1::2], 1], strict=False)]
    return int(factors[0])


def word_coefficient(blocks: Sequence[int], a_first: bool) -> mpq:
    """The coefficient of the word with these block lengths."""
    degree = sum(blocks)
    factorials = [gmpy2.fac(j) for j in range(degree + 1)]
    denominator = factorials[degree] * denominator_factor(degree)
    # columns[l][k] is the denominator times the coefficient of the last l letters in (e^A e^B - 1)^k.
    columns = [[denominator]]
    suffixes = [(i, run) for i in reversed(range(len(blocks))) for run in range(1, blocks[i] + 1)]
    for length, (i, run) in enumerate(tracked(suffixes, "bch_coeff"), 1):
        # The prefixes of this suffix that have the form A^r B^s, each with its r! s!.
        prefixes = [(j, factorials[j]) for j in range(1, run + 1)]
        if (i % 2 == 0) == a_first and i + 1 < len(blocks):
            prefixes += [(run + j, factorials[run] * factorials[j]) for j in range(1, blocks[i + 1] + 1)]
        column = [mpz(0)] * (length + 1)
        for used, divisor in prefixes:
            for k, entry in enumerate(columns[length - used], 1):
                if entry:
                    column[k] += gmpy2.divexact(entry, divisor)
        columns.append(column)
    total = sum((-1) ** (k + 1) * gmpy2.divexact(columns[degree][k], k) for k in range(1, degree + 1))
    return mpq(total, denominator)
