"""The public names are a promise, so each is listed in the reference and has an example."""

import re
from pathlib import Path

import pytest

import sympy_unidyn as ud
from sympy_unidyn.compat import pybolano, qcommute

REFERENCE = (Path(__file__).parents[1] / "doc" / "api.rst").read_text(encoding="utf-8")


def test_the_reference_lists_every_name():
    listed = set(re.findall(r"\w+", REFERENCE))
    assert set(ud.__all__) - listed == {"__version__"}


@pytest.mark.parametrize("module", [ud, pybolano, qcommute])
def test_every_callable_has_an_example(module):
    public = {name: getattr(module, name) for name in module.__all__}
    assert [
        name for name, value in public.items() if callable(value) and ">>>" not in (value.__doc__ or "")
    ] == []
