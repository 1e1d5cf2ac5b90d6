"""Checks on the orders and words that the Lie series take. A hopeless order is refused before any work starts."""

from collections.abc import Iterable, Mapping, Set
from itertools import groupby
from math import isqrt
from numbers import Integral

from sympy import partition

from ..errors import InvalidInput, InvalidType, shown
from ..limits import check_size
from .tables.lyndon_words import lyndon_count

# Beyond this order even the size is too long a number to compute, and the size at this order is quoted.
_HIGHEST_COUNTED = 10**6


def positive_integer(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InvalidType(f"{name} must be an integer, such as 4, not {shown(value)}")
    if int(value) < 1:
        raise InvalidInput(f"{name} must be at least 1, not {shown(value)}")
    return int(value)


def word_blocks(word: object, a_first: bool | None) -> tuple[list[int], bool]:
    """The lengths of the runs of equal letters in ``word``, and whether the first is a run of A."""
    if a_first not in (None, True, False):
        raise InvalidType(f"a_first must be True or False, not {shown(a_first)}")
    if isinstance(word, str):
        if strangers := word.lstrip("AB"):
            raise InvalidInput(
                f"the word {shown(word)} holds {strangers[0]!r} at position {len(word) - len(strangers)}; "
                "write it with the letters A and B only, as in 'AAB'"
            )
        blocks = [len(list(run)) for _, run in groupby(word)]
        if blocks and a_first is not None and bool(a_first) != (word[0] == "A"):
            raise InvalidInput(
                f"a_first={a_first} contradicts the word {shown(word)}. "
                "Leave it out: it is for a list of block lengths"
            )
        a_first = word.startswith("A")
    elif isinstance(word, Iterable) and not isinstance(word, bytes | Mapping | Set):
        lengths = list(word)
        name = f"each block length in {shown(lengths)}"
        blocks = [positive_integer(length, name) for length in lengths]
    else:
        raise InvalidType(f"a word is text such as 'AAB' or block lengths such as [2, 1], not {shown(word)}")
    if not blocks:
        raise InvalidInput(
            f"the word {shown(word)} is empty; write at least one letter, as in 'AAB' or [2, 1]"
        )
    return blocks, a_first is None or bool(a_first)


def check_lyndon_size(letters: int, order: int, call: str) -> None:
    counted = min(order, _HIGHEST_COUNTED)
    check_size(lyndon_count(letters, counted), _job(call, order, counted))


def check_partition_size(order: int, call: str) -> None:
    counted = min(order, _HIGHEST_COUNTED)
    if counted <= 400:
        size = sum(int(partition(n)) for n in range(1, counted + 1))
    else:  # p(n) grows by a factor of about 1 + 1.28/sqrt(n) a step
        size = int(partition(counted)) * isqrt(counted) * 100 // 128
    check_size(size, _job(call, order, counted))


def _job(call: str, order: int, counted: int) -> str:
    return f"{call} to degree {order:,}" if counted == order else f"{call}, by degree {counted:,} already,"
