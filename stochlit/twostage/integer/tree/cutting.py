"""Where branch and cut makes its passes over the scenarios, and what it keeps of them."""

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.relaxation import Relaxation
from stochlit.twostage.integer.tree.master import CutModel
from stochlit.twostage.lshaped.box import cost_scale, total

OPTIONAL_SHARE = 0.1  # of the tree's work, for passes at fractional points


class Cutter:
    """Feeds the `model` with the relaxation's cuts, starting with those that minimized it."""

    def __init__(self, bracket: Bracket, relaxation: Relaxation) -> None:
        self.bracket, self.relaxation, problem = bracket, relaxation, bracket.problem
        best, widths, self.made = relaxation.start, relaxation.widths, relaxation.made
        cuts = next(cuts for x, cuts in self.made if np.array_equal(x, best))
        bracket.scale = cost_scale(best, cuts, widths)
        units = np.where(problem.integrality, 1.0, widths)
        self.model = CutModel(problem.region, units, cuts, bracket.scale)
        for x, cuts in reversed(self.made):
            self.model.add(x, cuts, -np.inf)
        self._costs: dict[bytes, float] = {}
        self._optional = 0.0

    def _pass(self, x: Array) -> tuple[float, float, bool]:
        cuts = self.relaxation.cuts(x)
        self.made.clear()
        return total(x, cuts), cuts.magnitude, self.model.add(x, cuts) > 0

    def cut_at_plan(self, x: Array) -> bool:
        """Cut at a plan, and offer it. False if that was done before."""
        bracket, key = self.bracket, x.tobytes()
        if key in self._costs:
            return False
        value, terms, _ = self._pass(x)
        value = np.inf if bracket.problem.region.violation(x) else value
        self._costs[key] = value
        if not bracket.problem.y_integrality.any():
            bracket.offer(x, value, terms)
        elif value < bracket.hope:
            bracket.guess, bracket.hope = x, value
        return True

    def cut_if_cheap(self, x: Array) -> bool:
        """Cut at a fractional point, as long as such passes are a small part of the work."""
        if self._optional + self.relaxation.pass_work > OPTIONAL_SHARE * self.model.work:
            return False
        self._optional += self.relaxation.pass_work
        return self._pass(x)[2]

    def relaxed_cost(self, x: Array) -> float:
        """The cost of a plan that `cut_at_plan` has seen; inf if it is infeasible."""
        return self._costs[x.tobytes()]
