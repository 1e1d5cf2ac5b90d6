"""The state rho/tr(rho), as one density for each group of subsystems that rho correlates."""

from collections.abc import Iterable, Mapping

import sympy as sp

from ...allowance import Unsolved, allowance
from ...errors import InvalidInput, shown
from ...expressions.writing import to_expr
from ...families.family import LADDER
from ...flows.time_functions import Clock, Notation
from ...kernel.form import Form
from ...kernel.functions.applied import Applied, applied
from ...kernel.functions.special_arguments import disjoint_parts
from ...kernel.sites import Site, overlap
from ...kernel.words import is_odd
from ...operators.polynomial_reader import holds_operator, site_operators
from ...scalars.arithmetic import fraction
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import IMAGINARY, Coefficient
from ...scalars.univariate_functions import EXP
from ...spectral.waves import shortened, vanishes
from ..boson_averages import NoAverage, level_sum
from ..function_rewrites import as_exponentials
from ..local import Fock, Unpolarized
from ..product import ProductState, some_operator
from ..word_factors import ordered_product
from .gaussian_states import gibbs_gaussian, is_quadratic
from .invariant_subspace import exponential_applied
from .sandwich import Correlated, Sandwich, is_unitary_exponent, ladder_form, may_be_hermitian
from .superpositions import exponent_in
from .thermal_baths import ThermalBath, polaron_frame, thermal_bath, thermal_mode

_FERMIONS_IN_A_POLYNOMIAL = 2  # modes of a quadratic Gibbs state; with more, Wick's theorem is shorter

Piece = tuple[bool, Form]  # a factor of rho: whether it is the exponential of the form, or the form itself


def _pieces(rho: sp.Expr) -> list[Piece]:
    """The factors of rho, in order. An exponential is split over subsystems before it is multiplied out."""
    pieces: list[Piece] = []
    for factor in filter(holds_operator, sp.Mul.make_args(rho)):
        if (exponent := exponent_in(factor)) is not None:
            form = ladder_form(exponent)
        else:
            form = ladder_form(factor)
            (word, *others) = form.terms or [()]
            if others or len(word) != 1 or not isinstance(head := word[0][0], Applied):
                pieces.append((False, form))
                continue
            # q**N is exp(N log q).
            found = list((as_exponentials(head) or form).terms)
            if len(found) != 1 or len(found[0]) != 1 or getattr(head := found[0][0][0], "body", None) != EXP:
                pieces.append((False, form))
                continue
            form = head.argument
        pieces += [(True, part) for part in disjoint_parts(form - form.constant)]
    return pieces


def _groups(pieces: list[Piece]) -> list[list[Piece]]:
    """The pieces, gathered so that different groups share no subsystem. Each keeps its order."""
    groups: list[list[int]] = []
    for number, (_, form) in enumerate(pieces):
        linked = [g for g in groups if any(not form.sites.isdisjoint(pieces[j][1].sites) for j in g)]
        groups = [g for g in groups if g not in linked] + [sorted([number, *(j for g in linked for j in g)])]
    return [[pieces[j] for j in group] for group in groups]


def _exponential(exponent: Form) -> Form:
    """exp(exponent), as a polynomial if its subsystems are finite."""
    if not exponent.plain or not all(site.family.dimension for site in exponent.sites):
        return applied(EXP, exponent)
    digits = 15 if to_expr(exponent).has(sp.Float) else None
    exact = Form({word: without_floats(value) for word, value in exponent.terms.items()})
    try:
        with allowance(1):
            form = exponential_applied(exact.__mul__, Form.scalar(1), Clock(IMAGINARY, Notation(digits)))
    except Unsolved:
        raise InvalidInput(
            f"The spectrum of {shown(to_expr(exponent))} is too large for an exact Gibbs state. Put in numbers for "
            "some parameters, or raise the limit with sympy_unidyn.size_limit."
        ) from None
    return (
        form if digits is None else Form({w: to_scalar(to_sympy(x).evalf()) for w, x in form.terms.items()})
    )


def without_floats(value: Coefficient) -> Coefficient:
    expr = to_sympy(value)
    return to_scalar(expr.xreplace({x: sp.Rational(str(x)) for x in expr.atoms(sp.Float)}))


