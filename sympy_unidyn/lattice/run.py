"""The results of the string engines, as exact numbers and as normal forms."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import sympy as sp
from gmpy2 import mpq

from ..errors import InvalidInput
from ..expressions.writing import to_expr
from ..kernel.form import Form
from ..kernel.translates import may_vanish
from ..limits import check_size
from ..operators.lattice_sum import LatticeSum
from ..progress import tracked
from ..scalars.conversion import to_scalar
from ..scalars.exact import Coefficient
from .engine import plain
from .engine.stepping import History
from .general import not_polarizable
from .initial import lattice_state
from .initial.blockwise import wave_weights
from .initial.layer_values import layer_value
from .models.alphabets import QUBIT
from .models.model import Letters, Weights, exponents
from .models.notation import Notation
from .storage.blocks import StorageError
from .storage.layer import Layer

Complex = tuple[Fraction, Fraction]


@dataclass
class Run:
    """Orders 0 to ``order``. In the plain results, a tuple of exponents follows ``parameters``."""

    history: History
    notation: Notation
    order: int

    @property
    def parameters(self) -> tuple[sp.Expr, ...]:
        return self.notation.parameters

    @property
    def dissipates(self) -> bool:
        return bool(self.history.model.channels)

    def string_count(self, n: int) -> int:
        return self.history.sums(n).strings

    def _layer(self, n: int) -> Layer:
        if (layer := self.history.records[n].layer) is None:
            raise StorageError(
                f"{self.history.folder.path} holds only the moments and quench coefficients of order {n}. "
                "Call nested_commutators with this directory to add its strings."
            )
        return layer

    def _check_pauli(self) -> None:
        if not self.history.model.is_pauli_hamiltonian:
            raise InvalidInput(
                "This run has dissipators, a momentum or operators other than Pauli's, which QCommute's listings "
                "cannot show. Read it in Python, with load_commutators."
            )

    def _complex(self, n: int, weights: Weights, squared: bool = False) -> dict[tuple[int, ...], Complex]:
        scale, phase = (self.notation.scale(n) ** 2, 0) if squared else (self.notation.scale(n), n)
        found: dict[tuple[int, ...], list[Fraction]] = {}
        for code, weight in weights.items():
            turns, *powers = exponents(code, len(self.parameters) + 1)
            parts = found.setdefault(tuple(powers), [Fraction(0), Fraction(0)])
            parts[(phase + turns) & 1] += -scale * weight if (phase + turns) & 2 else scale * weight
        return {powers: (real, imaginary) for powers, (real, imaginary) in found.items()}

    def complex_norm(self, n: int) -> dict[tuple[int, ...], Complex]:
        """The sum of the squared moduli of the coefficients of L**n A. Complex parameters give complex terms."""
        self._check_pauli()
        return self._complex(n, self.history.sums(n, norm=True).norm or {}, squared=True)

    def expectation(self, n: int) -> dict[Letters, dict[tuple[int, ...], Complex]]:
        """The value of L**n A in a product state, by powers of the three components of the polarization."""
        self._check_pauli()
        values = self.history.sums(n, expectation=True).expectation or {}
        return {letters: self._complex(n, weights) for letters, weights in values.items() if weights}

    def terms(self, n: int) -> Iterator[tuple[tuple, dict[tuple[int, ...], Complex]]]:
        """Each string of L**n A, as (cell, sublattice, letter) factors, with its coefficient."""
        locate = self.history.model.geometry.locate
        self._check_pauli()
        return (
            (tuple((*locate(site), " XYZ"[letter]) for site, letter in string), self._complex(n, weights))
            for string, weights in self.history.terms(self._layer(n))
        )

    def squared_norm(self, n: int) -> Coefficient:
        weights = self.history.sums(n, norm=True).norm or {}
        factor = self.notation.rounded(mpq(self.notation.scale(n)) ** 2)
        return self.notation.real_scalar(self.history.model, weights, factor)

    def _quench_factor(self, n: int) -> Coefficient:
        return self.notation.rounded((-1) ** n * mpq(self.notation.scale(n)))

    def quench_values(self, state: object) -> list[Coefficient]:
        """The value of (iL)**n A in a state, for each n."""
        initial = lattice_state(state, self.history.model, self.notation)
        layers = list(map(self._layer, range(self.order + 1)))
        values = (initial.finished(layer_value(initial, self.history.group, layer)) for layer in layers)
        return [value * self._quench_factor(n) for n, value in enumerate(values)]

    def quench_parts(self, n: int) -> dict[Letters, Coefficient]:
        """The value of (iL)**n A, by powers of the polarization."""
        model, factor = self.history.model, self._quench_factor(n)
        for own, kind in enumerate(model.kinds):
            if kind != QUBIT:
                raise not_polarizable(self.notation.subsystem(model, own))
        if model.has_momentum and not wave_weights(self.notation.momentum, (1,) * model.geometry.dimension):
            return {}
        values = self.history.sums(n, expectation=True).expectation or {}
        return {letters: self.notation.scalar(weights, factor) for letters, weights in values.items()}

    def _constant(self, n: int) -> Form:
        """The identity's term, which a layer with a momentum lacks. It counts once a symbolic one is set to zero."""
        model, notation = self.history.model, self.notation
        if not n:
            return Form.scalar(to_scalar(notation.constant))
        if not (model.channels and may_vanish(notation.momentum)):
            return Form({})
        longest = max(len(left + right) for left, right in model.channels)
        short = (term for term in self.history.terms(self._layer(n - 1)) if len(term[0]) <= longest)
        weights = plain.commute(replace(model, hamiltonian={}, parity=(), waves=()), short).get((), {})
        return notation.form(model, n, [((), weights)])

    def expression(self, n: int) -> sp.Expr:
        layer, count, model = self._layer(n), self.string_count(n), self.history.model
        check_size(count, f"The expression of order {n}")
        form = self.notation.form(model, n, tracked(self.history.terms(layer), "Reading strings", count))
        form += self._constant(n)
        return (
            LatticeSum.from_form(form, self.notation.momentum) if model.geometry.periodic else to_expr(form)
        )
