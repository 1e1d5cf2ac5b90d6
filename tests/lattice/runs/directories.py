"""What the tests of stored runs share."""

from sympy_unidyn.lattice.storage import store
from tests.lattice.models import ising

SQUARE = ising(2)


def through(order, found):
    return tuple(part[: order + 1] for part in found)


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir() if path.name != store.LOCK}


def assert_tidy(directory):
    """Only whole orders, and no file that none of them lists."""
    assert store.damaged_files(directory) == []
    listed = "".join(path.read_text() for path in directory.glob("*.json"))
    assert all(name in listed for name in contents(directory) if not name.endswith(".json"))
