"""A conserved charge, and the moments that it makes vanish.

[Q, ·] is a derivation, so the charges of a product are sums of those of its generators. A moment vanishes if none of
those sums is zero. A generator such as a Pauli X is a mixture of two charges.
"""

from functools import cache
from itertools import product

import sympy as sp
from gmpy2 import mpq

from ...errors import InvalidInput, shown
from ...expressions.writing import to_expr, word_expr
from ...families.family import Generator
from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Word
from ...operators.functions import OperatorFunction
from ...operators.polynomial_reader import holds_operator
from ...scalars.arithmetic import divided, is_rational, square_root
from ...scalars.conversion import conjugate
from ...scalars.exact import HALF, Coefficient
from ...scalars.univariate_functions import Z
from .cumulants import Runs, runs_of
from .frozen import thawed
from .generator import Model, rate_matrix


def _ratio(form: Form, unit: Form) -> Coefficient:
    """x with form = x unit, or None."""
    word, value = next(iter(unit.terms.items()))
    ratio = divided(form.terms.get(word, 0), value)
    return ratio if (form - unit * ratio).is_zero() else None


def _exponent(Q: sp.Expr) -> sp.Expr | None:
    """K, if Q is the rotation exp(2πi K) or a power such as (-1)**n."""
    if isinstance(Q, OperatorFunction):
        base, exponent = Q.body.as_base_exp()
        return (
            sp.log(base) * exponent.xreplace({Z: Q.argument}) / (2 * sp.pi * sp.I)
            if exponent.has(Z)
            else None
        )
    base, exponent = Q.as_base_exp()
    return sp.log(base) * exponent / (2 * sp.pi * sp.I) if holds_operator(exponent) else None


class Charge:
    """One symmetry of a master equation: a charge Q, or a rotation exp(2πi K), for which charges count modulo 1."""

    def __init__(self, Q: sp.Expr, model: Model) -> None:
        self.operator, self._model = Q, model
        exponent = _exponent(Q)
        self._form = model.sampled(Q if exponent is None else sp.expand_mul(exponent))
        self._discrete = exponent is not None
        words = [word for word in self._form.terms if word]
        if not words or not self._form.plain:
            raise self._unusable()
        if (
            not self._discrete
            and len(words) == 1 < len(words[0])
            and all(f[0].family.kind == "pauli" for f in words[0])
        ):
            # A string of Pauli operators is a half turn of each of its sites.
            self._form, self._discrete = Form({(factor,): HALF * HALF for factor in words[0]}), True
        self._of_generator = cache(self._find_charges)
        self._check()

    def _unusable(self) -> InvalidInput:
        return InvalidInput(
            f"symmetry must be a sum of number operators, projectors and spin components, or a rotation such as "
            f"exp(I*pi*ad*a), not {shown(self.operator)}"
        )

    def _find_charges(self, site: Site, generator: Generator) -> set[Coefficient]:
        """The eigenvalues of δ = [Q, ·] in a generator g: from δg = qg, δ²g = q²g or δ³g = q²δg."""
        terms = Form.generator(thawed(site), generator).terms.items()
        powers = [Form({self._model.representative(word)[0]: value for word, value in terms})]
        for _ in range(3):
            powers.append(self._form.commutator(powers[-1]))
        if (charge := _ratio(powers[1], powers[0])) is not None:
            return {charge}
        for lowest, extra in (0, ()), (1, (0,)):
            if square := _ratio(powers[lowest + 2], powers[lowest]):
                return {square_root(square), -square_root(square), *extra}
        raise self._unusable()

    def of(self, runs: Runs) -> set[Coefficient]:
        found = {0}
        for site, generator, power in runs:
            for _ in range(abs(power)):
                found = {
                    x + (y if power > 0 else -y)
                    for x, y in product(found, self._of_generator(site, generator))
                }
        return {mpq(x) % 1 if is_rational(x) else x for x in found} if self._discrete else found

    def _check(self) -> None:
        """H must commute with Q, and the dissipator Σ K[u, v] u ρ v† must not change when u and v turn together."""
        sample = self._model.sample()
        if self._discrete:
            for words, value in sample.table().items():
                charges = set().union(*(self.of(runs_of(word)) for word in [*words, ()][:2]))
                if len(charges) > 1 and not Form.scalar(value).is_zero():
                    raise self._broken("H" if len(words) == 1 else "D", words[0])
            return
        if change := self._form.commutator(sample.hamiltonian).canonical().terms:
            terms = (Form({word: value}) for word, value in sample.hamiltonian.terms.items())
            term = next(term for term in terms if change.keys() & self._form.commutator(term).terms.keys())
            raise self._broken("H", to_expr(term))
        turned = [
            (jump, self._form.commutator(jump.O), self._form.commutator(jump.P)) for jump in sample.jumps
        ]
        parts = [part for j, O, P in turned for part in ((j.rate, O, j.P), (-j.rate, j.O, P))]
        for words, value in rate_matrix(parts, conjugate).items():
            if not Form.scalar(value).is_zero():
                raise self._broken(
                    "D", next(to_expr(j.O) for j, O, _ in turned if words[0] in (O.terms | j.O.terms))
                )

    def _broken(self, part: str, term: sp.Expr | Word) -> InvalidInput:
        term = word_expr(term)[0] if isinstance(term, tuple) else term
        return InvalidInput(
            f"The master equation breaks symmetry={shown(self.operator)}, through {shown(term)} in {part}"
        )
