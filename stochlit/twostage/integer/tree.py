"""Branch and cut: one tree over x, whose nodes all share the cuts from the relaxed second stage."""

from dataclasses import replace

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.branching import PseudoCosts
from stochlit.twostage.integer.candidates import Candidates
from stochlit.twostage.integer.cutting import Cutter
from stochlit.twostage.integer.nodes import Node, OpenNodes
from stochlit.twostage.integer.relaxation import Relaxation, linking

MOST_ROUNDS = 20  # of cuts in one visit


class Tree:
    """The open nodes, and the three things that can happen to one."""

    def __init__(self, bracket: Bracket, relaxation: Relaxation) -> None:
        problem, self.bracket, self.nodes = bracket.problem, bracket, OpenNodes()
        self.whole, self.links = problem.integrality, linking(problem)
        self.cutter = Cutter(bracket, relaxation)
        self.model, self.rates = self.cutter.model, PseudoCosts(self.cutter.model)
        self.candidates = Candidates(bracket, relaxation) if problem.y_integrality.any() else None
        low = np.where(self.whole, np.ceil(problem.region.low - 1e-9), problem.region.low)
        high = np.where(self.whole, np.floor(problem.region.high + 1e-9), problem.region.high)
        if (low <= high).all():
            self.nodes.keep(Node(low, high, bracket.lower))

    def visit(self, node: Node) -> list[Node]:
        """Bound a node. Returns the parts of it that stay open, the most promising first."""
        bracket, whole = self.bracket, self.whole
        for rounds in range(MOST_ROUNDS):
            vertex = self.model.solve(node.low, node.high)
            self.rates.learn(node, vertex.bound - node.bound)
            node = Node(node.low, node.high, max(node.bound, vertex.bound))
            if node.bound >= bracket.cutoff or np.isnan(vertex.x).any():
                self.nodes.close(node.bound)
                return []
            node = node.narrowed(whole, vertex.reduced, bracket.value - vertex.bound)
            x = np.where(whole, vertex.x.round(), vertex.x).clip(node.low, node.high) + 0.0
            off = np.where(node.low < node.high, abs(vertex.x - x), 0.0)
            if off.max() <= 1e-6:
                if not self.cutter.cut_at_plan(x):
                    return self.isolate(node, x, off)
            elif rounds or not self.cutter.cut_if_cheap(vertex.x):
                j = self.rates.choose(node, vertex, np.flatnonzero(off > 1e-6), bracket.cutoff)
                return node.halves(j, vertex.x[j])[:: -1 if x[j] > vertex.x[j] else 1]
        return [node]

    def isolate(self, node: Node, x: Array, off: Array) -> list[Node]:
        """Set apart a plan that the cuts can say no more about."""
        free, cost = self.whole & (node.low < node.high), self.cutter.relaxed_cost(x)
        if free.any() and not (self.candidates and cost <= node.bound + 1e-7 * self.bracket.scale):
            # Rounding has changed the cost, as it does beside a big-M.
            return node.around(x, np.array([np.where(free, off, -1.0).argmax()]))
        if not self.candidates or cost == np.inf:
            self.nodes.close(node.bound)
            return []
        own, *others = node.around(x, np.flatnonzero(free & self.links))
        return [replace(own, plan=x, relaxed=node.bound), *others]

    def price(self, node: Node) -> list[Node]:
        """Solve more of a plan's integer second stages, which raises its bound."""
        assert self.candidates and node.plan is not None
        extra, finished = self.candidates.advance(node.plan, node.relaxed)
        if finished:
            self.nodes.close(node.relaxed + extra)
        return [] if finished else [replace(node, bound=node.relaxed + extra)]

    def grow(self) -> None:
        """Take the node with the least bound, and follow its branches down."""
        due, booked = self.candidates and self.candidates.are_due(), self.model.work
        node = (due and self.nodes.pop_plan(self.bracket.cutoff)) or self.nodes.pop()
        while True:
            parts = self.visit(node) if node.plan is None else self.price(node)
            if not (parts and parts[0].origin):
                break
            node = parts[0]
            self.nodes.keep(*parts[1:])
        self.nodes.keep(*parts)
        self.bracket.work += self.model.work - booked
        self.bracket.prove(self.nodes.bound)
