"""The Mathematica lists ``moments = {...};`` and ``quenchCoef = {...};`` as plain containers."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gmpy2 import mpq

from ...errors import InvalidInput, LimitExceeded, shown
from .couplings import LARGEST_EXPONENT, MOST_PARAMETERS, Prefactor, add_into, trimmed
from .text import Line, Path, file_name, integer, lines, number_text

Letters = tuple[int, ...]  # the powers of px, py and pz
Entry = dict[Letters, Prefactor]

MOMENTS, QUENCH = "moments", "quenchCoef"
POLARIZATION = ("px", "py", "pz")
NO_LETTERS = (0, 0, 0)

# Digits grouped by commas make one token, so that they are refused rather than read as two entries.
_TOKEN = re.compile(r"\(\*|\*\)|[0-9]+(?:,[0-9]{3}(?![0-9]))*|[a-z][a-z0-9]*|\S", re.IGNORECASE)
_PARAMETER = re.compile(r"h(0|[1-9][0-9]{0,8})")


def _powers_text(names: Iterable[str], powers: Iterable[int]) -> list[str]:
    return [name if n == 1 else f"{name}^{n}" for name, n in zip(names, powers, strict=True) if n]


def _polynomial_text(polynomial: Prefactor) -> str:
    def monomial(exponents: tuple[int, ...], imaginary: bool, number: mpq) -> str:
        names = (f"h{k}" for k in range(len(exponents)))
        return " ".join([number_text(number), *"I" * imaginary, *_powers_text(names, exponents)])

    return " + ".join(monomial(*key, number) for key, number in sorted(polynomial.items()))


def entry_text(entry: Entry) -> str:
    groups = []
    for letters, polynomial in sorted(entry.items()):
        if polynomial:
            outer, inner = " ".join(_powers_text(POLARIZATION, letters)), _polynomial_text(polynomial)
            groups.append(f"{outer} ({inner})" if outer else inner)
    return " + ".join(groups) or "0"


def listing_lines(name: str, entries: list[Entry]) -> Iterator[str]:
    yield f"{name} = {{"
    for count, entry in enumerate(entries, 1):
        yield entry_text(entry) + "," * (count < len(entries))
    yield "};"


class _Token(NamedTuple):
    text: str  # in lower case; empty at the end of the file
    line: Line
    column: int


def _tokens(path: Path) -> Iterator[_Token]:
    line, commented = None, False
    for line in lines(path):
        for match in _TOKEN.finditer(line.text):
            if commented or match[0] == "(*":
                commented = match[0] != "*)"
            else:
                yield _Token(match[0].lower(), line, match.start())
    if line is None:
        raise InvalidInput(
            f"{file_name(path)} is empty. A listing starts with {MOMENTS} = {{ or {QUENCH} = {{"
        )
    yield _Token("", line, len(line.text))


class _Parser:
    """A term is a number, then names, then one bracket, each optional.

    Mathematica would multiply factors in any order, and so would hide a lost comma or a split number.
    """

    def __init__(self, path: Path) -> None:
        self._tokens = _tokens(path)
        self._next = next(self._tokens)

    def _advance(self) -> _Token:
        token, self._next = self._next, next(self._tokens, self._next)
        return token

    def _accept(self, *texts: str) -> str | None:
        return self._advance().text if self._next.text in texts else None

    def _unexpected(self, wanted: str) -> Exception:
        text, line, column = self._next
        found = shown(line.text[column : column + len(text)], 40) if text else "the end of the file"
        return line.error(f"expected {wanted}, but found {found}.", column)

    def _expect(self, text: str, wanted: str) -> None:
        if self._accept(text) is None:
            raise self._unexpected(wanted)

    def _number(self, wanted: str, least: int = 0, largest: int | None = None) -> int:
        text, line, column = self._next
        if not (text.isascii() and text.isdigit()) or (number := integer(text)) < least:
            raise self._unexpected(wanted)
        if largest is not None and number > largest:
            raise line.error(f"{wanted} may be {largest:,} at most.", column, LimitExceeded)
        self._advance()
        return number

    def _place(self, names: tuple[str, ...]) -> int | None:
        """Where the next token goes among the powers of i, px, py, pz, h0, h1, ..."""
        text, line, column = self._next
        if text in names:
            return names.index(text)
        if match := _PARAMETER.fullmatch(text):
            if int(match[1]) >= MOST_PARAMETERS:
                raise line.error(
                    f"there may be {MOST_PARAMETERS:,} parameters at most.", column, LimitExceeded
                )
            return 4 + int(match[1])
        return None

    def _sum(self, entry: Entry, names: tuple[str, ...], outer: tuple[mpq, list[int]] | None = None) -> None:
        """Add terms to ``entry``. In a bracket, ``outer`` is the number and the powers that stand before it."""
        while True:
            number, powers = (outer[0], list(outer[1])) if outer else (1, [0] * 4)
            while sign := self._accept("+", "-"):
                number = -number if sign == "-" else number
            start, starred = self._next, None
            if self._next.text[:1].isdigit():
                number *= self._number("an integer without separators")
                if self._accept("/"):
                    number = mpq(number) / self._number("a positive denominator", least=1)
                starred = self._accept("*")
            while (place := self._place(names)) is not None:
                self._advance()
                powers += [0] * (place + 1 - len(powers))
                powers[place] += self._number("an exponent", 0, LARGEST_EXPONENT) if self._accept("^") else 1
                starred = self._accept("*")
            if outer is None and self._accept("("):
                self._sum(entry, names, (number, powers))
                self._expect(")", "+, - or )")
            elif self._next is start or starred:
                raise self._unexpected(f"a number or one of {', '.join(names[1:] + ('h0', 'h1', '...'))}")
            else:
                key = trimmed(powers[4:]), bool(powers[0] & 1)
                add_into(entry.setdefault(tuple(powers[1:4]), {}), key, -number if powers[0] & 2 else number)
            if self._next.text not in ("+", "-"):
                return

    def listing(self, wanted: tuple[str, ...]) -> list[Entry]:
        """The entries of the whole file, which is one list under a ``wanted`` name."""
        name = self._accept(*map(str.lower, wanted))
        if name is None:
            raise self._unexpected(" or ".join(f"{name} = {{" for name in wanted))
        self._expect("=", "=")
        self._expect("{", "{")
        names = ("i",) if name == MOMENTS else ("i", *POLARIZATION)
        entries: list[Entry] = []
        while self._next.text != "}" if not entries else self._accept(","):
            entries.append({})
            if self._next.text not in (",", "}"):  # QCommute leaves a zero blank
                self._sum(entries[-1], names)
        self._expect("}", "+, -, a comma or }")
        self._accept(";")
        self._expect("", "nothing after the list")
        return entries


def read_entries(path: Path, *names: str) -> list[Entry]:
    return _Parser(path).listing(names)
