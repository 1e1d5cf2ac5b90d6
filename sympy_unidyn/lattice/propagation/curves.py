"""The public call, and the curve that it returns."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING
from warnings import warn

import numpy as np

from ...errors import InvalidInput, InvalidType, shown
from ...numeric.axes import axes_or_new
from ..engine.meter import Display
from ..engine.stepping import Options
from ..options import checked_options, refuse_unknown
from ..storage.memory import budget_within
from .moves import tabulate
from .preparation import Job, prepare
from .readouts import InState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .graph import Graph

# An error of this share of the curve's possible size earns a warning, if the caller set no threshold.
_POOR = 0.2


@dataclass(frozen=True, eq=False)
class Propagation:
    """What ``propagate`` returns.

    ``values`` and ``error`` are arrays over ``times``. ``strings`` is the number of orbits kept, and ``threshold`` the
    largest amplitude that a string left out could have received: pass a lower one to go further.
    """

    times: np.ndarray
    values: np.ndarray
    error: np.ndarray
    strings: int
    threshold: float
    _quantity: str

    def plot(self, ax: "Axes | None" = None, label: str | None = None) -> "Axes":
        """Draw the curve in the band of its error, an imaginary part dashed, and return the Matplotlib axes."""
        ax = axes_or_new(ax)
        order = np.argsort(self.times, axis=None)
        times, values, error = (array.ravel()[order] for array in (self.times, self.values, self.error))
        (line,) = ax.plot(times, values.real, label=label)
        if np.iscomplexobj(values):
            ax.plot(times, values.imag, "--", color=line.get_color())
        for part in (values.real, values.imag)[: 1 + np.iscomplexobj(values)]:
            ax.fill_between(
                times, part - error, part + error, color=line.get_color(), alpha=0.25, linewidth=0
            )
        ax.set(xlabel="$t$", ylabel=self._quantity)
        if label is not None:
            ax.legend()
        return ax

    def __repr__(self) -> str:
        return (
            f"Propagation to t = {self.times.max():g} on {self.strings:,} strings, "
            f"with an estimated error of at most {self.error.max():.1e}"
        )


def _checked_times(times: object) -> np.ndarray:
    advice = f"times must be real numbers from 0 on, such as numpy.linspace(0, 2, 101), not {shown(times)}"
    try:
        array = np.array(times, complex)
    except (TypeError, ValueError):
        raise InvalidType(advice) from None
    if not array.size or not np.isfinite(array).all() or array.imag.any() or array.real.min() < 0:
        raise InvalidInput(advice)
    return array.real.copy()


def _checked_threshold(threshold: object) -> float | None:
    advice = f"threshold must be a number from 0 to below 1, such as 1e-4, not {shown(threshold)}"
    try:
        value = None if threshold is None else float(threshold)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InvalidType(advice) from None
    if value is not None and not 0 <= value < 1:
        raise InvalidInput(advice)
    return value


def _run(
    job: Job, times: np.ndarray, threshold: float | None, options: Options, report: Callable
) -> Propagation:
    """Propagate the Hermitian and the anti-Hermitian part of the observable, each with real amplitudes."""
    from .graph import Graph, Workers
    from .refinement import refine

    values, error, strings, reached, short = (
        np.zeros(times.size, complex),
        np.zeros(times.size),
        0,
        0.0,
        False,
    )
    for phase in (1, 1j):
        part = {string: (x / phase).real for string, x in job.observable.items() if (x / phase).real}
        if not part:
            continue
        with ThreadPoolExecutor(options.workers) as pool:
            workers = Workers(pool if options.workers > 1 else None, options.workers)
            tables = tabulate(job.geometry, job.moves, part, job.group)
            graph = Graph(tables, job.readout, workers, options.memory_limit)
            found = refine(graph, times.ravel() * job.rate, threshold, partial(report, graph))
        values, error, strings = values + phase * found.values, error + found.error, strings + graph.count
        reached, short = max(reached, found.threshold), short or found.out_of_memory
        del graph
    if isinstance(job.readout, InState):  # no state has a value past the bound
        error = np.maximum(error, 2 * (abs(values) - job.bound))
    error = np.minimum(error, abs(values) + job.bound)
    if short and threshold is not None:
        warn(
            f"propagate ran out of memory at a threshold of {reached:.1e}. Raise memory_limit to go on.",
            stacklevel=3,
        )
    elif (poor := error > job.bound * (_POOR if threshold is None else 1)).any():
        late = times.ravel()[poor].min()
        warn(
            f"propagate has not converged from t = {late:g} on. Pass a threshold below {min(reached, 0.1):.1e}.",
            stacklevel=3,
        )
    if abs(values.imag).max() <= 1e-13 * job.bound:
        values = values.real
    values, error = (job.size * array.reshape(times.shape) for array in (values, error))
    return Propagation(times, values, error, strings, reached, job.quantity)


def propagate(
    H: object,
    A: object,
    times: object,
    state: object = None,
    D: object = None,
    threshold: float | None = None,
    *,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    symmetry: bool = True,
    progress: bool | None = None,
    **unknown: object,
) -> Propagation:
    """⟨A(t)⟩ by Pauli propagation, or with no ``state`` the autocorrelation function tr(A† A(t))/tr(A†A).

    H, A, ``state`` and ``D`` are as in ``quench_coefficients``, for Pauli operators and spins 1/2 with numbers as
    couplings: a ``LatticeSum`` or a finite system. The result has the arrays ``values`` and ``error``, and ``plot()``.

    A string is left out if it would receive an amplitude below ``threshold``, relative to the largest of A. By
    default the run goes on until the error is 1e-6, or for a few seconds' work. The options are ``workers``,
    ``memory_limit``, ``symmetry`` and ``progress``, as in ``nested_commutators``.

    >>> import sympy_unidyn as ud
    >>> from sympy import Wild
    >>> H = ud.LatticeSum(ud.PauliString("XX") + ud.PauliString("Z"))
    >>> quench = ud.propagate(H, ud.pauli(0)[2], [0, 0.5, 1], {ud.pauli(Wild("j"))[2]: ud.Bloch(0, 0, 1)})
    >>> quench.values.round(5), bool(quench.error.max() < 1e-6)
    (array([1.     , 0.48349, 0.52933]), True)
    """
    refuse_unknown(unknown, propagate)
    checked = checked_options(workers, memory_limit, symmetry, progress)
    grid, cut = _checked_times(times), _checked_threshold(threshold)
    budget_within(checked.memory_limit)  # a hopeless limit is refused before the wait
    job = prepare(H, A, D, state, symmetry)
    with closing(Display(checked.progress)) as display:

        def report(graph: "Graph", done: int, steps: int) -> None:
            if display.is_due(done == steps):
                display.show(done / steps, f"{graph.count:,} strings: step {done:,} of {steps:,}")

        return _run(job, grid, cut, checked, report)
