"""Sums that cancel but for the ends of their ranges."""

import sympy as sp

from ...scalars.exact import Coefficient, total
from ..form import Form
from ..words import Word
from .ranges import Limit, without_implied_indicators
from .summed import Summed, summed


def boundary_terms(form: Form) -> Form:
    """``form`` with each set of sums whose common part cancels replaced by what is left at the ends."""
    terms = {word: without_implied_indicators(value) for word, value in form.terms.items()}
    groups: dict[tuple, list[tuple[Word, Limit, Coefficient]]] = {}
    for word, value in terms.items():
        head = word[0][0] if word else None
        if isinstance(head, Summed) and len(head.limits) == 1 and not (limit := head.limits[0]).integral:
            ends = tuple(_without_whole_steps(end) for end in (limit.lower, limit.upper))
            groups.setdefault((head.body, limit.variable, ends), []).append((word, limit, value))
    parts = []
    for (body, _, _), members in groups.items():
        if len(members) > 1 and not total(value for _, _, value in members):
            common = members[0][1]
            for word, limit, value in members:
                del terms[word]
                # SymPy counts a range that runs backwards negatively, which makes this split exact.
                if limit.lower != common.lower:
                    parts.append(summed(body, [limit._replace(upper=common.lower - 1)]) * value)
                if limit.upper != common.upper:
                    parts.append(summed(body, [limit._replace(lower=common.upper + 1)]) * value)
    return Form.sum([Form(terms), *parts]).canonical() if parts else Form(terms)


def _without_whole_steps(end: sp.Expr) -> sp.Expr:
    number, rest = end.as_coeff_Add()
    return rest + number % 1 if number.is_Rational else end
