"""Normal forms as results for people to read: one term a word, with a short coefficient."""

from collections.abc import Mapping

import sympy as sp

from ..allowance import Unsolved
from ..expressions.writing import to_expr, word_expr
from ..families.family import CARTESIAN
from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.sums.summed import Summed
from ..operators.functions import OperatorFunction, operator_function
from ..operators.generators import factor_exprs
from ..operators.polynomial_reader import holds_operator
from ..progress import tracked
from ..scalars.arithmetic import atoms_of, by_power, size
from ..scalars.conversion import rational, scalar_symbols, to_sympy
from ..scalars.exact import HALF, IMAGINARY_ATOM, Atom, Coefficient, Kind, raised, terms_of
from ..scalars.short_forms import compact, factors_of, rounded, shared_factor
from ..scalars.univariate_functions import Z
from ..spectral.waves import (
    contracted,
    is_phase,
    shortened,
    unit_roots_expanded,
    wave_of,
    with_fractions_added,
    with_paired_phases,
    with_phases,
    without_phases,
)
from .dependence import is_zero

_SYMMETRIZED_TERMS = 2000


def polished(value: Coefficient) -> Coefficient:
    """The shortest of the equal coefficients that a few identities give."""
    if size(value) < 2:
        return value
    if sum(1 for atom in atoms_of(value) if wave_of(atom) or is_phase(atom)) > 1 and is_zero(value):
        return 0
    value = with_phases(with_fractions_added(shortened(with_paired_phases(value))))
    atoms = atoms_of(value)
    if any(atom.kind is Kind.EXPONENTIAL and atom.period is not None for atom in atoms):
        value = min(value, unit_roots_expanded(value), key=size)
    return min(value, contracted(value, frozenset(filter(wave_of, atoms))), key=size)


def _polished_form(form: Form) -> Form:
    form = form if form.plain else form.canonical()
    return Form({word: polished(value) for word, value in tracked(form.terms.items(), "Simplifying")})


def _with_projectors(form: Form) -> Form:
    """Bring back the first level's projector, which the normal form leaves out. The result is only for writing."""
    sites = [site for site in form.sites if site.family.kind == "transition"] if form.plain else []
    terms = dict(form.terms)
    for site in sorted(sites, key=lambda site: site.key):
        for word in [word for word in terms if all(other is not site for other, _ in word)]:
            levels = [
                tuple(sorted((*word, (site, (j, j))), key=lambda factor: factor[0].key))
                for j in range(site.family.dimension or 0)
            ]
            values = [polished(terms[word] + terms.get(level, 0)) for level in levels]
            before = size(terms[word]) + sum(size(terms.get(level, 0)) for level in levels)
            if sum(map(size, values)) <= before + (size(terms[word]) > 1 and any(w in terms for w in levels)):
                del terms[word]
                terms.update(zip(levels, values, strict=True))
        terms = {word: value for word, value in terms.items() if value}
    return Form(terms)


def _hermitian(form: Form) -> sp.Expr | None:
    """The form with real coefficients, in Hermitian products such as IxIz + IzIx, if it has that shape."""
    complex_atoms = [a for a in atoms_of(*form.terms.values()) if a is IMAGINARY_ATOM or a.exponent.has(sp.I)]
    if not complex_atoms or not form.plain or form.size > _SYMMETRIZED_TERMS:
        return None
    if any(
        site.family.basis != CARTESIAN and not getattr(site.family, "hermitian", site.family.kind == "pauli")
        for site in form.sites
    ):
        return None
    rest, terms = Form({word: without_phases(value) for word, value in form.terms.items()}), []
    while rest.terms:
        word = max(rest.terms, key=lambda w: sum(n for site, x in w for _, n in site.family.powers(x)))
        parts = by_power(rest.terms[word], IMAGINARY_ATOM)
        adjoint = Form({word: 1}).adjoint()
        if not is_zero(parts.get(1, 0)) or adjoint.terms.get(word) != 1:
            return None
        rest = rest - (adjoint + Form({word: 1})) * (parts.get(0, 0) * HALF)
        rest = Form({other: value for other, value in rest.terms.items() if other != word})
        value, operators = polished(parts.get(0, 0)), word_expr(word)[0]
        if adjoint.terms != {word: 1}:
            mirrored = sp.Mul(*(x for factor in word for x in reversed(factor_exprs(factor))))
            value, operators = value * HALF, operators + mirrored
        terms.append(sp.Mul(*factors_of(value), operators))
    return sp.Add(*terms)


