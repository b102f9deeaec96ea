"""The rule that looks a decision up in a solved tree, and plans afresh off that tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.run.deadline import in_force
from stochlit.linear.cuts.programs import Solutions
from stochlit.linear.highs import INTEGER_OPTIONS
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.period import Nodes, Period, distinct, keys_of
from stochlit.multistage.model.tree import Tree


@dataclass(frozen=True, eq=False)
class PlanRule:
    """The decisions `x` at some `nodes`. `periods` start with its own, and `later` after it."""

    periods: Sequence[Period]
    later: Sequence[Branches]
    nodes: Nodes
    x: Array
    duals: Array
    price = 2.0  # of a decision that is looked up, in rough microseconds

    @property
    def period(self) -> Period:
        return self.periods[0]

    @property
    def planning_price(self) -> float:
        """What a decision off the tree costs."""
        pairs = zip(self.periods[1:], self.later, strict=True)
        count, size = 1.0, float(self.period.nonzeros)
        for period, table in pairs:
            count *= table.chances.nnz / table.chances.shape[0]
            size += count * period.nonzeros
        return 3e3 + 10 * size * (10 if any(p.integrality.any() for p in self.periods) else 1)

    @cached_property
    def _places(self) -> dict[bytes, int]:
        keys = keys_of(self.nodes.regimes, self.nodes.states, self.nodes.values)
        return {key: k for k, key in enumerate(keys.tolist())}

    def decide(self, nodes: Nodes) -> Solutions:
        found = Solutions.blank(len(nodes), *self.period.W.shape)
        keys = keys_of(nodes.regimes, nodes.states, nodes.values).tolist()
        places = np.array([self._places.get(key, -1) for key in keys], np.intp)
        found.x[:], found.duals[:] = self.x[places], self.duals[places]
        for s in np.flatnonzero(places < 0):
            in_force().check()
            tree = Tree(self.periods, self.later, nodes[[s]])
            program = tree.program(**INTEGER_OPTIONS)
            if program.solve() == "optimal":
                found.x[s], found.duals[s] = tree.decisions(program.x)[0], tree.duals(program)[0]
            else:
                found.x[s] = np.nan
        return found


def plan_rules(
    tree: Tree, later: Sequence[Branches], decisions: list[Array], duals: list[Array]
) -> list[PlanRule]:
    """A solution's rules. Of nodes that are alike, the one with the cheapest future counts."""
    periods, rules = [level.period for level in tree.levels], []
    future = np.zeros(len(decisions[-1]))
    for t in reversed(range(len(periods))):
        level, x = tree.levels[t], decisions[t]
        states = decisions[t - 1][:, level.period.incoming][level.parents] if t else tree.top.states
        nodes = Nodes(level.regimes, states, level.values)
        future = future + level.weights * level.period.costs(nodes, x)
        order = np.argsort(future / level.weights.clip(1e-300), kind="stable")
        kept = order[distinct(nodes.regimes[order], states[order], nodes.values[order])[0]]
        rules.append(PlanRule(periods[t:], later[t:], nodes[kept], x[kept], duals[t][kept]))
        future = np.bincount(level.parents, future).astype(float)
    return rules[::-1]
