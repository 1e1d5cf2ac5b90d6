"""Which of SciPy's methods to integrate with.

No test on the equations tells which is fastest, and that changes along the way. So from time to time another method
takes a short turn, and goes on if it covers more time for its work. Work is counted, not timed: a run repeats exactly.
"""

from collections.abc import Callable
from typing import NamedTuple

from scipy.integrate import OdeSolver

from .system import DENSE


class Method(NamedTuple):
    implicit: bool
    takes_complex: bool
    first_step: float  # as a share of the fastest time scale
    warm_up: int  # steps after which its pace can be judged
    calls: int  # evaluations of the rates in a step
    step_work: float  # about microseconds, as all work here
    step_work_per_moment: float


METHODS = {
    "LSODA": Method(True, False, 1e-4, 100, 2, 12, 0.05),
    "BDF": Method(True, True, 1e-4, 70, 2, 130, 0.1),
    "Radau": Method(True, False, 1e-2, 12, 7, 260, 0.4),
    "DOP853": Method(False, True, 0.1, 5, 12, 130, 0.15),
    "RK45": Method(False, True, 0.1, 5, 6, 70, 0.06),
    "RK23": Method(False, True, 0.01, 5, 3, 50, 0.03),
}
_LARGEST_LSODA = 400  # moments; it keeps a dense Jacobian
_FIRST_TRIAL = 15_000
_STABLE_STEP = 6  # the longest step of DOP853, times the fastest rate


class Race:
    """``method`` is the one to use now. With one that the caller ``chose``, it never changes."""

    def __init__(
        self, size: int, terms: int, drives: int, chose: str | None, fill: Callable[[], int]
    ) -> None:
        self._size, self._fill, self._call = size, fill, 8 + 0.006 * terms + 4 * drives
        if size <= DENSE:
            self._waiting = ["LSODA", "DOP853", "Radau"]
        else:
            self._waiting = ["DOP853", "BDF", "Radau"] + ["LSODA"] * (size <= _LARGEST_LSODA)
        self._waiting = [chose] if chose else self._waiting
        self.method = self._waiting.pop(0)
        self._spent, self._next_trial, self._steps = 0.0, float(_FIRST_TRIAL), 0
        self._solver: OdeSolver | None = None
        self._counts = (0, 0)
        self._marks: list[tuple[float, float]] = []  # work and time after each of this method's recent steps
        self._holder: tuple[str, float] | None = None  # in a trial: the method to beat, and its pace

    def _work(self, name: str, calls: float, factorizations: float) -> float:
        """The work of one step."""
        method, n = METHODS[name], self._size
        work = method.step_work + method.step_work_per_moment * n + calls * self._call
        if not method.implicit:
            return work
        if name == "LSODA" or n <= DENSE:
            return (
                work
                + calls * 0.002 * n * n
                + factorizations * (60 + 4 * self._call + 0.03 * n * n + 4e-4 * n**3)
            )
        fill = self._fill() * (1 if method.takes_complex else 3)
        return work + calls * (5 + 0.003 * fill) + factorizations * (600 + 0.06 * fill + 2e-4 * fill**2 / n)

    def _pace(self) -> float:
        """Time covered for a unit of work, of late."""
        (work, time), (spent, now) = self._marks[-2 - min(len(self._marks) // 4, 200)], self._marks[-1]
        return (now - time) / (spent - work)

    def _use(self, method: str) -> bool:
        self._waiting = [*(name for name in self._waiting if name != method), self.method]
        self.method, self._marks, self._steps = method, [], 0
        return True

    def retired(self) -> bool:
        """Give up a method that has failed on trial, or LSODA, which can fail where others do not."""
        if not self._waiting or not (self._holder or self.method == "LSODA"):
            return False
        self._use(self._holder[0] if self._holder else self._waiting[0])
        self._waiting.pop()
        self._holder = None
        return True

    def switched(self, solver: OdeSolver, t: float, end: float, rate: float) -> bool:
        """Count a step, and say whether ``method`` has changed."""
        if not self._waiting:
            return False
        calls, factorizations = self._counts if solver is self._solver else (0, 0)
        self._solver, self._counts = solver, (solver.nfev, solver.nlu)
        self._spent += self._work(self.method, solver.nfev - calls, solver.nlu - factorizations)
        self._marks.append((self._spent, t))
        self._steps += 1
        if len(self._marks) > 2000:
            del self._marks[:1000]
        if self._steps < METHODS[self.method].warm_up or self._spent < self._next_trial:
            return False
        if self._holder:
            (holder, pace), self._holder = self._holder, None
            self._next_trial = 1.5 * self._spent
            return self._pace() < pace and self._use(holder)
        pace, self._next_trial = self._pace(), 1.3 * self._spent
        remaining = (end - t) / pace if pace else float("inf")
        for name in self._waiting:
            if self._is_promising(name, solver.step_size * rate, pace * rate, remaining):
                self._holder, self._next_trial = (self.method, pace), 1.08 * self._spent
                return self._use(name)
        return False

    def _is_promising(self, name: str, stiffness: float, pace: float, remaining: float) -> bool:
        """``stiffness`` is the last step, and ``pace`` the present one, in units of the fastest time scale."""
        method = METHODS[name]
        if not method.implicit:
            return _STABLE_STEP / self._work(name, method.calls, 0) > pace
        if name != "LSODA" and stiffness < (2 if self.method == "DOP853" else 0.2):
            return False
        trial = method.warm_up * self._work(name, method.calls, 0.3)
        return trial < 0.2 * min(self._spent + remaining, 10 * self._spent) and trial < remaining
