"""The grammar of the command line, and its help."""

import argparse
import os
import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches

from ..errors import UniDynError, shown
from ..lattice.storage.memory import parse_limit
from ..version import __version__

_USAGE = """%(prog)s FILE [options]
       %(prog)s momentum DIR [LAYER] [--format FORMAT]
       %(prog)s quench DIR [LAYER] [--format FORMAT]
       %(prog)s validate FILE1 FILE2
       %(prog)s verify DIR"""

_FORMATS = "text", "json", "latex"
_SUMMARIES = {
    "momentum": "print the squared norm of each nested commutator, not divided by that of O",
    "quench": "print the value of each nested commutator in a product state, without the i of odd orders",
    "validate": "compare two lists of terms as sums; exit 1 if they differ",
    "verify": "check every checksum in a run's directory; exit 1 if a file is damaged",
}

_ONLY_IN_QCOMMUTE = {
    "--start-from-layer": "Use --resume, which finds the last finished order itself.",
    "next-layer-stats": "Raise n in the model file, and run it with --resume --moments-only.",
    "recover-layer": "Run the model file again with --resume.",
    "quench-z": "Use quench, and put px = py = 0 in its result.",
}

_MODEL = """A model file gives the densities of H and O, a term a line, and the order n.
[c,e0,e1;...] is the polynomial c h0^e0 h1^e1 + ... For the Ising chain:

  H:
  [1]*Sx(1)*Sx(2)
  [1,1]*Sz(1)      # h0 times sigma_z
  O:
  [1]*Sz(1)
  n: 12

Results go to stdout and progress to stderr. After Ctrl-C or SIGTERM, --resume continues."""


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) < least:
            raise argparse.ArgumentTypeError(f"needs an integer of at least {least}, not {shown(text)}")
        return int(text)

    return whole_number


def _size(text: str) -> int | None:
    try:
        return parse_limit(text if re.search("[a-zA-Z]", text) else f"{text}MB")
    except UniDynError:
        advice = f"needs a positive number of megabytes, or a size such as 4GB, not {shown(text)}"
        raise argparse.ArgumentTypeError(advice) from None


def _name(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("is empty")  # as from an unset shell variable
    return text


def _add_format(parser: argparse.ArgumentParser, what: str) -> None:
    text = f"print {what} as text (QCommute's format, the default), json or latex"
    parser.add_argument("--format", choices=_FORMATS, type=str.lower, metavar="FORMAT", help=text)


def _compute_parser() -> argparse.ArgumentParser:
    """The parser of ``unidyn FILE``, whose help also lists the other commands."""
    commands = "\n".join(f"  {name:<10}{summary}" for name, summary in _SUMMARIES.items())
    parser = argparse.ArgumentParser(
        "unidyn",
        usage=_USAGE,
        description=f"Compute [H, [H, ... [H, O]]] exactly, on an infinite lattice of spins 1/2.\n\n{commands}",
        epilog=_MODEL,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("file", metavar="FILE", type=_name, help="the model file")
    add("--version", action="version", version=f"unidyn {__version__}")
    add("--res-dir", metavar="DIR", type=_name, default="tmp", help="the run's directory (default: ./tmp)")
    existing = parser.add_mutually_exclusive_group().add_argument
    existing("--force", action="store_true", help="remove the run in DIR first; other files there are kept")
    existing("--resume", action="store_true", help="continue or extend the run in DIR, or start one")
    add("--memory-limit", metavar="MB", type=_size, help="peak memory; the rest goes to disk")
    add(
        "--disk-limit",
        metavar="MB",
        type=_size,
        help="the most to keep in DIR (default: 90%% of what is free)",
    )
    add("--workers", metavar="N", type=_at_least(1), help="threads (default: the cores allowed)")
    add("--scheduler", metavar="ADDRESS", type=_name, help="compute on a Dask cluster that shares DIR")
    kept = parser.add_mutually_exclusive_group().add_argument
    kept("--moments-only", action="store_true", help="keep only moments and quench values, not the strings")
    kept("--text-output", action="store_true", help="print the last commutator, a term a line")
    _add_format(parser, "the result of --text-output")
    add("--quiet", action="store_true", help="show no progress")
    return parser


def _command_parser(command: str) -> argparse.ArgumentParser:
    """The parser of a command that reads files or a stored run."""
    summary = _SUMMARIES[command]
    parser = argparse.ArgumentParser(
        f"unidyn {command}", description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
    )
    add = parser.add_argument
    if command == "validate":
        add("first", metavar="FILE1", type=_name, help="terms, as --text-output prints them")
        add("second", metavar="FILE2", type=_name, help="the terms to compare them with")
        return parser
    add("directory", metavar="DIR", type=_name, help="the directory of a run")
    if command != "verify":
        add("layer", metavar="LAYER", nargs="?", type=_at_least(0), help="one order (default: all, from 1)")
        _add_format(parser, "the result")
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    """``command`` is "compute" unless the first word names another. Exits with status 2 on a mistake."""
    if words and words[0] in _SUMMARIES:
        command, *others = words
        return _command_parser(command).parse_intermixed_args(others, argparse.Namespace(command=command))
    parser = _compute_parser()
    for word in (*words[:1], *(word.partition("=")[0] for word in words if word.startswith("--"))):
        if word in _ONLY_IN_QCOMMUTE and not os.path.exists(word):
            parser.error(f"{word} is QCommute's, and has another form here. {_ONLY_IN_QCOMMUTE[word]}")
    if words and not os.path.exists(words[0]) and not os.path.splitext(words[0])[1]:
        for command in get_close_matches(words[0].lower(), _SUMMARIES, 1, 0.75):
            parser.error(f"{shown(words[0])} is neither a file nor a command. Did you mean {command}?")
    arguments = parser.parse_args(words, argparse.Namespace(command="compute"))
    if arguments.format and not arguments.text_output:
        parser.error("--format needs --text-output, or the command momentum or quench")
    return arguments
