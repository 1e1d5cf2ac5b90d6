"""Quantum operator algebra and dynamics for SymPy.

Each subpackage lists its own public names in its ``__all__``, and is loaded when one of them is first used.
"""

import sys
from typing import TYPE_CHECKING

from . import lazy_loading, released_paths
from .errors import *
from .limits import size_limit as size_limit
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .algebra import *
    from .compat import *
    from .dynamics import *
    from .effective import *
    from .lattice import *
    from .lie import *
    from .lindblad import *
    from .numeric import *
    from .operators import *
    from .states import *

_OWN_NAMES = ("__version__", "size_limit")
_SUBPACKAGES = (
    "operators",
    "algebra",
    "compat",
    "dynamics",
    "effective",
    "errors",
    "lattice",
    "lie",
    "lindblad",
    "numeric",
    "states",
)

sys.modules[__name__].__class__ = lazy_loading.LazyPackage
released_paths.install()
