"""What ``schrieffer_wolff`` and ``floquet_expansion`` return."""

from collections.abc import Iterator
from functools import cached_property
from numbers import Integral

import sympy as sp
from sympy.printing.latex import LatexPrinter

from ..errors import InvalidInput, InvalidType, shown
from ..operators.arguments import as_expr
from .periodic_series import PeriodicSeries
from .static_series import StaticSeries

_SERIES = {"schrieffer_wolff": StaticSeries, "floquet_expansion": PeriodicSeries}


class NoSuchOrder(InvalidInput, IndexError):
    """An order that was not computed."""


class EffectiveHamiltonian:
    """A perturbation series. ``r[n]`` is its term of order n, for n from 0 to ``r.order``. It renders in LaTeX.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> w, g = symbols("w g")
    >>> a, ad = ud.boson()
    >>> r = ud.schrieffer_wolff(w*ad*a, g*(a + ad), 2)
    >>> r[2], r.hamiltonian
    (-g**2/w, -g**2/w + w*Dagger(a)*a)
    >>> r.generator, r.transform(a)
    (g*Dagger(a)/w - g*a/w, -g/w + a)
    """

    def __init__(self, call: str, *arguments: object) -> None:
        self._call, self._arguments = call, arguments
        self._terms = tuple(self.series.terms())

    @cached_property
    def series(self) -> StaticSeries | PeriodicSeries:
        return _SERIES[self._call](*self._arguments)

    def __getstate__(self) -> dict[str, object]:
        """Only expressions are stored. The rest is computed again when it is needed."""
        return {"_call": self._call, "_arguments": self._arguments, "_terms": self._terms}

    @property
    def order(self) -> int:
        """The highest order."""
        return len(self._terms) - 1

    @property
    def hamiltonian(self) -> sp.Expr:
        """The sum of all orders."""
        return sp.Add(*self._terms)

    @cached_property
    def generator(self) -> sp.Expr:
        """S through the same order. It is computed when first asked for."""
        return self.series.generator()

    def transform(self, A: object) -> sp.Expr:
        """exp(S) A exp(-S) through the same order, where A counts as order 0."""
        return self.series.transformed(as_expr(A, "The observable"))

    def __len__(self) -> int:
        return len(self._terms)

    def __iter__(self) -> Iterator[sp.Expr]:
        return iter(self._terms)

    def __getitem__(self, n: int | slice) -> sp.Expr | tuple[sp.Expr, ...]:
        if not isinstance(n, Integral | slice):
            raise InvalidType(f"An order is an integer, not {shown(n)}")
        if not isinstance(n, slice) and not -len(self) <= n <= self.order:
            raise NoSuchOrder(
                f"This series has the orders 0 to {self.order}, not {n}. Ask {self._call} for more."
            )
        return self._terms[n]

    def _latex(self, printer: LatexPrinter) -> str:
        rows = (
            rf"H^{{({n})}} &= {printer._print(term)}" for n, term in enumerate(self) if term != 0 or not n
        )
        return r"\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}"

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {sp.latex(self)}$"

    def __repr__(self) -> str:
        return "\n".join(f"order {n}: {term}" for n, term in enumerate(self))
