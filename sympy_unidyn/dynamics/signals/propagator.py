"""exp(-iHt) on kets and exp(iHt) on bras, one block of H at a time. The blocks are the sectors of its charges."""

from collections.abc import Iterable
from typing import cast

import sympy as sp
from gmpy2 import mpq

from ...allowance import TooLarge, Unsolved
from ...flows.time_functions import Clock
from ...kernel.form import Form
from ...kernel.words import Terms
from ...limits import term_limit
from ...scalars.arithmetic import times
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Monomial, terms_of
from ...states.correlated.invariant_subspace import exponential_applied
from .kets import BasisStates, Ket, Levels, gathered

_TERMS_PER_STATE = 400  # of the size limit, so that a block has at most 5,000 states by default
_LONGEST_CLIMB = 200  # levels of one subsystem that a block may span; a drive would climb for ever


def _constant_span(ket: Ket) -> dict[Levels, Ket]:
    """Rational vectors, each 1 at its key and 0 at the other keys, that span the ket for all values of its symbols."""
    columns: dict[Monomial, Ket] = {}
    for levels, value in ket.items():
        for monomial, number in terms_of(value).items():
            columns.setdefault(monomial, {})[levels] = number

    def reduced(vector: Ket, pivot: Levels, row: Ket) -> Ket:
        if pivot not in vector:
            return vector
        return gathered([*vector.items(), *((levels, -vector[pivot] * x) for levels, x in row.items())])

    rows: dict[Levels, Ket] = {}
    for vector in columns.values():
        if len(rows) == len(ket):
            break
        for pivot, row in rows.items():
            vector = reduced(vector, pivot, row)
        if vector:
            pivot = min(vector)
            row = {levels: x / mpq(vector[pivot]) for levels, x in vector.items()}
            rows = {other: reduced(old, pivot, row) for other, old in rows.items()} | {pivot: row}
    return rows


class Propagator:
    """One step. Its Hamiltonian must be Hermitian, so that each block is closed for bras as it is for kets."""

    def __init__(self, hamiltonian: Form, clock: Clock, basis: BasisStates) -> None:
        self._hamiltonian, self._clock, self._basis = hamiltonian, clock, basis
        self._blocks: dict[Levels, frozenset[Levels]] = {}
        self._images: dict[tuple, Ket] = {}

    def _block(self, start: Levels) -> frozenset[Levels]:
        if start not in self._blocks:
            found, seen = [start], {start}
            for levels in found:
                new = self._basis.column(self._hamiltonian, levels).keys() - seen
                found += new
                seen |= new
                if any(abs(x - y) > _LONGEST_CLIMB for x, y in zip(levels, start, strict=True)):
                    raise Unsolved
                if len(found) * _TERMS_PER_STATE > term_limit():
                    raise TooLarge
            self._blocks.update(dict.fromkeys(found, frozenset(found)))
        return self._blocks[start]

    def reach(self, support: Iterable[Levels]) -> set[Levels]:
        """The basis states that the step connects with these."""
        return set().union(*{self._block(levels) for levels in support})

    def __call__(self, vector: Ket, is_bra: bool = False) -> Ket:
        parts: dict[frozenset[Levels], Ket] = {}
        for levels, value in vector.items():
            parts.setdefault(self._block(levels), {})[levels] = value
        return gathered(
            (levels, times(part[pivot], x))
            for block, part in parts.items()
            for pivot, row in _constant_span(part).items()
            for levels, x in self._image(row, block, is_bra).items()
        )

    def _image(self, row: Ket, block: frozenset[Levels], is_bra: bool) -> Ket:
        """One constant vector after the step. The energy that the block's states share is only a phase."""
        if (key := (frozenset(row.items()), is_bra)) not in self._images:
            first, members = min(block), sorted(block)
            energy = self._basis.column(self._hamiltonian, first).get(first, 0)
            rest, clock = self._hamiltonian - energy, self._clock.reversed() if is_bra else self._clock

            # The solver of ``flows`` only adds and scales forms, so here their keys may be basis states.
            def action(form: Form) -> Form:
                vector = cast(Ket, form.terms)
                if is_bra:
                    return Form(cast(Terms, self._basis.applied_to_bra(vector, rest, members)))
                return Form(cast(Terms, self._basis.applied(rest, vector)))

            start = Form(cast(Terms, row))
            image = exponential_applied(action, start, clock) if len(block) > 1 else start
            self._images[key] = cast(
                Ket, (image * to_scalar(sp.exp(to_sympy(clock.s * energy), evaluate=False))).terms
            )
        return self._images[key]
