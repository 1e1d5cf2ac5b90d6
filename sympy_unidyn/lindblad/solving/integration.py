"""The moment equations as a numerical system, and its integration. This module imports SciPy."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import sympy as sp
from scipy import integrate, sparse

from ...errors import InvalidInput, UniDynError, shown
from ...numeric.parameters import time_function
from ...numeric.substitution import scalar_value
from ...progress import tracked
from ...scalars.conversion import atom_symbols, to_scalar, to_sympy
from ...scalars.exact import Coefficient, Kind, from_terms, terms_of
from ..equations.cumulants import MomentSum

METHODS = ("LSODA", "BDF", "Radau", "DOP853", "RK45", "RK23")
_DENSE_MOMENTS = 1500  # LSODA, which detects stiffness by itself, keeps a dense Jacobian
_HUGE = 1e150
_STALLED_STEPS = 1000
_TIMES_I = np.array([[0.0, -1.0], [1.0, 0.0]])


class IntegrationError(UniDynError, RuntimeError):
    """The numerical solution could not be found."""


def _balanced(drive: Coefficient, weight: sp.Expr) -> tuple[Coefficient, complex]:
    """The normal form splits exp(-(t - 70)²) into factors that overflow apart. This joins them again."""
    if any(atom.kind is Kind.EXPONENTIAL for monomial in terms_of(drive) for atom, _ in monomial):
        size = abs(weight.evalf())
        if size.is_Float and not 1e-20 < size < 1e20:
            scale = sp.exp(int(sp.log(size)))
            drive, weight = drive * to_scalar(scale), weight / scale
    return drive, scalar_value(weight, {})


class System:
    """dy/dt = weights @ products, where each product picks factors from (y, 1, the drives at that time)."""

    def __init__(self, changes: dict[int, MomentSum], time: sp.Symbol) -> None:
        """Each coefficient is split into drives, which hold the time, and their constant weights."""
        self.size = len(changes)
        position = {moment: row for row, moment in enumerate(changes)}
        drives: dict[Coefficient, int] = {1: self.size}
        products: dict[tuple, int] = {}

        @cache
        def parts(value: Coefficient) -> list[tuple[tuple, complex]]:
            constants: dict[frozenset, dict] = {}
            for monomial, weight in terms_of(value).items():
                drive = frozenset(pair for pair in monomial if time in atom_symbols(pair[0]))
                constants.setdefault(drive, {})[monomial - drive] = weight
            pairs = (
                _balanced(from_terms({d: 1}), to_sympy(from_terms(terms))) for d, terms in constants.items()
            )
            return [((drives.setdefault(d, self.size + len(drives)),) if d != 1 else (), x) for d, x in pairs]

        rows, columns, weights = [], [], []
        for row, change in enumerate(changes.values()):
            for key, value in change.items():
                for drive, weight in parts(value):
                    rows.append(row)
                    columns.append(
                        products.setdefault((*map(position.__getitem__, key), *drive), len(products))
                    )
                    weights.append(weight)
        self._weights = sparse.csr_array(
            (weights, (rows, columns)), (self.size, len(products)), dtype=complex
        )
        self._factors = np.full((max([1, *map(len, products)]), len(products)), self.size)
        for column, factors in enumerate(products):
            self._factors[: len(factors), column] = factors
        self.drives = [time_function(to_sympy(drive), time) for drive in drives if drive != 1]

    def _picked(self, t: float, y: np.ndarray) -> np.ndarray:
        time = np.float64(t)
        return np.concatenate([y, [1, *(drive(time) for drive in self.drives)]])[self._factors]

    def change(self, t: float, y: np.ndarray) -> np.ndarray:
        return self._weights @ self._picked(t, y).prod(axis=0)

    def jacobian(self, t: float, y: np.ndarray) -> sparse.csr_array:
        picked = self._picked(t, y)
        partials = np.array([np.delete(picked, k, axis=0).prod(axis=0) for k in range(len(picked))])
        moments = self._factors < self.size
        where = np.nonzero(moments)[1], self._factors[moments]
        return self._weights @ sparse.csr_array((partials[moments], where), (picked.shape[1], self.size))

    def steps(
        self, start: np.ndarray, span: tuple, method: str | None, **options: object
    ) -> Iterator[integrate.OdeSolver]:
        """SciPy's solver after each step. It sees real and imaginary parts side by side."""
        method = method or ("LSODA" if self.size <= _DENSE_MOMENTS else "BDF")
        if method not in METHODS:
            raise InvalidInput(f"method must be one of {', '.join(METHODS)}, not {shown(method)}")
        broken: list[float] = []
        with np.errstate(all="ignore"):
            self.change(span[0], start)  # a faulty drive raises here, outside compiled code

        def change(t: float, x: np.ndarray) -> np.ndarray:
            result = self.change(t, np.ascontiguousarray(x).view(complex)).view(float)
            if not np.abs(result).max() < _HUGE:
                # An exception would have to pass through compiled code, so it is raised after the step.
                broken.append(t)
                return np.zeros_like(result)
            return result

        def jacobian(t: float, x: np.ndarray) -> np.ndarray | sparse.csc_array:
            matrix = self.jacobian(t, np.ascontiguousarray(x).view(complex))
            if method == "LSODA":
                matrix = matrix.toarray()
                return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, _TIMES_I)
            return (sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, _TIMES_I)).tocsc()

        if method in METHODS[:3]:
            options["jac"] = jacobian
        with np.errstate(all="ignore"):
            solver = getattr(integrate, method)(change, span[0], start.view(float).copy(), span[1], **options)
        stalled, message = 0, None
        while solver.status == "running":
            if not broken:
                with np.errstate(all="ignore"):
                    message = solver.step()
                stalled += bool(solver.step_size is not None and solver.step_size <= 1e-14 * abs(solver.t))
            if broken or solver.status == "failed" or stalled > _STALLED_STEPS:
                reason = (
                    "the rates of change are not finite"
                    if broken
                    else message or "the step size fell to zero"
                )
                raise IntegrationError(
                    f"The integration failed at t = {solver.t:.6g}: {reason.rstrip('.')}. The moments may diverge, "
                    "as a cumulant expansion can; try another order, or check the drives and the signs of the rates."
                )
            yield solver


