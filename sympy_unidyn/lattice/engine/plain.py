"""The Pauli engine in plain Python. It runs small jobs, which must not wait for a compiler.

It uses no symmetry and has no limit on dimension or range, so it also checks the compiled engine.
"""

from collections.abc import Iterable

from ...limits import check_size
from ..models.model import (
    PHASE,
    Model,
    String,
    Sums,
    Terms,
    Weights,
    add_into,
    letter_counts,
    monomial_product,
)


def work(model: Model, terms: Terms) -> int:
    """About how many products the next step forms."""
    sublattices, contacts = model.geometry.sublattices, model.contacts
    meetings = (
        (2 + len(weights)) * len(contacts.get((site % sublattices, letter), ()))
        for string, weights in terms.items()
        for site, letter in string
    )
    return sum(meetings) // 3


def commute(model: Model, items: Iterable[tuple[String, Weights]]) -> Terms:
    """[H, terms] / 2i."""
    geometry = model.geometry
    moves = {
        key: [
            ([(site - term[place][0], own) for site, own in term], place, model.hamiltonian[term].items())
            for term, place in contacts
        ]
        for key, contacts in model.contacts.items()
    }
    result: Terms = {}
    for string, weights in items:
        letters = dict(string)
        for contact, letter in string:
            for term, place, couplings in moves.get((contact % geometry.sublattices, letter), ()):
                phases = [PHASE[4 * own + letters.get(contact + step, 0)] for step, own in term]
                phase = sum(phases)
                # A term that anticommutes on several sites is met once at each: take it at the first.
                if not phase & 1 or any(phases[:place]):
                    continue
                changed = letters.copy()
                for step, own in term:
                    if new := own ^ changed.pop(contact + step, 0):
                        changed[contact + step] = new
                product = tuple(sorted(changed.items()))
                total = result.setdefault(geometry.anchored(product) if geometry.periodic else product, {})
                for factor, coupling in couplings:
                    if phase & 2:
                        coupling = -coupling
                    for code, weight in weights.items():
                        code, sign = monomial_product(code, factor)
                        total[code] = total.get(code, 0) + sign * coupling * weight
        check_size(len(result), "a nested commutator outside the compiled engine")
    pruned = ((string, {c: w for c, w in weights.items() if w}) for string, weights in result.items())
    return {string: weights for string, weights in pruned if weights}


def sums(model: Model, terms: Terms, norm: bool, expectation: bool) -> Sums:
    """Count the strings; if asked, sum |coefficient|², and the coefficients by the numbers of X, Y and Z."""
    found = Sums(len(terms), {} if norm else None, {} if expectation else None)
    for string, weights in terms.items():
        if found.norm is not None:
            for right, b in weights.items():
                right, flip = model.conjugate(right)
                for left, a in weights.items():
                    code, sign = monomial_product(left, right)
                    add_into(found.norm, code, sign * flip * a * b)
            check_size(len(found.norm), "a moment")
        if found.expectation is not None:
            total = found.expectation.setdefault(letter_counts(string), {})
            for code, weight in weights.items():
                add_into(total, code, weight)
    return found
