"""The public names of pyBoLaNO 1.1: ``import sympy_unidyn.compat.pybolano as bl``."""

import random
from collections.abc import Callable, Sequence
from numbers import Integral

import sympy as sp
from sympy.core.symbol import Str
from sympy.physics.quantum.boson import BosonOp

from .. import algebra
from ..errors import InvalidInput, InvalidType, shown
from ..expressions.dissipators import read_channels
from ..expressions.reading import Reader
from ..expressions.writing import to_expr
from ..kernel.form import Form
from ..kernel.sites import Site
from ..limits import check_size
from ..lindblad import LME_expval_evo
from ..lindblad.equations.generator import channel_exprs, generator_for
from ..lindblad.expectation import expectation_expr, time_symbol
from ..operators.arguments import as_expr
from ..operators.functions import OperatorFunction
from ..operators.generators import BosonOperator
from ..operators.polynomial_reader import holds_operator, site_operators
from .pybolano_names import Label, ops
from .pybolano_workers import mp_config, summed_jobs

__all__ = [
    "NO",
    "BosonicAnnihilationOp",
    "BosonicCreationOp",
    "Hamiltonian_trace",
    "LME_expval_evo",
    "NO_commutator",
    "dagger",
    "dissipator_trace",
    "do_commutator",
    "get_ladder_attr",
    "is_ladder",
    "is_ladder_contained",
    "mp_config",
    "normal_ordering",
    "ops",
    "random_ladder",
    "separate_mul_by_sub",
    "to_sympy_physics",
]


class _LadderKind(type):
    """Both ladder operators are of one class here, so these two stand in for ``isinstance``, ``has`` and ``atoms``."""

    generator: str

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, BosonOperator) and instance.generator == cls.generator


class BosonicAnnihilationOp(sp.Expr, metaclass=_LadderKind):
    """``ops(sub)[0]``.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> bl.BosonicAnnihilationOp(1), isinstance(bl.ops()[0], bl.BosonicAnnihilationOp)
    (b[1], True)
    """

    generator = "-"

    def __new__(cls, sub: object = None) -> sp.Expr:
        return ops(sub)[0]


class BosonicCreationOp(sp.Expr, metaclass=_LadderKind):
    """``ops(sub)[1]``.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> bl.BosonicCreationOp(1), bl.ops()[0].has(bl.BosonicCreationOp)
    (Dagger(b[1]), False)
    """

    generator = "+"

    def __new__(cls, sub: object = None) -> sp.Expr:
        return ops(sub)[1]


def _summed(reader: Reader, job: Callable[[sp.Expr], Form], items: Sequence, *exprs: sp.Expr) -> Form:
    return summed_jobs(job, items, lambda: [reader.site(found).family for found in site_operators(exprs)])


def normal_ordering(q: object) -> sp.Expr | sp.MatrixBase:
    """``q`` in normal order. The terms of a large sum are shared among processes, as ``mp_config`` allows.

    ``NO`` is another name for it.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> b, bd = bl.ops()
    >>> bl.normal_ordering(b*bd*b)
    Dagger(b)*b**2 + b
    """
    if not isinstance(q, sp.Add):
        return algebra.NO(q)
    q = as_expr(q)
    reader = Reader(q)
    return to_expr(_summed(reader, reader.read, sp.Add.make_args(q), q))


NO = normal_ordering


def _commutator(A: sp.Expr, B: sp.Expr) -> Form:
    reader, left, right = Reader(A, B), sp.Add.make_args(A), sp.Add.make_args(B)
    if len(left) < len(right):
        return -_commutator(B, A)
    whole = reader.read(B)
    return _summed(reader, lambda term: reader.read(term).commutator(whole), left, A, B)


def NO_commutator(A: object, B: object) -> sp.Expr:
    """AB - BA in normal order. ``do_commutator`` is another name for it.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> b, bd = bl.ops()
    >>> bl.NO_commutator(bd*b, b)
    -b
    """
    return to_expr(_commutator(as_expr(A), as_expr(B)))


do_commutator = NO_commutator


def Hamiltonian_trace(H: object, A: object) -> sp.Expr:
    """tr([H, ρ] A) = ⟨[A, H]⟩.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> b, bd = bl.ops()
    >>> bl.Hamiltonian_trace(bd*b, b)
    <b>
    """
    H, A = as_expr(H, "The Hamiltonian H"), as_expr(A, "The observable A")
    return expectation_expr(_commutator(A, H), time_symbol(None, [H, A]))


def dissipator_trace(O: object, A: object, P: object = None) -> sp.Expr:
    """tr(D(O, P)[ρ] A) = ⟨P†AO - {P†O, A}/2⟩, where P defaults to O.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> b, bd = bl.ops()
    >>> bl.dissipator_trace(bd, bd*b)
    <Dagger(b)*b> + 1
    """
    A, channels = as_expr(A, "The observable A"), read_channels([[1, O, P]])
    time = time_symbol(None, [A, *channel_exprs(channels)])
    generator = generator_for(sp.S.Zero, channels, [A], time, True, None)
    return expectation_expr(generator.applied(generator.bases.read(A)), time)


