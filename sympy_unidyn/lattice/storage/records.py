"""The records of a run and of a step under way: what the engines fill in and a directory stores."""

from dataclasses import dataclass, field
from operator import add
from typing import NamedTuple

from ..models.model import Letters, Sums, Weights, add_into
from ..models.symmetry import Group, averaged_counts
from .blocks import Block
from .layer import Layer, Shape, Shard

BucketKey = tuple[Shape, int]  # a box, and one of the parts of its strings
Runs = list[tuple[Shape, int, Block]]  # partial sums on disk, each with its box and part


@dataclass
class Record:
    """What is known of one order."""

    sums: Sums
    layer: Layer | None = None
    kept: bool = False  # the layer was asked for, rather than held to start the next step from


class Wanted(NamedTuple):
    rows: bool
    norm: bool
    expectation: bool


@dataclass
class Totals:
    """Sums over some shards. The norm is still to be divided by the group's size."""

    strings: int = 0
    norm: Weights = field(default_factory=dict)
    expectation: dict[Letters, Weights] = field(default_factory=dict)
    used: set[int] = field(default_factory=set)  # places in the list of monomials

    def include(self, other: "Totals") -> None:
        self.strings += other.strings
        self.used |= other.used
        for code, value in other.norm.items():
            add_into(self.norm, code, value)
        for letters, weights in other.expectation.items():
            for code, value in weights.items():
                add_into(self.expectation.setdefault(letters, {}), code, value)

    def sums(self, group: Group, wanted: Wanted) -> Sums:
        norm = {code: value // len(group) for code, value in self.norm.items()}
        expectation = averaged_counts(group, self.expectation) if wanted.expectation else None
        return Sums(self.strings, norm if wanted.norm else None, expectation)


class Sizing(NamedTuple):
    """The choices that decide how a step splits its boxes. A step that resumes must keep them."""

    least_parts: int  # of a large box, so that every worker finds one
    table_bytes: int
    growth: float  # the expected ratio of new rows to old


class Balance(NamedTuple):
    """The checksums of a step so far: those of what went in, less those of what came out."""

    hashed: int = 0
    value: int = 0
    norm: int = 0

    def plus(self, other: "Balance") -> "Balance":
        return Balance(*map(add, self, other))


@dataclass
class Pass:
    """One sweep over the source. The first is for all buckets, and each later one for those put off before."""

    number: int = 1
    only: set[BucketKey] | None = None
    deferred: set[BucketKey] = field(default_factory=set)

    def includes(self, key: BucketKey) -> bool:
        return (self.only is None or key in self.only) and key not in self.deferred


@dataclass
class Checkpoint:
    """A step at rest: the first ``cursor`` source shards are in ``runs``, or already in the finished part."""

    sizing: Sizing
    cursor: int = 0
    runs: Runs = field(default_factory=list)
    shards: list[Shard] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)
    balance: Balance = Balance()
    share: Pass = field(default_factory=Pass)
