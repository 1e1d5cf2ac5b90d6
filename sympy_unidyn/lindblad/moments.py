"""A closed set of moment equations, and the ways to solve it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from numbers import Integral

import sympy as sp
from sympy.printing.printer import Printer

from ..errors import InvalidInput, InvalidType, LimitExceeded, shown
from ..expressions.dissipators import read_channels
from ..expressions.writing import word_expr
from ..kernel.words import word_sites
from ..numeric.parameters import Parameters
from ..operators.arguments import as_expr
from ..operators.polynomial_reader import holds_operator, site_operators
from ..progress import tracked
from .equations.charges import Charge
from .equations.generator import Model, channel_exprs, conventions, generator_of
from .equations.hierarchy import Closure, Hierarchy
from .equations.identical import Ensembles, has_symbolic_count
from .equations.sizes import check_explicit_size, check_ranges, counted_to, long_count
from .equations.templates import NotIdentical
from .expectation import Expectation, time_symbol
from .master_equation import time_derivative
from .results.evolving import ExactSolution, Trajectory
from .results.lookup import aligned
from .results.steady import SteadyState, steady_solution
from .solving.problem import Problem, product_in


class MomentEquations:
    """What ``moment_equations`` returns. It iterates over ``.equations``, and renders as aligned LaTeX."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        observables: list[sp.Expr],
        site_by_site: Callable[[], Hierarchy | None],
        inputs: list[sp.Expr],
    ) -> None:
        """Uncoupled subsystems under a symbolic sum can also be solved ``site_by_site``, from states that differ.

        A symbol of the ``inputs`` may have left the equations because of its assumptions, so its value must keep them.
        """
        self._inputs = inputs
        self._hierarchy, self.observables, self._site_by_site = hierarchy, observables, site_by_site
        self.t, self.order = hierarchy.time, hierarchy.expansion.order

    @cached_property
    def _general(self) -> Hierarchy:
        """The equations for any initial state: uncoupled sites that the observables name keep their own."""
        model = self._hierarchy.generator
        if model.needs(()) and not any(observable.has(sp.Sum) for observable in self.observables):
            named = (operator.site for operator in site_operators(self.observables))
            if max(model.needs(named).values()) > 1:
                return self._site_by_site() or self._hierarchy
        return self._hierarchy

    def _equations(self, numbers: list[int]) -> list[sp.Eq]:
        hierarchy, equations = self._general, []
        for number in tracked(numbers, "Writing equations"):
            sign = word_expr(hierarchy.words[number])[1]
            left = time_derivative(hierarchy.written({(number,): sign}), self.t)
            right = hierarchy.written({key: x * sign for key, x in hierarchy.changes[number].items()})
            equations.append(sp.Eq(left, right, evaluate=False))
        return equations

    @cached_property
    def equations(self) -> list[sp.Eq]:
        """One equation a moment, without those that follow from ⟨A†⟩ = ⟨A⟩*."""
        return self._equations(self._general.independent())

    @cached_property
    def all_equations(self) -> list[sp.Eq]:
        """One equation for each moment that occurs, adjoints too: what SymPy's solvers need."""
        return self._equations(list(self._general.changes))

    @cached_property
    def is_linear(self) -> bool:
        """Whether no equation holds a product of moments."""
        return not product_in(self._hierarchy.changes)

    def _problem(self, parameters: Parameters, initial: object) -> Problem:
        problem = Problem(self._hierarchy, parameters.used_by(self._inputs, initial), initial)
        try:
            if initial is not None:
                _ = problem.start
        except NotIdentical:
            if (hierarchy := self._site_by_site()) is None:
                raise
            return Problem(hierarchy, parameters, initial)
        return problem

    def solve(
        self,
        times: object,
        initial: object = None,
        params: Mapping | None = None,
        *,
        method: str | None = None,
        rtol: float = 1e-10,
        atol: float | None = None,
        max_step: float | None = None,
    ) -> Trajectory:
        """Integrate numerically from the state ``initial``, which holds at ``times[0]``.

        ``params`` maps each symbol to a number, an expression in the time, or a Python function of time. Unless
        ``method`` names a SciPy solver, the fastest is found along the way. Unless ``atol`` is given, each moment's
        tolerance follows its own size. A failed integration raises.
        """
        from .solving.integration import Options, checked_times

        options, grid = Options(method, rtol, atol, max_step).checked(), checked_times(times)
        return Trajectory(self._problem(Parameters(params, self.t), initial), self.observables, grid, options)

    def solve_exact(self, initial: object = None, params: Mapping | None = None) -> ExactSolution:
        """Closed forms for a linear set, from the state ``initial`` at time 0; without one, in terms of ⟨A⟩(0).

        They hold for generic values of the symbols. For a special one, such as a resonance, pass it in ``params``.
        Their time is the symbol ``.t``: a plain one, unless the model holds it or ``moment_equations`` got ``t=``.
        """
        parameters = Parameters(params, self.t, numerical=False)
        if initial is None:
            return ExactSolution(
                Problem(self._general, parameters.used_by(self._inputs), None), self.observables
            )
        return ExactSolution(self._problem(parameters, initial), self.observables)

    def steady_state(self, params: Mapping | None = None, *, initial: object = None) -> SteadyState:
        """The values at which nothing changes, with ``.correlation`` and ``.spectrum``.

        They are exact for a linear set, unless ``params`` holds floats. A non-linear set needs a value for every
        parameter, and gives the fixed point that the evolution reaches. ``initial`` says from where; it is needed if a
        quantity is conserved, and selects a branch if there are several. Arrays in ``params`` make a sweep.
        """
        parameters = Parameters(params, self.t, numerical=False, sweep=True)
        return steady_solution(self._problem(parameters, initial), self.observables)

    def __len__(self) -> int:
        return len(self._general.independent())

    def __getitem__(self, position: int | slice) -> sp.Eq | list[sp.Eq]:
        if not isinstance(position, Integral | slice):
            raise InvalidType(
                f"Equations are numbered from 0, and {shown(position)} is no number. "
                "To look up an operator, solve them first: .steady_state()[A]."
            )
        return self.equations[position]

    def __iter__(self) -> Iterator[sp.Eq]:
        return iter(self.equations)

    def _latex(self, printer: Printer) -> str:
        return aligned(equation.args for equation in self.equations)

    def _repr_latex_(self) -> str:
        return f"$${self._latex(None)}$$"

    def __repr__(self) -> str:
        return "\n".join(f"d{equation.lhs.expr}/d{self.t} = {equation.rhs}" for equation in self.equations)