def checked_times(times: object) -> np.ndarray:
    try:
        grid = np.array(times, dtype=complex)
    except (TypeError, ValueError):
        grid = np.array([])
    if grid.ndim != 1 or not grid.size or grid.imag.any() or not np.isfinite(grid).all():
        raise InvalidInput(
            f"times must be real numbers, such as numpy.linspace(0, 10, 201), not {shown(times)}"
        )
    if (np.diff(grid.real) < 0).any():
        raise InvalidInput(f"times must be in increasing order, not {shown(times)}")
    return grid.real.copy()


def integrated(
    system: System,
    start: np.ndarray,
    times: np.ndarray,
    method: str | None,
    max_step: float | None,
    **tolerances: float,
) -> np.ndarray:
    """The moments, one row each, at ``times``. They equal ``start`` at the first of those."""
    values = np.tile(start, (len(times), 1))
    span = times[-1] - times[0]
    if not span or not system.size:
        return values.T
    if max_step is None:
        # A system at rest would otherwise be stepped clean over a short pulse.
        max_step = min(np.diff(times).max(), span / 500) if system.drives else np.inf
    steps = system.steps(start, (times[0], times[-1]), method, max_step=max_step, **tolerances)
    reached, piece = times[0], None
    for row in tracked(range(len(times)), "Integrating"):
        if reached < times[row]:
            solver = next(solver for solver in steps if solver.t >= times[row])
            reached, piece = solver.t, solver.dense_output()
        if piece is not None:
            values[row] = np.ascontiguousarray(piece(times[row])).view(complex)
    return values.T
