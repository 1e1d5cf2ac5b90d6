"""Sums that print in order of falling degree, as a paper writes them, and are a plain ``Add`` in every other way.

SymPy orders the terms of an ``Add`` by their scalars first and then factor by factor, so no key of an operator can
order them by degree. Only the sum itself can, through the printers' hooks.
"""

from collections.abc import Callable
from itertools import groupby

import sympy as sp
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from ..kernel.form import Form
from ..operators.hooks import HookedAdd, hooked
from ..operators.polynomial_reader import SiteOperator
from .writing import to_expr

_GENERATORS = {"P": 1, "-": 1}  # these stand last in a subsystem's monomial


def _place(term: sp.Expr) -> tuple:
    """Highest degree first; then most creators; then by subsystem and generator."""
    letters = []
    for factor in sp.Mul.make_args(term):
        base, power = factor.args if factor.is_Pow else (factor, 1)
        if isinstance(base, SiteOperator):
            rank = _GENERATORS.get(base.generator, 0), str(base.generator)
            letters.append((base.generator != "+", base.site.key, rank, -int(power)))
    degree = sum(letter[3] for letter in letters)
    return degree, sum(letter[3] for letter in letters if not letter[0]), letters


class _ByDegree(HookedAdd):
    """An ``Add`` of products of scalars and generators."""

    __slots__ = ()

    def _printed(self, printer: Printer) -> str | prettyForm:
        if printer.order is not None:
            return printer._print(self._plain())
        terms = []
        for _, group in groupby(sorted(self.args, key=_place), _place):
            terms += sp.Add._from_args(list(group)).as_ordered_terms()
        if len(terms) == 2 and terms[1].is_commutative and terms[0].could_extract_minus_sign():
            terms.sort(key=lambda term: term.could_extract_minus_sign())  # 1 - n, and δ - c†c
        return printer._print_Add(sp.Add._from_args(terms, False), order="none")

    _sympystr = _latex = _pretty = _printed


_ByDegree.__name__ = "Add"  # SymPy hashes and sorts by the name of the class


def by_degree(form: Form, write: Callable[[Form], sp.Expr] = to_expr) -> sp.Expr:
    """The expression of a form. A polynomial prints by degree; anything else has none, and prints as SymPy likes."""
    expr = write(form)
    if not expr.is_Add or expr.is_commutative or (not form.plain and form.composites):
        return hooked(expr)
    result = sp.Expr.__new__(_ByDegree, *expr.args)
    result.is_commutative = False
    return result
