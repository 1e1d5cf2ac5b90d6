"""Frames that take the phase off each harmonic X exp(iφ) of a Hamiltonian.

exp(iK) X exp(-iK) is X exp(-iφ) if [K, X] = -φ X. These equations are linear in K(t), which is sought among the
combinations of a pool of operators. The frame's Hamiltonian is dK/dt.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import combinations, combinations_with_replacement

import sympy as sp

from ...allowance import Unsolved, allowance
from ...families.bosons import bosons
from ...families.family import LADDER
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import word_key
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Coefficient
from ...spectral.waves import is_phase, spectrum
from ..dependence import Basis
from ..methods.flow import SOLVE
from ..splitting import diagonal_operators, ordered_sites
from .harmonics import Harmonic

_TAG = Site(bosons(LADDER, False), "\0equation", ())  # its powers keep several equations apart in one form
_MOST_WORDS = 40  # of an H whose words are commuted in pairs
_MOST_MODES = 4  # whose quadratic operators are all tried


def _simple_pool(H: Form) -> list[Form]:
    """The generators of each subsystem, the diagonal operators first, and the words of H."""
    sites = [site for site in ordered_sites(H) if site.plain]
    pool = [operator for site in sites for operator in diagonal_operators(site)]
    pool += [
        Form.generator(site, g) for site in sites for g in site.family.off_diagonal() if not site.fermionic
    ]
    return pool + [Form({word: 1}) for word in sorted(H.terms, key=word_key)]


def _wider_pool(H: Form) -> list[Form]:
    """Operators that squeeze or mix a few modes, and the words in the commutators of H's words."""
    modes = [site for site in ordered_sites(H) if site.plain and site.family.kind == "boson"]
    linear = [Form.generator(site, g) for site in modes for g in site.family.off_diagonal()]
    pool = [x * y + y * x for x, y in combinations_with_replacement(linear, 2) if len(modes) <= _MOST_MODES]
    if H.plain and len(H.terms) <= _MOST_WORDS:
        pairs = combinations((Form({word: 1}) for word in H.terms), 2)
        words = {word for x, y in pairs for word in x.commutator(y).terms if word}
        pool += [Form({word: 1}) for word in sorted(words, key=word_key)]
    return pool


def _frame(harmonics: list[tuple[Form, Coefficient]], pool: list[Form], t: sp.Symbol) -> Iterator[Form]:
    """dK/dt for the pairs (X, φ), if the pool holds a K."""
    tagged = [(Form.generator(_TAG, "+", j) * x, angle) for j, (x, angle) in enumerate(harmonics, 1)]
    stacked, target = Form.sum(x for x, _ in tagged), Form.sum(x * -angle for x, angle in tagged)
    weights = None
    with suppress(Unsolved), allowance(SOLVE):
        weights = Basis(x.commutator(stacked) for x in pool).express(target) if target.terms else None
    if weights is not None:
        yield Form.sum(pool[j] * to_scalar(to_sympy(x).diff(t)) for j, x in weights.items())


def turning_frames(H: Form, operators: Mapping[Harmonic, Form], t: sp.Symbol) -> Iterator[Form]:
    """The frame in which no harmonic oscillates, if single subsystems or the terms of H generate one."""
    return _frame([(x, angle) for (_, angle), x in operators.items()], _simple_pool(H), t)


def rarer_frames(H: Form, operators: Mapping[Harmonic, Form], t: sp.Symbol) -> Iterator[Form]:
    """Frames from a wider pool, as for a rotating trap, and those that also undo growth or decay by squeezing."""
    pool = _simple_pool(H) + _wider_pool(H)
    turning = [(x, angle) for (_, angle), x in operators.items()]
    growing = [
        (x, angle + sum(spectrum(envelope, is_phase)[1])) for (envelope, angle), x in operators.items()
    ]
    yield from _frame(turning, pool, t)
    if growing != turning:
        yield from _frame(growing, pool, t)
