"""One pass through time on a fixed graph, by the Taylor series of the exponential."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..compiled.bits import kernel
from .graph import Graph
from .linking import Matrix

TURN = 2.0  # radians that the fastest string turns in a step
LEAST_STEPS = 8  # the exposures are sampled once a step
_ROUNDING = 1e-15
_ROWS_A_JOB, _SMALL_GRAPH, _MOST_TERMS = 1 << 15, 1 << 11, 200
_HEAVY = 0.1  # a string is heavy if its exposure is above this share of the largest


class Curve(NamedTuple):
    """Arrays over the times, and the size of the graph."""

    values: np.ndarray
    dropped: np.ndarray  # the sum of the squared flows left out by then
    leaked: np.ndarray  # the sum of those flows
    direct: np.ndarray  # the sum of those from heavy strings and the observable's own, or else the largest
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
def _whole_series(
    starts: np.ndarray,
    links: np.ndarray,
    weights: np.ndarray,
    diagonal: np.ndarray,
    readout: np.ndarray,
    amplitude: np.ndarray,
    step: float,
    tolerance: float,
) -> tuple[np.ndarray, float]:
    """As ``_step``, for a graph so small that a call for each term would take most of the time."""
    term, out, values = amplitude.copy(), np.empty_like(amplitude), np.zeros(_MOST_TERMS, np.complex128)
    matrix, before, peak, sizes, order = Matrix(starts, links), np.inf, np.inf, 0.0, 0
    while True:
        for string in range(len(term)):
            values[order] += readout[string] * term[string]
        sizes, order = sizes + abs(values[order]), order + 1
        if max(before, peak) <= tolerance or order == _MOST_TERMS:
            return values[:order], abs(values[order - 1]) + peak + _ROUNDING * sizes
        before, peak = (
            peak,
            _next_term(matrix, weights, diagonal, step / order, term, out, amplitude, 0, len(term)),
        )
        term, out, sizes = out, term, sizes + peak


@kernel
def _expose(
    amplitude: np.ndarray,
    span: float,
    seeds: int,
    exposure: np.ndarray,
    left_out: np.ndarray,
    largest: np.ndarray,
    leak: np.ndarray,
) -> np.ndarray:
    """Add ``span`` × |amplitude| to the exposures. Returns the ``dropped``, ``leaked`` and ``direct`` of a Curve."""
    dropped = leaked = flow = heavy = most = 0.0
    for string in range(len(amplitude)):
        exposure[string] += span * abs(amplitude[string])
        most = max(most, exposure[string])
    for string in range(len(amplitude)):
        own = exposure[string]
        dropped, leaked = dropped + left_out[string] * own * own, leaked + leak[string] * own
        flow = max(flow, largest[string] * own)
        if string < seeds or own > _HEAVY * most:
            heavy += leak[string] * own
    return np.array([dropped, leaked, max(flow, heavy)])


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
    values, losses = np.zeros(len(times), complex), np.zeros((len(times), 4))
    amplitude, spare = np.zeros(graph.count), np.empty((2, graph.count))
    amplitude[: len(graph.start)], graph.strings.exposure[: graph.count] = graph.start, 0
    steps = step_count(graph, times[-1])
    step, first, error, products = times[-1] / steps, 0, 0.0, 0
    strings, lost = graph.strings, np.zeros(3)
    flows = len(graph.start), strings.exposure, strings.left_out, strings.largest, strings.leak
    _expose(amplitude, step / 2, *flows)
    advance = partial(_step, graph, amplitude, spare)
    if graph.count <= _SMALL_GRAPH:
        readout = np.zeros(graph.count, complex)
        readout[graph.visible] = graph.values
        advance = partial(_whole_series, *graph.matrix, graph.weights, strings.diagonal, readout, amplitude)
    for done in range(steps):
        terms, more = advance(step, tolerance / steps)
        error, products, final = error + more, products + len(terms), done == steps - 1
        before, lost = lost, _expose(amplitude, step / 2 if final else step, *flows)
        if final or (first < len(times) and times[first] <= (done + 1) * step):
            last = len(times) if final else int(np.searchsorted(times, (done + 1) * step, "right"))
            within = times[first:last] / (step or 1) - done
            values[first:last] = polyval(within, terms)
            losses[first:last, :3] = before + np.outer(np.maximum(within, 0), lost - before)
            losses[first:last, 3], first = error, last
        report(done + 1, steps)
    return Curve(values, losses[:, 0], losses[:, 1], losses[:, 2], losses[:, 3], graph.link_count, products)
