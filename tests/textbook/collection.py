"""All textbook problems by name."""

from tests.textbook import more_optics, more_resonance, optics, resonance

_GROUPS = (
    resonance.NMR,
    resonance.EPR,
    more_resonance.NMR,
    more_resonance.EPR,
    optics.OPTICS,
    optics.GATES,
    more_optics.OPTICS,
    more_optics.GATES,
)
PROBLEMS = {name: problem for group in _GROUPS for name, problem in group.items()}
assert len(PROBLEMS) == sum(map(len, _GROUPS))
