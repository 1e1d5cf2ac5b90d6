"""Word coefficients of log(e^A e^B) by Goldberg's integral (Duke Math. J. 23, 1956), in integers.

For a word of m blocks with lengths q_1 ... q_m, A first,

    h = integral over [0, 1] of t^(m // 2) (t - 1)^((m - 1) // 2) G_q1 ... G_qm dt,
    G_1 = 1,    G_q = d/dt [t (t - 1) G_(q-1)] / q.

With v = t (t - 1) and u = 2t - 1, q! G_q is a polynomial in v with positive integer coefficients, times u
if q is even; and u^2 = 1 + 4v. The weight is v^k with k = (m - 1) // 2, times (1 + u)/2 if m is even.
Odd powers of u integrate to zero, so only the integrals of the powers of v are needed.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from math import gcd, lcm, prod
from operator import mul

import gmpy2
from gmpy2 import mpq, mpz
from sympy import Rational, S

from ...progress import tracked

PowersOfV = list[int]  # the coefficients of a polynomial in v, constant term first
Partition = tuple[int, ...]


def word_coefficient(blocks: Sequence[int]) -> mpq:
    """The coefficient of the word with these block lengths, A first."""
    count = len(blocks)
    even_blocks = sum(1 for length in blocks if length % 2 == 0)
    if count % 2 and even_blocks % 2:
        return mpq(0)
    repeats = Counter(blocks)
    powers = [([1, 4], (even_blocks + 1) // 2)]
    denominator = mpz(2 - count % 2)
    longest = max(blocks)
    for length, polynomial in enumerate(tracked(_block_polynomials(longest), "bch_coeff", longest), 1):
        if length in repeats:
            powers.append((polynomial, repeats[length]))
            denominator *= gmpy2.fac(length) ** repeats[length]
    return _integral(_product(powers), (count - 1) // 2) / denominator


def partition_table(degree: int) -> dict[Partition, Rational]:
    """The coefficient of every partition of 1 ... degree: by size, then in descending order."""
    walk = _PartitionWalk(degree)
    starts = [(first, second) for first in range(degree, 0, -1) for second in range(first, 0, -1)]
    # The walk is cut at its first two parts only so that progress has steps to count.
    for first, second in tracked(starts, "bch_table"):
        walk.visit_branch(first, second)
    table: dict[Partition, Rational] = {}
    for rows in walk.by_size:
        table.update(rows)
        rows.clear()
    return table


def _block_polynomials(longest: int) -> Iterator[PowersOfV]:
    """q! G_q for q = 1 ... longest, without the factor u of the even ones."""
    polynomial = [mpz(1)]
    for length in range(1, longest + 1):
        yield polynomial
        if length % 2:  # d/dt v^j = j u v^(j-1)
            polynomial = [c * j for j, c in enumerate(polynomial, 1)]
        else:  # d/dt u v^j = j v^(j-1) + (4j + 2) v^j
            pairs = zip([*polynomial, 0], [0, *polynomial], strict=True)
            polynomial = [c * (j + 1) + below * (4 * j + 2) for j, (c, below) in enumerate(pairs)]


def _product(powers: list[tuple[PowersOfV, int]]) -> PowersOfV:
    """Multiply polynomials as packed integers. No coefficient is negative, so the value at 1 bounds them."""
    if len(powers) > 2:
        powers = [(_product(powers[::2]), 1), (_product(powers[1::2]), 1)]
    bound = prod(mpz(sum(polynomial)) ** power for polynomial, power in powers)
    width = max(bound.bit_length(), 3)
    return gmpy2.unpack(prod(gmpy2.pack(polynomial, width) ** power for polynomial, power in powers), width)


def _integral(polynomial: PowersOfV, shift: int) -> mpq:
    """The integral of v^shift times the polynomial, by Horner's rule on the ratios of successive moments."""
    numerator, denominator = mpz(0), mpz(1)
    for k in reversed(range(shift, shift + len(polynomial))):
        denominator *= 4 * k + 6
        numerator = polynomial[k - shift] * denominator - (k + 1) * numerator
    return mpq(numerator, denominator * _inverse_moment(shift))


def _inverse_moment(k: int) -> mpz:
    """One over the integral of v^k."""
    return (-1) ** k * (2 * k + 1) * gmpy2.comb(2 * k, k)


class _PartitionWalk:
    """Depth-first walk over the partitions that have no part 1.

    A node does not hold its product of polynomials but ``moments``: the integrals of that product times v^k
    (times u if it is odd in u), for k from (m - 1) // 2 up. A further part is then one short correlation,
    and the coefficients for any number of trailing 1s are read off without arithmetic.
    """

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.by_size: list[dict[Partition, Rational]] = [{} for _ in range(degree + 1)]
        self.ones = [(1,) * count for count in range(degree + 1)]
        self.factorials = [int(gmpy2.fac(length)) for length in range(degree + 1)]
        # Indexed by whether the product so far is odd in u, then by the new part.
        self.multipliers: tuple[list[PowersOfV], list[PowersOfV]] = ([[]], [[]])
        for length, polynomial in enumerate(_block_polynomials(degree), 1):
            with_u_squared = polynomial if length % 2 else _product([(polynomial, 1), ([1, 4], 1)])
            self.multipliers[False].append([int(c) for c in with_u_squared])
            self.multipliers[True].append([int(c) for c in polynomial])
        inverses = [int(_inverse_moment(k)) for k in range(degree // 2 + 2)]
        self.denominator = lcm(*inverses)
        self.moments = [self.denominator // inverse for inverse in inverses]

    def visit_branch(self, first: int, second: int) -> None:
        """Record the partitions that start with these parts. A second part 1 stands for none as well."""
        moments = self._extended(self.moments, 0, 0, first)
        denominator = self.denominator * self.factorials[first]
        if second == 1:
            self._record((first,), first, moments, denominator)
        elif first + second <= self.degree:
            self._visit((first,), first, moments, denominator, second)

    def _extended(self, moments: list[int], count: int, size: int, part: int) -> list[int]:
        multiplier = self.multipliers[(size - count) % 2][part]
        start = 1 if count and count % 2 == 0 else 0
        width = len(multiplier)
        stop = len(moments) - width + 1
        return [sum(map(mul, multiplier, moments[k : k + width])) for k in range(start, stop)]

    def _visit(self, parent: Partition, size: int, moments: list[int], denominator: int, part: int) -> None:
        moments = self._extended(moments, len(parent), size, part)
        denominator *= self.factorials[part]
        parts = (*parent, part)
        size += part
        for following in range(min(part, self.degree - size), 1, -1):
            self._visit(parts, size, moments, denominator, following)
        self._record(parts, size, moments, denominator)

    def _record(self, parts: Partition, size: int, moments: list[int], denominator: int) -> None:
        count = len(parts)
        odd_in_u = (size - count) % 2
        lowest = (count - 1) // 2
        by_size, ones, rational, zero = self.by_size, self.ones, Rational.from_coprime_ints, S.Zero
        for extra in range(self.degree - size + 1):
            blocks = count + extra
            numerator = 0 if odd_in_u and blocks % 2 else moments[(blocks - 1) // 2 - lowest]
            if numerator:
                below = denominator if blocks % 2 else 2 * denominator
                common = gcd(numerator, below)
                by_size[size + extra][parts + ones[extra]] = rational(numerator // common, below // common)
            else:
                by_size[size + extra][parts + ones[extra]] = zero