def dagger(q: object) -> sp.Expr:
    """The adjoint, expanded but not reordered. (``sympy_unidyn.dagger`` also orders it.)

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> b, bd = bl.ops()
    >>> bl.dagger(2j*b*bd**2)
    -2.0*I*b**2*Dagger(b)
    """

    def adjoint(part: sp.Expr) -> sp.Expr:
        if not holds_operator(part):
            return sp.conjugate(part)
        if part.is_Add or part.is_Mul:
            return part.func(*map(adjoint, reversed(part.args)))
        return algebra.dagger(part)

    return adjoint(as_expr(q).expand())


def is_ladder(q: object) -> bool:
    """Whether ``q`` is a single boson creator or annihilator.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> b, bd = bl.ops()
    >>> bl.is_ladder(bd), bl.is_ladder(bd*b)
    (True, False)
    """
    return isinstance(q, BosonicAnnihilationOp | BosonicCreationOp)


def is_ladder_contained(q: object) -> bool:
    """Whether ``q`` holds a boson creator or annihilator outside an expectation value.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> bl.is_ladder_contained(1 + bl.ops()[0]), bl.is_ladder_contained(1)
    (True, False)
    """
    return any(map(is_ladder, site_operators([as_expr(q)])))


def _ladder_power(q: sp.Expr) -> tuple[BosonOperator, sp.Expr]:
    base, power = q.args if isinstance(q, sp.Pow) else (q, sp.S.One)
    if isinstance(q, OperatorFunction) and q.body.is_Pow and q.body.base.is_Symbol:
        base, power = q.argument, q.body.exp
    if not is_ladder(base):
        error = InvalidInput if isinstance(q, sp.Pow) else InvalidType
        raise error(
            f"Expected a ladder operator or a power of one, not {shown(q)}. Take its factors one by one."
        )
    return base, power


def _subscript(operator: BosonOperator) -> sp.Basic:
    index = operator.args[1]
    if len(index) != 1:
        return index or sp.Symbol("")
    return Label(str(index[0])) if isinstance(index[0], Str | sp.Integer) else index[0]


def get_ladder_attr(q: sp.Expr) -> tuple[sp.Basic, sp.Expr]:
    """The subscript and the exponent of a ladder operator or of its power.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> bl.get_ladder_attr(bl.ops("c")[1]**3)
    (c, 3)
    """
    operator, power = _ladder_power(q)
    return _subscript(operator), power


def separate_mul_by_sub(q: sp.Expr) -> list[sp.Expr]:
    """The factors of a product, grouped by mode in their order. The scalars, if any, are the first group.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> (b1, bd1), (b2, bd2) = bl.ops(1), bl.ops(2)
    >>> bl.separate_mul_by_sub(3*b1*bd2*bd1)
    [3, b[1]*Dagger(b[1]), Dagger(b[2])]
    """
    q = as_expr(q)
    if q.is_Add:
        raise InvalidType(
            f"separate_mul_by_sub takes a product, not the sum {shown(q)}. Take its terms one by one."
        )
    if not q.is_Mul:
        return [q]
    groups: dict[Site | None, list[sp.Expr]] = {}
    for factor in q.args:
        mode = _ladder_power(factor)[0].site if holds_operator(factor) else None
        groups.setdefault(mode, []).append(factor)
    return [sp.Mul(*factors) for factors in groups.values()]


def random_ladder(n_ladder: int, k: object = "") -> sp.Expr:
    """A product of ``n_ladder`` random ladder operators with the subscript ``k``, or with ones from that list.

    It draws from Python's ``random``, so ``random.seed`` repeats it.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> bl.random_ladder(1, 2) in bl.ops(2)
    True
    """
    if not isinstance(n_ladder, Integral) or n_ladder < 0:
        raise InvalidInput(f"n_ladder must be a non-negative integer, not {shown(n_ladder)}")
    check_size(int(n_ladder), "This random product")
    modes = [ops(sub) for sub in (k if isinstance(k, list) else [k])]
    if not modes:
        raise InvalidInput("k is an empty list. Give at least one subscript.")
    return sp.Mul(*(random.choice(random.choice(modes)) for _ in range(n_ladder)))


def to_sympy_physics(q: sp.Expr) -> sp.Expr:
    """``q``, expanded, with each ladder operator replaced by SymPy's ``BosonOp("b_{sub}")`` or its adjoint.

    >>> import sympy_unidyn.compat.pybolano as bl
    >>> b, bd = bl.ops(1)
    >>> bl.to_sympy_physics(bd*(1 + b))
    Dagger(b_{1}) + Dagger(b_{1})*b_{1}
    """
    q = as_expr(q).expand()
    replacements = {
        operator: BosonOp(f"{operator.site.name}_{{{_subscript(operator)}}}", operator.generator == "-")
        for operator in filter(is_ladder, site_operators([q]))
    }
    return q.xreplace(replacements)
