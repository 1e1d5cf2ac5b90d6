"""The public calls that return the rational coefficients of log(e^A e^B)."""

from collections.abc import Sequence

from sympy import Integer, Rational, S

from ...errors import InvalidInput, shown
from ...limits import BITS_PER_TERM, check_size
from ...scalars.conversion import rational
from ..order_checks import check_lyndon_size, check_partition_size, positive_integer, word_blocks
from . import goldberg, hofstaetter


def bch_coeff(
    word: str | Sequence[int], a_first: bool | None = None, *, method: str = "goldberg"
) -> Rational:
    """The coefficient of a word in log(e^A e^B).

    ``word`` is text in the letters A and B, or the lengths of its blocks of equal letters. Block lengths
    start with A unless ``a_first=False``. ``method`` is ``"goldberg"`` (Goldberg's integral, the faster one)
    or ``"hofstaetter"`` (Hofstätter's Algorithm 1). Both are exact.

    >>> import sympy_unidyn as ud
    >>> ud.bch_coeff("AAB")
    1/12
    >>> ud.bch_coeff([2, 2], a_first=False)  # BBAA
    -1/24
    >>> ud.bch_coeff("ABABA", method="hofstaetter")
    1/30
    """
    if method not in ("goldberg", "hofstaetter"):
        raise InvalidInput(f"method must be 'goldberg' or 'hofstaetter', not {shown(method)}")
    blocks, a_first = word_blocks(word, a_first)
    if len(blocks) == 1:
        return S.One if blocks == [1] else S.Zero
    length = sum(blocks)
    job = f"the coefficient of a word of {length:,} letters"
    bits = length * length.bit_length()
    if method == "hofstaetter":
        check_size(length**2 // 2 * (1 + bits // BITS_PER_TERM), f"{job} by Algorithm 1")
        return rational(hofstaetter.word_coefficient(blocks, a_first))
    check_size((1 + (length - len(blocks)) // 2) * bits // BITS_PER_TERM, job)
    coefficient = goldberg.word_coefficient(blocks)
    return rational(coefficient if a_first or length % 2 else -coefficient)


def bch_denominator(n: int) -> Integer:
    """The number d_n for which n!·d_n is the least common denominator of degree ``n`` in log(e^A e^B).

    >>> import sympy_unidyn as ud
    >>> [ud.bch_denominator(n) for n in range(1, 14)]
    [1, 1, 2, 1, 6, 2, 6, 3, 10, 2, 6, 2, 210]
    """
    n = positive_integer(n, "the degree n")
    check_size(n // n.bit_length(), "the product over primes in bch_denominator")
    return Integer(hofstaetter.denominator_factor(n))


def bch_table(n: int) -> dict[tuple[int, ...], Rational]:
    """The coefficient in log(e^A e^B) for every partition of 1 … ``n``, read as block lengths with A first.

    That covers every word: the order of the blocks does not matter, and exchanging A and B changes the sign
    at even degrees. Keys are descending tuples, listed by degree.

    >>> import sympy_unidyn as ud
    >>> ud.bch_table(3)
    {(1,): 1, (2,): 0, (1, 1): 1/2, (3,): 0, (2, 1): 1/12, (1, 1, 1): -1/6}
    """
    n = positive_integer(n, "the degree n")
    check_partition_size(n, "bch_table")
    return goldberg.partition_table(n)


def bch_lyndon(n: int) -> dict[str, Rational]:
    """log(e^A e^B) through degree ``n`` in the Lyndon basis, zeros included.

    A word stands for its standard bracketing, which splits off the longest proper suffix that is a Lyndon
    word: ``"AAB"`` is [A, [A, B]] and ``"ABB"`` is [[A, B], B]. Keys go by degree, then alphabetically.

    >>> import sympy_unidyn as ud
    >>> ud.bch_lyndon(4)
    {'A': 1, 'B': 1, 'AB': 1/2, 'AAB': 1/12, 'ABB': 1/12, 'AAAB': 0, 'AABB': 1/24, 'ABBB': 0}
    """
    n = positive_integer(n, "the degree n")
    check_lyndon_size(2, n, "bch_lyndon")
    from .elimination import lyndon_series  # loads NumPy

    return lyndon_series(n)
