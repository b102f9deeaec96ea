"""The states that a stage hands on, in blocks that workers can share."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Indices
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.period import Nodes, distinct

CALL_WORK = 600.0  # rough microseconds for a batch of any size
BLOCK_WORK = 2e3, 1e5  # rough microseconds, from the least that is worth a task to the most
MOST_PROGRAMS = 4096  # in a block


@dataclass(frozen=True, eq=False)
class Trials:
    """States, each with the regime in which it was reached and its probability."""

    regimes: Indices
    states: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.regimes)

    def __getitem__(self, which: Any) -> "Trials":
        return Trials(self.regimes[which], self.states[which], self.weights[which])

    @classmethod
    def start(cls, count: int = 1) -> "Trials":
        """What there is before the first stage."""
        return cls(np.zeros(count, np.intp), np.empty((count, 0)), np.full(count, 1 / count))

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, columns))

    def merged(self) -> "Trials":
        """Without repeats. Paths that meet have the same future."""
        if len(self) < 2:
            return self
        first, places = distinct(self.regimes, self.states)
        weights = np.bincount(places, self.weights).astype(float)
        return Trials(self.regimes[first], self.states[first], weights)

    def nodes(self, table: Branches, parents: Any, outcomes: Indices) -> Nodes:
        return Nodes(table.regimes[outcomes], self.states[parents], table.values[outcomes])

    def blocks(self, table: Branches, price: float) -> list["Trials"]:
        """Runs of trials, by the work that their children take. Workers have no say in it."""
        programs = table.count(self.regimes)
        least, most = (programs * price / work for work in BLOCK_WORK)
        count = int(min(max(min(least, 16), most, programs / MOST_PROGRAMS, 1), len(self)))
        ends = np.arange(count + 1) * len(self) // max(count, 1)
        return [self[a:b] for a, b in pairwise(ends)]
