"""The state O|base⟩, as a sum of operators on coherent states: ⟨X⟩ = ⟨base|O† X O|base⟩/⟨base|O† O|base⟩."""

from collections.abc import Iterable, Mapping
from itertools import product

import sympy as sp

from ...errors import InvalidInput, shown
from ...expressions.writing import to_expr
from ...families.family import LADDER, Local
from ...flows.conjugation import conjugated
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Word
from ...operators.functions import OperatorFunction
from ...operators.polynomial_reader import holds_operator, site_operators
from ...scalars.arithmetic import fraction
from ...scalars.conversion import conjugate, to_scalar, to_sympy
from ...scalars.exact import Coefficient, total
from ...scalars.univariate_functions import EXP
from ...spectral.waves import shortened, vanishes
from ..boson_averages import boson_degrees
from ..local import Coherent, Fock
from .displacements import displacement, with_displacements
from .gaussian_states import is_quadratic, paired_gaussian
from .sandwich import Correlated, Sandwich, is_unitary_exponent, ladder_form, may_be_hermitian

Amplitudes = tuple[Coefficient, ...]  # of the modes that O displaces
_FEW_QUANTA = 4  # of a displaced Fock state that is multiplied out


def exponent_in(factor: sp.Expr) -> sp.Expr | None:
    """G, if the factor is exp(G)."""
    if isinstance(factor, OperatorFunction):
        return factor.argument if factor.body == EXP else None
    return factor.exp if isinstance(factor, sp.exp) else None


def _movable_unitary(factors: list[sp.Expr]) -> int | None:
    """The place of a unitary exponential that stands first, or of a squeezer or beam splitter behind other factors."""
    forms = {j: ladder_form(x) for j, x in enumerate(map(exponent_in, factors)) if x is not None}
    degrees = {j: set(map(sum, boson_degrees(form))) for j, form in forms.items()}
    for place, form in forms.items():
        # A displacement is better kept as a coherent state, unless a squeeze stands behind it.
        is_kept = degrees[place] and set().union(*degrees.values()) == {1}
        is_quadratic_in_bosons = max(degrees[place], default=0) == 2
        if not is_kept and (not place or is_quadratic_in_bosons) and is_unitary_exponent(form):
            return place
    return None


def _is_empty_falling_product(norm: sp.Expr) -> bool:
    """Whether the norm is a multiple of n(n - 1)… down to 0, as that of a^(n + 1)|n⟩ is."""
    empty = [x for x in norm.atoms(sp.ff) if x.args[0].is_nonnegative and (x.args[1] - x.args[0]).is_positive]
    return bool(empty) and norm.xreplace(dict.fromkeys(empty, sp.S.Zero)) == 0


def _shifted(form: Form, site: Site, letter: str, shift: Coefficient) -> Form:
    """The form with one ladder operator of a mode moved by a scalar."""

    def image(other: Site, local: Local) -> Form:
        if other is not site:
            return Form.on_site(other, ((local, 1),))
        up, down = (Form.generator(site, name) + shift * (name == letter) for name in "+-")
        return up ** local[0] * down ** local[1]

    return form.mapped(image)


