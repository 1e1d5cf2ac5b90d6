"""Changes of bound index that bring equal sums to one shape. Each gives a new body and limits, or None."""

from collections.abc import Iterator
from itertools import combinations, product

import sympy as sp

from ...scalars.conversion import atom_symbols
from ...scalars.exact import Monomial, from_terms
from ..deltas import delta_argument, deltas_of
from ..form import Form
from ..words import Word, word_sites
from .ranges import Limit, indicator, is_whole, margins_of, within

Limits = tuple[Limit, ...]
Changed = tuple[Form, list[Limit]] | None

_ORIGINS = 64  # choices of origin and direction up to which all are tried


def single_term(word: Word, monomial: Monomial) -> Form:
    return Form({word: from_terms({monomial: 1})})


def site_entries(word: Word, variable: sp.Symbol) -> set[sp.Expr]:
    sites = (site for site in word_sites(word) if variable in site.symbols)
    return {e for site in sites for e in site.index if isinstance(e, sp.Expr) and e.has(variable)}


def _entries(word: Word, variable: sp.Symbol) -> list[sp.Expr]:
    """The operators' indices that hold a bound index."""
    hidden = any(local is None and variable in head.bound for head, local in word)
    return [] if hidden else sorted(site_entries(word, variable), key=sp.default_sort_key)


def _with(limits: Limits, old: Limit, new: Limit, mapping: dict) -> list[Limit]:
    return [new if other is old else other.substituted(mapping) for other in limits]


def _shapes_no_range(limit: Limit, limits: Limits) -> bool:
    return not any(limit.variable in other.symbols for other in limits)


def is_over_sites(word: Word, limit: Limit) -> bool:
    """Whether this is a sum over the sites 1…N, beside which a free index is taken to be one of them."""
    return limit.is_one_to_n and site_entries(word, limit.variable) == {limit.variable}


def _moved(term: Form, limits: Limits, old: Limit, new: Limit, image: sp.Expr) -> Changed:
    """The sum over the range ``new``, with ``image`` for the index.

    A sum that was not given over the sites 1…N must not come under their convention, so it is left over 0…N - 1.
    """
    index, (word,) = old.variable, term.terms
    entries = {sp.expand(entry.xreplace({index: image})) for entry in site_entries(word, index)}
    if new.is_one_to_n and entries == {index}:
        new, image = new._replace(lower=sp.S.Zero, upper=new.upper - 1), image.xreplace({index: index + 1})
    if new == old and image == index:
        return None
    mapping = {index: image}
    return term.substituted(mapping), _with(limits, old, new._replace(counting=True), mapping)


def _shifted(word: Word, monomial: Monomial, limits: Limits) -> Changed:
    """Shift an index so that its lowest offset in the operators is 0."""
    for limit in limits:
        differences = [entry - limit.variable for entry in _entries(word, limit.variable)]
        if offset := min((offset for offset in differences if offset.is_Integer), default=0):
            moved = limit._replace(lower=limit.lower + offset, upper=limit.upper + offset)
            if changed := _moved(single_term(word, monomial), limits, limit, moved, limit.variable - offset):
                return changed
    return None


def _reflected(word: Word, monomial: Monomial, limits: Limits) -> Changed:
    """Turn round an index that runs backwards in every operator, as in N + 1 - i."""
    variables = {limit.variable for limit in limits}
    for limit in limits:
        centres = [entry + limit.variable for entry in _entries(word, limit.variable)]
        if centres and all(variables.isdisjoint(centre.free_symbols) for centre in centres):
            centre = centres[0]
            if limit.integral or is_whole(centre):
                moved = limit._replace(lower=centre - limit.upper, upper=centre - limit.lower)
                return _moved(single_term(word, monomial), limits, limit, moved, centre - limit.variable)
    return None


def _is_index(value: sp.Expr, indices: set[sp.Symbol]) -> bool:
    return value.free_symbols <= indices and is_whole(value)


