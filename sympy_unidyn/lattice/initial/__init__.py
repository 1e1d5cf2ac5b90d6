"""The state that a quench starts from, and the value of a layer in it."""

from collections.abc import Mapping

from ...errors import InvalidType, shown
from ...states.preparations import Mixed, Pure
from ..models.model import Model
from ..models.notation import Notation
from .blockwise import LatticeState
from .matrix_product import MatrixProductState, on_chain
from .tilings import Cells, Sites


def lattice_state(state: object, model: Model, notation: Notation) -> LatticeState:
    """A ``state`` argument, checked against the model's sites."""
    if isinstance(state, MatrixProductState):
        return on_chain(state, model, notation)
    if isinstance(state, Pure | Mixed):
        return Cells(state, model, notation)
    if isinstance(state, Mapping):
        return Sites(state, model, notation)
    raise InvalidType(
        "state is a dict such as {pauli(j)[2]: Bloch(0, 0, (-1)**j)} with a Wild j, Pure or Mixed for one cell, "
        f"or a MatrixProductState, not {shown(state)}"
    )
