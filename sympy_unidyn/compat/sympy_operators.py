"""To and from SymPy's own operators."""

import sympy as sp
from sympy.physics.quantum import HermitianOperator, Operator, StateBase
from sympy.physics.quantum.boson import BosonOp
from sympy.physics.quantum.fermion import FermionOp
from sympy.physics.quantum.pauli import SigmaX, SigmaY, SigmaZ

from ..errors import InvalidInput, shown
from ..families.declared import Free
from ..families.paulis import DEFAULT_NAME
from ..kernel.sites import Site, check_distinguishable
from ..operators import LatticeSum, OperatorFunction
from ..operators.arguments import mapped, native_operator, with_native_operators
from ..operators.base import OperatorExpr
from ..operators.functions import operator_function
from ..operators.generators import generator_expr
from ..operators.polynomial_reader import SiteOperator, holds_operator, site_operators
from ..scalars.univariate_functions import Z

_SIGMAS = {"x": SigmaX, "y": SigmaY, "z": SigmaZ}
_NOT_CALLS = (sp.adjoint, sp.conjugate, sp.transpose, sp.Piecewise)


def _imported(expr: sp.Basic) -> sp.Basic:
    """``expr`` in our operators, with their functions as ``OperatorFunction``."""
    if isinstance(expr, StateBase) or type(expr).__name__.startswith("FockState"):
        raise InvalidInput(
            f"{shown(expr)} is a state, not an operator. Use expect(expr, state) for a value in it."
        )
    if isinstance(expr, OperatorFunction):
        return operator_function(expr.body, _imported(expr.argument))
    if isinstance(expr, OperatorExpr) or not holds_operator(expr):
        return expr
    args = [_imported(arg) for arg in expr.args]
    arguments = set(filter(holds_operator, args))
    is_call = isinstance(expr, sp.Function) and not isinstance(expr, _NOT_CALLS)
    is_function = is_call or (expr.is_Pow and not expr.exp.is_Integer)
    if is_function and len(arguments) == 1 and not expr.is_commutative:
        return operator_function(expr.func(*(Z if arg in arguments else arg for arg in args)), *arguments)
    return expr.func(*args)


def from_sympy(expr: object) -> sp.Expr | sp.MatrixBase:
    """``expr`` with SymPy's operators replaced by ours. Nothing is reordered.

    It reads the bosons, fermions, Pauli and spin operators of ``sympy.physics.quantum``, the last with their ``hbar``,
    and those of ``secondquant`` and ``paulialgebra``.
    Different names are different subsystems. Different fermions anticommute, as in SymPy's ``normal_ordered_form``.

    >>> import sympy_unidyn as ud
    >>> from sympy.physics.quantum.boson import BosonOp
    >>> ud.from_sympy(BosonOp("a")) == ud.boson("a")[0]
    True
    """
    return mapped(expr, lambda leaf: _imported(with_native_operators(leaf)))


def _name(site: Site) -> sp.Basic:
    if site.family.kind == "pauli" and site.name == DEFAULT_NAME and len(site.index) < 2:
        if not site.index:
            return sp.false
        return sp.Integer(site.index[0]) if type(site.index[0]) is int else sp.Symbol(str(site.index[0]))
    indexed = site.index or site.family.kind == "pauli"
    return sp.Symbol(f"{site.name}[{', '.join(map(str, site.index))}]" if indexed else site.name)


def _theirs(operator: SiteOperator) -> sp.Expr:
    """SymPy's counterpart of a generator. It is refused unless it would be read back as the same one."""
    site, family, generator = operator.site, operator.site.family, operator.generator
    if isinstance(family, Free):
        kind = HermitianOperator if family.hermitian else Operator
        symbol = kind(sp.Symbol(family.stems(site.name)[generator]))
        return symbol.adjoint() if generator[1] else symbol
    if family.kind not in ("boson", "fermion", "pauli"):
        raise InvalidInput(
            f"SymPy has no operator with the rules of {shown(operator)}. Use to_matrix for its matrix."
        )
    if not site.plain:
        raise InvalidInput(
            f"SymPy's operators have no symbolic or continuous index, as {shown(operator)} has. "
            "Give the index a value, and write finite sums out with NO."
        )
    if generator in "QP":
        down, up = (_theirs(generator_expr(site.in_basis("ladder"), letter)) for letter in "-+")
        return (up + down if generator == "Q" else sp.I * (up - down)) / sp.sqrt(2)
    if family.kind == "pauli":
        theirs = _SIGMAS[generator](_name(site))
    else:
        theirs = (FermionOp if site.fermionic else BosonOp)(_name(site), generator == "-")
    if native_operator(theirs) != operator:
        raise InvalidInput(
            f"{shown(operator)} would become another subsystem in SymPy. Use a plainer name or index."
        )
    return theirs


def _exported(expr: sp.Basic) -> sp.Basic:
    if isinstance(expr, SiteOperator):
        return _theirs(expr)
    if isinstance(expr, LatticeSum):
        raise InvalidInput(f"SymPy has no operator like {shown(expr)}. Convert its .density instead.")
    if isinstance(expr, OperatorFunction):
        function = expr.body.xreplace({Z: _exported(expr.argument)})
        if any(
            call.is_commutative and call.has(Operator) for call in function.atoms(sp.Function)
        ) or expr.body.has(sp.Derivative, sp.conjugate(Z)):
            raise InvalidInput(f"SymPy would take {shown(expr)} for a function of a scalar. Use to_matrix.")
        return function
    return expr.func(*map(_exported, expr.args)) if holds_operator(expr) and expr.has(OperatorExpr) else expr


def to_sympy(expr: object) -> sp.Expr | sp.MatrixBase:
    """``expr`` in SymPy's ``BosonOp``, ``FermionOp``, Pauli and plain operators. Nothing is reordered.

    An index becomes part of the name. Spins, transitions, declared relations and symbolic indices are refused.
    SymPy's ``Commutator.doit(independent=True)`` lets different fermions commute, which ours never do; its
    ``normal_ordered_form(expr, independent=True)`` keeps our meaning.

    >>> import sympy_unidyn as ud
    >>> a, ad = ud.boson("a", 1)
    >>> [type(factor).__name__ for factor in ud.to_sympy(ad*ud.pauli()[0]).args]
    ['BosonOp', 'SigmaX']
    """

    def convert(leaf: sp.Expr) -> sp.Expr:
        operators = site_operators([leaf])
        check_distinguishable(operator.site for operator in operators)
        for operator in operators:
            if isinstance(operator.site.family, Free) and leaf.has(_theirs(operator)):
                raise InvalidInput(
                    f"{shown(leaf)} holds two different operators named {operator}. Rename one."
                )
        return _exported(leaf)

    return mapped(expr, convert)