def _tightened(word: Word, monomial: Monomial, limits: Limits) -> Changed:
    """Move an indicator that cuts off the end of a range into the limits.

    The shorter range would run backwards in a small system, so it gets the indicator that it is not empty.
    """
    variables = {limit.variable for limit in limits}
    indices = set().union(*(site.symbols for site in word_sites(word)), *(x.symbols for x in limits))
    for limit, (pair, margin) in product(
        limits, sorted(margins_of(monomial).items(), key=lambda step: str(step[1]))
    ):
        for sign, side in ((1, "lower"), (-1, "upper")):
            old, new = getattr(limit, side), limit.variable - sign * margin
            if limit.integral or new.has(limit.variable):
                continue
            if old.is_infinite:
                cuts = variables.isdisjoint(new.free_symbols) and limit.variable.is_integer
                # A threshold is no index, so nothing says that it is an integer.
                new = (sp.ceiling if sign == 1 else sp.floor)(new) if not _is_index(new, indices) else new
            else:
                cuts = (new - old).is_Integer and sign * (new - old) > 0
            if cuts:
                shorter = limit._replace(**{side: new})
                filled = 1 if shorter.infinite else indicator(shorter.length - 1)
                if not filled:
                    return Form({}), []
                return _moved(
                    single_term(word, monomial - {pair}) * filled, limits, limit, shorter, limit.variable
                )
    return None


def _exchanged(word: Word, monomial: Monomial, limits: Limits) -> Changed:
    """Write a triangle as j = 1 … i - 1 inside i = 1 … N, whichever way it was given."""
    for inner, outer in combinations(limits, 2):
        others = tuple(limit for limit in limits if limit is not inner and limit is not outer)
        alone = _shapes_no_range(inner, others) and _shapes_no_range(outer, others)
        if not alone or inner.integral or outer.integral or outer.lower.is_infinite:
            continue
        if any(limit.variable in (inner.symbols | outer.symbols) for limit in others):
            continue
        gap, slack = inner.lower - outer.variable, inner.upper - outer.upper
        if gap.is_Integer and slack.is_Integer and gap - slack in (0, 1):
            new_inner = outer._replace(upper=inner.variable - gap)
            new_outer = inner._replace(lower=outer.lower + gap)
            return single_term(word, monomial), [new_inner, new_outer, *others]
        # The row i = 1 is empty, and it is added unless the term has a pole there.
        if inner.upper == outer.variable - 1 and outer.lower - inner.lower == 1:
            alone_in = [atom for atom, _ in monomial if inner.variable not in atom_symbols(atom)]
            if all(isinstance(a.base, sp.Indexed) or outer.variable not in atom_symbols(a) for a in alone_in):
                longer = outer._replace(lower=inner.lower)
                return single_term(word, monomial), _with(limits, outer, longer, {})
    return None


def _remainders(expr: sp.Expr, limit: Limit) -> Iterator[tuple[sp.Mod, sp.Expr]]:
    """Each Mod(i + c, N) with its c, if the index i runs once round a ring of N sites."""
    for remainder in sorted(expr.atoms(sp.Mod), key=sp.default_sort_key):
        offset = remainder.args[0] - limit.variable
        ring = not limit.integral and remainder.args[1] == limit.length
        if ring and not offset.has(limit.variable) and is_whole(offset):
            yield remainder, offset


def _around(value: sp.Expr, limit: Limit) -> sp.Expr:
    """The site of the ring that ``value`` lands on."""
    return limit.lower + sp.Mod(value - limit.lower, limit.length)


