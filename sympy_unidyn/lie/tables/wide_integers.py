"""An array of integers of any size, held as rows of 64-bit digits so that NumPy adds them at full speed."""

import numpy as np

_DIGIT_BITS = 36
_DIGIT_MASK = (1 << _DIGIT_BITS) - 1


class WideIntegers:
    """Entry j is the sum of ``rows[k][j] << 36 k``. Carries wait until a row could overflow."""

    def __init__(self, distinct: list[int], choices: np.ndarray) -> None:
        """The integers ``distinct[choice]``."""
        values = np.array(distinct, dtype=object)
        self._rows = []
        while abs(values).max() > _DIGIT_MASK:
            self._rows.append((values & _DIGIT_MASK).astype(np.int64)[choices])
            values = values >> _DIGIT_BITS
        self._rows.append(values.astype(np.int64)[choices])
        self._bits = _DIGIT_BITS  # no digit is larger than 2 ** bits in size

    def add(self, targets: np.ndarray, sources: np.ndarray) -> None:
        """Add the entries at ``sources`` to those at ``targets``, which must be distinct."""
        if self._bits >= 62:
            self._bits = max(int(abs(row).max()).bit_length() for row in self._rows)
            if self._bits > 50:
                self._carry()
        for row in self._rows:
            row[targets] = row.take(targets) + row.take(sources)
        self._bits += 1

    def _carry(self) -> None:
        k = 0
        while k < len(self._rows) - 1 or abs(self._rows[k]).max() > _DIGIT_MASK:
            if k == len(self._rows) - 1:
                self._rows.append(np.zeros_like(self._rows[k]))
            self._rows[k + 1] += self._rows[k] >> _DIGIT_BITS
            self._rows[k] &= _DIGIT_MASK
            k += 1
        self._bits = _DIGIT_BITS

    def take(self, places: np.ndarray) -> np.ndarray:
        """These entries as Python integers."""
        result = np.zeros(len(places), dtype=object)
        for row in reversed(self._rows):
            result = (result << _DIGIT_BITS) + row[places].astype(object)
        return result
