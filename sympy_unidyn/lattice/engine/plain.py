"""The string engine in plain Python. It runs small jobs, which must not wait for a compiler.

It uses no symmetry and has no limit on dimension or range, so it also checks the compiled engine.
"""

from collections.abc import Iterable, Mapping
from math import prod

from ...limits import check_size
from ..models.action import Action
from ..models.alphabets import PHASE
from ..models.model import Model, String, Sums, Terms, Weights, add_into, letter_counts, monomial_product


def work(model: Model, terms: Terms) -> int:
    """About how many products the next step forms."""
    sublattices = model.geometry.sublattices
    contacts: Mapping[tuple[int, int], list] = model.contacts
    if not model.is_pauli_hamiltonian:
        contacts = {
            (own, letter): supports * model.alphabet(own).size
            for own, supports in Action(model).contacts.items()
            for letter in range(model.alphabet(own).size)
        }
    meetings = (
        (2 + len(weights)) * len(contacts.get((site % sublattices, letter), ()))
        for string, weights in terms.items()
        for site, letter in string
    )
    return sum(meetings) // 3


def commute(model: Model, items: Iterable[tuple[String, Weights]]) -> Terms:
    """L/2i applied to some terms of a layer."""
    result = _multiplied(model, items) if model.is_pauli_hamiltonian else _looked_up(model, items)
    pruned = ((string, {c: w for c, w in weights.items() if w}) for string, weights in result.items())
    return {string: weights for string, weights in pruned if weights}


def _multiplied(model: Model, items: Iterable[tuple[String, Weights]]) -> Terms:
    """[H, terms] / 2i for Pauli strings: the product with each term that anticommutes."""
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
    return result


def _looked_up(model: Model, items: Iterable[tuple[String, Weights]]) -> Terms:
    """The step of any model, from the table of each support that meets a string."""
    action = Action(model)
    result: Terms = {}
    for string, weights in items:
        letters = dict(string)
        for contact, _ in string:
            for support, place in action.contacts.get(contact % model.geometry.sublattices, ()):
                sites = [contact + site - support[place] for site in support]
                old = tuple([letters.get(site, 0) for site in sites])
                # A support that meets the string on several sites is taken at the first.
                if any(old[:place]) or not (outcomes := action.outcomes(support, old)):
                    continue
                rest = [pair for pair in string if pair[0] not in sites]
                outer = _passing_sign(model, zip(sites, old, strict=True), rest)
                for new, couplings in outcomes:
                    changed = [pair for pair in zip(sites, new, strict=True) if pair[1]]
                    product, shift, flip = model.anchored(tuple(sorted(rest + changed)))
                    if not product and model.has_momentum:
                        continue
                    flip *= outer * _passing_sign(model, changed, rest)
                    total = result.setdefault(product, {})
                    for factor, coupling in couplings.items():
                        for code, weight in weights.items():
                            code, sign = monomial_product(code + shift, factor)
                            total[code] = total.get(code, 0) + flip * sign * coupling * weight
        check_size(len(result), "a nested commutator outside the compiled engine")
    return result


def _passing_sign(model: Model, moving: Iterable[tuple[int, int]], rest: list[tuple[int, int]]) -> int:
    """The sign from taking some letters of a string past the rest, to its front."""
    if not model.has_fermions:
        return 1
    odd = [site for site, letter in rest if model.alphabet(site).odd[letter]]
    swaps = sum(other < site for site, letter in moving if model.alphabet(site).odd[letter] for other in odd)
    return -1 if swaps & 1 else 1


def sums(model: Model, terms: Terms, norm: bool, expectation: bool) -> Sums:
    """Count the strings; if asked, sum |coefficient|², and the coefficients by the numbers of X, Y and Z."""
    found = Sums(len(terms), {} if norm else None, {} if expectation else None)
    for string, weights in terms.items():
        if found.norm is not None:
            size = prod(model.alphabet(site).norms[letter] for site, letter in string) if model.kinds else 1
            for right, b in weights.items():
                right, flip = model.conjugate(right)
                for left, a in weights.items():
                    code, sign = monomial_product(left, right)
                    add_into(found.norm, code, sign * flip * size * a * b)
            check_size(len(found.norm), "a moment")
        if found.expectation is not None and model.counts_letters:
            total = found.expectation.setdefault(letter_counts(string), {})
            for code, weight in weights.items():
                add_into(total, code, weight)
    return found
