"""Two-time averages from the explicit Liouvillian of matrices, as an oracle."""

import numpy as np
from scipy.linalg import expm, null_space


class Liouvillian:
    """It acts on ρ stored by rows. ``sign=-1`` gives the graded form for fermionic jumps."""

    def __init__(self, H, jumps, sign=1):
        H, jumps = np.asarray(H), list(map(np.asarray, jumps))
        one, drift = np.eye(len(H)), -1j * H - sum(x.conj().T @ x for x in jumps) / 2
        self.matrix = np.kron(drift, one) + np.kron(one, drift.conj())
        self.matrix += sign * sum(np.kron(x, x.conj()) for x in jumps)

    def steady(self):
        (rho,) = null_space(self.matrix, 1e-11).T
        rho = rho.reshape(int(len(rho) ** 0.5), -1)
        return rho / rho.trace()

    def evolved(self, rho, time):
        return (expm(self.matrix * time) @ rho.ravel()).reshape(rho.shape)

    def correlation(self, A, source, delays):
        return np.array([np.trace(A @ self.evolved(source, delay)) for delay in delays])

    def spectrum(self, A, B, rho, frequencies):
        source, unit = (B @ rho - np.trace(B @ rho) * rho).ravel(), np.eye(len(self.matrix))
        shifted = self.matrix - np.outer(rho.ravel(), np.eye(len(rho)).ravel())
        return np.array(
            [2 * (A.T.ravel() @ np.linalg.solve(1j * w * unit - shifted, source)).real for w in frequencies]
        )
