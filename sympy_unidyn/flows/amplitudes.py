"""Results whose coefficients are products of two amplitudes, as a textbook writes a population or a coherence."""

from itertools import product as pairs

import sympy as sp

from ..allowance import Unsolved
from ..kernel.form import Form
from ..scalars.arithmetic import leading_number, size, variable
from ..scalars.exact import Coefficient
from ..scalars.short_forms import compact
from .methods.flow import Flow, first_success, generator_powers
from .methods.propagators import propagators
from .presentation import polished, presented
from .propagation import Step

_SHORT = 16  # terms of a result that is left as it is


def _transition_halves(step: Step, rho: Form) -> tuple[Form, Form]:
    """U|j⟩⟨0| and ⟨k|U⁻¹ behind |0⟩, if rho is a multiple of |j⟩⟨k| and H acts on that atom alone."""
    hamiltonian = step.hamiltonian
    site, *others = hamiltonian.sites
    if others or site.family.kind != "transition" or not hamiltonian.plain or rho.sites != {site}:
        raise Unsolved
    value = rho.constant or next(iter(rho.terms.values()))
    for j, k in pairs(range(site.family.dimension or 0), repeat=2):
        if Form.generator(site, (j, k)) * value == rho:
            forward, backward = propagators(Flow(hamiltonian, step.clock, ()))
            return forward * Form.generator(site, (j, 0)) * value, Form.generator(site, (0, k)) * backward
    raise Unsolved


def _halves(step: Step, rho: Form) -> tuple[Form, Form]:
    """Two evolved operators whose product is the evolved rho."""
    (word, value), *others = rho.terms.items()
    singles = [Form({single: 1}) for single, count in generator_powers(word) for _ in range(count)]
    if others or len(singles) != 2 or (singles[0] * singles[1]).terms != {word: 1}:
        return _transition_halves(step, rho)
    if any(site.family.kind not in ("boson", "fermion") for site in rho.sites):
        raise Unsolved
    left, right = step(singles[0] * value), step(singles[1])
    if not isinstance(left, Form) or not isinstance(right, Form):
        raise Unsolved
    return left, right


def _length(expr: sp.Expr) -> int:
    return sum(1 for _ in sp.preorder_traversal(expr))


def in_amplitudes(step: Step, rho: Form, evolved: Form) -> sp.Expr:
    """``presented(evolved)``, or the same with its amplitudes not multiplied out if that is clearly shorter."""
    plain = presented(evolved)
    if evolved.size <= _SHORT or not evolved.plain or not rho.plain or not step.hamiltonian.sites:
        return plain
    try:
        halves = first_success(lambda: _halves(step, rho))
    except Unsolved:
        return plain
    names: dict[Coefficient, Coefficient] = {}
    written = {}

    def named(value: Coefficient) -> Coefficient:
        if size(value) < 2:
            return value
        sign = 1 if leading_number(value) > 0 else -1
        if value * sign not in names:
            atom, names[value * sign] = variable(f"amplitude{len(names)}")
            written[atom.base] = compact(value * sign)
        return names[value * sign] * sign

    left, right = (Form({word: named(polished(x)) for word, x in half.terms.items()}) for half in halves)
    factored = presented(left * right).xreplace(written)
    return factored if 5 * _length(factored) < 4 * _length(plain) else plain
