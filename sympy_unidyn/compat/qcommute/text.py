"""The one place where QCommute's text files are decoded, and where a fault in one is put into words."""

import codecs
import io
import os
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gmpy2 import mpq, mpz

from ...errors import InvalidInput, InvalidType, LimitExceeded, shown

Path = str | os.PathLike

LONGEST_LINE = 10_000_000  # characters

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors, PDF viewers and East Asian keyboards put in place of ASCII. Full Unicode normalization
# would go too far: it reads a superscript 2 as one more digit.
_ASCII: dict[int, str | None] = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_ASCII |= dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-")
_ASCII |= dict.fromkeys(map(ord, "\u2217\u00d7\u00b7\u22c5"), "*")
_ASCII |= dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class Line(NamedTuple):
    """A line without its comment and outer spaces."""

    file: str
    number: int
    text: str

    def _message(self, problem: str, column: int) -> str:
        start = max(0, column - 60)
        quoted = "..." * bool(start) + shown(self.text[start : start + 200], 140)
        return f"{self.file}, line {self.number}: {problem}\n    {quoted}"

    def error(self, problem: str, column: int = 0, kind: type[Exception] = InvalidInput) -> Exception:
        return kind(self._message(problem, column))

    def warn(self, doubt: str, column: int) -> None:
        warnings.warn(self._message(doubt, column), stacklevel=2)


def with_ascii_signs(text: str) -> str:
    return text if text.isascii() else text.translate(_ASCII)


def file_name(path: Path) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InvalidType(f"path must name a file, such as 'ising.txt', not {shown(path)}")
    return os.fsdecode(path)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of every ASCII character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def lines(path: Path) -> Iterator[Line]:
    """The lines that hold anything. A comment may be in any code page, since it is dropped unread."""
    name = file_name(path)
    with open(name, "rb") as raw, io.TextIOWrapper(raw, _encoding(raw.peek(512)[:512]), "replace") as file:
        for number, text in enumerate(iter(lambda: file.readline(LONGEST_LINE + 1), ""), 1):
            if len(text) > LONGEST_LINE and not text.endswith("\n"):
                problem = f"a line may have {LONGEST_LINE:,} characters. Split it."
                raise Line(name, number, text).error(problem, kind=LimitExceeded)
            text = with_ascii_signs(text)
            line = Line(name, number, text.partition("#")[0].strip().rstrip("\x1a").rstrip())
            if "\ufffd" in line.text or "\0" in line.text:
                raise line.error("this is not readable text. Save the file as plain text in UTF-8.")
            if line.text:
                yield line


def write(path: Path, text_lines: Iterable[str]) -> None:
    """The text is made in full first, so that input that is refused leaves an existing file as it was."""
    name, text = file_name(path), "".join(f"{line}\n" for line in text_lines)
    with open(name, "w", encoding="ascii", newline="\n") as file:
        file.write(text)


def integer(digits: str) -> int:
    """``int`` refuses more than a few thousand digits."""
    return int(digits) if len(digits) < 100 else int(mpz(digits.removeprefix("+"), 10))


def number_text(number: mpq) -> str:
    """An integer or a fraction of any length."""
    top = str(mpz(number.numerator))
    return top if number.denominator == 1 else f"{top}/{mpz(number.denominator)}"
