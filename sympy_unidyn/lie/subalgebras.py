"""Splitting a calculation's operators into parts that commute with each other, each in its own Lie algebra.

Free operators get a free Lie algebra, so that their commutators stay nested. A series of the whole is the sum
of the series of the parts.
"""

from collections.abc import Hashable, Sequence
from itertools import pairwise

from sympy import Expr, default_sort_key

from ..expressions.writing import word_expr
from ..families.declared import Free
from ..kernel.form import Form
from ..kernel.inert import Unknown
from ..kernel.words import Word, word_sites
from .elements import Element, LieAlgebra
from .free_algebra import FreeLieAlgebra, letter
from .operator_algebra import OperatorAlgebra

Part = tuple[LieAlgebra, list[Element]]  # with the share of each of the operators


def commuting_parts(forms: Sequence[Form]) -> list[Part]:
    forms = [form.canonical() for form in forms]
    rest = dict.fromkeys(word for form in forms for word in form.terms)
    parts = []
    for words in _free_groups([word for word in rest if word]):
        if part := _as_free(words, forms):
            parts.append(part)
            for word in words:
                del rest[word]
    shares = [{word: value for word, value in form.terms.items() if word in rest} for form in forms]
    return [*parts, (OperatorAlgebra(), shares)]


def _free_groups(words: list[Word]) -> list[list[Word]]:
    """The sets of words in free operators alone that commute with all the other words."""
    if any(local is None and head.universal for word in words for head, local in word):
        sites = set().union(*map(word_sites, words))
        return [words] if len(sites) <= 1 and all(map(_spelling, words)) else []
    groups: dict[Hashable, list[Word]] = {}
    entangled = set()
    for word in words:
        if len(word) == 1 and _spelling(word):
            groups.setdefault(word[0][0], []).append(word)
        else:
            entangled |= word_sites(word)
    return [group for site, group in groups.items() if site not in entangled]


def _spelling(word: Word) -> tuple[Word, ...] | None:
    """The word as a product of single free operators; None if it holds anything else, or an inverse."""
    singles: list[Word] = []
    for head, local in word:
        if isinstance(head, Unknown) and not head.expr.is_Pow:
            singles.append(((head, None),))
        elif local is not None and isinstance(head.family, Free) and all(n > 0 for _, n in local):
            singles += [((head, ((generator, 1),)),) for generator, n in local for _ in range(n)]
        else:
            return None
    return tuple(singles)


def _as_free(words: list[Word], forms: Sequence[Form]) -> Part | None:
    spellings = {word: _spelling(word) or () for word in words}
    algebra, letters = _lettered({single for spelling in spellings.values() for single in spelling})
    texts = {word: "".join(map(letters.__getitem__, spelling)) for word, spelling in spellings.items()}
    shares = [{word: value for word, value in form.terms.items() if word in texts} for form in forms]
    elements = [algebra.from_words({texts[word]: value for word, value in share.items()}) for share in shares]
    if None not in elements:
        return algebra, [element or {} for element in elements]
    # Products such as A**2 and B*A are free in their turn if none starts another, or none ends another.
    for step in (1, -1):
        if not any(b.startswith(a) for a, b in pairwise(sorted(text[::step] for text in texts.values()))):
            algebra, letters = _lettered(set(words))
            return algebra, [{letters[word]: value for word, value in share.items()} for share in shares]
    return None


def _lettered(words: set[Word]) -> tuple[FreeLieAlgebra, dict[Word, str]]:
    """Letters in an order that does not depend on the call, so that equal results compare equal."""
    written: dict[Word, Expr] = {word: word_expr(word)[0] for word in words}
    ordered = sorted(words, key=lambda word: (str(written[word]), default_sort_key(written[word])))
    letters = {word: letter(number) for number, word in enumerate(ordered)}
    return FreeLieAlgebra([written[word] for word in ordered]), letters