def _unwrapped(word: Word, monomial: Monomial, limits: Limits) -> Changed:
    """Mod(i, N) is i where the range keeps i between 0 and N - 1."""
    for limit in limits:
        parts = sp.Tuple(
            *_entries(word, limit.variable), *(a.base for a, _ in monomial if a.base.has(sp.Mod))
        )
        if parts.has(sp.Sum, sp.Integral, sp.Product):
            continue
        for remainder, _ in _remainders(parts, limit):
            value, modulus = remainder.args
            if indicator(value, limits) == 1 and indicator(modulus - 1 - value, limits) == 1:
                # The index itself is a key, so that whatever holds it is visited.
                mapping = {limit.variable: limit.variable, remainder: value}
                term = single_term(word, monomial)
                if (new := term.substituted(mapping)) != term:
                    return new, list(limits)
    return None


def _ring_delta_removed(word: Word, monomial: Monomial, limits: Limits) -> Changed:
    """Solve δ(k, Mod(i + c, N)) for an index i that runs once round the ring."""
    for pair in sorted(deltas_of(monomial), key=lambda pair: str(pair[0])):
        argument: sp.Expr = delta_argument(pair[0])
        for position, limit in enumerate(limits if isinstance(pair[0].base, sp.KroneckerDelta) else ()):
            for remainder, offset in _remainders(argument, limit) if _shapes_no_range(limit, limits) else ():
                for value in (remainder - argument, remainder + argument):
                    if not value.has(limit.variable) and is_whole(value):
                        rest = [*limits[:position], *limits[position + 1 :]]
                        inside = within(value, Limit(limit.variable, sp.S.Zero, remainder.args[1] - 1), rest)
                        mapping = {limit.variable: _around(value - offset, limit), remainder: value}
                        return single_term(word, monomial - {pair}).substituted(mapping) * inside, rest
    return None


def _ring_offsets(word: Word, limit: Limit) -> list[sp.Expr]:
    """How far round the ring each operator stands from the index."""
    offsets = []
    for entry in _entries(word, limit.variable):
        wrapped = [c + limit.lower for part, c in _remainders(entry, limit) if entry - part == limit.lower]
        offsets += [sp.S.Zero] if entry == limit.variable else wrapped or [sp.nan]
    return offsets


def _rotated(word: Word, monomial: Monomial, limits: Limits) -> Changed:
    """Turn a ring so that the lowest offset in the operators is 0."""
    for limit in limits:
        offsets = _ring_offsets(word, limit)
        whole = all(offset.is_Integer for offset in offsets) and _shapes_no_range(limit, limits)
        if offsets and whole and (lowest := min(offsets)):
            turned = single_term(word, monomial).substituted(
                {limit.variable: _around(limit.variable - lowest, limit)}
            )
            if all(set(_ring_offsets(new, limit)) <= {x - lowest for x in offsets} for new in turned.terms):
                return turned, list(limits)
    return None


CHANGES = (_unwrapped, _ring_delta_removed, _tightened, _reflected, _shifted, _rotated, _exchanged)


def origins(term: Form, limits: Limits) -> list[Form]:
    """The body with each choice of origin and direction for the indices that run over a whole line."""
    (word,) = term.terms
    variables = {limit.variable for limit in limits}
    choices = []
    for limit in limits:
        index = limit.variable
        if (limit.lower, limit.upper) != (-sp.oo, sp.oo) or not _shapes_no_range(limit, limits):
            continue
        lines = [
            (sign, rest)
            for entry, sign in product(_entries(word, index), (1, -1))
            if variables.isdisjoint((rest := entry - sign * index).free_symbols)
            and (limit.integral or is_whole(rest))
        ]
        if any(sign < 0 or not rest.is_Integer for sign, rest in lines):
            choices.append([(index, sign * (index - rest)) for sign, rest in lines])
    mappings = list(map(dict, product(*choices))) if sp.prod(map(len, choices)) <= _ORIGINS else [{}]
    return [term.substituted(mapping) if mapping else term for mapping in mappings]


def minus_signs(form: Form) -> int:
    """How many terms of the indices are negative. Of equal sums, the one with the fewest is written."""
    entries = (entry for site in form.sites for entry in site.index if isinstance(entry, sp.Expr))
    return sum(term.could_extract_minus_sign() for entry in entries for term in sp.Add.make_args(entry))
