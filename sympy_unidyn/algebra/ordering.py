"""Normal ordering, and the public calls that are one step from it."""

from collections.abc import Callable

import sympy as sp

from ..errors import InvalidType, shown
from ..expressions.by_degree import by_degree
from ..expressions.writing import written_terms
from ..garbage import collector_paused
from ..kernel.form import Form
from ..operators.arguments import as_expr, mapped
from ..operators.hooks import hooked
from ..operators.polynomial_reader import holds_operator
from .sandwiches import evaluated_forms


def _leaves(value: object) -> list[sp.Expr]:
    if isinstance(value, sp.MatrixBase | sp.Equality):
        parts = value.args if isinstance(value, sp.Equality) else value
        return [leaf for part in parts for leaf in _leaves(part)]
    return [as_expr(value)]


def _length(*values: object) -> int:
    """The number of terms. With a long input the collector waits for the whole call, when the forms are gone."""
    return sum(len(value.args) for value in values if isinstance(value, sp.Add))


def _rewritten(value: object, write: Callable[[Form], sp.Expr], basis: str | None = None) -> sp.Basic:
    """Read and write an expression, each entry of a matrix, or both sides of an equation, all in one basis."""
    if not isinstance(value, sp.MatrixBase | sp.Equality):
        with collector_paused(_length(value)):
            return write(evaluated_forms(value, basis=basis)[0])
    forms = dict(zip(leaves := _leaves(value), evaluated_forms(*leaves, basis=basis), strict=True))
    return mapped(value, lambda leaf: write(forms[as_expr(leaf)]))


def NO(expr: object, basis: str | None = None) -> sp.Basic:
    """The equal, canonical, expanded form of ``expr``, with creators on the left.

    For polynomials ``NO(x - y) == 0`` exactly when x equals y. ``basis`` is ``"ladder"`` (a, a†, I±, Iz) or
    ``"cartesian"`` (Q, P, Ix, Iy, Iz); by default each subsystem keeps the basis it came in, ladder if mixed.
    A polynomial prints in order of falling degree. exp(G) X exp(-G) is evaluated wherever ``evolve`` can.
    ``NO`` maps over matrices and equations. ``normal_ordering`` is another name for it.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> ud.NO((a + ad)**2)
    Dagger(a)**2 + 2*Dagger(a)*a + a**2 + 1
    >>> ud.NO(ad*a, basis="cartesian")
    Qa**2/2 + Pa**2/2 - 1/2
    """
    return _rewritten(expr, by_degree, basis)


normal_ordering = NO


def commutator(A: object, B: object) -> sp.Expr:
    """AB - BA, evaluated and ordered.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> ud.commutator(a, ad**3)
    3*Dagger(a)**2
    """
    with collector_paused(_length(A, B)):
        return by_degree(Form.commutator(*evaluated_forms(A, B)))


def anticommutator(A: object, B: object) -> sp.Expr:
    """AB + BA, evaluated and ordered.

    >>> import sympy_unidyn as ud
    >>> ud.anticommutator(*ud.fermion("c"))
    1
    """
    with collector_paused(_length(A, B)):
        return by_degree(Form.anticommutator(*evaluated_forms(A, B)))


def dagger(expr: object) -> sp.Basic:
    """The adjoint, in normal order. A symbol is conjugated unless it is declared real; a matrix is also transposed.

    >>> import sympy_unidyn as ud
    >>> from sympy import I, Symbol
    >>> a, ad = ud.boson()
    >>> ud.dagger(I*Symbol("g")*a**2)
    -I*conjugate(g)*Dagger(a)**2
    """
    adjoint = _rewritten(expr, lambda form: by_degree(form.adjoint()))
    return adjoint.T if isinstance(adjoint, sp.MatrixBase) else adjoint


def is_operator(expr: object) -> bool:
    """Whether ``expr`` holds an operator. An expectation value is a scalar.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> ud.is_operator(1 + a), ud.is_operator(ud.commutator(a, ad))
    (True, False)
    """
    return any(map(holds_operator, _leaves(expr)))


def coefficients(expr: object) -> dict[sp.Expr, sp.Expr]:
    """A dict from each ordered operator word of ``expr`` to its scalar. The identity's key is ``S.One``.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> ud.coefficients(3*a*ad)[ad*a]
    3
    """
    return written_terms(evaluated_forms(expr)[0])


def collect_operators(expr: object, func: Callable[[sp.Expr], sp.Expr] | None = None) -> sp.Basic:
    """``expr`` in normal order with one term a word. ``func``, such as ``simplify``, is applied to each scalar only.

    >>> import sympy_unidyn as ud
    >>> from sympy import factor, symbols
    >>> x, y = symbols("x y")
    >>> a, ad = ud.boson()
    >>> ud.collect_operators(x*y*ad*a + y*ad*a, factor)
    y*(x + 1)*Dagger(a)*a
    """
    if func is not None and not callable(func):
        raise InvalidType(f"func must be a function such as sympy.simplify, not {shown(func)}")

    def collected(form: Form) -> sp.Expr:
        return sp.Add(*((func(hooked(x)) if func else x) * word for word, x in written_terms(form).items()))

    return _rewritten(expr, lambda form: by_degree(form, collected))
