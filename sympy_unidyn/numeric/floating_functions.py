"""Any scalar function of a floating-point matrix, normal or not."""

from collections.abc import Callable

import mpmath
import numpy as np
import sympy as sp
from scipy import linalg

from ..limits import check_size
from ..progress import tracked
from ..scalars.univariate_functions import Z, exponent_of
from ..spectral.matrix_functions import NoValue

EPSILON = float(np.finfo(float).eps)
_WELL_CONDITIONED = 1e3
_MISSING = {"KroneckerDelta": lambda i, j: int(i == j)}


def _snapped(numbers: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
    """Undo rounding at multiples of 1/4, where the poles, branch points and steps of most functions lie."""
    nearest = np.round(4 * numbers) / 4
    real = np.where(abs((numbers - nearest).real) <= tolerance, nearest.real, numbers.real)
    return real + 1j * np.where(abs((numbers - nearest).imag) <= tolerance, nearest.imag, numbers.imag)


class MatrixFunction:
    """The function whose ``body`` is an expression in ``Z`` alone."""

    def __init__(self, body: sp.Expr) -> None:
        self._body = body
        self._compiled: Callable | None = None
        self._known: dict[complex, complex] = {}

    def _at(self, point: mpmath.mpc) -> mpmath.mpc | None:
        """f(point) at mpmath's working precision, or None where it is not finite."""
        if self._compiled is None:
            body = self._body.replace(sp.KroneckerDelta, sp.Function("KroneckerDelta"))
            self._compiled = sp.lambdify(Z, body, [_MISSING, "mpmath"], docstring_limit=0)
        try:
            value = mpmath.mpmathify(self._compiled(point if point.imag else point.real))
        except (ZeroDivisionError, ValueError, TypeError):
            return None
        except NameError:
            raise NoValue("its function cannot be evaluated numerically.") from None
        return value if mpmath.isfinite(value) else None

    def _value(self, number: complex) -> complex:
        with mpmath.workdps(60):
            if (value := self._at(mpmath.mpc(number))) is not None:
                return complex(value)
        with mpmath.workdps(600):
            far, near = (self._at(mpmath.mpc(number) + mpmath.mpf(step)) for step in ("1e-60", "-1e-90"))
            if far is not None and near is not None:
                if abs(near) < abs(far) / 100 and abs(near) < 1e-20:
                    return 0j
                if abs(far - near) <= 1e-14 * abs(near):
                    return complex(near)
        written = f"{number.real:.6g}" if not number.imag else f"{number:.6g}"
        raise NoValue(f"the function is singular at the eigenvalue {written} of its argument.")

    def of_numbers(self, numbers: np.ndarray, tolerance: float | np.ndarray) -> np.ndarray:
        """f of eigenvalues that are known to within ``tolerance``; the limit at a removable singularity."""
        distinct, places = np.unique(_snapped(numbers, tolerance), return_inverse=True)
        for number in tracked(distinct.tolist(), "Applying a function"):
            if number not in self._known:
                self._known[number] = self._value(number)
        return np.array([self._known[number] for number in distinct.tolist()], dtype=complex)[places]

    def of_block(self, block: np.ndarray) -> np.ndarray:
        """f(block) by the cheapest stable route: V f(Λ) V⁻¹ if the eigenvectors V are well conditioned."""
        size = len(block)
        tolerance = 4 * EPSILON * np.sqrt(size) * linalg.norm(block, 1)
        for phase in (1, 1j):
            hermitian = block / phase
            if abs(hermitian - hermitian.conj().T).max() <= 4 * EPSILON * abs(block).max():
                spectrum, vectors = linalg.eigh(hermitian if hermitian.imag.any() else hermitian.real)
                return (vectors * self.of_numbers(spectrum * phase, tolerance)) @ vectors.conj().T
        if isinstance(self._body, sp.exp) and (slope := self._body.exp.diff(Z)).is_number:
            return _exponential(complex(slope) * block) * complex(self._body.subs(Z, 0))
        if (power := exponent_of(self._body)) is not None and power.is_Integer:
            return _inverse_power(block, int(power))
        spectrum, vectors = linalg.eig(block)
        if (condition := np.linalg.cond(vectors)) < _WELL_CONDITIONED:
            return (vectors * self.of_numbers(spectrum, tolerance * condition)) @ linalg.inv(vectors)
        return self._of_defective(block, tolerance)

    def _of_defective(self, block: np.ndarray, tolerance: float) -> np.ndarray:
        """Two slightly different evaluations agree only if f is smooth enough at the repeated eigenvalues."""
        check_size(len(block) ** 3 // 2, "A function of this matrix, which cannot be diagonalized,")
        noise = np.random.default_rng(0).uniform(-1, 1, block.shape)
        first = self._parlett(block, tolerance, 70)
        second = self._parlett(block * (1 + 1e-14 * noise), tolerance, 80)
        if not abs(first - second).max() <= 1e-8 * abs(first).max():
            raise NoValue(
                "its argument cannot be diagonalized, and the function is not smooth at a repeated eigenvalue."
            )
        return first

    def _parlett(self, block: np.ndarray, tolerance: float, gap_bits: int) -> np.ndarray:
        """Parlett's recurrence on the Schur form, which needs no derivative of f.

        Equal eigenvalues are moved apart by far less than rounding, and the working precision is raised by what
        dividing by those gaps loses.
        """
        triangle, vectors = linalg.schur(block, output="complex")
        size, scale = len(block), abs(block).max()
        spectrum = _snapped(triangle.diagonal(), tolerance)
        self.of_numbers(spectrum, 0)  # refuses a pole, which the gaps would hide
        gap = min(scale, 1.0) * 2.0**-gap_bits
        distances = np.maximum(abs(spectrum[:, None] - spectrum), gap)
        lost = np.log2(np.maximum(scale / distances, 1)).sum(axis=1).max()
        with mpmath.workprec(int(lost) + 3 * size + 200):
            t = [[mpmath.mpmathify(x if x.imag else x.real) for x in row] for row in triangle.tolist()]
            f: list[list[mpmath.mpc]] = [[0] * size for _ in range(size)]
            for i, number in enumerate(spectrum.tolist()):
                t[i][i] = mpmath.mpmathify(number if number.imag else number.real) + mpmath.mpf(gap) * (i + 1)
                if (value := self._at(t[i][i])) is None:
                    raise NoValue("the function is not smooth at an eigenvalue of its argument.")
                f[i][i] = value
            above = [np.flatnonzero(triangle[:j, j]).tolist() for j in range(size)]
            beside = [(np.flatnonzero(triangle[i, i + 1 :]) + i + 1).tolist() for i in range(size)]
            for j in tracked(range(size), "Applying a function"):
                for i in reversed(range(j)):
                    left = mpmath.fdot((f[i][k], t[k][j]) for k in above[j] if k >= i)
                    right = mpmath.fdot((t[i][k], f[k][j]) for k in beside[i] if k <= j)
                    f[i][j] = (left - right) / (t[i][i] - t[j][j])
            return vectors @ np.array([[complex(x) for x in row] for row in f]) @ vectors.conj().T


def _exponential(block: np.ndarray) -> np.ndarray:
    """SciPy's own path for triangular matrices cancels where diagonal entries nearly agree; a rotation bars it."""
    return linalg.expm(linalg.block_diag(block, [[0, 1e-3], [-1e-3, 0]]))[:-2, :-2]


def _inverse_power(block: np.ndarray, power: int) -> np.ndarray:
    triangular = not np.tril(block, -1).any() or not np.triu(block, 1).any()
    if not block.diagonal().all() if triangular else np.linalg.matrix_rank(block) < len(block):
        raise NoValue("its argument is singular.")
    return np.linalg.matrix_power(block, power)
