"""Nested commutators of any operators, on the general normal form."""

from collections.abc import Mapping
from contextlib import closing

import sympy as sp

from ..errors import InvalidInput, shown
from ..expressions.writing import to_expr, word_expr
from ..families.family import Local
from ..kernel.form import Form
from ..kernel.sites import Site
from ..kernel.translates import Translates, all_translates, touching_shifts, translated
from ..kernel.words import add_into, is_plain
from ..scalars.conversion import atom_expr, map_atoms, reciprocal, to_scalar
from ..scalars.exact import HALF, IMAGINARY, Coefficient, raised, total
from ..states.averages import normalized_trace
from ..states.preparations import read_state
from .engine.meter import Meter
from .models.integer_model import Conjugation, Jump, Operators, is_two_level, lettered
from .models.model import Letters, letter_counts


class _OrthogonalBasis:
    """One site's monomials in terms of an orthogonal basis, which starts with the identity and grows on demand."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._vectors: list[Form] = [Form.scalar(1)]
        self.norms: list[Coefficient] = [1]
        self._known: dict[Local, list[tuple[int, Coefficient]]] = {}

    def _product(self, left: Form, right: Form) -> Coefficient:
        return to_scalar(normalized_trace(to_expr(left.adjoint() * right)))

    def components(self, local: Local) -> list[tuple[int, Coefficient]]:
        if local not in self._known:
            rest, found = Form.on_site(self._site, ((local, 1),)), []
            for place, (vector, norm) in enumerate(zip(self._vectors, self.norms, strict=True)):
                if share := self._product(vector, rest) * reciprocal(norm):
                    found.append((place, share))
                    rest = rest - vector * share
            self._known[local] = [*found, (len(self._vectors), 1)]
            self._vectors.append(rest)
            self.norms.append(self._product(rest, rest))
        return self._known[local]


def not_polarizable(site: Site) -> InvalidInput:
    return InvalidInput(
        f"A polarization fixes the state of Pauli operators and spins 1/2, not that of {site}. "
        "Pass state=, in the form that expect takes."
    )


def _dissipated(jump: Jump, operator: Form) -> Form:
    """left·X·right - {left·right, X}/2, which is (left·[X, right] + [left, X]·right)/2."""
    rate, left, right = jump
    return (left * operator.commutator(right) + left.commutator(operator) * right) * (rate * HALF)


def _dissipated_everywhere(jump: Jump, operator: Form) -> Form:
    """The sum of that over all cells, for local terms and sums over the lattice."""
    parts = []
    for word, value in operator.terms.items():
        summed = word[0][0] if len(word) == 1 and isinstance(word[0][0], Translates) else None
        if not (summed or is_plain(word)):
            raise InvalidInput(
                "With D on a lattice, A is a LatticeSum or a polynomial in operators at integer coordinates, "
                f"not {shown(word_expr(word)[0])}"
            )
        local = summed.word if summed else word
        for shift in touching_shifts(jump.left.sites | jump.right.sites, local):
            left, right = (
                Form({translated(w, shift): x for w, x in side.terms.items()}) for side in jump[1:]
            )
            part = _dissipated(Jump(jump.rate, left, right), Form({local: value}))
            parts.append(all_translates(part, summed.momentum) if summed else part)
    return Form.sum(parts)


class GeneralRun:
    def __init__(self, operators: Operators, order: int, progress: bool | None) -> None:
        self.order, self.dissipates, self._on_lattice = order, bool(operators.jumps), operators.on_lattice
        self._conjugation = Conjugation(operators.forms)
        self._bases: dict[Site, _OrthogonalBasis] = {}
        self._layers = [operators.observable]
        dissipated = _dissipated_everywhere if operators.on_lattice else _dissipated
        with closing(Meter(progress, order)) as meter:
            for n in range(order):
                meter.begin(n + 1, self.string_count(n), 1, 1.0)
                following = operators.hamiltonian.commutator(self._layers[n])
                losses = [dissipated(jump, self._layers[n]) * -IMAGINARY for jump in operators.jumps]
                self._layers.append((Form.sum([following, *losses]) if losses else following).canonical())
                meter.finish(self.string_count(n + 1))

    def expression(self, n: int) -> sp.Expr:
        return to_expr(self._layers[n])

    def string_count(self, n: int) -> int:
        return len(self._layers[n].terms)

    def _no_value(self, n: int, purpose: str) -> InvalidInput:
        return InvalidInput(
            f"{purpose} need a polynomial in operators with concrete indices, or a LatticeSum for both H and A. "
            f"Order {n} is {shown(self.expression(n))}. nested_commutators(H, A, order)[n] gives the operators."
        )

    def _polynomial(self, n: int, purpose: str) -> Form:
        if not self._layers[n].plain:
            raise self._no_value(n, purpose)
        return self._layers[n]

    def squared_norm(self, n: int) -> Coefficient:
        """tr(X† X)/tr(1), term by term in a basis that is orthogonal under it."""
        form = self._polynomial(n, "Moments")
        for site in form.sites:
            if site.family.dimension is None:
                raise InvalidInput(
                    f"Moments are traces, and the subsystem {site} has no finite dimension. Give a spin its size, "
                    "as in spin(s=1); nested_commutators(H, A, order)[n] needs no trace."
                )
            self._bases.setdefault(site, _OrthogonalBasis(site))
        components: dict[tuple, Coefficient] = {}
        for word, value in form.terms.items():
            parts: list = [((), 1)]
            for site, local in word:
                shares = self._bases[site].components(local)
                parts = [((*key, (site, k)) if k else key, x * y) for key, x in parts for k, y in shares]
            add_into(components, parts, value)
        squares = []
        for key, value in components.items():
            square = value * map_atoms(value, lambda *power: to_scalar(self._conjugation(atom_expr(*power))))
            for site, place in key:
                square = square * self._bases[site].norms[place]
            squares.append(square)
        return total(squares)

    def quench_values(self, state: object) -> list[Coefficient]:
        """The value of (iL)**n A in a state, for each n."""
        if self._on_lattice and not isinstance(state, Mapping):
            raise InvalidInput(
                f"{shown(state)} is repeated over a lattice only if all operators lie on that lattice. For these, "
                "give a product state as a dict."
            )
        average, summed = (
            read_state(state).value,
            any(isinstance(x, Translates) for x in self._layers[0].composites),
        )
        layers = (
            self._polynomial(n, "Quench coefficients") if summed else x for n, x in enumerate(self._layers)
        )
        return [average(layer) * raised(IMAGINARY, n) for n, layer in enumerate(layers)]

    def quench_parts(self, n: int) -> dict[Letters, Coefficient]:
        form = self._polynomial(n, "Quench coefficients")
        for site in form.sites:
            if not is_two_level(site):
                raise not_polarizable(site)
        parts: dict[Letters, Coefficient] = {}
        for factors, value in lettered(form):
            counts = letter_counts(factors)
            parts[counts] = parts.get(counts, 0) + value * raised(IMAGINARY, n)
        return parts