def _written(form: Form) -> sp.Expr:
    if not all(isinstance(composite, Applied | Summed) for composite in form.composites):
        return to_expr(form)
    simple, terms = {}, []
    for word, value in _with_projectors(form).terms.items():
        if size(value) == 1 and all(atom.kind is Kind.PLAIN for atom in atoms_of(value)):
            simple[word] = value
        else:
            operators, sign = word_expr(word)
            terms.append(sp.Mul(*factors_of(value * sign), operators))
    return sp.Add(to_expr(Form(simple), canonical=False), *terms)


def _factored_out(form: Form) -> tuple[Coefficient, Form]:
    """The single term that all coefficients share, and the rest."""
    shared = shared_factor([pair for value in form.terms.values() for pair in terms_of(value).items()])
    return shared, form * raised(shared, -1)


def presented(form: Form, left: sp.Expr = sp.S.One, right: sp.Expr = sp.S.One) -> sp.Expr:
    """``left * form * right``."""
    form = _polished_form(form)
    if not form.terms or (left == 1 and right == 1):
        return _hermitian(form) or _written(form)
    shared, rest = _factored_out(form)
    return sp.Mul(*factors_of(shared), left, _written(rest), right)


def function_of(body: sp.Expr, scale: Coefficient, argument: Form) -> sp.Expr:
    """f(scale * argument), where ``body`` is f(Z)."""
    argument = _polished_form(argument)
    if argument.is_scalar:
        return body.subs(Z, compact(scale * argument.constant))
    # A time such as pi/(2 J) may cancel against the frequencies.
    if any(power < 0 for monomial in terms_of(scale) for _, power in monomial) or not scalar_symbols(scale):
        scale, argument = 1, _polished_form(argument * scale)
    shared, rest = _factored_out(argument)
    return _applied(body.subs(Z, compact(scale * shared) * Z), _written(rest))


def _applied(body: sp.Expr, argument: sp.Expr) -> sp.Expr:
    scalar, body = body.as_independent(Z, as_Add=False)
    # Written as a user would write it, cos(J*t*Iz) can cancel against the user's own.
    if body.is_Function and len(body.args) == 1:
        slope, rest = body.args[0].as_independent(Z, as_Add=False)
        if rest == Z:
            body, argument = body.func(Z), sp.Mul(*sp.Mul.make_args(slope), argument)
    return scalar * operator_function(body, argument)


def operator_expr(expr: sp.Expr, operators: Mapping[Atom, Form]) -> sp.Expr:
    """Put commuting operators in for their indeterminates."""
    images = {atom.base: _written(form) for atom, form in operators.items() if expr.has(atom.base)}

    def replaced(part: sp.Expr) -> sp.Expr:
        if part in images or not part.has(*images):
            return images.get(part, part)
        if part.is_Pow and not (part.exp.is_Integer and part.exp > 0):
            return operator_function(Z**part.exp, replaced(part.base))
        if isinstance(part, sp.Function):
            symbol, *others = part.free_symbols & images.keys()
            if others:  # a function has only one operator for its argument
                raise Unsolved
            return operator_function(part.xreplace({symbol: Z}), images[symbol])
        return part.func(*map(replaced, part.args))

    return replaced(expr) if images else expr


def with_operators(body: sp.Expr, argument: Coefficient, operators: Mapping[Atom, Form]) -> sp.Expr:
    """f(argument), where the argument is a polynomial in the indeterminates of commuting operators."""
    numbers = [abs(x) for m, x in terms_of(argument).items() if any(atom in operators for atom, _ in m)]
    # Decimals that were cleared of their denominators go back where they came from.
    if numbers and (scale := min(numbers)) > 16:
        positive = sp.Dummy(positive=True)
        body = body.subs(Z, rational(scale) * positive).subs(positive, Z)
        expr = to_sympy(argument * raised(scale, -1))
    else:
        expr = compact(argument)
    return _applied(body, operator_expr(expr, operators))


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
    if not expr.is_Add:
        return expr
    scalar = rounded(sp.Add(*(term for term in expr.args if not holds_operator(term))), digits)
    # Multiplied out, 1e17*(1 - cos(1e-9*t)) would be two terms that cancel beyond a double's precision.
    if scalar.is_Add and (scale := max(abs(term.as_coeff_Mul()[0]) for term in scalar.args)) > 1e4:
        scalar = sp.Mul(scale, sp.Add(*(term / scale for term in scalar.args)), evaluate=False)
    return sp.Add(scalar, *(with_floats(term, digits) for term in expr.args if holds_operator(term)))
