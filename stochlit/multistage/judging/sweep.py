"""A policy's exact cost, from every node of a tree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stochlit.core.run.deadline import in_force
from stochlit.core.run.workers import Pool
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.trials import CALL_WORK, Trials
from stochlit.multistage.policy.policy import Rule

FEW_STATES = 1000  # so few may still be about to meet


@dataclass(eq=False)
class Sweep:
    """What a policy does in a tree. The cost is signed for minimization, and inf if it can fail.

    `terms` is the size of what was summed into the cost. `visited` has each stage's states.
    """

    cost: float = 0.0
    terms: float = 0.0
    failing: float = 0.0  # the probability of a path without a decision
    strayed: bool = False
    solved: int = 0
    work: float = 0.0
    visited: list[Trials] = field(default_factory=list)

    @property
    def rounding(self) -> float:
        """How far a true bound can seem to lie above the cost."""
        return 1e-6 * self.terms

    def add(self, other: "Sweep") -> None:
        for name in ("cost", "terms", "failing", "solved", "work"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.strayed |= other.strayed


def _expand(job: tuple[Rule, Branches], trials: Trials) -> tuple[Sweep, Trials]:
    (rule, table), period = job, job[0].period
    parents, outcomes, chances = table.children(trials.regimes)
    nodes, weights = trials.nodes(table, parents, outcomes), trials.weights[parents] * chances
    found = rule.decide(nodes)
    good = period.admits(nodes, found.x)
    nodes, x, lost = nodes[good], found.x[good], float(weights[~good].sum())
    costs = period.worth * weights[good] * period.costs(nodes, x)
    terms = float(period.worth * weights[good] @ (abs(x) @ abs(period.c)))
    part = Sweep(costs.sum() if good.all() else math.inf, max(terms, abs(costs).sum()), lost)
    part.strayed, part.solved = bool(found.far.any()), len(good)
    part.work = CALL_WORK + len(good) * rule.price + found.work.sum()
    return part, Trials(nodes.regimes, x[:, period.outgoing], weights[good]).merged()


def sweep(
    rules: Sequence[Rule], tree: Sequence[Branches], workers: Pool, most: float = math.inf
) -> Sweep | None:
    """Follow a policy on all paths at once; None once that looks like more than `most` work.

    Paths that meet in one state go on as one, so a huge tree with few states is cheap.
    """
    total, trials, growth = Sweep(), Trials.start(), 1.0
    for t, (rule, table) in enumerate(zip(rules, tree, strict=True)):
        with np.errstate(over="ignore"):
            ahead = (growth ** np.arange(float(len(rules) - t))).sum()
        if total.work + table.count(trials.regimes) * rule.price * ahead > most:
            return None
        blocks, onward = trials.blocks(table, rule.price), []
        for part, states in (workers if len(blocks) > 1 else Pool()).map(
            _expand, (rule, table), blocks
        ):
            total.add(part)
            onward.append(states)
            in_force().check()
        before = len(trials)
        trials = Trials.joined(onward).merged() if onward else trials
        growth = max(len(trials) / before, 1.0) if len(trials) > FEW_STATES else 1.0
        total.visited += [trials] * (t < len(rules) - 1)
    return total
