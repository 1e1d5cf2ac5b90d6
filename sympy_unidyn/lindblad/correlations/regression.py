"""The equations in τ of ⟨C(0) A(τ) B(0)⟩.

C and B act on frozen copies, so these are moment equations like any others. If the equations of A close without a
cumulant expansion, they are exact. Otherwise the frozen generators count towards the order.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import sympy as sp

from ...errors import InvalidInput, shown
from ...kernel.form import Form
from ...kernel.words import Word, is_odd
from ...operators.arguments import as_expr
from ...scalars.conversion import replace_symbols
from ..equations.cumulants import MomentSum, runs_of
from ..equations.frozen import LEFT, RIGHT, frozen, parted, side_of
from ..equations.hierarchy import Hierarchy
from ..expectation import Expectation
from ..solving.problem import Problem

Product = tuple[int, ...]  # of moments that hold both times


def _evolving(word: Word) -> Word:
    return tuple(factor for factor in word if not side_of(factor[0]))


def _closes_exactly(problem: Problem, form: Form) -> bool:
    closure = problem.hierarchy.closure
    keeps, found, waiting = closure.expansion().keeps, set(form.terms), list(form.terms)
    while waiting:
        if problem.is_absent(word := waiting.pop()):
            continue
        if not keeps(runs_of(_evolving(word))):
            return False
        new = closure.model.applied(Form({word: 1})).terms.keys() - found
        found |= new
        waiting += new
    return True


def operator_of(value: object, role: str) -> sp.Expr:
    operator = as_expr(value, role)
    if any(isinstance(part, Expectation) for part in operator.atoms(sp.Function)):
        raise InvalidInput(f"{role} must be an operator, and {shown(operator)} holds an expectation value")
    return operator


class Regression:
    """``problem`` has the equations, and ``output`` is the correlation in their moments.

    Where B or C holds the time, ``earlier`` stands for it. ``equal_time[n]`` is the operator that moment n is at τ = 0.
    """

    def __init__(self, problem: Problem, A: object, B: object, left: object) -> None:
        closure, self.earlier = problem.hierarchy.closure, sp.Dummy("t", real=True)
        outer = (operator_of(1 if left is None else left, "left"), operator_of(B, "B"))
        first, last = (replace_symbols(problem.with_drives(x), {problem.time: self.earlier}) for x in outer)

        def product(C: Form, A: Form, B: Form) -> Form:
            for form in (C, A, B):
                if form.composites or not form.plain:
                    raise InvalidInput("A correlation needs polynomials in operators on numbered sites")
            terms = (frozen(C, LEFT) * A * frozen(B, RIGHT)).terms
            # Parity superselection: an odd product has no mean.
            return Form({word: value for word, value in terms.items() if not is_odd(word)})

        for operator in first, operator_of(A, "A"), last:
            problem.require_sites(operator)
        form = closure.model.combined([first, operator_of(A, "A"), last], product)
        if closure.order is not None and _closes_exactly(problem, form):
            closure = closure._replace(order=None, max_equations=10**9)
        hierarchy = Hierarchy(closure._replace(is_absent=problem.is_absent), [form], with_adjoints=False)
        self.problem = Problem(hierarchy, problem.parameters, None)
        self.output = self.problem.valued(hierarchy.moments_of(form))
        self._parts = {
            number: (0, [Form({})] * 3)
            if problem.is_absent(word := hierarchy.words[number])
            else parted(word)
            for number in hierarchy.changes
        }
        self.equal_time = {n: C * A * B * sign for n, (sign, (C, A, B)) in self._parts.items()}

    @cached_property
    def apart(self) -> dict[int, tuple[Form, Form]]:
        """For each moment that holds both times, the two operators into whose moments it parts as τ grows."""
        return {
            number: (Form({}), Form({})) if is_odd(*A.terms) else (A, C * B * sign)
            for number, (sign, (C, A, B)) in self._parts.items()
            if not A.is_scalar and not (C.is_scalar and B.is_scalar)
        }

    @property
    def stationary_forms(self) -> list[Form]:
        return [*self.equal_time.values(), *chain(*self.apart.values())]

    def split(self, terms: Iterator[tuple[tuple[int, ...], object]]) -> dict[Product, MomentSum]:
        """Terms by their product of two-time moments. The other moments are constant in a steady state."""
        parts: dict[Product, MomentSum] = {}
        for key, value in terms:
            if product := tuple(sorted(n for n in key if n in self.apart)):
                constants, part = (
                    tuple(sorted(n for n in key if n not in self.apart)),
                    parts.setdefault(product, {}),
                )
                part[constants] = part.get(constants, 0) + value
        return parts

    @cached_property
    def linear(self) -> dict[Product, dict[Product, MomentSum]]:
        """Linear equations for how far each product of two-time moments is from its final value, in a steady state.

        They close, since the frozen generators in a product are always those of C and B.
        """
        rows: dict[Product, dict[Product, MomentSum]] = {}
        waiting = list(self.split(iter(self.output.items())))
        while waiting:
            if (product := waiting.pop()) not in rows:
                rows[product] = self.split(
                    (product[:k] + key + product[k + 1 :], value)
                    for k, number in enumerate(product)
                    for key, value in self.problem.changes[number].items()
                )
                waiting += rows[product]
        return rows
