"""Checks on the orders and words that the Lie series take."""

from collections.abc import Iterable, Mapping, Set
from itertools import groupby
from numbers import Integral

from ..errors import InvalidInput, InvalidType, shown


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
        blocks = _text_blocks(word)
        if blocks:
            if a_first is not None and bool(a_first) != (word[0] == "A"):
                raise InvalidInput(
                    f"a_first={a_first} contradicts the word {shown(word)}. "
                    "Leave it out: it is for a list of block lengths"
                )
            a_first = word[0] == "A"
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


def _text_blocks(word: str) -> list[int]:
    strangers = word.lstrip("AB")
    if strangers:
        raise InvalidInput(
            f"the word {shown(word)} holds {strangers[0]!r} at position {len(word) - len(strangers)}; "
            "write it with the letters A and B only, as in 'AAB'"
        )
    return [len(list(run)) for _, run in groupby(word)]
