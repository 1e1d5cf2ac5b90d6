"""A run's results as lines of text, JSON or LaTeX. Terms stream through, since a layer may not fit in memory."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain

import sympy as sp

from ..compat.qcommute.couplings import Prefactor, parameter_number, trimmed
from ..compat.qcommute.listings import MOMENTS, NO_LETTERS, Entry, listing_lines
from ..compat.qcommute.terms import String, anchored, term_lines
from ..compat.qcommute.text import number_text
from ..lattice.run import Complex, Run
from ..lattice.storage.model_codec import Fields, Json

_LATEX_WIDTH = 60  # printed characters on a line, roughly
_SORTED_STRINGS = 20_000  # a larger layer is printed in the order in which it is stored


def _json_lines(head: Fields, key: str, items: Iterable[Json]) -> Iterator[str]:
    """One object, whose last member is a list with an item a line."""
    yield f"{json.dumps(head)[:-1]}, {json.dumps(key)}: ["
    waiting = None
    for item in items:
        if waiting is not None:
            yield f"{waiting},"
        waiting = json.dumps(item)
    if waiting is not None:
        yield waiting
    yield "]}"


def _latex_powers(names: Iterable[str], powers: Iterable[int]) -> list[str]:
    return [name if n == 1 else f"{name}^{{{n}}}" for name, n in zip(names, powers, strict=False) if n]


def _latex_product(number: int | Fraction, factors: list[str]) -> str:
    """With its sign in front."""
    top, _, bottom = number_text(abs(number)).partition("/")
    size = [rf"\tfrac{{{top}}}{{{bottom}}}"] if bottom else [top] * (top != "1" or not factors)
    return " ".join(["-" if number < 0 else "+", *size, *factors])


def _latex_string(string: String) -> list[str]:
    return [rf"\sigma^{letter}_{{{','.join(map(str, site))}}}" for letter, site in string]


def _latex_lines(equations: Iterable[tuple[str, Iterable[str]]]) -> Iterator[str]:
    """An ``align*`` of sums. A line breaks between products, each of which is expanded."""
    yield r"\begin{align*}"
    line = None
    for left, products in equations:
        if line is not None:
            yield rf"{line} \\"
        line, width = f"{left} &=", 0
        for product in products:
            size = len(re.sub(r"\\[a-z]+|[\s^_{}]", "", product))
            if width and width + size > _LATEX_WIDTH:
                yield rf"{line} \\"
                line, width = r"&\quad", 0
            line += f" {product.removeprefix('+ ') if line.endswith('=') else product}"
            width += size
        line += " 0" * line.endswith("=")
    if line is not None:
        yield line
    yield r"\end{align*}"


class Results:
    """A run made in Python may have other parameters than h0, h1, ... They are then numbered, with a legend."""

    def __init__(self, run: Run) -> None:
        self._run = run
        numbers = [number for number in map(parameter_number, run.parameters) if number is not None]
        self._renamed = len(set(numbers)) < len(run.parameters)
        self._places = list(range(len(run.parameters))) if self._renamed else numbers
        count = max(self._places, default=-1) + 1
        self._parameters = list(run.parameters) if self._renamed else sp.symbols(f"h:{count}", seq=True)
        self._latex_names = [
            sp.latex(p) if p.is_Symbol and "^" not in sp.latex(p) else rf"\left({sp.latex(p)}\right)"
            for p in self._parameters
        ]

    def _polynomial(self, values: dict[tuple[int, ...], Complex]) -> Prefactor:
        polynomial: Prefactor = {}
        for powers, parts in values.items():
            exponents = [0] * len(self._parameters)
            for place, power in zip(self._places, powers, strict=True):
                exponents[place] = power
            for imaginary, number in zip((False, True), parts, strict=True):
                if number:
                    polynomial[trimmed(exponents), imaginary] = number
        return polynomial

    def _entry(self, name: str, order: int, drop_i: bool) -> Entry:
        if name == MOMENTS:
            return {NO_LETTERS: self._polynomial(self._run.complex_norm(order))}
        return {
            letters: self._polynomial({k: (im, -re) for k, (re, im) in values.items()} if drop_i else values)
            for letters, values in self._run.expectation(order).items()
        }

    def _json_monomials(self, polynomial: Prefactor, **more: Json) -> list[Fields]:
        """Numbers are strings, which no JSON reader rounds."""
        return [
            {
                **more,
                "exponents": [*exponents, *[0] * (len(self._parameters) - len(exponents))],
                "real": number_text(polynomial.get((exponents, False), 0)),
                "imaginary": number_text(polynomial.get((exponents, True), 0)),
            }
            for exponents in sorted({exponents for exponents, _ in polynomial})
        ]

    def _json_head(self, quantity: str) -> Fields:
        return {"version": 1, "quantity": quantity, "parameters": list(map(str, self._parameters))}

    def _latex_products(self, polynomial: Prefactor, factors: list[str]) -> Iterator[str]:
        for (exponents, imaginary), number in sorted(polynomial.items()):
            powers = _latex_powers(self._latex_names, exponents)
            yield _latex_product(number, [*"i" * imaginary, *powers, *factors])

    def _latex_entry(self, entry: Entry) -> Iterator[str]:
        for letters, polynomial in sorted(entry.items()):
            yield from self._latex_products(polynomial, _latex_powers(("p_x", "p_y", "p_z"), letters))

    def listing(self, name: str, orders: Sequence[int], style: str | None) -> Iterator[str]:
        """The moments or the quench values of some orders."""
        entries = [self._entry(name, n, drop_i=n % 2 == 1 and style != "latex") for n in orders]
        if style == "latex":
            left = r"\lVert {} \rVert^2" if name == MOMENTS else r"\langle {} \rangle"
            sides = (left.format(rf"\mathcal{{L}}^{{{n}}} A") for n in orders)
            yield from _latex_lines(zip(sides, map(self._latex_entry, entries), strict=True))
        elif style == "json":
            items: list[Json] = []
            for order, entry in zip(orders, entries, strict=True):
                terms = []
                for letters, polynomial in sorted(entry.items()):
                    terms += self._json_monomials(polynomial, **({} if name == MOMENTS else {"p": letters}))
                items.append({"order": order, "terms": terms})
            yield from _json_lines(self._json_head(name), "orders", items)
        else:
            if self._renamed:
                legend = ", ".join(f"h{k} = {parameter}" for k, parameter in enumerate(self._parameters))
                # Nothing in a name may end the comment, in Mathematica or in our own reader.
                yield f"(* {re.sub(r'[^ -~]|#|(?<=[(])[*]|[*](?=[)])', '?', legend)} *)"
            yield from listing_lines(name, entries)

    def _terms(self, order: int) -> Iterator[tuple[String, Prefactor]]:
        for string, values in self._run.terms(order):
            yield anchored([(letter.lower(), cell) for cell, _, letter in string]), self._polynomial(values)

    def terms(self, order: int, style: str | None) -> Iterator[str]:
        """The run must be that of a model file: one site a cell, and an observable summed over the lattice."""
        small = self._run.string_count(order) <= _SORTED_STRINGS
        terms = sorted(self._terms(order)) if small else self._terms(order)
        if style == "latex":
            products = chain.from_iterable(self._latex_products(p, _latex_string(s)) for s, p in terms)
            return _latex_lines([(f"a^{{({order})}}", products)])
        if style == "json":
            items: Iterable[Json] = ({"string": s, "coefficient": self._json_monomials(p)} for s, p in terms)
            return _json_lines(self._json_head("commutator") | {"order": order}, "terms", items)
        return term_lines(terms, len(self._parameters))