def _observable(value: object) -> sp.Expr:
    observable = value.operator if isinstance(value, Expectation) else as_expr(value, "An observable")
    if not holds_operator(observable):
        raise InvalidInput(
            f"An observable must be an operator such as ad*a, not the scalar {shown(observable)}"
        )
    return observable


def _check_count(name: str, value: int | None) -> None:
    if value is not None and (not isinstance(value, Integral) or isinstance(value, bool) or value < 1):
        raise InvalidInput(f"{name} must be a positive integer or None, not {shown(value)}")


def _check_as_identical(count: int, arguments: list, options: dict) -> None:
    """Refuse a set that is too large before its long sums are written out, if they run over identical subsystems."""
    symbol = sp.Dummy("N", integer=True)
    symbolic: list = [counted_to(argument, count, symbol) for argument in arguments]
    if long_count(*symbolic[:2]) is not None:
        return
    with suppress(InvalidInput, sp.PolynomialError):
        hierarchy = moment_equations(*symbolic, **options)._hierarchy

        def members(number: int) -> int:
            return hierarchy.generator.needs(word_sites(hierarchy.words[number])).get(symbol, 0)

        check_explicit_size(hierarchy.changes, members, symbol, count)


def moment_equations(
    H: object,
    D: object,
    observables: object,
    order: int | None = None,
    symmetry: object = None,
    *,
    hbar_is_one: bool = True,
    t: sp.Symbol | None = None,
    basis: str | None = None,
    max_equations: int | None = None,
) -> MomentEquations:
    """The closed set of equations that ``observables`` (one operator or a list) need.

    ``H``, ``D``, ``hbar_is_one``, ``t`` and ``basis`` are as in ``LME_expval_evo``. Without ``order`` the set is
    exact, and ``LimitExceeded`` is raised if it does not close; ``max_equations`` sets how far to search.
    ``order=n`` closes it by taking every cumulant beyond the n-th to vanish. ``symmetry`` is a conserved charge, or a
    list of them: moments that do not commute with it are zero. A sum over ``(i, 1, N)`` with a symbol N stands for
    identical subsystems, and the sites 1, 2, … for any of them.

    The result has ``.equations``, ``.all_equations``, ``.solve(times, initial, params)``, ``.solve_exact(initial)``
    and ``.steady_state(params)``. ``initial`` is a state as in ``expect``. Each solution is looked up by operator.

    >>> import sympy_unidyn as ud
    >>> from sympy import symbols
    >>> Delta, F, kappa = symbols("Delta F kappa", positive=True)
    >>> a, ad = ud.boson()
    >>> cavity = ud.moment_equations(Delta*ad*a + F*(a + ad), [[kappa, a]], [ad*a])
    >>> cavity
    d<Dagger(a)*a>/dt = -I*F*<Dagger(a)> + I*F*<a> - kappa*<Dagger(a)*a>
    d<a>/dt = -I*Delta*<a> - I*F - kappa*<a>/2
    >>> cavity.steady_state()[ad*a]
    4*F**2/(4*Delta**2 + kappa**2)
    >>> cavity.solve([0, 1, 50], {a: ud.Fock(2)}, {Delta: 0, F: 1, kappa: 1})[ad*a].round(4)
    array([2.   , 1.355, 4.   ])
    """
    H = as_expr(H, "The Hamiltonian H")
    check_ranges(H)
    _check_count("order", order)
    _check_count("max_equations", max_equations)
    if isinstance(observables, sp.Expr) and not observables.is_Matrix:
        observables = [observables]
    if isinstance(observables, str) or not isinstance(observables, Iterable | sp.MatrixBase):
        raise InvalidType(f"observables must be a list of operators, not {shown(observables)}")
    operators = list(map(_observable, observables))
    if not operators:
        raise InvalidInput("observables is empty. List the operators whose expectation values you want.")
    if order is not None and (count := long_count(H, D)) is not None:
        options = {"hbar_is_one": hbar_is_one, "t": t, "basis": basis}
        _check_as_identical(count, [H, D, operators, order, symmetry], options)
    channels = read_channels(D)
    inputs = [H, *operators, *channel_exprs(channels)]
    time = time_symbol(t, inputs)
    listed = symmetry if isinstance(symmetry, list | tuple) else [] if symmetry is None else [symmetry]
    charges = [as_expr(Q, "symmetry") for Q in listed]
    # An approximation must not depend on how the observables are spelled, so the model then chooses the basis.
    hbar, bases = conventions(H, channels, operators, hbar_is_one, basis, order is not None, charges)

    def closed(model: Model) -> Hierarchy:
        closure = Closure(
            model, order and int(order), tuple(Charge(Q, model) for Q in charges), max_equations
        )
        return Hierarchy(closure, list(map(model.read, operators)))

    @cache
    def site_by_site() -> Hierarchy | None:
        """Under a symbolic sum, the equations of single sites close by themselves only if those are uncoupled."""
        try:
            return closed(generator_of(H, channels, hbar, time, bases))
        except (InvalidInput, LimitExceeded):
            return None

    indices = {symbol for operator in site_operators(operators) for symbol in operator.site.symbols}
    free = indices & sp.Tuple(*operators).free_symbols
    if free and has_symbolic_count(sp.Add(*charges), ()):
        raise InvalidInput(
            f"An observable holds the symbolic site {min(free, key=str)}. With this symmetry, ask for the sites "
            "1, 2, …, which stand for all identical subsystems."
        )
    if free or not has_symbolic_count(H, channels):
        return MomentEquations(
            closed(generator_of(H, channels, hbar, time, bases)), operators, site_by_site, inputs
        )
    try:
        hierarchy = closed(Ensembles(H, channels, hbar, time, bases))
    except NotIdentical:
        if (uncoupled := site_by_site()) is None:
            raise
        hierarchy = uncoupled
    return MomentEquations(hierarchy, operators, site_by_site, inputs)
