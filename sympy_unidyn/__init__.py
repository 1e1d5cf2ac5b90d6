"""Quantum operator algebra and dynamics for SymPy.

Each subpackage lists its own public names in its ``__all__``.
"""

from . import (
    algebra,
    compat,
    dynamics,
    effective,
    errors,
    lattice,
    lie,
    lindblad,
    numeric,
    released_paths,
    states,
)
from .algebra import *
from .compat import *
from .dynamics import *
from .effective import *
from .errors import *
from .lattice import *
from .lie import *
from .limits import size_limit
from .lindblad import *
from .numeric import *
from .operators import *
from .operators import __all__ as _operator_names  # the function `operators` hides its subpackage
from .states import *
from .version import __version__

__all__ = ["__version__", "size_limit"]
__all__ += _operator_names
__all__ += algebra.__all__
__all__ += compat.__all__
__all__ += dynamics.__all__
__all__ += effective.__all__
__all__ += errors.__all__
__all__ += lattice.__all__
__all__ += lie.__all__
__all__ += lindblad.__all__
__all__ += numeric.__all__
__all__ += states.__all__

released_paths.install()
