"""The choice of the variable to branch on."""

import numpy as np

from stochlit.core.checks import Indices
from stochlit.twostage.integer.tree.master import CutModel, Vertex
from stochlit.twostage.integer.tree.nodes import Node

MOST_PEEKS = 8  # variables that a node tries out, among those without a record
RELIABLE = 2  # observations in each direction


class PseudoCosts:
    """How much the bound has risen per unit, when each variable was pushed down and up."""

    def __init__(self, model: CutModel) -> None:
        self.model, self.sums, self.counts = model, np.zeros((2, model.n)), np.zeros((2, model.n))

    def learn(self, node: Node, rise: float) -> None:
        if node.origin and np.isfinite(rise):
            side, j, distance = node.origin
            self.sums[side, j] += max(rise, 0.0) / distance
            self.counts[side, j] += 1

    def choose(self, node: Node, vertex: Vertex, among: Indices, cutoff: float) -> int:
        """The variable that raises the bounds of both halves most."""
        x, least = vertex.x, 1e-6 * self.model.unit
        usual, counts = (self.sums.sum() + least) / (self.counts.sum() + 1), self.counts[:, among]
        rates = np.where(counts, self.sums[:, among] / counts.clip(1), usual)
        rises = rates * np.array([x[among] % 1, 1 - x[among] % 1]) + least
        order = np.argsort(-rises.prod(axis=0), kind="stable")
        unknown = order[counts[:, order].min(axis=0) < RELIABLE]
        for k in unknown[: MOST_PEEKS * (len(among) > 1)]:
            for side, half in enumerate(node.halves(among[k], x[among[k]])):
                rise = min(self.model.peek(half.low, half.high), cutoff) - vertex.bound
                self.learn(half, rise)
                rises[side, k] = np.clip(rise, least, 1e12 * least)
        return int(among[rises.prod(axis=0).argmax()])
