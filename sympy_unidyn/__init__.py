"""Quantum operator algebra and dynamics for SymPy."""

from .algebra import *  # noqa: F403
from .compat import *  # noqa: F403
from .dynamics import *  # noqa: F403
from .errors import LimitExceeded, UniDynError  # noqa: F401
from .lattice import *  # noqa: F403
from .lie import *  # noqa: F403
from .limits import size_limit  # noqa: F401
from .lindblad import *  # noqa: F403
from .numeric import *  # noqa: F403
from .operators import *  # noqa: F403
from .version import __version__  # noqa: F401
