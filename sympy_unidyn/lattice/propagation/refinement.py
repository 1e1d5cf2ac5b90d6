"""Passes on ever larger graphs, and the error that their differences show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...limits import check_size
from .graph import Graph
from .time_steps import Curve, step_count, sweep

GROWTH, _LEAST_GROWTH = 2.5, 1.4  # of the links, from one pass to the next
DEFAULT_ERROR = 1e-6
DEFAULT_WORK = 4e8  # links × products with a vector, in one pass, with the readout's work so far
_SAFETY, _SLOWEST_CONVERGENCE = 2.0, 0.9
_SHRUNK = 0.25  # where the sum of the flows left out falls more slowly, most of them cancel
_PROBES = 48  # further times at which the passes are compared, since they may cross at one that was asked for
_FINEST = 1e-16


class Estimate(NamedTuple):
    values: np.ndarray
    error: np.ndarray
    threshold: float  # the largest flow left out
    strings: int
    out_of_memory: bool


def _error(curves: list[Curve]) -> np.ndarray:
    """An estimate for the last curve, from those of up to 20 times fewer links.

    If the error goes as the root of the dropped weight, and r is the ratio of two curves' roots, the finer one is
    still off by r/(1 - r) times their distance, taken as the greatest up to that time. But flows of one sign add
    up in a state. So the error is also taken to go as the sum of the flows left out, where that sum has shrunk,
    and always from the last curve but one.

    A comparison shows nothing of couplings that are too weak for every pass. Their flows from the strings that carry
    most amplitude are added in full. If the readout has seen no string, it shows nothing at all.
    """
    *coarser, finest = curves
    error = np.zeros(len(finest.values))
    for curve in [curve for curve in coarser[:-3] if 20 * curve.links >= finest.links] + coarser[-3:]:
        ratio = np.minimum(np.sqrt(finest.dropped / (curve.dropped + 1e-300)), _SLOWEST_CONVERGENCE)
        distance = np.maximum.accumulate(abs(finest.values - curve.values) - curve.step_error)
        error = np.maximum(error, distance * ratio / (1 - ratio))
        shrunk = finest.leaked / (curve.leaked + 1e-300)
        error = np.maximum(error, distance * shrunk * ((shrunk < _SHRUNK) | (curve is coarser[-1])))
    if not finest.values.any():
        error = np.sqrt(finest.dropped)
    return _SAFETY * (error + finest.direct) + finest.step_error


def refine(
    graph: Graph, times: np.ndarray, threshold: float | None, report: Callable[[int, int], None]
) -> Estimate:
    """Grow the graph until no flow much above ``threshold`` is left out, or memory is full.

    With no threshold, until the error is below ``DEFAULT_ERROR`` or a pass is past ``DEFAULT_WORK``. The readout is
    at most about 1 on a string, and so is the observable's largest amplitude.
    """
    grid, places = np.unique(np.r_[times, np.linspace(0, times.max(), _PROBES + 1)], return_inverse=True)
    goal = max(_FINEST, threshold or 0)
    curves: list[Curve] = []
    largest, setup = 1.0, graph.readout.work
    while True:
        check_size(step_count(graph, grid[-1]), "A list of the steps to so late a time")
        curves.append(sweep(graph, grid, max(_FINEST, min(1e-4, 1e-4 * largest)), report))
        error, largest = _error(curves), float(graph.flows().max())
        finished = largest <= 1.5 * goal
        if threshold is None:
            finished = error.max() <= DEFAULT_ERROR or largest <= goal
            finished |= graph.link_count * curves[-1].products + graph.readout.work - setup >= DEFAULT_WORK
        if finished or graph.is_full:
            break
        links = graph.link_count
        graph.grow(goal, max(32, GROWTH * links))
        # The forecast for new strings can be too low, as along a narrow chain. Passes that add little would crawl.
        graph.grow(_FINEST, (GROWTH if largest > 10 * goal else _LEAST_GROWTH) * links)
    if curves[-1].step_error[-1] > max(1e-13, 0.1 * error[-1]):
        curves[-1] = sweep(graph, grid, max(_FINEST, 1e-4 * largest), report)
        error = _error(curves)
    asked = places[: len(times)]
    return Estimate(curves[-1].values[asked], error[asked], largest, graph.count, not finished)
