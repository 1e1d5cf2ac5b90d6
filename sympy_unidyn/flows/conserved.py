"""Equations whose coefficients are conserved operators: ones that commute with H and with one another."""

from collections.abc import Container, Iterator
from functools import reduce
from itertools import combinations_with_replacement

from gmpy2 import sign

from ..allowance import Unsolved
from ..kernel.form import Form
from ..kernel.functions.applied import Applied
from ..kernel.sites import Site
from ..kernel.words import is_odd, word_key
from ..scalars.arithmetic import content, is_rational, variable
from ..scalars.exact import Atom, Coefficient, atom_power, from_terms, terms_of, total
from .counted import combined, product
from .dependence import Basis
from .derivation import Equation, LinearMap, degree
from .splitting import commute, conserved_combinations, diagonal_operators, ordered_sites

_HIGHEST_ORDER, _MOST_PRODUCTS = 4, 150


def is_finite_sum(hamiltonian: Form) -> bool:
    """Whether the Hamiltonian holds no sum over an index or a lattice, and no operator of unknown rules."""
    return all(isinstance(composite, Applied) for composite in hamiltonian.composites)


def _generators(site: Site) -> list[Form]:
    """The even generators that are not diagonal."""
    forms = [Form.generator(site, generator) for generator in site.family.off_diagonal()]
    return [form for form in forms if not any(map(is_odd, form.terms))]


def _cofactors(hamiltonian: Form) -> list[Form]:
    """What is left of each term without one of its factors."""
    words = {word[:j] + word[j + 1 :] for word in hamiltonian.terms for j in range(len(word))}
    return [
        Form.of_products([(word, 1)]) for word in sorted(words, key=word_key) if word and not is_odd(word)
    ]


def _casimirs(site: Site) -> list[Form]:
    """The quadratic operators that commute with everything, in a subsystem whose size does not fix them."""
    if site.family.dimension or site.family.kind == "boson":
        return []
    generators = diagonal_operators(site) + _generators(site)
    if len(generators) > 8:
        return []
    pool = generators + [x * y for x, y in combinations_with_replacement(generators, 2)]
    for generator in generators:
        pool = [combined(c.values(), (pool[j] for j in c)) for c in conserved_combinations(generator, pool)]
    return pool


class Conserved:
    """A set of conserved operators, each of which stands in coefficients as an indeterminate."""

    def __init__(self, hamiltonian: Form) -> None:
        self.operators: dict[Atom, Form] = {}
        self._known = Basis([Form.scalar(1)])
        if not is_finite_sum(hamiltonian):
            return
        sites = ordered_sites(hamiltonian)
        pool = [operator for site in sites for operator in diagonal_operators(site)]
        pool += [operator for site in sites for operator in _generators(site)] + _cofactors(hamiltonian)
        for weights in conserved_combinations(hamiltonian, pool):
            first = weights[min(weights)]
            whole = all(map(is_rational, weights.values()))
            scale = sign(first) / content(weights.values()) if whole else 1
            self.include(combined(weights.values(), (pool[j] for j in weights)) * scale)
        for site in sites:
            for operator in _casimirs(site):
                if commute(hamiltonian, operator):
                    self.include(operator)

    def include(self, operator: Form) -> None:
        """Take in a conserved operator, if it is new and commutes with the others."""
        if all(commute(operator, other) for other in self.operators.values()) and self._known.add(operator):
            self.operators[variable(f"conserved{len(self.operators)}")[0]] = operator
            if len(self.operators) < 6 and len(operator.terms) < 8:
                for other in self.operators.values():
                    self._known.add(product(operator, other))

    def form(self, value: Coefficient) -> Form:
        """A polynomial in the indeterminates as an operator."""
        terms = []
        for monomial, number in terms_of(value).items():
            powers = {pair for pair in monomial if pair[0] in self.operators}
            factors = [self.operators[atom] ** int(power) for atom, power in powers]
            terms.append(reduce(product, factors, Form.scalar(from_terms({monomial - powers: number}))))
        return Form.sum(terms)

    def monomials(self, highest: int, unused: Container[Atom] = ()) -> Iterator[tuple[Coefficient, Form]]:
        """Independent products of the operators up to a degree, those of fewest factors first."""
        atoms, basis = [atom for atom in self.operators if atom not in unused], Basis([Form.scalar(1)])
        layer, count = [(1, Form.scalar(1), 0, 0)], 0
        while layer and highest >= 0:
            previous, layer = layer, []
            for value, form, start, reached in previous:
                yield value, form
                for j, atom in list(enumerate(atoms))[start:]:
                    operator = self.operators[atom]
                    weight = reached + degree(operator)
                    if (
                        weight <= highest
                        and count < _MOST_PRODUCTS
                        and basis.add(new := product(form, operator))
                    ):
                        layer.append((value * atom_power(atom), new, j, weight))
                        count += 1

    def equation(self, action: LinearMap, form: Form) -> Equation:
        """The first monic equation, with coefficients on the left."""
        # Sz would lower the order for Sx, through Sy = -2i Sz Sx, but hide its two frequencies in one.
        unused = [
            a
            for a, x in self.operators.items()
            if degree(x) == 0 and (x * x).is_scalar and not commute(x, form)
        ]
        for order in range(1, _HIGHEST_ORDER + 1) if self.operators else ():
            powers = action.powers(form, order)
            top = max(map(degree, powers))
            columns = [
                (rank, k, value, product(operator, power))
                for k, power in enumerate(powers[:-1])
                for rank, (value, operator) in enumerate(self.monomials(top - degree(power), unused))
            ]
            columns.sort(key=lambda column: column[:2])
            weights = Basis(column[3] for column in columns).express(powers[-1])
            if weights is not None:
                terms = [(columns[j][1], -x * columns[j][2]) for j, x in weights.items()]
                return Equation([*(total(x for n, x in terms if n == k) for k in range(order)), 1], powers)
        raise Unsolved
