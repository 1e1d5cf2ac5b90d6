"""Copies of subsystems that keep their value at the earlier time of a correlation.

⟨C(0) A(τ) B(0)⟩ is the moment of C′ A B″, where C′ and B″ act on copies that the master equation leaves alone. Copies
of fermions anticommute with the originals, which gives an odd A the graded sign of the regression theorem.
"""

from ...kernel.form import Form
from ...kernel.sites import Site
from ...kernel.words import Word

LEFT, RIGHT = " (left)", " (right)"


def side_of(site: Site) -> str:
    """LEFT or RIGHT for a copy, and "" for a subsystem that evolves."""
    return LEFT if site.name.endswith(LEFT) else RIGHT if site.name.endswith(RIGHT) else ""


def thawed(site: Site) -> Site:
    return Site(site.family, site.name.removesuffix(side_of(site)), site.index)


def frozen(form: Form, side: str) -> Form:
    return form.mapped(
        lambda site, local: Form({((Site(site.family, site.name + side, site.index), local),): 1})
    )


def parted(word: Word) -> tuple[int, list[Form]]:
    """The sign, and the left, evolving and right parts on the original subsystems, of a word that holds copies."""
    parts = [Form({tuple(f for f in word if side_of(f[0]) == side): 1}) for side in (LEFT, "", RIGHT)]
    sign = (parts[0] * parts[1] * parts[2]).terms[word]
    return sign, [part.mapped(lambda site, local: Form({((thawed(site), local),): 1})) for part in parts]
