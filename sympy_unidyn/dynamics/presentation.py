"""Normal forms as results for people to read: one term a word, with a short coefficient."""

from collections.abc import Mapping

import sympy as sp

from ..algebra.writing import to_expr, word_expr
from ..kernel.bodies import Z
from ..kernel.form import Form
from ..kernel.scalars import Atom, Coefficient, Kind, raised, terms_of
from ..operators.functions import OperatorFunction, operator_function
from ..operators.reading import holds_operator
from ..progress import tracked
from .arithmetic import atoms_of, size
from .compact import compact, factors_of, rounded, shared_factor
from .trigonometry import contracted, shortened, unit_roots_expanded, wave_of, with_paired_phases


def polished(value: Coefficient) -> Coefficient:
    """The shortest of the equal coefficients that a few identities give."""
    if size(value) < 2:
        return value
    value = shortened(with_paired_phases(value))
    atoms = atoms_of(value)
    if any(atom.kind is Kind.EXPONENTIAL and atom.period is not None for atom in atoms):
        value = min(value, unit_roots_expanded(value), key=size)
    return min(value, contracted(value, set(filter(wave_of, atoms))), key=size)


def _polished_form(form: Form) -> Form:
    form = form if form.plain else form.tidy()
    return Form({word: polished(value) for word, value in tracked(form.terms.items(), "Simplifying")})


def _written(form: Form) -> sp.Expr:
    if not form.plain and any(composite.binds for composite in form.composites):
        return to_expr(form)
    simple, terms = {}, []
    for word, value in form.terms.items():
        if size(value) == 1 and all(atom.kind is Kind.PLAIN for atom in atoms_of(value)):
            simple[word] = value
        else:
            operators, sign = word_expr(word)
            terms.append(sp.Mul(*factors_of(value * sign), operators))
    return sp.Add(to_expr(Form(simple), tidy=False), *terms)


def _factored_out(form: Form) -> tuple[Coefficient, Form]:
    """The single term that all coefficients share, and the rest."""
    shared = shared_factor([pair for value in form.terms.values() for pair in terms_of(value).items()])
    return shared, form * raised(shared, -1)


def presented(form: Form, left: sp.Expr = sp.S.One, right: sp.Expr = sp.S.One) -> sp.Expr:
    """``left * form * right``."""
    form = _polished_form(form)
    if not form.terms or (left == 1 and right == 1):
        return _written(form)
    shared, rest = _factored_out(form)
    return sp.Mul(*factors_of(shared), left, _written(rest), right)


def function_of(body: sp.Expr, scale: Coefficient, argument: Form) -> sp.Expr:
    """f(scale * argument), where ``body`` is f(Z)."""
    argument = _polished_form(argument)
    if argument.is_scalar:
        return body.subs(Z, compact(scale * argument.constant))
    shared, rest = _factored_out(argument)
    return operator_function(body.subs(Z, compact(scale * shared) * Z), _written(rest))


def operator_expr(expr: sp.Expr, operators: Mapping[Atom, Form]) -> sp.Expr:
    """Put commuting operators in for their indeterminates."""
    images = {atom.base: _written(form) for atom, form in operators.items() if expr.has(atom.base)}

    def replaced(part: sp.Expr) -> sp.Expr:
        if part in images or not part.has(*images):
            return images.get(part, part)
        if part.is_Pow and not (part.exp.is_Integer and part.exp > 0):
            return operator_function(Z**part.exp, replaced(part.base))
        if isinstance(part, sp.Function):
            (symbol,) = part.free_symbols & images.keys()
            return operator_function(part.xreplace({symbol: Z}), images[symbol])
        return part.func(*map(replaced, part.args))

    return replaced(expr) if images else expr


def with_operators(body: sp.Expr, argument: Coefficient, operators: Mapping[Atom, Form]) -> sp.Expr:
    """f(argument), where the argument is a polynomial in the indeterminates of commuting operators."""
    return operator_function(body, operator_expr(compact(argument), operators))


def with_floats(expr: sp.Expr, digits: int) -> sp.Expr:
    """An operator expression with the numbers in its scalars as Floats."""
    if not holds_operator(expr):
        return rounded(expr, digits)
    if isinstance(expr, OperatorFunction):
        return operator_function(rounded(expr.body, digits), with_floats(expr.argument, digits))
    if expr.is_Mul:
        scalars, operators = expr.args_cnc()
        return sp.Mul(
            rounded(sp.Mul(*scalars), digits), *(with_floats(factor, digits) for factor in operators)
        )
    if expr.is_Pow:
        return with_floats(expr.base, digits) ** expr.exp
    return sp.Add(*(with_floats(term, digits) for term in expr.args)) if expr.is_Add else expr
