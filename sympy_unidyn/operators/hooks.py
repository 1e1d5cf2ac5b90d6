"""The sum or product at the top of a result, which answers ``coeff``, ``integrate`` and the like itself.

SymPy asks only the outermost node, so arithmetic and the calls that keep a result's brackets pass the hooks on. Other
calls give a plain ``Add`` or ``Mul``, and SymPy's own answers.
"""

from collections.abc import Callable
from itertools import product
from math import prod
from typing import SupportsIndex

import sympy as sp

from ..limits import check_size
from ..scalars.poles import holds_bound_condition
from .functions import OperatorIntegral


def _opened_terms(expr: sp.Expr, wanted: list[sp.Expr]) -> list[sp.Expr]:
    """The terms of ``expr``. One that holds a wanted factor has its brackets of operators multiplied out."""
    terms = []
    for term in sp.Add.make_args(expr):
        factors = sp.Mul.make_args(term)
        brackets = [factor for factor in factors if factor.is_Add and not factor.is_commutative]
        if not brackets or not term.has(*wanted):
            terms.append(term)
            continue
        choices = [_opened_terms(factor, wanted) if factor in brackets else [factor] for factor in factors]
        check_size(prod(map(len, choices)), "Opening these brackets")
        terms += [sp.Mul(*choice) for choice in product(*choices)]
    return terms


def _left_parts(terms: list[sp.Expr], x: sp.Expr) -> dict[tuple, sp.Expr]:
    """What stands left of the last x in the terms that hold it, added up by what stands right of it."""
    word, factors, parts = x.args_cnc()[1], set(sp.Mul.make_args(x)), {}  # type: list, set, dict[tuple, list]
    for term in terms:
        operators = term.args_cnc()[1] if factors.issubset(sp.Mul.make_args(term)) else []
        ends = [k + len(word) for k in range(len(operators)) if operators[k : k + len(word)] == word]
        if ends:
            parts.setdefault(tuple(operators[ends[-1] :]), []).append(sp.Expr.coeff(term, x))
    return {after: sp.Add(*lefts) for after, lefts in parts.items()}


def _passing_hooks_on(name: str) -> Callable[..., sp.Expr]:
    """SymPy's method of that name, with hooks on what it returns."""

    def method(self: "_Hooks", *args: object, **options: object) -> sp.Expr:
        return hooked(getattr(self._plain(), name)(*args, **options))

    return method


def _arithmetic(name: str) -> Callable[..., sp.Expr]:
    """SymPy's operator of that name. The operand keeps its class, by which it prints inside a product."""

    def operator(self: "_Hooks", *other: object) -> sp.Expr:
        return hooked(getattr(self.func, name)(self, *other))

    return operator


