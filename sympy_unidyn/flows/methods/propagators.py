"""The propagator of a small finite system, from the equation that H itself obeys."""

from itertools import chain

from ...kernel.form import Form
from ..counted import product
from ..derivation import LinearMap
from ..splitting import charges
from ..time_functions import Waves
from .flow import Flow, eigenparts


def _sectors(flow: Flow) -> list[tuple[Form, Waves, Waves]]:
    """For each sector of the conserved charges: its projector, and there exp(-iHt) and exp(iHt)."""
    if not flow.propagators:
        sectors = [Form.scalar(1)]
        for charge in charges(flow.hamiltonian):
            action = LinearMap(charge.__mul__)
            sectors = [part for sector in sectors for part in eigenparts(action, sector)]
        modes = [(x, flow.modes(flow.multiplication, x, flow.multiplication.order(x))) for x in sectors]
        flow.propagators = [(x, flow.clock.waves(m), flow.clock.reversed().waves(m)) for x, m in modes]
    return flow.propagators


def propagators(flow: Flow) -> tuple[Form, Form]:
    """exp(-iHt) and exp(iHt) of a finite system."""
    _, forward, backward = zip(*_sectors(flow), strict=True)
    return (
        flow.clock.denoised(flow.clock.superposed([*chain(*forward)])),
        flow.clock.denoised(flow.clock.reversed().superposed([*chain(*backward)])),
    )


def by_propagator(flow: Flow, form: Form) -> Form:
    """U rho U⁻¹. A space of dimension d has up to d² frequencies, but only d energies."""
    waves = []
    for sector, forward, _ in _sectors(flow):
        rows = product(sector, form)
        for other, _, backward in _sectors(flow):
            if (block := product(rows, other)).terms:
                for energy, left in forward:
                    half = product(left, block)
                    waves += [(energy - second, product(half, right)) for second, right in backward]
    return flow.clock.superposed(waves)
