"""Open systems: equations of motion for expectation values, their closure, and their solutions."""

from .expectation import expval
from .master_equation import LME_expval_evo
from .moments import moment_equations

__all__ = ["LME_expval_evo", "expval", "moment_equations"]
