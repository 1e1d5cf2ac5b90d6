"""Curves on Matplotlib axes."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp

from ...errors import InvalidInput
from ...numeric.axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROUNDING = 1e-9  # an imaginary part below this fraction of a real quantity's terms is rounding error


def two_time_label(A: object, B: object, left: object, later: str = r"\tau", earlier: str = "0") -> str:
    def factor(operator: object, time: str) -> str:
        text = sp.latex(operator)
        return f"{text}({time})" if getattr(operator, "is_Atom", True) else rf"\left({text}\right)({time})"

    first = "" if left is None else factor(left, earlier) + r"\,"
    return rf"\langle {first}{factor(A, later)}\,{factor(B, earlier)} \rangle"


def drawn(
    x: np.ndarray, curves: Iterable[tuple[str, np.ndarray]], ax: "Axes | None", **labels: str
) -> "Axes":
    """One line for each curve with its LaTeX label, and a dashed one for an imaginary part."""
    if np.ndim(x) != 1:
        raise InvalidInput(f"A plot needs one axis of values, not an array of shape {np.shape(x)}")
    curves = list(curves)
    ax = axes_or_new(ax)
    for label, values in curves:
        if np.nanmax(abs(values.imag)) <= ROUNDING * np.nanmax(abs(values)):
            ax.plot(x, values.real, label=f"${label}$")
        else:
            (line,) = ax.plot(x, values.real, label=rf"$\mathrm{{Re}}\,({label})$")
            ax.plot(x, values.imag, "--", color=line.get_color(), label=rf"$\mathrm{{Im}}\,({label})$")
    ax.set(**labels)
    ax.legend()
    return ax
