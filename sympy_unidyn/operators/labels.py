"""Checking names and indices, and printing them. A label is text, whatever characters it holds."""

import re
from numbers import Integral
from typing import Any

import sympy as sp
from sympy.core.symbol import Str
from sympy.printing.latex import greek_letters_set, tex_greek_dictionary
from sympy.printing.printer import Printer

from ..errors import InvalidInput, InvalidType, shown
from ..kernel.sites import index_entry

_INTEGER = re.compile(r"0|-?[1-9][0-9]*")
_SPECIAL = {"\\": r"\backslash ", "^": r"\hat{}", "~": r"\sim ", " ": r"\ ", "<": r"\lt ", ">": r"\gt "}
_SPECIAL |= {char: "\\" + char for char in "_{}$%&#"}


def checked_name(name: object) -> Str:
    if not isinstance(name, str):
        raise InvalidType(f"An operator's name is a string such as 'a', not {shown(name)}")
    if not name or not name.isprintable():
        raise InvalidInput(f"An operator's name is printable text such as 'a', not {shown(name)}")
    return Str(name)


def checked_index(entry: object) -> sp.Basic:
    """An index as an argument: labels become ``Str``, and whatever prints as an integer is that integer."""
    if isinstance(entry, Str | str | sp.Symbol):
        text = entry if isinstance(entry, str) else entry.name
        if _INTEGER.fullmatch(text) and not isinstance(entry, sp.Dummy):
            return sp.Integer(text)
        if not isinstance(entry, sp.Symbol):
            return Str(text)
    if isinstance(entry, Integral) and not isinstance(entry, bool):
        return sp.Integer(int(entry))
    if not isinstance(entry, sp.Expr) or not entry.is_commutative or isinstance(entry, sp.MatrixExpr):
        raise InvalidType(
            f"An index is an integer, a string or a commutative SymPy expression, not {shown(entry)}. "
            "Pass several indices as separate arguments."
        )
    return sp.S(index_entry(entry))


def plain_entry(entry: sp.Basic) -> Any:
    """A checked index as the kernel holds it."""
    return entry.name if isinstance(entry, Str) else index_entry(entry)


def argument_entry(entry: int | str | sp.Expr) -> sp.Basic:
    return Str(entry) if isinstance(entry, str) else sp.Integer(entry) if type(entry) is int else entry


def text_latex(text: str, upright: bool = False) -> str:
    if text in greek_letters_set or text in ("uparrow", "downarrow"):
        return rf"\{text} "
    if text in tex_greek_dictionary:
        return tex_greek_dictionary[text] + " "
    escaped = "".join(_SPECIAL.get(char, char) for char in text)
    return escaped if len(text) == 1 and not upright else rf"\mathrm{{{escaped}}}"


def entry_latex(printer: Printer, entry: sp.Basic) -> str:
    return text_latex(entry.name, upright=True) if isinstance(entry, Str) else printer._print(entry)


def entry_source(printer: Printer, entry: sp.Basic) -> str:
    return repr(entry.name) if isinstance(entry, Str) else printer._print(entry)