class Density(Correlated):
    """⟨X⟩ = tr(rho X)/tr(rho). A finite subsystem is traced as ``Unpolarized``, a boson as a sum over ``Fock``."""

    def __init__(self, rho: sp.Expr, base: Mapping | None) -> None:
        super().__init__(base)
        self._source = rho
        self._baths: list[ThermalBath] = []
        self._levels: dict[Site, sp.Dummy] = {}
        self._densities: list[tuple[Form, Coefficient]] = []  # each with its trace
        pieces = self._without_baths(_pieces(self._without_unitaries(rho)), base or {})
        written = {op.site.in_basis(LADDER) for op in site_operators([rho]) if op.site.plain}
        self.correlated = frozenset(written.union(*(form.sites for _, form in pieces)))
        for site in sorted(self.correlated, key=lambda site: site.key):
            self._check_subsystem(site)
        self.sites += self.correlated
        if rho.is_zero:
            raise self._no_state("has trace zero")
        for site in self.correlated:
            self.base.assign(site, Unpolarized() if site.family.dimension else Fock(0))
        for group in _groups(pieces):
            self._add_group(group)
        for generator in self.generators:
            self.check_range(generator)
        if any(not s.family.dimension and not any(s in form.sites for _, form in pieces) for s in written):
            raise self._no_state("has an infinite trace")

    def _without_unitaries(self, rho: sp.Expr) -> sp.Expr:
        """Take exp(G) … exp(-G) off rho where G holds bosons, as in a squeezed or displaced thermal state."""
        factors = list(filter(holds_operator, sp.Mul.make_args(rho)))
        while len(factors) > 2 and None not in (ends := [exponent_in(factors[j]) for j in (0, -1)]):
            left, right = map(ladder_form, ends)
            is_finite = all(site.family.dimension for site in left.sites)
            if is_finite or not (left + right).is_zero() or not is_unitary_exponent(left):
                break
            self.generators.append(left)
            factors = factors[1:-1]
        return sp.Mul(*factors)

    def _without_baths(self, pieces: list[Piece], base: Mapping) -> list[Piece]:
        """Take each exp(Σ h_i) into the product state, as a key with a Wild index."""
        others = []
        for raised, form in pieces:
            if raised and (bath := thermal_bath(form)) and may_be_hermitian(form):
                self._baths.append(bath)
            else:
                others.append((raised, form))
        taken = [site.species for site in (*self.base.sites, *(s for _, form in others for s in form.sites))]
        for bath in self._baths:
            if bath.site.species in taken:
                raise self._no_state(
                    f"or its base holds {bath.site.name} in a sum and also apart from that sum"
                )
            taken.append(bath.site.species)
        if self._baths:
            self.base = ProductState({**base, **{some_operator(x.site): x.state for x in self._baths}})
            self.sites = list(self.base.sites)
        return others

    def check_range(self, form: Form) -> None:
        for bath in self._baths:
            if not bath.holds(form):
                raise InvalidInput(
                    f"Mixed({shown(self._source)}) covers the indices from {bath.limit.lower} to "
                    f"{bath.limit.upper}, and {shown(to_expr(form))} may reach others. A key with a Wild index "
                    "gives a state to every site."
                )

    def _no_state(self, reason: str) -> InvalidInput:
        return InvalidInput(f"Mixed needs a density operator, and {shown(self._source)} {reason}")

    def _check_subsystem(self, site: Site) -> None:
        if site.family.continuous or any(isinstance(symbol, sp.Dummy) for symbol in site.symbols):
            raise self._no_state(
                "acts on an unknown number of subsystems, which are not free modes or spins 1/2 at a temperature. "
                "Give their states with a Wild key."
            )
        if site.family.dimension is None and site.family.kind != "boson":
            raise self._no_state("has no trace unless each spin has a size: spin(name, s=...).")
        if self.base.lists(site):
            raise InvalidInput(
                f"Mixed({shown(self._source)}) fixes the state of {site}, and its base lists it again"
            )
        if any(other is not site and overlap(other, site) for other in self.correlated):
            raise self._no_state("acts on subsystems that may coincide. Give their indices values.")

    def _add_group(self, group: list[Piece]) -> None:
        """Take in one group, as a thermal mode, a Gaussian state or a density with its trace."""
        (is_exponent, form), *others = group
        if any(any(map(is_odd, piece.terms)) for _, piece in group) and is_exponent:
            raise self._no_state("is odd in fermions")
        if is_exponent and not others:
            if not may_be_hermitian(form):
                raise self._no_state("is not Hermitian")
            if is_quadratic(form) and self._add_quadratic(form):
                return
            if frame := polaron_frame(form):
                self.generators.append(frame[0])
                for part in disjoint_parts(frame[1]):
                    self._add_group([(True, part)])
                if any(not site.family.dimension for site in form.sites - frame[1].sites):
                    raise self._no_state("has an infinite trace")
                return
        density = ordered_product(_exponential(x) if raised else x for raised, x in group)
        if any(map(is_odd, density.terms)):
            raise self._no_state("is odd in fermions")
        if (others or not is_exponent) and density.plain and not may_be_hermitian(density):
            raise self._no_state("is not Hermitian")
        for site in sorted(density.sites, key=lambda site: site.key):
            if site.family.dimension is None:
                self._levels[site] = sp.Dummy("n", integer=True, nonnegative=True)
                self.base.assign(site, Fock(self._levels[site]))
        trace = shortened(self._over_levels(self.between(density), density.sites))
        if vanishes(trace):
            raise self._no_state(
                "has trace zero. For a deviation from equilibrium, add 1 or use normalized_trace."
            )
        self._densities.append((density, trace))

    def _add_quadratic(self, exponent: Form) -> bool:
        site, *others = exponent.sites
        if not others and list(exponent.terms) == [((site, (1, 1)),)]:
            if (state := thermal_mode(site, exponent)) is None:
                raise self._no_state("has an infinite trace")
            self.base.assign(site, state)
        elif site.fermionic and len(others) < _FERMIONS_IN_A_POLYNOMIAL:
            return False
        else:
            self.gaussians.append(gibbs_gaussian(exponent))
        return True

    def _over_levels(self, value: Coefficient, sites: Iterable[Site]) -> Coefficient:
        for site in sorted(self._levels.keys() & sites, key=lambda site: site.key):
            try:
                value = to_scalar(level_sum(to_sympy(value), self._levels[site]))
            except NoAverage:
                raise InvalidInput(f"A trace with {shown(self._source)} diverges") from None
        return value

    def averaged(self, sites: Iterable[Site], sandwich: Sandwich) -> Coefficient:
        sites = set(sites)
        needed = [x for x in self._densities if any(overlap(u, v) for u in x[0].sites for v in sites)]
        density = ordered_product(form for form, _ in needed)
        value = self._over_levels(sandwich(density, Form.scalar(1)), density.sites)
        for _, trace in needed:
            value = fraction(shortened(value), trace)
        return value
