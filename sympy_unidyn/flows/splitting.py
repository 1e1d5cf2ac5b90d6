"""A Hamiltonian as a sum of parts that commute with one another."""

from collections import Counter
from itertools import combinations

from gmpy2 import sign

from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.sites import Site
from ..kernel.words import Word, is_odd, word_key
from ..scalars.arithmetic import (
    atoms_of,
    by_power,
    content,
    is_rational,
    leading_number,
    quotient,
    size,
)
from ..scalars.exact import HALF, IMAGINARY_ATOM, Coefficient, Kind, from_terms, terms_of
from ..spectral.waves import wave_of
from .counted import combined
from .dependence import Basis
from .time_functions import Notation


def commute(left: Form, right: Form) -> bool:
    return left.commutator(right).is_zero()


def ordered_sites(form: Form) -> list[Site]:
    return sorted(form.sites, key=lambda site: site.key)


def linked_sums(parts: list[Form]) -> list[Form]:
    """Add up the parts that are linked by non-zero commutators."""
    leader = list(range(len(parts)))

    def find(j: int) -> int:
        while leader[j] != j:
            leader[j] = j = leader[leader[j]]
        return j

    neighbours: dict[Site | None, list[int]] = {}
    plain = all(part.plain for part in parts)
    for j, part in enumerate(parts):
        places = [*part.sites, *[None] * any(map(is_odd, part.terms))] if plain else [None]
        for place in places:
            neighbours.setdefault(place, []).append(j)
    for group in neighbours.values():
        for j, k in combinations(group, 2):
            if find(j) != find(k) and not commute(parts[j], parts[k]):
                leader[find(k)] = find(j)
    groups: dict[int, list[Form]] = {}
    for j, part in enumerate(parts):
        groups.setdefault(find(j), []).append(part)
    return [Form.sum(group) for group in groups.values()]


def _by_parameter(form: Form) -> list[Form]:
    parts: dict[frozenset, list[Form]] = {}
    for word, value in form.terms.items():
        for monomial, number in terms_of(value).items():
            parameter = frozenset(pair for pair in monomial if pair[0].kind is not Kind.ROOT)
            parts.setdefault(parameter, []).append(Form({word: from_terms({monomial: number})}))
    return [Form.sum(terms) for terms in parts.values()]


def diagonal_operators(site: Site) -> list[Form]:
    """The number operator, z component or projectors of a subsystem."""
    return [Form.on_site(site, terms) for terms in site.family.diagonal()]


def is_diagonal(form: Form) -> bool:
    """Whether the form is a function of number operators, z components and projectors, written in ladder operators."""

    def keeps_levels(word: Word) -> bool:
        steps: Counter[Site] = Counter()  # a function parts a mode's creators from its annihilators
        for head, local in word:
            if local is None:
                if not isinstance(head, Applied) or not is_diagonal(head.argument):
                    return False
            elif head.family.kind in ("spin", "pauli"):
                steps[head] += any(generator != "z" for generator, _ in head.family.powers(local))
            elif head.family.kind == "transition" or getattr(head.family, "letters", None) == "+-":
                steps[head] += local[0] - local[1]
            else:
                return False
        return not any(steps.values())

    return all(map(keeps_levels, form.terms))


def conserved_combinations(hamiltonian: Form, pool: list[Form]) -> list[dict[int, Coefficient]]:
    """A basis of the combinations of ``pool`` that commute with the Hamiltonian, as weights by position."""
    basis, found = Basis(), []
    for j, operator in enumerate(pool):
        change = hamiltonian.commutator(operator)
        if not basis.add(change) and (weights := basis.express(change)) is not None:
            found.append({j: 1, **{k: -x for k, x in weights.items() if x}})
    return found


def _charges(hamiltonian: Form) -> tuple[list[Form], list[dict[int, Coefficient]]]:
    pool = [operator for site in ordered_sites(hamiltonian) for operator in diagonal_operators(site)]
    return pool, [c for c in conserved_combinations(hamiltonian, pool) if all(map(is_rational, c.values()))]


