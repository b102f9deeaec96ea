# Generated from book/inside/integer_search.ipynb; edit that, not this.
"""Branch and cut: one tree over x, whose nodes all share the cuts from the relaxed second stage."""

from dataclasses import replace

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.relaxation import Relaxation, linking
from stochlit.twostage.integer.tree.branching import PseudoCosts
from stochlit.twostage.integer.tree.candidates import Candidates
from stochlit.twostage.integer.tree.cutting import Cutter
from stochlit.twostage.integer.tree.nodes import Node, OpenNodes


class Tree:
    """The open nodes, and what they all share."""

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


MOST_CUT_ROUNDS = 20  # in one visit


def visit(tree: Tree, node: Node) -> list[Node]:
    """Bound a node. Returns the parts of it that stay open, the most promising first."""
    bracket, whole = tree.bracket, tree.whole
    for rounds in range(MOST_CUT_ROUNDS):
        vertex = tree.model.solve(node.low, node.high)
        tree.rates.learn(node, vertex.bound - node.bound)
        node = Node(node.low, node.high, max(node.bound, vertex.bound))
        if node.bound >= bracket.cutoff or np.isnan(vertex.x).any():
            tree.nodes.close(node.bound)
            return []
        node = node.narrowed(whole, vertex.reduced, bracket.value - vertex.bound)
        x = np.where(whole, vertex.x.round(), vertex.x).clip(node.low, node.high) + 0.0
        off = np.where(whole & (node.low < node.high), abs(vertex.x - x), 0.0)
        if off.max() <= 1e-6:
            if not tree.cutter.cut_at_plan(x):
                return isolate(tree, node, x, off)
        elif rounds or not tree.cutter.cut_if_cheap(vertex.x):
            j = tree.rates.choose(node, vertex, np.flatnonzero(off > 1e-6), bracket.cutoff)
            return node.halves(j, vertex.x[j])[:: -1 if x[j] > vertex.x[j] else 1]
    return [node]


def isolate(tree: Tree, node: Node, x: Array, off: Array) -> list[Node]:
    """Set apart a plan that the cuts can say no more about."""
    free, cost = tree.whole & (node.low < node.high), tree.cutter.relaxed_cost(x)
    survives = tree.candidates and cost <= node.bound + 1e-7 * tree.bracket.scale
    if free.any() and not survives:
        return node.around(x, np.array([np.where(free, off, -1.0).argmax()]))
    if not tree.candidates or cost == np.inf:
        tree.nodes.close(node.bound)
        return []
    own, *others = node.around(x, np.flatnonzero(free & tree.links))
    return [replace(own, plan=x, relaxed=node.bound), *others]


def price(tree: Tree, node: Node) -> list[Node]:
    """Solve more of a plan's integer second stages, which raises its bound."""
    assert tree.candidates and node.plan is not None
    extra, finished = tree.candidates.advance(node.plan, node.relaxed)
    if finished:
        tree.nodes.close(node.relaxed + extra)
    return [] if finished else [replace(node, bound=node.relaxed + extra)]


def grow(tree: Tree) -> None:
    """Take the node with the least bound, and follow its branches down."""
    bracket, nodes, booked = tree.bracket, tree.nodes, tree.model.work
    node = nodes.pop()
    while (parts := (visit if node.plan is None else price)(tree, node)) and parts[0].origin:
        node = parts[0]
        nodes.keep(*parts[1:])
    nodes.keep(*parts)
    bracket.work += tree.model.work - booked
    bracket.prove(nodes.bound)
    if tree.candidates:
        tree.candidates.price_roughly()
