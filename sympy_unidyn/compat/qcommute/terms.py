"""Model files and term listings as plain containers. A term is a line such as ``i*[32,0,1]*Sx(3)*Sy(1)``."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from operator import sub

from gmpy2 import mpq

from ...errors import InvalidInput, LimitExceeded, shown
from ...limits import check_size
from .couplings import LARGEST_EXPONENT, MOST_PARAMETERS, Prefactor, add_into, trimmed
from .text import Line, Path, file_name, integer, lines, number_text

Factor = tuple[str, tuple[int, ...]]  # "x", "y" or "z", and the site
String = tuple[Factor, ...]  # sorted, and moved so that each axis starts at 1
Terms = dict[String, Prefactor]

LARGEST_COORDINATE = 1_000_000_000
HIGHEST_ORDER = 100_000
LARGEST_POWER_OF_TEN = 10_000

_FACTOR = re.compile(r"\s*(?:(i)|\[([^\[\]]*)\]|s([xyz])\s*\(([^()]*)\))\s*(\*|$)?", re.IGNORECASE)
_INTEGER = re.compile(r"([-+]?)\s*([0-9]+)")
_FRACTION = re.compile(r"([-+]?)\s*([0-9]+)\s*/\s*(0*[1-9][0-9]*)")
_DECIMAL = re.compile(r"([-+]?)\s*(?=\.?[0-9])([0-9]*)\.?([0-9]*)(?:e([-+]?[0-9]+))?", re.IGNORECASE)
# What follows a decimal comma reads as an exponent of h0. These are no way to write one, or leave no term.
_DECIMAL_COMMA = re.compile(r"[-+]?\s*([0-9]+,0[0-9]+|0,0*[1-9][0-9]*)\s*(,|$)")
_HEADING = re.compile(r"([^\s:\[(]*)\s*:\s*(.*)", re.DOTALL)
_EXAMPLE = "A term looks like [2,1]*Sx(1,1)*Sz(2,1)."
_SECTIONS = {"h": "H:", "o": "O:", "n": "n:"}


@lru_cache(maxsize=1 << 16)
def _moved(factor: Factor, corner: tuple[int, ...]) -> Factor:
    """The cache also lets the millions of strings of a listing share their few factors."""
    return factor[0], tuple(map(sub, factor[1], corner))


def anchored(factors: list[Factor]) -> String:
    corner = tuple([min(axis) - 1 for axis in zip(*[site for _, site in factors], strict=True)])
    return tuple(sorted([_moved(factor, corner) for factor in factors]))


def _integer(text: str, line: Line, role: str, largest: int) -> int:
    """``role`` is what the number is, with its article."""
    match = _INTEGER.fullmatch(text.strip())
    if match is None:
        problem = f"must be an integer, not {shown(text.strip(), 40)}" if text.strip() else "is missing"
        raise line.error(f"{role} {problem}.", line.text.find(text))
    value = integer(match[1] + match[2])
    if abs(value) > largest:
        problem = f"{role} may be {largest:,} at most, not {shown(text.strip(), 40)}."
        raise line.error(problem, line.text.find(text), LimitExceeded)
    return value


def _coefficient(text: str, line: Line) -> mpq:
    """An integer, a fraction or a decimal, exactly."""
    if match := _INTEGER.fullmatch(text):
        return integer(match[1] + match[2])
    if match := _FRACTION.fullmatch(text):
        return mpq(integer(match[1] + match[2]), integer(match[3]))
    if match := _DECIMAL.fullmatch(text):
        power = _integer(match[4] or "0", line, "a power of ten", LARGEST_POWER_OF_TEN) - len(match[3])
        return integer(match[1] + match[2] + match[3]) * mpq(10) ** power
    problem = f"must be an integer, a fraction or a decimal, not {shown(text, 40)}" if text else "is missing"
    raise line.error(f"a coefficient {problem}.", line.text.find(text))


def _polynomial(text: str, imaginary: bool, line: Line) -> Prefactor:
    """The inside of a bracket: monomials between semicolons, each a coefficient and exponents between commas."""
    polynomial: Prefactor = {}
    for monomial in text.split(";"):
        first, *rest = monomial.split(",")
        number = _coefficient(first.strip(), line)
        if len(rest) > MOST_PARAMETERS:
            raise line.error(f"there may be {MOST_PARAMETERS:,} parameters at most.", kind=LimitExceeded)
        powers = [_integer(power, line, "an exponent", LARGEST_EXPONENT) for power in rest]
        if min(powers, default=0) < 0:
            raise line.error(
                f"an exponent cannot be negative, as {min(powers)} is.", line.text.find(monomial)
            )
        if _DECIMAL_COMMA.match(monomial.strip()):
            written = f"{first.strip()},{rest[0].strip()}"
            doubt = f"{written} is read as {number} times h0^{powers[0]}. If it is one number, write"
            line.warn(f"{doubt} {written.replace(',', '.')}.", line.text.find(monomial))
        add_into(polynomial, (trimmed(powers), imaginary), number)
    return polynomial


class TermReader:
    """Reads the terms of one file, all of whose sites have the same number of coordinates."""

    def __init__(self) -> None:
        self._dimension: tuple[int, int] | None = None  # and the line that set it
        self._sites: dict[str, tuple[int, ...]] = {}

    def _site(self, text: str, line: Line) -> tuple[int, ...]:
        if text not in self._sites:
            site = tuple(_integer(x, line, "a coordinate", LARGEST_COORDINATE) for x in text.split(","))
            dimension, number = self._dimension = self._dimension or (len(site), line.number)
            if len(site) != dimension:
                raise line.error(
                    f"every site needs the same number of coordinates: {shown(text, 40)} has {len(site)}, "
                    f"but the first site, on line {number}, has {dimension}."
                )
            self._sites[text] = site
        return self._sites[text]

    def add(self, terms: Terms, line: Line) -> None:
        """Add the term on one line to ``terms``. Its factors may stand in any order."""
        text, position, imaginary, coefficient = line.text, 0, False, None
        letters: dict[tuple[int, ...], str] = {}
        while True:
            match = _FACTOR.match(text, position)
            if match is None or match[5] is None:
                rest = text[position:].strip()
                if match is not None and _FACTOR.match(text, match.end()):
                    problem = f"a * is missing before {shown(text[match.end() :], 40)}, or a line break"
                else:
                    rest = text[match.end() :] if match and not match[1] else rest
                    problem = f"cannot read {shown(rest, 40)}" if rest else "the term ends in a *"
                raise line.error(f"{problem}. {_EXAMPLE}", position)
            if (match[1] and imaginary) or (match[2] is not None and coefficient is not None):
                raise line.error(
                    "a term has one coefficient, and one i at most. Write a term a line.", position
                )
            if match[1]:
                imaginary = True
            elif match[2] is not None:
                coefficient = match[2]
            elif (site := self._site(match[4], line)) in letters:
                raise line.error(f"the site ({match[4].strip()}) occurs twice in one term.", position)
            else:
                letters[site] = match[3].lower()
            if not match[5]:
                break
            position = match.end()
        if coefficient is None:
            raise line.error("the term has no coefficient. Start it with [1]*.")
        string = anchored([(letter, site) for site, letter in letters.items()])
        total = terms.setdefault(string, {})
        for key, number in _polynomial(coefficient, imaginary, line).items():
            add_into(total, key, number)
        if not total:
            del terms[string]


def read_terms(source: Iterable[Line]) -> Terms:
    reader, terms = TermReader(), Terms()
    for line in source:
        if _HEADING.match(line.text):
            raise line.error(f"a list of terms has no headings, as a model file does. {_EXAMPLE}")
        reader.add(terms, line)
    return terms


def read_model(path: Path) -> tuple[Terms, Terms, int]:
    """The sections H:, O: and n: of a model file, each of which it has once, in any order."""
    reader, section, order = TermReader(), None, None
    headings: dict[str, Line] = {}
    operators: dict[str, Terms] = {"h": {}, "o": {}}
    for line in lines(path):
        if match := _HEADING.match(line.text):
            section = match[1].lower()
            if section not in _SECTIONS:
                raise line.error("the headings are H:, O: (the letter) and n:.")
            if section in headings:
                raise line.error(
                    f"{_SECTIONS[section]} has already begun on line {headings[section].number}."
                )
            headings[section], line = line, line._replace(text=match[2])
            if not line.text:
                continue
        if line.text.lower() in _SECTIONS:
            raise line.error(f"a heading ends in a colon: write {_SECTIONS[line.text.lower()]}")
        if section is None:
            raise line.error("a model file starts with a heading: H:, O: or n:. Start a comment with #.")
        if section != "n":
            reader.add(operators[section], line)
            check_size(len(operators[section]), f"{_SECTIONS[section]} in {line.file}")
        elif order is not None:
            raise line.error(f"n: takes one number, and already has {order}.")
        elif (order := _integer(line.text, line, "the order n", HIGHEST_ORDER)) < 0:
            raise line.error("the order n cannot be negative.")
    if missing := [heading for section, heading in _SECTIONS.items() if section not in headings]:
        raise InvalidInput(
            f"{file_name(path)} has no {' and no '.join(missing)} section. A model file lists the Hamiltonian's "
            "terms under H:, the observable's under O:, and the order under n:."
        )
    for section, terms in operators.items():
        if not any(terms):
            raise headings[section].error(f"no Pauli string follows, or all of them cancel. {_EXAMPLE}")
    if order is None:
        raise headings["n"].error("the order is missing. Write it after the colon or on the next line.")
    return operators["h"], operators["o"], order


@lru_cache(maxsize=1 << 16)
def _factor_text(factor: Factor) -> str:
    return f"S{factor[0]}({','.join(map(str, factor[1]))})"


def string_text(string: String) -> str:
    return "*".join(map(_factor_text, string))


def term_lines(terms: Iterable[tuple[String, Prefactor]], parameters: int) -> Iterator[str]:
    """A constant is written bare, and any other monomial with the exponents of all ``parameters``."""
    for string, polynomial in terms:
        parts: dict[bool, list[str]] = {}
        for (exponents, imaginary), number in sorted(polynomial.items()):
            padding = (0,) * (parameters - len(exponents)) if exponents else ()
            parts.setdefault(imaginary, []).append(
                ",".join([number_text(number), *map(str, exponents + padding)])
            )
        for imaginary, monomials in sorted(parts.items()):
            yield f"{'i*' * imaginary}[{';'.join(monomials)}]{'*' * bool(string)}{string_text(string)}"
