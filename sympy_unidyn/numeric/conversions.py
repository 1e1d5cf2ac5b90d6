"""The public calls. Their back ends are imported on first use, so that importing the package stays light."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import sympy as sp

from ..errors import MissingExtra
from ..operators.arguments import as_expr
from .parameters import Parameters, Values
from .substitution import NotFinite

if TYPE_CHECKING:
    from numpy import ndarray
    from qutip import Qobj
    from scipy.sparse import csr_array


def to_matrix(expr: object, space: Mapping) -> sp.Matrix:
    """The exact matrix of ``expr``. Symbols stay symbols.

    ``space`` maps any operator of each subsystem to its dimension, or to ``None`` where the operator fixes it.
    Kronecker products and Jordan-Wigner strings follow its order. Each ladder operator, and each product of
    quadratures, is truncated first, and the expression is then evaluated as it is written.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> ud.to_matrix(a, {a: 3})
    Matrix([
    [0, 1,       0],
    [0, 0, sqrt(2)],
    [0, 0,       0]])
    """
    from .evaluation import Evaluation
    from .exact_matrices import Exact
    from .space import Space

    expr, subsystems = as_expr(expr), Space(space, {})
    Exact.check_dimension(subsystems.dimension)
    return Exact.written(Evaluation(subsystems, Exact(), {}).matrix(expr), subsystems.dimension)


def _floating(
    expr: object, space: Mapping, params: Mapping | None, sparse: bool
) -> tuple["ndarray | csr_array", list[int]]:
    from .evaluation import Evaluation
    from .floating import Floating, finished
    from .removable import matrix_limit
    from .space import Space

    expr = as_expr(expr)
    values = Parameters(params).used_by(expr, space).numbers()
    subsystems = Space(space, values)
    Floating.check_entries(subsystems.dimension ** (1 if sparse else 2))

    def at(point: Values) -> "ndarray | csr_array":
        return Evaluation(subsystems, Floating(), point).matrix(expr)

    try:
        matrix = at(values)
    except NotFinite:
        if (matrix := matrix_limit(at, values, expr)) is None:
            raise
    return finished(matrix, sparse, expr), subsystems.dimensions


def to_numpy(
    expr: object, space: Mapping, params: Mapping | None = None, sparse: bool = False
) -> "ndarray | csr_array":
    """The matrix of ``expr`` as a complex NumPy array, or as a SciPy ``csr_array`` if ``sparse``.

    ``space`` is as in ``to_matrix``. ``params`` maps symbols to numbers, in coefficients, indices, exponents and
    the limits of sums. A value may be a formula in other parameters. It may also map an ``IndexedBase`` to an
    array, and an undefined function to a ``Lambda`` or a Python function.

    >>> import sympy_unidyn as ud
    >>> from sympy import Symbol
    >>> w = Symbol("w")
    >>> Ix, Iy, Iz = ud.spin("I")
    >>> ud.to_numpy(w*Iz, {Iz: 3}, {w: 2.5}).diagonal().real.tolist()
    [2.5, 0.0, -2.5]
    """
    return _floating(expr, space, params, bool(sparse))[0]


def to_qutip(expr: object, space: Mapping, params: Mapping | None = None) -> "Qobj":
    """The matrix of ``expr`` as a ``qutip.Qobj`` whose ``dims`` follow ``space``. Arguments are as in ``to_numpy``.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson()
    >>> X, Y, Z = ud.pauli()
    >>> ud.to_qutip(X*(a + ad), {Z: None, a: 5}).dims
    [[2, 5], [2, 5]]
    """
    try:
        import qutip
    except ImportError as error:
        raise MissingExtra('to_qutip needs QuTiP: pip install "sympy_unidyn[qutip]"') from error
    from scipy.sparse import csr_matrix

    matrix, dimensions = _floating(expr, space, params, sparse=True)
    return qutip.Qobj(csr_matrix(matrix), dims=[dimensions or [1], dimensions or [1]])
