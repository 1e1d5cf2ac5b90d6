"""Gaussian states of several modes: their first two moments, and every other one by Wick's theorem."""

from collections.abc import Iterable

import sympy as sp

from ...errors import InvalidInput, shown
from ...expressions.writing import to_expr, word_expr
from ...kernel.form import Form
from ...kernel.sites import Site, overlap
from ...kernel.words import is_odd, word_sites
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import HALF, Coefficient, total
from ...scalars.univariate_functions import Z
from ...spectral.matrix_functions import NoValue, exact_function
from .displacements import displacement, with_displacements

Field = tuple[int, Coefficient]  # a place in ξ, and the mean that it has


class Gaussian:
    """A state of modes that are all bosons or all fermions, by ⟨ξ⟩ and ⟨δξ δξᵀ⟩ for ξ = (a₁, a₂, …, a₁†, a₂†, …)."""

    def __init__(self, sites: list[Site], means: sp.Matrix, pairs: sp.Matrix) -> None:
        self.sites = sites
        self._means = [to_scalar(x) for x in means]
        self._pairs = [[to_scalar(x) for x in row] for row in pairs.tolist()]
        self._moments: dict[tuple[Field, ...], Coefficient] = {(): 1}

    def _moment(self, fields: tuple[Field, ...]) -> Coefficient:
        if fields not in self._moments:
            (first, mean), rest, sign = fields[0], fields[1:], -1 if self.sites[0].fermionic else 1
            moves = [(mean, rest)]
            moves += [
                (self._pairs[first][x] * sign**j, rest[:j] + rest[j + 1 :]) for j, (x, _) in enumerate(rest)
            ]
            self._moments[fields] = total(weight * self._moment(left) for weight, left in moves if weight)
        return self._moments[fields]

    def _value(self, factors: list[tuple[int, Coefficient | None]]) -> Coefficient:
        """The value of a product of fields ξ, given as (ξ, None), and of exponentials exp(cξ), given as (ξ, c).

        The exponentials give exp(Σ c⟨ξ⟩ + Σ c²⟨δξ²⟩/2 + Σ_{p<q} c_p c_q ⟨δξ_p δξ_q⟩), and shift each field's mean.
        """
        exponents, fields = [], []
        for place, (x, own) in enumerate(factors):
            before = total(c * self._pairs[y][x] for y, c in factors[:place] if c is not None)
            after = total(c * self._pairs[x][y] for y, c in factors[place + 1 :] if c is not None)
            if own is None:
                fields.append((x, self._means[x] + before + after))
            else:
                exponents.append(own * (self._means[x] + before + own * self._pairs[x][x] * HALF))
        return self._moment(tuple(fields)) * to_scalar(sp.exp(to_sympy(total(exponents))))

    def traced(self, form: Form) -> Form:
        """The average over these modes, which leaves an operator on the other subsystems."""
        parts = []
        for word, value in with_displacements(form).terms.items():
            factors, rest = [], []  # type: list[tuple[int, Coefficient | None]], list
            for head, local in word:
                site, monomial, scale = displacement(head) or (head, local, None)
                if monomial is not None and site in self.sites:
                    place = self.sites.index(site)
                    up, down = monomial
                    factors += [(place + len(self.sites), scale)] * up + [(place, scale)] * down
                    value = -value if is_odd(((head, local),)) and is_odd(tuple(rest)) else value
                elif any(overlap(u, v) for u in word_sites(((head, local),)) for v in self.sites):
                    raise InvalidInput(
                        f"No value is known for {shown(word_expr(word)[0])}: this Gaussian state gives those of "
                        "polynomials and of exponentials of linear forms or of a†a, with concrete indices. "
                        "Use to_numpy."
                    )
                else:
                    rest.append((head, local))
            parts.append(Form.of_products([(tuple(rest), value * self._value(factors))]))
        return Form.sum(parts)


def is_quadratic(form: Form) -> bool:
    """Whether a polynomial is at most quadratic, and in bosons alone or in fermions alone."""
    return (
        form.plain
        and {site.family.kind for site in form.sites} in ({"boson"}, {"fermion"})
        and all(sum(sum(local) for _, local in word) <= 2 for word in form.terms)
    )


