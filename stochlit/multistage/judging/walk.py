"""Follow a policy along given paths."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stochlit.core.checks import Array, Indices
from stochlit.core.outcomes.simulator import Simulator
from stochlit.core.run.deadline import in_force
from stochlit.multistage.model.period import Nodes, distinct
from stochlit.multistage.policy.plan import PlanRule
from stochlit.multistage.policy.policy import Policy
from stochlit.multistage.problem import MultistageProblem

PATH_WORK = 4.0  # rough microseconds for each stage of a path, beside its solve


@dataclass(frozen=True, eq=False)
class Step:
    """One stage's decisions on the paths that have one. Costs are signed for minimization."""

    paths: Indices
    x: Array
    duals: Array
    costs: Array


class PolicySimulator(Simulator):
    """A policy on draws of a problem's `distribution`. `price` is the work of one path."""

    def __init__(self, problem: MultistageProblem, policy: Policy) -> None:
        self.problem, self.policy, self.maximize = problem, policy, problem.maximize
        self.price = sum(rule.price + PATH_WORK for rule in policy._rules)
        plans = [rule for rule in policy._rules[1:] if isinstance(rule, PlanRule)]
        self.replans = bool(plans) and not (policy._bound and policy._mark == problem._mark)
        self.price += sum(rule.planning_price for rule in plans) if self.replans else 0.0
        self.block = int(np.clip(4e3 * len(policy) / self.price, 4, 512))

    def steps(self, paths: Array) -> Iterator[Step]:
        alive, states = np.arange(len(paths)), np.empty((len(paths), 0))
        for t, (rule, period) in enumerate(
            zip(self.policy._rules, self.problem._periods, strict=True)
        ):
            in_force().check()
            regimes, draws = (part[alive] for part in self.problem.distribution.at(t, paths))
            first, places = distinct(regimes, states, draws)
            nodes = Nodes(
                regimes[first], states[first], period.values(regimes[first], draws[first])
            )
            found = rule.decide(nodes)
            good = period.admits(nodes, found.x)[places]
            alive, places = alive[good], places[good]
            x = found.x[places]
            yield Step(alive, x, found.duals[places], period.costs(nodes, found.x)[places])
            if not alive.size:
                return
            states = x[:, period.outgoing]

    def totals(self, count: int, steps: Iterator[Step] | list[Step]) -> Array:
        """Each path's objective; it is infinitely bad if the path has ended early."""
        costs, stages = np.zeros(count), np.zeros(count)
        for step, period in zip(steps, self.problem._periods, strict=False):
            costs[step.paths] += period.worth * step.costs
            stages[step.paths] += 1
        costs[stages < len(self.policy)] = np.inf
        return np.asarray(self.problem.sign * costs + self.problem.constant)

    def objective(self, draws: Array) -> Array:
        return self.totals(len(draws), self.steps(draws))

    def affordable(self) -> int:
        return int(np.clip(2e6 / self.price, 200, 100_000))
