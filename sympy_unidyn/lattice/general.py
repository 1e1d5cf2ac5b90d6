"""Nested commutators of any operators, on the general normal form."""

from contextlib import closing

import sympy as sp

from ..errors import InvalidInput, shown
from ..expressions.writing import to_expr
from ..families.family import Local
from ..kernel.form import Form
from ..kernel.sites import Site
from ..kernel.words import add_into
from ..scalars.conversion import atom_expr, map_atoms, reciprocal, to_scalar
from ..scalars.exact import IMAGINARY, Coefficient, raised, total
from ..states.averages import normalized_trace
from .engine.meter import Meter
from .models.model import Letters, letter_counts
from .models.notation import Conjugation, is_two_level, pauli_terms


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


class GeneralRun:
    def __init__(self, hamiltonian: Form, observable: Form, order: int, progress: bool | None) -> None:
        self.order = order
        self._conjugation = Conjugation([hamiltonian, observable])
        self._bases: dict[Site, _OrthogonalBasis] = {}
        self._layers = [observable]
        with closing(Meter(progress, order)) as meter:
            for n in range(order):
                meter.begin(n + 1, self.string_count(n), 1, 1.0)
                self._layers.append(hamiltonian.commutator(self._layers[n]).canonical())
                meter.finish(self.string_count(n + 1))

    def expression(self, n: int) -> sp.Expr:
        return to_expr(self._layers[n])

    def string_count(self, n: int) -> int:
        return len(self._layers[n].terms)

    def _polynomial(self, n: int, purpose: str) -> Form:
        if not self._layers[n].plain:
            raise InvalidInput(
                f"{purpose} need a polynomial in operators with concrete indices, or a LatticeSum for both H and "
                f"A, not {shown(self.expression(n))}. nested_commutators(H, A, order)[n] gives the operators."
            )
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

    def quench_parts(self, n: int) -> dict[Letters, Coefficient]:
        form = self._polynomial(n, "Quench coefficients")
        for site in form.sites:
            if not is_two_level(site):
                raise InvalidInput(
                    f"A polarization fixes the state of Pauli operators and spins 1/2, not that of {site}. "
                    "Apply expect to nested_commutators(H, A, order)[n] instead."
                )
        parts: dict[Letters, Coefficient] = {}
        for factors, value in pauli_terms(form):
            counts = letter_counts(factors)
            parts[counts] = parts.get(counts, 0) + value * raised(IMAGINARY, n)
        return parts