class _Hooks:
    """Listed before ``Add`` or ``Mul``. Whatever SymPy builds from an instance is of that plain class."""

    __slots__ = ()
    args: tuple
    func: type[sp.Add]
    is_commutative: bool

    def _plain(self) -> sp.Expr:
        return self.func._from_args(self.args, self.is_commutative)

    def __eq__(self, other: object) -> bool:
        return self is other or self._plain() == (other._plain() if isinstance(other, _Hooks) else other)

    __hash__ = sp.Basic.__hash__

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple:
        return self.func, self.args

    def _eval_Integral(self, *limits: object, **assumptions: object) -> sp.Expr:
        return OperatorIntegral(self._plain(), *limits, **assumptions)

    def _eval_simplify(self, **options: object) -> sp.Expr:
        plain = self._plain()
        binders = filter(holds_bound_condition, plain.atoms(sp.Sum, sp.Product))
        masks = {binder: sp.Dummy(commutative=binder.is_commutative) for binder in binders}
        if any(not binder.free_symbols <= plain.free_symbols for binder in masks):
            return self  # it depends on the variable of an integral, which a mask would hide
        simplified = sp.simplify(plain.xreplace(masks), **options)
        return hooked(simplified.xreplace({mask: binder for binder, mask in masks.items()}))

    subs, evalf, n, diff, doit = map(_passing_hooks_on, ("subs", "evalf", "n", "diff", "doit"))

    # Above that of any scalar or operator on the left, and below the 10.001 of a ``Poly`` or a matrix.
    _op_priority = 10.0001
    __add__, __radd__, __sub__, __rsub__ = map(_arithmetic, ("__add__", "__radd__", "__sub__", "__rsub__"))
    __mul__, __rmul__, __truediv__, __neg__ = map(
        _arithmetic, ("__mul__", "__rmul__", "__truediv__", "__neg__")
    )

    def coeff(self, x: sp.Expr, n: int = 1, right: bool = False, _first: bool = True) -> sp.Expr:
        """SymPy's answer, also from inside brackets, except where the terms that hold an operator x disagree.

        There SymPy gives 0 or the factors that they share, such as 1. Here the terms that end in x decide.
        """
        plain = self._plain()
        if not isinstance(x, sp.Expr) or x.is_commutative or x.is_Add:
            return plain.coeff(x, n, right, _first)
        word = x.args_cnc()[1]
        if not any(factor.is_Add for factor in word):
            terms = _opened_terms(plain, [factor.as_base_exp()[0] for factor in word])
            plain = plain if tuple(terms) == sp.Add.make_args(plain) else sp.Add(*terms)
        if right or n == 0:
            return plain.coeff(x, n, right, _first)
        parts = _left_parts(list(sp.Add.make_args(plain)), x**n)
        if () in parts:
            return parts[()]
        answer = plain.coeff(x, n)
        return answer if all(part == answer for part in parts.values()) else sp.S.Zero


class _HookedSum(_Hooks, sp.Add):
    __slots__ = ()

    # SymPy takes the class of what it builds, matches or compares from any of these.
    __class__ = func = property(lambda self: sp.Add)
    _from_args, make_args, fromiter = sp.Add._from_args, sp.Add.make_args, sp.Add.fromiter


class HookedAdd(_HookedSum):
    __slots__ = ()

    def _eval_factor(self, **hints: object) -> sp.Expr:
        """SymPy's factors, if they multiply back: it takes A² + 2AB + B² for a square."""
        if holds_bound_condition(self):  # on which SymPy recurses without end
            return sp.factor_terms(self._plain())
        try:
            factored = sp.factor(self._plain())
        except (sp.PolynomialError, RecursionError):  # the latter beside an integral of exp(ip²)
            return sp.factor_terms(self._plain())
        powers = any(x.base.is_Add and not x.is_commutative for x in factored.atoms(sp.Pow))
        return sp.factor_terms(self._plain()) if powers and sp.expand(factored - self) != 0 else factored


class HookedMul(_Hooks, sp.Mul):
    __slots__ = ()

    __class__ = func = property(lambda self: sp.Mul)
    _from_args, make_args, fromiter = sp.Mul._from_args, sp.Mul.make_args, sp.Mul.fromiter


# SymPy hashes and sorts by the name of the class.
_HookedSum.__name__, HookedAdd.__name__, HookedMul.__name__ = "Add", "Add", "Mul"


def _has_steps(scalar: sp.Expr) -> bool:
    """Whether SymPy's ``integrate`` would change a step of this scalar: see ``with_steps_kept``."""
    return any(step.args[1] != sp.S.Half for step in scalar.atoms(sp.Heaviside)) or holds_bound_condition(
        scalar
    )


def hooked(expr: sp.Expr) -> sp.Expr:
    """An equal expression. A sum or product gets the hooks if it holds operators, or the steps at the ends of sums."""
    if type(expr) not in (sp.Add, sp.Mul) or (expr.is_commutative and not _has_steps(expr)):
        return expr
    kind = HookedMul if expr.is_Mul else _HookedSum if expr.is_commutative else HookedAdd
    result = sp.Expr.__new__(kind, *expr.args)
    result.is_commutative = expr.is_commutative
    return result
