"""A run's results as lines of text, JSON or LaTeX. Terms stream through, since a layer may not fit in memory."""

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import chain, islice

import sympy as sp
from sympy.core.alphabets import greeks
from sympy.core.function import AppliedUndef

from ..compat.qcommute.couplings import Prefactor, parameter_number, trimmed
from ..compat.qcommute.listings import MOMENTS, NO_LETTERS, Entry, listing_lines
from ..compat.qcommute.terms import String, anchored, term_lines
from ..compat.qcommute.text import number_text, with_ascii_signs
from ..lattice.run import Complex, Run
from ..lattice.storage.model_codec import Fields, Json

_LATEX_WIDTH = 60  # printed characters on a line, roughly
_UNBROKEN_LINES = 10  # of LaTeX: a longer display may break across pages
_BLOCK_LINES = 300  # amsmath holds a whole environment in TeX's fixed memory
_SORTED_STRINGS = 20_000  # a larger layer is printed in the order in which it is stored
# What a symbol's name may hold as LaTeX. A name with any other command is numbered, and stands in a comment.
_LATEX_COMMANDS = {
    *greeks,
    *map(str.title, greeks),
    "varepsilon",
    "varphi",
    "vartheta",
    "hbar",
    "ell",
    "prime",
}
_LATEX_COMMANDS |= {"perp", "parallel", "pm", "tilde", "bar", "hat", "vec", "mathrm", "mathcal", "text"}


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


def _latex_letter(letter: str) -> str:
    """pdflatex takes no Greek letter in a formula but by its name."""
    if letter.isascii():
        return letter
    if match := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        name = match[2].lower().replace("lamda", "lambda")
        return f"{{{sp.latex(sp.Symbol(name if match[1] == 'SMALL' else name.title()))}}}"
    return r"{\hbar}" if letter == "ħ" else letter


def _latex_name(parameter: sp.Expr) -> str | None:
    """None if pdflatex could not set it, or would take part of a name for a command."""
    plain = {s: sp.Symbol(unicodedata.normalize("NFKC", s.name)) for s in parameter.atoms(sp.Symbol)}
    text = "".join(map(_latex_letter, sp.latex(parameter.xreplace(plain))))
    names = [symbol.name for symbol in plain.values()] + [f.name for f in parameter.atoms(AppliedUndef)]
    commands = {command for name in names for command in re.findall(r"\\([a-zA-Z]*)", name)}
    if not re.fullmatch(r"[ -~]*", text) or re.search("[#$%&~]", text) or commands - _LATEX_COMMANDS:
        return None
    if any(name.count("{") != name.count("}") for name in names):
        return None
    text = re.sub(r"^\{(\\[a-zA-Z]+)\}$", r"\1", text)
    return text if parameter.is_Symbol and "^" not in text else rf"\left({text}\right)"


def _one_line(text: str) -> str:
    return "".join(c if c.isprintable() and c != "\ufffd" else "?" for c in text)


def _latex_lines(equations: Iterable[tuple[str, Iterable[str]]]) -> Iterator[str]:
    """Equations between sums, as one ``align*`` or, if they are long, as several that pages may break."""
    rows = _latex_rows(equations)
    block = list(islice(rows, _BLOCK_LINES))
    long = len(block) > _UNBROKEN_LINES
    yield from [r"\begingroup\allowdisplaybreaks"] * long
    while True:
        yield from (r"\begin{align*}", *(rf"{row} \\" for row in block[:-1]), *block[-1:], r"\end{align*}")
        if not (block := list(islice(rows, _BLOCK_LINES))):
            break
    yield from [r"\endgroup"] * long


def _latex_rows(equations: Iterable[tuple[str, Iterable[str]]]) -> Iterator[str]:
    """A row ends between products, each of which is expanded."""
    for left, products in equations:
        line, width = f"{left} &=", 0
        for product in products:
            size = len(re.sub(r"\\[a-z]+|[\s^_{}]", "", product))
            if width and width + size > _LATEX_WIDTH:
                yield line
                line, width = r"&\quad", 0
            line += f" {product.removeprefix('+ ') if line.endswith('=') else product}"
            width += size
        yield line + " 0" * line.endswith("=")


class Results:
    """A run made in Python may have other parameters than h0, h1, ... They are then numbered, with a legend."""

    def __init__(self, run: Run) -> None:
        self._run = run
        numbers = [number for number in map(parameter_number, run.parameters) if number is not None]
        self._renamed = len(set(numbers)) < len(run.parameters)
        self._places = list(range(len(run.parameters))) if self._renamed else numbers
        count = max(self._places, default=-1) + 1
        self._parameters = list(run.parameters) if self._renamed else sp.symbols(f"h:{count}", seq=True)
        names = list(map(_latex_name, self._parameters))
        self._latex_names = [name or rf"\mathsf{{h}}_{{{k}}}" for k, name in enumerate(names)]
        self._latex_legend = [
            f"% h{k} = {_one_line(str(self._parameters[k])).encode('ascii', 'backslashreplace').decode()}"
            for k, name in enumerate(names)
            if name is None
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
            yield from self._latex_legend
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
                yield f"(* {re.sub(r'#|(?<=[(])[*]|[*](?=[)])', '?', _one_line(with_ascii_signs(legend)))} *)"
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
