"""Sums that cancel but for the ends of their ranges."""

import sympy as sp

from ...scalars.exact import Coefficient, total
from ..form import Form
from ..words import Word
from .ranges import Limit, may_name_a_site, without_implied_indicators
from .reindexing import site_entries
from .summed import Summed, summed


def boundary_terms(form: Form) -> Form:
    """``form`` with the sums cancelled that differ only at their ends, or in counting the sites from 0 or from 1."""
    result = _cancelled(form)
    if any(_counted_from_zero(word) for word in form.terms):
        merged = _cancelled(Form.sum(_over_sites(word) * x for word, x in form.terms.items()).canonical())
        result = merged if len(merged.composites) < len(result.composites) else result
    # Left bare, the end m of a range would later pass for one of the sites 1…N.
    ends = {s for head in form.composites if isinstance(head, Summed) for x in head.limits for s in x.symbols}
    bare = {e for site in result.sites - form.sites for e in site.index if e in ends and may_name_a_site(e)}
    return Form({word: without_implied_indicators(x) for word, x in form.terms.items()}) if bare else result


def _counted_from_zero(word: Word) -> list[Limit]:
    head = word[0][0] if word else None
    limits = head.limits if isinstance(head, Summed) else ()
    return [
        limit
        for limit in limits
        if limit._replace(lower=limit.lower + 1, upper=limit.upper + 1).is_one_to_n
        and site_entries(word, limit.variable) == {limit.variable + 1}
    ]


def _over_sites(word: Word) -> Form:
    if not (shifted := _counted_from_zero(word)):
        return Form({word: 1})
    mapping = {limit.variable: limit.variable - 1 for limit in shifted}
    limits = [
        x._replace(lower=x.lower + 1, upper=x.upper + 1)
        if x in shifted
        else x.substituted(mapping)._replace(variable=x.variable)
        for x in word[0][0].limits
    ]
    return summed(word[0][0].body.substituted(mapping), limits)


def _cancelled(form: Form) -> Form:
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