def charges(hamiltonian: Form) -> list[Form]:
    """The conserved sums of number operators, z components and projectors."""
    pool, found = _charges(hamiltonian)
    return [combined(weights.values(), (pool[j] for j in weights)) for weights in found]


def _without_charges(group: Form, groups: list[Form]) -> list[Form]:
    """Split off the common rotation of coupled subsystems, which leaves only their detunings."""
    if len(group.sites) < 2 or not group.plain:
        return [group]
    pool, found = _charges(group)
    neighbours = [other for other in groups if not (other.plain and other.sites.isdisjoint(group.sites))]
    rotations = []
    for weights in found:
        # A boson's energy is removed altogether: what remains then obeys an equation of low degree.
        members = [j for j in weights if any(site.family.kind == "boson" for site in pool[j].sites)] or [
            *weights
        ]
        rates = []
        for j in sorted(members):
            word = max(pool[j].terms, key=word_key)
            rates.append(group.terms.get(word, 0) * (1 / leading_number(weights[j] * pool[j].terms[word])))
        rate = (rates[0] + rates[1]) * HALF if len(rates) == 2 else Counter(rates).most_common(1)[0][0]
        if rate and len(weights) > 1:
            rotation = combined(weights.values(), (pool[j] for j in weights)) * rate
            # It may hold words that the group does not, and another group need not commute with those.
            if all(commute(rotation, other) for other in neighbours):
                group = group - rotation + rotation.constant
                rotations.append(rotation - rotation.constant)
    return [group, *rotations]


def _direction(value: Coefficient) -> Coefficient:
    """The value without its number and its factor i."""
    parts = by_power(value, IMAGINARY_ATOM)
    value = parts[1] if parts.keys() == {1} else value
    return value * (sign(leading_number(value)) / content(terms_of(value).values()))


def commuting_groups(hamiltonian: Form) -> list[Form]:
    """Parts that commute with one another and add up to the Hamiltonian, but for its constant."""
    words = sorted((word for word in hamiltonian.terms if word), key=word_key)
    merged: dict[frozenset, list[Form]] = {}
    for component in linked_sums([Form({word: hamiltonian.terms[word]}) for word in words]):
        # Terms that one parameter puts on the same sites, as in J I·S, have fewer frequencies together.
        merged.setdefault(component.sites, []).append(component)
    groups, whole = [], [Form.sum(components) for components in merged.values()]
    for group in whole:
        if len(group.terms) == 1:
            groups.append(group)
            continue
        rest, *rotations = _without_charges(group, whole)
        parts = linked_sums(_by_parameter(rest))
        # Parameters that weigh the same words, as in (a + b) X, belong together.
        by_words: dict[frozenset, list[Form]] = {}
        for part in parts:
            by_words.setdefault(frozenset(part.terms), []).append(part)
        groups += [*map(Form.sum, by_words.values()), *rotations]
    return groups


def abbreviated(group: Form, notation: Notation) -> Form:
    """Give a name to each sum of parameters, such as a detuning, that is independent of the other coefficients."""
    if len(group.terms) == 1 or all(size(value) == 1 for value in group.terms.values()):
        return group
    directions = {word: _direction(value) for word, value in group.terms.items()}
    uses = Counter(monomial for value in set(directions.values()) for monomial in terms_of(value))
    alone = {monomial for value in directions.values() if size(value) == 1 for monomial in terms_of(value)}
    terms = dict(group.terms)
    for word, direction in directions.items():
        plain = all(
            atom.kind in (Kind.PLAIN, Kind.ROOT) and not wave_of(atom) for atom in atoms_of(direction)
        )
        own = any(uses[m] == 1 and any(a.base.free_symbols for a, _ in m) for m in terms_of(direction))
        if size(direction) > 1 and plain and own and alone.isdisjoint(direction.terms):
            terms[word] = notation.name(direction) * quotient(terms[word], direction)
    return Form(terms)