class Superposition(Correlated):
    """O|base⟩ = Σ_k R_k exp(α_k a†)|0⟩ on the modes that O displaces, and ``base`` on the others.

    ⟨α_l|Y|α_k⟩/⟨α_l|α_k⟩ is the value of Y in ``Coherent(z)``, with α_k for z and the conjugate of α_l for that of z.
    """

    def __init__(self, operator: sp.Expr, base: Mapping | None) -> None:
        super().__init__(base)
        self._source = operator
        for state in self.base.local_states():
            if state._is_mixed():
                raise InvalidInput(f"The base of Pure must be a pure state, and {state} is mixed. Use Mixed.")
        self.correlated = frozenset(op.site.in_basis(LADDER) for op in site_operators([operator]))
        self.sites += [site for site in self.correlated if site.plain]
        form = with_displacements(ladder_form(self._without_closed_factors(operator)))
        moved = {found[0] for head in form.composites if (found := displacement(head))}
        moved -= {site for gaussian in self.gaussians for site in gaussian.sites}
        for site in moved:  # a displaced Fock state is a polynomial in a† on a coherent one
            start = self.base.state_of(site)
            if isinstance(start, Fock) and start.n.is_Integer and start.n <= _FEW_QUANTA:
                form = form * Form.generator(site, "+", int(start.n))
                self.base.assign(site, Fock(0))
        self._modes = sorted((s for s in moved if self.base.amplitude(s) is not None), key=lambda s: s.key)
        self._branches: dict[Amplitudes, Form] = {}
        for word, value in form.terms.items():
            amplitudes, rest = self._branch(word)
            self._branches[amplitudes] = rest * value + self._branches.get(amplitudes, 0)
        self._adjoints = {amplitudes: rest.adjoint() for amplitudes, rest in self._branches.items()}
        self._labels = [sp.Dummy("z") for _ in self._modes]
        for site, label in zip(self._modes, self._labels, strict=True):
            self.base.assign(site, Coherent(label))
        self._norm = shortened(self._total_over_branches(self._norm_between))
        if vanishes(self._norm) or _is_empty_falling_product(to_sympy(self._norm)):
            raise InvalidInput(
                f"{shown(operator)} annihilates the base state, which leaves a state of norm zero"
            )

    def _norm_between(self, left: Form, right: Form) -> Coefficient:
        try:
            return self.between(left, right)
        except InvalidInput as error:
            exponents = [
                ladder_form(x) for x in map(exponent_in, self._source.atoms(sp.exp)) if holds_operator(x)
            ]
            unitary = any(
                may_be_hermitian(x * to_scalar(sp.I)) and (x + x.adjoint()).terms for x in exponents
            )
            hint = " An exponential in it is unitary only if its symbols are declared real." * unitary
            raise InvalidInput(f"Pure({shown(self._source)}) has no known norm.{hint} {error}") from None

    def _without_closed_factors(self, operator: sp.Expr) -> sp.Expr:
        """Take unitary exponentials off the left of O, and pairs of bosons made from the vacuum off its right."""
        factors = [factor for factor in sp.Mul.make_args(operator) if holds_operator(factor)]
        if not factors or operator.is_Add:
            return operator
        while (place := _movable_unitary(factors)) is not None:
            self.generators.append(form := ladder_form(exponent_in(factors[place])))
            passed = [to_expr(conjugated(-form, ladder_form(sp.Mul(*factors[:place]))))] if place else []
            factors[: place + 1] = passed
        while factors and (exponent := exponent_in(factors[-1])) is not None:
            form, taken = ladder_form(exponent), {site for other in self.gaussians for site in other.sites}
            empty = all(self.base.amplitude(site) == 0 and site not in taken for site in form.sites)
            if not (is_quadratic(form) and boson_degrees(form) == {(2, 0)} and empty):
                break
            self.gaussians.append(paired_gaussian(form))
            del factors[-1]
        return sp.Mul(*factors)

    def _branch(self, word: Word) -> tuple[Amplitudes, Form]:
        """(α, R) with word|base⟩ ∝ R exp(α a†)|0⟩, by exp(c a†) a = (a - c) exp(c a†) and its adjoint."""
        amplitudes = {site: self.base.amplitude(site) for site in self._modes}
        rest = Form.scalar(1)
        for factor in reversed(word):
            found = displacement(factor[0])
            if found is None or found[0] not in amplitudes:
                rest = Form.of_products([((factor,), 1)]) * rest
            elif found[1] == (1, 0):
                rest = _shifted(rest, found[0], "-", -found[2])
                amplitudes[found[0]] += found[2]
            else:
                scale = to_scalar(sp.exp(to_sympy(found[2] * amplitudes[found[0]])))
                rest = _shifted(rest, found[0], "+", found[2]) * scale
        return tuple(amplitudes.values()), rest

    def _total_over_branches(self, sandwich: Sandwich) -> Coefficient:
        parts = []
        for bra, ket in product(self._branches, repeat=2):
            value = sandwich(self._adjoints[bra], self._branches[ket])
            if self._modes:
                stars = [conjugate(x) for x in bra]
                mapping = {sp.conjugate(z): to_sympy(x) for z, x in zip(self._labels, stars, strict=True)}
                mapping |= {z: to_sympy(x) for z, x in zip(self._labels, ket, strict=True)}
                overlap = sp.exp(to_sympy(total(x * y for x, y in zip(stars, ket, strict=True))))
                value = to_scalar(overlap * to_sympy(value).xreplace(mapping))
            parts.append(value)
        return total(parts)

    def averaged(self, sites: Iterable[Site], sandwich: Sandwich) -> Coefficient:
        return fraction(shortened(self._total_over_branches(sandwich)), self._norm)
