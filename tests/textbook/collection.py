"""All textbook problems by name."""

from tests.textbook import further_optics, further_resonance, more_optics, more_resonance, optics, resonance

_GROUPS = [
    *(
        group
        for module in (resonance, more_resonance, further_resonance)
        for group in (module.NMR, module.EPR)
    ),
    *(group for module in (optics, more_optics, further_optics) for group in (module.OPTICS, module.GATES)),
]
PROBLEMS = {name: problem for group in _GROUPS for name, problem in group.items()}
assert len(PROBLEMS) == sum(map(len, _GROUPS))