def _sorted(sites: Iterable[Site]) -> list[Site]:
    return sorted(sites, key=lambda site: site.key)


def _brackets(exponent: Form, sites: list[Site]) -> tuple[sp.Matrix, sp.Matrix]:
    """K and c of [exponent, ξ] = Kξ + c."""
    fields = [Form.generator(site, letter) for letter in "-+" for site in sites]
    images = [exponent.commutator(field) for field in fields]
    rows = [
        [to_sympy(image.terms.get(word, 0)) for field in fields for word in field.terms] for image in images
    ]
    return sp.Matrix(rows), sp.Matrix([to_sympy(image.constant) for image in images])


def _function(body: sp.Expr, matrix: sp.Matrix) -> sp.Matrix:
    result = sp.zeros(matrix.rows)
    for members in matrix.connected_components():
        for (i, j), entry in exact_function(body, matrix.extract(members, members)).todok().items():
            result[members[i], members[j]] = entry
    return result


def _is_unbounded(matrix: sp.Matrix) -> bool:
    """Whether a Hermitian matrix is certainly not positive definite."""
    if any(entry.is_nonpositive for entry in matrix.diagonal()):
        return True
    minors = (matrix[:k, :k].det(method="berkowitz") for k in range(2, min(matrix.rows, 8) + 1))
    return any(sp.factor(minor).is_nonpositive for minor in minors)


def gibbs_gaussian(exponent: Form) -> Gaussian:
    """The state exp(G)/tr exp(G) of a quadratic G.

    With [G, ξ] = Kξ + c, the cyclic trace gives K⟨ξ⟩ = -c, and ⟨δξ δξᵀ⟩ = (1 ∓ exp(-K))⁻¹ Ω, where Ω holds the
    commutators of bosons or the anticommutators of fermions.
    """
    sites = _sorted(exponent.sites)
    count, sign = len(sites), 1 if sites[0].fermionic else -1
    rates, drive = _brackets(exponent, sites)
    one, zero = sp.eye(count), sp.zeros(count)
    if sign < 0 and _is_unbounded(sp.diag(one, -one) * rates):
        raise InvalidInput(f"The trace of exp({shown(to_expr(exponent))}) diverges, so it is no state")
    try:
        if rates[:count, count:].is_zero_matrix:
            occupied = _function(1 / (sp.exp(Z) + sign), rates[:count, :count])
            pairs = sp.BlockMatrix([[zero, one - sign * occupied], [occupied.T, zero]]).as_explicit()
        else:
            odd = _function(sp.tanh(Z / 2) if sign > 0 else sp.coth(Z / 2), rates)
            pairs = (
                (odd + sp.eye(2 * count))
                / 2
                * sp.BlockMatrix([[zero, one], [sign * one, zero]]).as_explicit()
            )
    except NoValue as error:
        raise InvalidInput(f"No Gibbs state is known for exp({shown(to_expr(exponent))}): {error}") from None
    means = drive if drive.is_zero_matrix else (-rates.adjugate() * drive / rates.det()).applyfunc(sp.factor)
    return Gaussian(sites, means, pairs)


def paired_gaussian(exponent: Form) -> Gaussian:
    """The state exp(a†ᵀZa†/2)|0⟩ of bosons. From a|ψ⟩ = Za†|ψ⟩, ⟨a a†ᵀ⟩ = (1 - ZZ†)⁻¹ and ⟨a aᵀ⟩ = ⟨a a†ᵀ⟩Z."""
    sites = _sorted(exponent.sites)
    count = len(sites)
    pairing = -_brackets(exponent, sites)[0][:count, count:]
    gap = (sp.eye(count) - pairing * pairing.H).expand()
    if _is_unbounded(gap):
        raise InvalidInput(f"exp({shown(to_expr(exponent))}) makes a state of infinite norm")
    spread = (gap.adjugate() / gap.det()).applyfunc(sp.factor)
    blocks = [[spread * pairing, spread], [spread.T - sp.eye(count), (spread * pairing).H]]
    return Gaussian(sites, sp.zeros(2 * count, 1), sp.BlockMatrix(blocks).as_explicit())
