"""Progress on stderr: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING

from ... import progress as settings
from ..storage.memory import MB, resident

if TYPE_CHECKING:
    from tqdm import tqdm

LOG_SECONDS = 30.0


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


class Display:
    """``show`` is True, False, or None for "once the run has proved slow"."""

    def __init__(self, show: bool | None) -> None:
        self._started = self._logged = monotonic()
        self._visible_from = self._started + {True: 0, None: settings.QUIET_SECONDS, False: 1e99}[show]
        self._redraws = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._bar: tqdm | None = None

    def is_due(self, milestone: bool = False) -> bool:
        """A milestone does not wait for the pause between two lines."""
        now, pause = monotonic(), 0.2 if self._redraws else LOG_SECONDS
        return now >= self._visible_from and (milestone or now - self._logged >= pause)

    def show(self, share: float, state: str, outlook: str = "", lines: Sequence[str] = ()) -> None:
        """The state with the memory and the time taken. ``lines`` stay on the screen when the bar moves on."""
        self._logged = monotonic()
        text = (
            f"{state}, {resident() / MB:,.0f} MB, {_duration(self._logged - self._started)} elapsed{outlook}"
        )
        if not self._redraws:
            if sys.stderr is not None:
                print(text, *lines, sep="\n", file=sys.stderr, flush=True)
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(total=1, bar_format="{bar:10} {desc}", leave=False)
        for line in lines:
            self._bar.write(line, sys.stderr)
        self._bar.n = share
        self._bar.set_description_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Meter(Display):
    """The progress of a run through its orders."""

    def __init__(self, show: bool | None, last_order: int) -> None:
        super().__init__(show)
        self._last_order, self._step_started = last_order, self._started
        self._order = self._strings = 0
        self._size, self._later, self._head_start = 1, 0.0, 0
        self._pass, self._needs = 1, ""

    def begin(self, order: int, strings: int, size: int, growth: float, done: int = 0) -> None:
        """A step of ``size`` units starts, and each later one should take ``growth`` times as long."""
        self._order, self._strings, self._size = order, strings, max(size, 1)
        self._later = sum(growth**k for k in range(1, min(self._last_order - order, 100) + 1))
        self._step_started, self._head_start, self._pass = monotonic(), done, 1

    def foresee(self, later: float, needs: str) -> None:
        """The steps after this one should take ``later`` times as long, and the last one ``needs`` so much."""
        self._later, self._needs = later, needs

    def update_pass(self, number: int, done: int) -> None:
        """``done`` starts again with each pass, and the time left is then that of this pass and the later steps."""
        if number != self._pass:
            self._pass, self._step_started, self._head_start = number, monotonic(), done
        self.update(done)

    def update(self, done: int) -> None:
        if self.is_due():
            lap = f"pass {self._pass}, " * (self._pass > 1)
            self._show_step(done, f"{lap}{done / self._size:.0%} done, from {self._strings:,} strings")

    def finish(self, strings: int) -> None:
        if self.is_due(milestone=True):
            self._show_step(self._size, f"{strings:,} strings")

    def _show_step(self, done: int, state: str) -> None:
        """Print the state, with the time that this step's pace gives for all that is left."""
        taken, left = monotonic() - self._step_started, self._size * (1 + self._later) - done
        outlook, lines = "", []
        # The first steps grow erratically and take no time: they would forecast minutes for a job of a second.
        if left and done > self._head_start and (done < self._size or taken > 0.1):
            seconds = left * taken / (done - self._head_start)
            time = f"about {_duration(seconds)}" if seconds < 3e7 else "over a year"
            outlook = f", {time} left"
            if self._needs:
                lines.append(f"forecast for order {self._last_order}: {time} from now, {self._needs}")
                self._needs = ""
        self.show(done / self._size, f"order {self._order}/{self._last_order}: {state}", outlook, lines)
