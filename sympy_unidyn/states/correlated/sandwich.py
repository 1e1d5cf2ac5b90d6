"""What ``Pure`` and ``Mixed`` share: their values are values in a product state, between two operators."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cache

import sympy as sp

from ...expressions.reading import to_forms
from ...expressions.writing import to_expr
from ...families.family import LADDER
from ...flows.conjugation import conjugated
from ...kernel.form import Form
from ...kernel.sites import Site
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Coefficient
from ..contraction import on_vacuum
from ..product import ProductState
from .gaussian_states import Gaussian, is_quadratic
from .photon_counting import NotGaussian, counted

Sandwich = Callable[[Form, Form], Coefficient]  # (L, R) -> the value of L X R in the product state


def in_ladders(form: Form) -> Form:
    return form.rebased(lambda _: LADDER)


def ladder_form(expr: sp.Expr) -> Form:
    return in_ladders(to_forms(expr)[0])


def without_conjugates(value: Coefficient) -> Coefficient:
    return to_scalar(to_sympy(value).replace(sp.conjugate, lambda argument: argument))


def may_be_hermitian(form: Form) -> bool:
    """Whether the operator is Hermitian when its symbols are real."""
    difference = form - form.adjoint()
    if not difference.plain and difference.terms:
        from_expr = to_expr(difference).replace(lambda x: isinstance(x, sp.conjugate), lambda x: x.args[0])
        return to_forms(from_expr)[0].is_zero()
    return Form({word: without_conjugates(x) for word, x in difference.terms.items()}).is_zero()


def is_unitary_exponent(form: Form) -> bool:
    return (form + form.adjoint()).is_zero()


class Correlated(ProductState):
    """A state exp(G₁) exp(G₂) … ρ … exp(-G₂) exp(-G₁), in which ρ is made from the product state ``base``.

    ``generators`` are the anti-Hermitian G. Modes in ``gaussians`` have those states in place of ``base``'s.
    ``correlated`` holds the subsystems that the user's operator acts on. Every form here is in the ladder basis.
    """

    def __init__(self, base: Mapping | None) -> None:
        super().__init__({})
        self.base = ProductState({} if base is None else base)
        self.sites = list(self.base.sites)
        self.generators: list[Form] = []
        self.gaussians: list[Gaussian] = []

    def averaged(self, sites: Iterable[Site], sandwich: Sandwich) -> Coefficient:
        """tr(ρX) for an X that acts on ``sites`` alone."""
        return sandwich(Form.scalar(1), Form.scalar(1))

    def check_range(self, form: Form) -> None:
        """Refuse a form that may act outside the range of a sum in the state."""

    def amplitude(self, site: Site) -> Coefficient:
        return None

    def value(self, form: Form) -> Coefficient:
        self.check_range(form := in_ladders(form))
        optics = [x for x in self.generators if any(site.family.kind == "boson" for site in x.sites)]
        if (optics or self.gaussians) and all(map(is_quadratic, optics)):
            with suppress(NotGaussian):
                return counted(form, self._transformed_value)
        return self._transformed_value(form)

    def _transformed_value(self, form: Form) -> Coefficient:
        for generator in self.generators:
            form = in_ladders(conjugated(-generator, form))
        return self.averaged(form.sites, lambda left, right: self.between(left, form, right))

    def between(self, *factors: Form) -> Coefficient:
        """The value of a product in the product state."""
        traced = {site for gaussian in self.gaussians for site in gaussian.sites}
        is_empty = cache(lambda site: site not in traced and self.base.amplitude(site) == 0)
        form = on_vacuum(factors, is_empty)
        for gaussian in self.gaussians:
            form = gaussian.traced(form)
        return self.base.value(form)
