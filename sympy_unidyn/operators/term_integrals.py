"""Integrals of operators over a parameter, word by word. SymPy's own rules would let the factors commute."""

import sympy as sp

from ..scalars.integrals import with_quadrature, with_steps_kept
from ..scalars.poles import may_diverge_apart
from ..scalars.univariate_functions import Z
from .function_series import as_one_operator
from .functions import OperatorFunction, OperatorIntegral, operator_function, shielded
from .polynomial_reader import PolynomialReader


def _of_waves(integrand: sp.Expr, limits: sp.Tuple, real_z: bool) -> sp.Expr | None:
    """The integral of a sum of terms c exp(ut), or None for other terms.

    Over a length T with midpoint m it is c T exp(um) sinc(iuT/2), which has no pole at u = 0. Up to infinity it is
    -c exp(u lower)/u, if Re u < 0 for every value of Z.
    """
    (t, lower, upper), waves = limits, (sp.cos, sp.sin, sp.cosh, sp.sinh)
    integrand = integrand.replace(lambda x: isinstance(x, waves) and x.has(t), lambda x: x.rewrite(sp.exp))
    length, terms = upper - lower, []
    for term in sp.Add.make_args(sp.expand(integrand)):
        constant, wave = term.as_independent(t, as_Add=False)
        rate = sp.expand(sp.powsimp(wave.diff(t) / wave))
        if rate.has(t):
            return None
        constant *= wave.subs(t, 0)
        if not (lower.is_infinite or upper.is_infinite):
            angle = sp.factor_terms(sp.expand(sp.I * rate)) * length / 2
            terms.append(constant * length * sp.exp(rate * (upper + lower) / 2) * sp.sinc(angle))
        elif upper is sp.oo and not lower.is_infinite and _decays(rate, real_z):
            terms.append(constant * sp.exp(rate * lower) / -rate)
        else:
            return None
    return sp.Add(*terms)


def _decays(rate: sp.Expr, real_z: bool) -> bool:
    return bool(sp.re(rate.subs(Z, sp.Dummy(real=True)) if real_z else rate).is_negative)


def _of_moving_word(scalar: sp.Expr, word: sp.Expr, limits: sp.Tuple) -> sp.Expr | None:
    """Functions of one operator X that stand together are a scalar function of X."""
    t, factors = limits[0], sp.Mul.make_args(word)
    moving = [place for place, factor in enumerate(factors) if t in factor.free_symbols]
    body, arguments = scalar, set()
    for factor in factors[moving[0] : moving[-1] + 1]:
        if not isinstance(factor, OperatorFunction) or not (shape := as_one_operator(factor.argument, t)):
            return None
        body *= factor.body.subs(Z, shape[0])
        arguments.add(shape[1])
    argument, *others = arguments
    forms = PolynomialReader.try_read(argument)
    hermitian = bool(forms and (forms[0] - forms[0].adjoint()).is_zero())
    if others or (value := _of_waves(body, limits, hermitian)) is None:
        return None
    return sp.Mul(*factors[: moving[0]], operator_function(value, argument), *factors[moving[-1] + 1 :])


def _of_scalar(scalar: sp.Expr, limits: sp.Tuple) -> sp.Expr:
    integral = sp.Expr.__new__(sp.Integral, scalar, limits)  # see holds_bound_condition
    integral.is_commutative = True
    integral = with_quadrature(integral)
    return with_quadrature(with_steps_kept(integral, lambda masked: masked.doit()))


def integrated(expr: sp.Expr, limits: sp.Tuple) -> sp.Expr:
    """The integral over ``limits``. What has no closed form stays an ``Integral``.

    The limits are (t, lower, upper), or (t,) for an antiderivative if only the scalars hold t.
    """
    t, scalars = limits[0], {}  # type: sp.Symbol, dict[sp.Expr, list[sp.Expr]]
    for term in sp.Add.make_args(sp.expand_mul(expr)):
        commuting, operators = term.args_cnc()
        scalars.setdefault(sp.Mul(*operators), []).append(sp.Mul(*commuting))
    words = {word: sp.Add(*parts) for word, parts in scalars.items()}
    moving = {word: _of_moving_word(x, word, limits) for word, x in words.items() if t in word.free_symbols}
    open_words = [word for word, value in moving.items() if value is None]
    if open_words and any(may_diverge_apart(x, [limits]) for x in words.values()):
        return shielded(OperatorIntegral.of(expr, limits))  # as in (exp(tA) - 1)/t, the terms may diverge
    terms = [value for value in moving.values() if value is not None]
    terms += [shielded(OperatorIntegral.of(words[word] * word, limits)) for word in open_words]
    terms += [_of_scalar(x, limits) * word for word, x in words.items() if word not in moving]
    return sp.Add(*terms)
