"""Exponentials of sums over independent subsystems: ⟨exp(Σ x_i) exp(Σ y_i) …⟩ = Π ⟨exp(x_i) exp(y_i) …⟩."""

from collections.abc import Callable

import sympy as sp

from ..kernel.form import Form
from ..kernel.functions.applied import Applied, applied
from ..kernel.sites import overlap
from ..kernel.sums.ranges import Limit, standard_variables
from ..kernel.sums.summed import Summed
from ..kernel.words import Word, is_odd, word_sites
from ..scalars.conversion import to_scalar, to_sympy
from ..scalars.exact import Coefficient
from ..scalars.univariate_functions import EXP
from ..spectral.tidying import tidied
from .kept_powers import kept_power
from .word_factors import ordered_product


def product_over(value: sp.Expr, limit: Limit) -> sp.Expr:
    """Π value over the range, with what does not vary as a power, and exponentials as that of a sum."""
    factors = sp.Mul.make_args(tidied(value))
    exponent = tidied(sp.Add(*(factor.exp for factor in factors if isinstance(factor, sp.exp))))
    rest = sp.Mul(*(factor for factor in factors if not isinstance(factor, sp.exp)))
    (name,) = standard_variables([limit], (value.free_symbols | limit.symbols) - {limit.variable})
    exponent, rest = (part.xreplace({limit.variable: name}) for part in (exponent, rest))
    ends = (name, limit.lower, limit.upper)
    scale, varying = exponent.as_independent(name, as_Add=False)
    summed = scale * sp.Sum(varying, ends) if exponent.has(name) else exponent * limit.length
    return sp.exp(summed) * (sp.Product(rest, ends) if rest.has(name) else kept_power(rest, limit.length))


def typical_term(form: Form, index: sp.Dummy, limits: set[Limit]) -> Form | None:
    """x_i, if the form is Σ x_i with an even x_i. ``limits`` collects the ranges."""
    terms = []
    for word, value in form.terms.items():
        inner = word[0][0] if len(word) == 1 else None
        if not isinstance(inner, Summed) or len(inner.limits) > 1 or inner.limits[0].integral:
            return None
        (limit,) = inner.limits
        limits.add(limit._replace(variable=index))
        terms.append(inner.body.substituted({limit.variable: index}) * value)
    term = Form.sum(terms)
    return None if any(map(is_odd, term.terms)) else term


def bath_average(word: Word, value_of: Callable[[Form], Coefficient]) -> Coefficient | None:
    """The value of a word made of such exponentials and of operators on other subsystems; else None."""
    index, limits = sp.Dummy("i", integer=True), set()  # type: sp.Dummy, set[Limit]
    terms = [
        typical_term(head.argument, index, limits) if isinstance(head, Applied) and head.body == EXP else None
        for head, _ in word
    ]
    bath = [term for term in terms if term is not None]
    rest = tuple(factor for factor, term in zip(word, terms, strict=True) if term is None)
    sites = frozenset().union(*(term.sites for term in bath))
    # Each value of the index must have subsystems of its own.
    separate = len({site.species for site in sites}) == len(sites) and all(
        any(isinstance(entry, sp.Expr) and not (entry - index).has(index) for entry in site.index)
        for site in sites
    )
    if len(limits) != 1 or not separate or any(overlap(u, v) for u in sites for v in word_sites(rest)):
        return None
    each = value_of(ordered_product(applied(EXP, term) for term in bath))
    return to_scalar(product_over(to_sympy(each), limits.pop())) * value_of(Form.of_products([(rest, 1)]))
