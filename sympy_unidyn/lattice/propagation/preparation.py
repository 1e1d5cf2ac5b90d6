"""From the arguments of ``propagate`` to moves, the observable's real and imaginary parts, a group and a readout."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import sympy as sp
from gmpy2 import mpq

from ...errors import InvalidInput, shown
from ...operators.polynomial_reader import site_operators
from ...states.preparations import Mixed, Pure
from ..initial import lattice_state
from ..initial.blockwise import LatticeState
from ..initial.matrix_product import Chain
from ..models.integer_model import read_model
from ..models.model import Geometry, Model, String, Weights, add_into
from ..models.notation import Notation
from ..models.symmetry import Group, trivial_group
from ..models.symmetry_search import point_group
from .moves import Move, moves_of
from .readouts import InBlocks, InChain, InProductState, Overlap, Readout, number, require_numbers

_ROUNDING = 1e-12


class Job(NamedTuple):
    """The weights of the moves are in units of ``rate``, and the observable is in units of ``size``."""

    geometry: Geometry
    moves: list[Move]
    rate: float
    observable: dict[String, complex]
    size: float
    group: Group
    readout: Readout
    bound: float  # on the modulus of the curve
    quantity: str  # its name on a plot


def _numbers(notation: Notation, terms: Mapping, scale: int) -> dict:
    return {key: number(notation.scalar(weights, mpq(1, scale))) for key, weights in terms.items()}


def _generator(model: Model, notation: Notation, H: object) -> list[Move]:
    """Refuse a generator under which a Hermitian operator would not stay so."""
    hamiltonian = _numbers(notation, model.hamiltonian, notation.hamiltonian_scale)
    channels = _numbers(notation, model.channels, notation.hamiltonian_scale)
    noise = _ROUNDING * max(map(abs, [0, *hamiltonian.values(), *channels.values()]))
    if any(abs(value.imag) > noise for value in hamiltonian.values()):
        raise InvalidInput(f"propagate needs a Hermitian H, not {shown(H)}. Describe losses by D.")
    for (left, right), rate in channels.items():
        partner = channels.get(model.geometry.anchored_pair(right, left), 0)
        if abs(rate - partner.conjugate()) > noise or (left == right and rate.real < -noise):
            raise InvalidInput(
                "propagate needs rates that are not negative, and with each [rate, O, P] in D also "
                "[conjugate(rate), P, O]"
            )
    return moves_of({term: value.real for term, value in hamiltonian.items()}, channels)


def _summed(model: Model) -> Model:
    """In a uniform state a local observable has the value per cell of its sum, whose translates merge."""
    observable: dict[String, Weights] = {}
    for string, weights in model.observable.items():
        for code, weight in weights.items():
            add_into(observable.setdefault(model.geometry.anchored(string), {}), code, weight)
    kept = {string: weights for string, weights in observable.items() if weights}
    return replace(model, geometry=model.geometry._replace(periodic=True), observable=kept)


def _state_readout(given: object, state: LatticeState, group: Group) -> Readout:
    if isinstance(state, Chain):
        return InChain(state, group, state.shifts)
    if not isinstance(given, Pure | Mixed):
        return InProductState(state, group, state.shifts)
    if state.model.geometry.dimension:
        return InBlocks(state, group, state.shifts, state.block)
    entangled = {operator.site.key for operator in site_operators([given.operator])}

    def block(site: int) -> Hashable:
        return None if state.notation.subsystem(state.model, site).key in entangled else site

    return InBlocks(state, group, state.shifts, block)


def prepare(H: object, A: object, D: object, given: object, symmetry: bool) -> Job:
    """A sum with a momentum is propagated as one cell's share, and the readout supplies the phases."""
    if (read := read_model(H, A, D)) is None or read[0].kinds:
        raise InvalidInput(
            f"propagate takes Pauli operators and spins 1/2, as a finite sum or with a LatticeSum for H, not "
            f"H = {shown(H)} with A = {shown(A)}. Write a staggered H with several sites a cell, and one with an "
            "impurity as a finite sum. For other operators, use quench_coefficients or moments."
        )
    model, notation = read
    require_numbers(sp.Tuple(*notation.parameters, *notation.momentum))
    moves = _generator(model, notation, H)
    state = None if given is None else lattice_state(given, model, notation)
    momentum = tuple(map(float, notation.momentum)) if model.geometry.periodic else None
    if model.has_momentum:
        model = replace(model, geometry=model.geometry._replace(periodic=False), parity=(), waves=())
    elif state is not None and set(state.period or ()) == {1}:
        model = _summed(model)
    observable = _numbers(notation, model.observable, notation.observable_scale)
    if state is not None and not state.shifts:  # the momentum does not fit the state's period
        observable = {}
    size = max(map(abs, observable.values()), default=0)
    observable = {string: value / size for string, value in observable.items() if value}
    group = point_group(model) if symmetry else trivial_group(model)
    rate = max((abs(move.weight) for move in moves), default=1.0)
    moves = [move._replace(weight=move.weight / rate) for move in moves]
    if state is not None:
        bound = sum(map(abs, observable.values()))
        return Job(
            model.geometry,
            moves,
            rate,
            observable,
            size,
            group,
            _state_readout(given, state, group),
            bound,
            r"$\langle A(t)\rangle$",
        )
    if not observable:
        raise InvalidInput("A is zero, so it has no autocorrelation function")
    return Job(
        model.geometry,
        moves,
        rate,
        observable,
        1.0,
        group,
        Overlap(model, observable, momentum, group),
        1.0,
        "$C(t)$",
    )
