"""One pass through time on a fixed graph, by the Taylor series of the exponential."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..compiled.bits import kernel
from .graph import Graph
from .linking import Matrix, Strings

TURN = 2.0  # radians that the fastest string turns in a step
LEAST_STEPS = 8  # the exposures are sampled once a step
_ROUNDING = 1e-15
_ROWS_A_JOB = 1 << 15


class Curve(NamedTuple):
    """Arrays over the times, and the size of the graph."""

    values: np.ndarray
    dropped: np.ndarray  # the sum of the squared flows left out by then
    largest_flow: np.ndarray  # the largest of those flows
    step_error: np.ndarray  # from ending each series, and from rounding
    links: int
    products: int  # of the matrix with a vector


@kernel
def _next_term(
    matrix: Matrix,
    weights: np.ndarray,
    diagonal: np.ndarray,
    span: float,
    term: np.ndarray,
    out: np.ndarray,
    total: np.ndarray,
    first: int,
    last: int,
) -> float:
    """Some rows of ``out`` = ``span`` × generator × ``term``, added to ``total``. Returns their largest modulus."""
    peak, starts, links = 0.0, matrix.starts, matrix.links.ravel()
    for row in range(np.uint64(first), np.uint64(last)):
        value = diagonal[row] * term[row]
        for place in range(2 * starts[row], 2 * starts[row + np.uint64(1)], 2):
            value += (
                term[np.uint32(links[np.uint64(place)])] * weights[np.uint32(links[np.uint64(place + 1)])]
            )
        out[row] = value = span * value
        total[row] += value
        peak = max(peak, abs(value))
    return peak


@kernel
def _expose(amplitude: np.ndarray, span: float, strings: Strings) -> tuple[float, float]:
    """Add ``span`` × |amplitude| to the exposures. Returns the flows left out: their squares, and the largest."""
    dropped = largest = 0.0
    for string in range(len(amplitude)):
        strings.exposure[string] = exposure = strings.exposure[string] + span * abs(amplitude[string])
        dropped += strings.left_out[string] * exposure * exposure
        largest = max(largest, strings.largest[string] * exposure)
    return dropped, largest


def step_count(graph: Graph, duration: float) -> int:
    return max(LEAST_STEPS, int(np.ceil(duration * graph.fastest / TURN)))


def _step(
    graph: Graph, amplitude: np.ndarray, spare: np.ndarray, step: float, tolerance: float
) -> tuple[list, float]:
    """Advance ``amplitude``. Returns the readout's value on each term of the series, and the error of ending it."""
    term, out = spare
    term[:] = amplitude
    share = max(_ROWS_A_JOB, -(-graph.count // (2 * graph.workers.size)))

    def job(first: int) -> float:
        rows = first, min(first + share, graph.count)
        return _next_term(
            graph.matrix,
            graph.weights,
            graph.strings.diagonal,
            step / len(values),
            term,
            out,
            amplitude,
            *rows,
        )

    values, peaks = [np.sum(term[graph.visible] * graph.values)], [np.inf]
    while max(peaks[-2:]) > tolerance:
        peaks.append(max(graph.workers.map(job, range(0, graph.count, share))))
        term, out = out, term
        values.append(np.sum(term[graph.visible] * graph.values))
    return values, abs(values[-1]) + peaks[-1] + _ROUNDING * (sum(map(abs, values)) + sum(peaks[1:]))


def sweep(graph: Graph, times: np.ndarray, tolerance: float, report: Callable[[int, int], None]) -> Curve:
    """The readout at ``times``, which ascend from 0 or later. The graph's exposures are measured on the way.

    A step of length h sums the terms (hG)^k A/k! until two in a row are below its share of ``tolerance``. The
    readout's values on the terms are a polynomial in time, so the times asked for do not set the steps.
    """
    values, losses = np.zeros(len(times), complex), np.zeros((len(times), 3))
    amplitude, spare = np.zeros(graph.count), np.empty((2, graph.count))
    amplitude[: len(graph.start)], graph.strings.exposure[: graph.count] = graph.start, 0
    steps = step_count(graph, times[-1])
    step, first, error, products = times[-1] / steps, 0, 0.0, 0
    _expose(amplitude, step / 2, graph.strings)
    lost = np.zeros(2)
    for done in range(steps):
        terms, more = _step(graph, amplitude, spare, step, tolerance / steps)
        error, products, final = error + more, products + len(terms), done == steps - 1
        before, lost = lost, np.array(_expose(amplitude, step / 2 if final else step, graph.strings))
        last = len(times) if final else int(np.searchsorted(times, (done + 1) * step, "right"))
        if last > first:
            within = times[first:last] / (step or 1) - done
            values[first:last] = polyval(within, terms)
            losses[first:last, :2] = before + np.outer(np.maximum(within, 0), lost - before)
            losses[first:last, 2], first = error, last
        report(done + 1, steps)
    return Curve(values, losses[:, 0], losses[:, 1], losses[:, 2], graph.link_count, products)
