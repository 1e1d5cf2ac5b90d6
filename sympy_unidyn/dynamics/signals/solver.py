"""The public call, and its choice among the methods."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import sympy as sp

from ...algebra.sandwiches import without_sandwiches
from ...allowance import TooLarge, Unsolved, allowance
from ...errors import InvalidInput, LimitExceeded, NoClosedForm, shown
from ...expressions.reading import to_forms
from ...expressions.writing import to_expr
from ...families.spins import spins
from ...flows.conjugation import Steps, evolved
from ...flows.drives.steps import propagated, static_steps
from ...flows.evolution_input import ClosedFormTooLarge, Problem
from ...flows.time_functions import Clock
from ...kernel.form import Form
from ...kernel.functions.applied import Applied
from ...kernel.sites import Site
from ...limits import size_limit, term_limit
from ...operators.arguments import as_expr
from ...operators.generators import generator_expr
from ...operators.polynomial_reader import site_operators
from ...scalars.conversion import to_scalar, to_sympy
from ...scalars.exact import Coefficient
from ...spectral.root_sums import ExpRootSum
from ...states.averages import check_fit, expect
from ...states.correlated.photon_counting import counted, counts_photons
from ...states.correlated.sandwich import Correlated, in_ladders, may_be_hermitian
from ...states.function_averages import mixes_axes
from ...states.local import UNKNOWN_SIZE
from ...states.preparations import read_state
from ...states.product import ProductState
from ...states.spin_coherent import as_pointing
from ..evolution import checked_steps
from .bath_formulas import with_bath_formulas
from .bath_sums import subspace_value
from .final_form import best_form, is_short
from .pathways import pathway_value
from .reductions import (
    FormSteps,
    marginal_states,
    with_constants_put_in,
    with_first_steps_taken,
    with_squeeze_taken,
    within_reach,
)
from .subspace import Experiment

_QUICK_TERMS = 200_000  # the size limit of each method's first try

Method = Callable[[], sp.Expr]


def signal(steps: Iterable[tuple[object, object]], A: object, state: object) -> sp.Expr:
    """⟨A⟩ after the steps ``[(H1, t1), (H2, t2), …]``, first step first, starting from ``state``.

    ``state`` is as in ``expect``. The work stays in the subspace that the state reaches, so the operator A(t) needs
    no closed form. Each H must be Hermitian, and may depend on the time as in ``evolve``.
    Raises ``NoClosedForm`` if no formula is found.

    >>> import sympy_unidyn as ud
    >>> from sympy import I, exp, pi, symbols
    >>> g, t = symbols("g t")
    >>> a, ad = ud.boson()
    >>> E = ud.transitions("E", ["g", "e"])
    >>> H = g*(E("e", "g")*a + E("g", "e")*ad)
    >>> ud.signal([(H, t)], exp(I*pi*ad*a), {E("e", "e"): ud.Level("e")})
    cos(2*g*t)
    """
    checked, prepared = checked_steps(steps), read_state(state)
    if isinstance(A, sp.MatrixBase):
        return A.applyfunc(lambda entry: signal(checked, entry, state))
    observable = without_sandwiches(as_expr(A, "The observable"))
    check_fit(observable, prepared)
    for H, time in checked:
        check_fit(H, prepared)
        if not _is_unitary(H, time):
            raise InvalidInput(
                f"A step needs a Hermitian Hamiltonian and a real time, unlike {shown((H, time))}. For decay, use "
                "moment_equations with dissipators."
            )
    if not any(isinstance(time, sp.Tuple) for _, time in checked):
        return _Signal(checked, observable, prepared).value()
    with suppress(NoClosedForm):
        return _from_static_steps(checked, observable, prepared)
    return expect(propagated(checked, observable, heisenberg=True), state)


def _is_unitary(H: sp.Expr, time: sp.Expr) -> bool:
    """Whether a step is unitary when its symbols are real."""
    return all(
        may_be_hermitian(form) for form in to_forms(H, *(time if isinstance(time, sp.Tuple) else [time]))
    )


def _from_static_steps(steps: Steps, observable: sp.Expr, state: ProductState) -> sp.Expr:
    """The signal once each drive is a product of constant steps. Its areas stand behind symbols meanwhile."""
    static = [part for step in steps for part in static_steps(*step)]
    if not all(_is_unitary(*step) for step in static):
        raise NoClosedForm("A factor of the propagator is not unitary")
    integrals = sp.Tuple(*(part for step in static for part in step)).atoms(sp.Integral)
    names = {x: sp.Dummy("area") for x in sp.ordered(integrals) if x.is_commutative and not x.has(sp.I)}
    hidden = [(H.xreplace(names), time.xreplace(names)) for H, time in static]
    return _Signal(hidden, observable, state).value().xreplace({name: x for x, name in names.items()})


def _is_linear(form: Form) -> bool:
    """Whether the form only mixes generators: it is linear in spins, or quadratic in bosons or in fermions."""
    return form.plain and all(
        sum(n for site, local in word for _, n in site.family.powers(local))
        <= 1 + ({site.family.kind for site, _ in word} in ({"boson"}, {"fermion"}))
        and all(site.family.kind != "transition" for site, _ in word)
        for word in form.terms
    )


class _Signal:
    """One call's problem, after the reductions that every method gains from."""

    def __init__(self, steps: Steps, observable: sp.Expr, state: ProductState) -> None:
        self._state, self._written = state, observable
        self._too_large, self._cause = False, ""  # why the methods failed
        self._correlated = state if isinstance(state, Correlated) else None
        self._base = self._correlated.base if self._correlated else state
        generators = self._correlated.generators if self._correlated else []
        self._gaussians = self._correlated.gaussians if self._correlated else []
        steps = [(sp.I * to_expr(form), sp.S.One) for form in reversed(generators)] + steps
        self._problem = problem = Problem(
            observable, [H for H, _ in steps], [x for step in steps for x in step]
        )
        self._observable = problem.read(observable)
        self._given = [(problem.exact(H), problem.exact(time)) for H, time in steps]
        forms = [(problem.read(H), time) for H, time in self._given]
        forms = within_reach(forms, self._observable)
        self._sites = self._observable.sites.union(*(form.sites for form, _ in forms))
        for site in sorted(self._sites, key=lambda site: site.key):
            self._base.state_of(site)  # refuses a subsystem that has no state
        if self._correlated:
            for form in (self._observable, *(form for form, _ in forms)):
                self._correlated.check_range(form)
        else:
            self._base = self._base.with_states({})
            forms = with_first_steps_taken(forms, self._base)
        self._steps = within_reach(
            with_constants_put_in(forms, self._base, state.correlated), self._observable
        )

    def _averaged(self, value_of: Callable[[Form, Form], sp.Expr]) -> sp.Expr:
        """The value in the whole state, from those between two operators in the product state."""
        if self._correlated is None:
            return value_of(Form.scalar(1), Form.scalar(1))
        return to_sympy(self._correlated.averaged(self._sites, lambda *sides: to_scalar(value_of(*sides))))

    def _heisenberg(self, steps: FormSteps, operator: sp.Expr | None = None) -> sp.Expr:
        backwards = [(to_expr(form), -time) for form, time in reversed(steps)]
        return evolved(backwards, self._problem.exact(self._written) if operator is None else operator)

    def by_operators(self) -> sp.Expr:
        return self._value_of(self._heisenberg(self._steps))

    def by_counting(self) -> sp.Expr:
        """After linear steps a parity is a function of many modes, but a displacement stays one."""

        def value_of(form: Form) -> Coefficient:
            return to_scalar(self._value_of(self._heisenberg(self._steps, to_expr(form))))

        return to_sympy(counted(in_ladders(self._observable), value_of))

    def _value_of(self, operator: sp.Expr) -> sp.Expr:
        (form,) = to_forms(operator)
        if (correlated := self._correlated) is None:
            return to_sympy(self._base.value(form))
        form = in_ladders(form)
        return self._averaged(lambda left, right: to_sympy(correlated.between(left, form, right)))

    def for_any_size(self) -> sp.Expr:
        """Large coherent spins evolve as spins of any size, whose formulas do not grow with the size."""
        states, operators = {}, {}
        large = {site.key for site in self._sites if site.plain and (site.family.dimension or 0) > 3}
        steps = [(to_expr(form), -time) for form, time in reversed(self._steps)]
        observable = self._problem.exact(self._written)
        for operator in site_operators([observable, *(H for H, _ in steps + self._given)]):
            site = operator.site
            state = self._base.state_of(site) if site.key in large else None
            if state and (pointing := as_pointing(state, site.family)):
                unsized = Site(spins(site.family.basis, None), site.name, site.index)
                operators[operator], states[unsized] = generator_expr(unsized, operator.generator), pointing
        if not operators or self._correlated:
            raise Unsolved
        # The normal form of a sized spin writes Iy² through the others, so each step is taken as it was written.
        written = {(form := self._problem.read(H)) - form.constant: H for H, _ in self._given}
        steps = [
            (written.get(form, H), time)
            for (form, _), (H, time) in zip(self._steps[::-1], steps, strict=True)
        ]
        result = evolved([(H.xreplace(operators), time) for H, time in steps], observable.xreplace(operators))
        (form,) = to_forms(result)
        if any(mixes_axes(form, site) for site in states):
            raise Unsolved
        return to_sympy(self._base.with_states(states).value(form))

    def _experiment(self, left: Form, right: Form, *, linear_end: bool = False) -> Experiment:
        """With ``linear_end``, the last steps that only mix generators go into the observable."""
        count = len(self._steps)
        while linear_end and count and _is_linear(self._steps[count - 1][0]):
            count -= 1
        if linear_end and count in (0, len(self._steps)):
            raise Unsolved
        observable = (
            self._problem.read(self._heisenberg(self._steps[count:])) if linear_end else self._observable
        )
        steps = self._steps[:count]
        clocks = [Clock(to_scalar(time), self._problem.notation) for _, time in steps]
        return Experiment(
            [in_ladders(form) for form, _ in steps], clocks, in_ladders(observable), left, right
        )

    def in_subspace(self, linear_end: bool = False) -> sp.Expr:
        def between(left: Form, right: Form) -> sp.Expr:
            experiment = self._experiment(left, right, linear_end=linear_end)
            if not (states := marginal_states(self._gaussians, experiment.sites)):
                experiment, states = with_squeeze_taken(experiment, self._base)
            return to_sympy(subspace_value(experiment, self._base, states))

        return self._averaged(between)

    def by_pathways(self) -> sp.Expr:
        def between(left: Form, right: Form) -> sp.Expr:
            if marginal_states(self._gaussians, (experiment := self._experiment(left, right)).sites):
                raise Unsolved
            return pathway_value(experiment, self._base)

        return self._averaged(between)

    def _methods(self) -> list[Method]:
        """The likeliest to be quick and short come first."""
        kets: list[Method] = [self.in_subspace, partial(self.in_subspace, linear_end=True)]
        if all(_is_linear(form) for form, _ in self._steps):
            counting = [self.by_counting] if counts_photons(in_ladders(self._observable)) else []
            return [self.by_operators, *kets, *counting]
        return [self.for_any_size, self.by_pathways, *kets, self.by_operators]

    def _holds_field_functions(self) -> bool:
        """Whether A(t) holds functions beside ladder operators. Those are slow to average, and no shorter for it."""
        exchanges = (
            site.family.kind == "boson" and local[0] != local[1]
            for form, _ in self._steps
            if form.plain and not _is_linear(form)
            for word in in_ladders(form).terms
            for site, local in word
        )
        return any(exchanges) or any(isinstance(x, Applied) for x in self._observable.composites)

    def _tried(self, methods: list[Method], terms: int, found: list[sp.Expr]) -> list[Method]:
        """Add to ``found`` what the methods give within a size limit. Returns those that a higher one may help."""
        unfinished = []
        for method in methods:
            if found and method == self.by_operators and self._holds_field_functions():
                break
            try:
                with size_limit(terms), allowance(1):
                    found.append(method())
            except (TooLarge, LimitExceeded):
                self._too_large = True
                unfinished.append(method)
            except NoClosedForm:  # ``evolve`` does not always say that it stopped for its size
                unfinished.append(method)
            except InvalidInput as cause:
                self._cause = f" {cause}"
            except Unsolved:
                pass
            else:
                # Energies without a formula leave no hope for their differences.
                hopeless = found[-1].has(ExpRootSum) and method != self.by_operators
                if hopeless or terms > _QUICK_TERMS or is_short(found[-1]):
                    break
        return unfinished

    def value(self) -> sp.Expr:
        """The shortest of what the methods find quickly; failing that, the first that one finds at all."""
        found: list[sp.Expr] = []
        unfinished = self._tried(self._methods(), min(_QUICK_TERMS, term_limit()), found)
        if not found and term_limit() > _QUICK_TERMS:
            self._too_large = False
            self._tried(unfinished, term_limit(), found)
        if not found:
            raise self._failure()
        if (value := best_form(found)).has(UNKNOWN_SIZE):
            raise InvalidInput(
                "This signal depends on the size of a spin. Give it: Level(m, s), or spin(name, s=...)."
            )
        return with_bath_formulas(self._problem.result(value))

    def _failure(self) -> NoClosedForm:
        message = f"Found no closed form for the signal of {shown(self._written)}: "
        if self._too_large:
            return ClosedFormTooLarge(
                f"{message}the search stopped at the size limit. Put in numbers for some parameters, or raise the "
                "limit by running the call inside `with sympy_unidyn.size_limit(terms):`."
            )
        return NoClosedForm(
            f"{message}the state does not stay in a small subspace, and the operator has no usable formula."
            f"{self._cause} Use evolve_series for the Taylor series in t, or to_numpy for matrices."
        )
