"""The boxes into which branch and cut divides the plans, and the list of those still open."""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from stochlit.core.checks import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Node:
    """The plans between `low` and `high`, none of which costs less than `bound`.

    Attributes
    ----------
    origin : the side, the variable and the distance of the branch that made it.
    plan : the best of them, once only its integer second stages are left to solve.
    relaxed : the bound before any of those was solved.
    """

    low: Array
    high: Array
    bound: float
    origin: tuple[int, int, float] | None = None
    plan: Array | None = None
    relaxed: float = np.nan

    def halves(self, j: int, value: float) -> list["Node"]:
        """The parts with x[j] at most the value, and above it."""
        at, below = np.arange(len(self.low)) == j, np.floor(value)
        return [
            Node(self.low, np.where(at, below, self.high), self.bound, (0, j, value - below)),
            Node(
                np.where(at, below + 1, self.low), self.high, self.bound, (1, j, below + 1 - value)
            ),
        ]

    def around(self, x: Array, which: Indices) -> list["Node"]:
        """A partition, whose first part has these whole entries fixed to those of x."""
        node, others = self, []
        for j in which:
            below, rest = node.halves(j, x[j] - 1)
            node, above = rest.halves(j, x[j])
            others += [part for part in (below, above) if part.low[j] <= part.high[j]]
        return [replace(part, origin=None) for part in (node, *others)]

    def narrowed(self, whole: Mask, reduced: Array, room: float) -> "Node":
        """Fix the whole variables for which a single step costs more than there is to gain."""
        low = np.where(whole & (reduced < -room) & (self.high < np.inf), self.high, self.low)
        high = np.where(whole & (reduced > room) & (self.low > -np.inf), self.low, self.high)
        return replace(self, low=low, high=high)


class OpenNodes:
    """The nodes that wait, least bound first; and the least bound of those that were closed."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._numbers, self._floor = itertools.count(), np.inf

    def keep(self, *nodes: Node) -> None:
        for node in nodes:
            heapq.heappush(self._heap, (node.bound, next(self._numbers), node))

    def close(self, bound: float) -> None:
        self._floor = min(self._floor, bound)

    def pop(self) -> Node:
        return heapq.heappop(self._heap)[2]

    def any_below(self, cutoff: float) -> bool:
        return bool(self._heap) and self._heap[0][0] < cutoff

    @property
    def bound(self) -> float:
        return min(self._floor, self._heap[0][0] if self._heap else np.inf)
