"""Matplotlib, which is an extra, loaded when a result is plotted."""

from typing import TYPE_CHECKING

from ..errors import MissingExtra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None") -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingExtra("plot needs Matplotlib: pip install 'sympy_unidyn[plot]'") from None
    return ax or pyplot.subplots()[1]
