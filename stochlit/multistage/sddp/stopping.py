"""When to look at the policy, and when to stop.

A bound that has gone flat is only a reason to look. The run ends on a certificate: an exact one if
the tree can be gone through, and otherwise one on fresh paths, whose number a pilot has planned.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np
from scipy import special

from stochlit.core.estimates import Estimate
from stochlit.core.monitor import Monitor
from stochlit.core.results import Certificate
from stochlit.multistage.judging.certificate import certificate, drawn_cost, path_moments
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.model.branches import node_counts
from stochlit.multistage.sddp.bound import Replica, replicated_bound
from stochlit.multistage.search import Search

USUAL_RTOL = 1e-2
# Work is in rough microseconds, from counts.
LISTED_RTOLS = (1e7, 1e-7), (3e7, 1e-6), (math.inf, 1e-4)  # the aim, up to so much work
FIRST_LOOK, CHEAP_SWEEP, LONGEST_SWEEP = 3e4, 2e5, 3e7
USUAL_WORK, PATH_WORK = 1e8, 3e7
FEWEST_PATHS, USUAL_PATHS = 200, 2000


@dataclass(eq=False)
class Stopping:
    """The looks of one run, which may go through several trees.

    Attributes
    ----------
    rtol : the caller's, if any.
    risk : the chance of a wrong certificate that the next attempt may use. Each takes half.
    few_paths : whether the last attempt could not afford the paths that it needed.
    bounds : the tree's bound after each iteration.
    """

    run: Monitor
    rtol: float | None
    replications: int
    sampling: str | None
    risk: float
    spent: float = 0.0
    few_paths: bool = False
    bounds: list[float] = field(default_factory=list)

    def begin(self, search: Search, size: int | str) -> None:
        self.search, self.size, self.bounds = search, size, []
        self._next = min(FIRST_LOOK, 100 * sum(node_counts(search.problem._periods, size)))
        self._seen, self._cuts, self._spread = -math.inf, -1, 0.0
        self.flat_looks = 0

    def tolerance(self, value: float) -> float:
        """An objective near zero has no relative error, so by default its spread counts too."""
        return self.rtol * abs(value) if self.rtol else USUAL_RTOL * max(abs(value), self._spread)

    def is_due(self) -> bool:
        self.bounds.append(self.search.bound)
        return self.search.learner.work >= self._next

    def look(self) -> bool:
        """End the run if its policy will do. True if this tree has no more to teach."""
        search, learner = self.search, self.search.learner
        gain, self._seen = search.bound - self._seen, search.bound
        flat = not gain > max(self.tolerance(search.bound), 1e-300) / 10
        idle, self._cuts = learner.added == self._cuts, learner.added
        self.flat_looks = self.flat_looks + 1 if flat else 0
        try:
            if search.listed and self._look_exactly(flat):
                return False
            if idle and search.bound == -math.inf and learner.at_last_reach:
                advice = "The problem may be unbounded; give the states bounds."
                self.run.stop("stalled", f"The future cost has no finite bound. {advice}")
            return flat and search.bound > -math.inf and self._look_on_paths(idle)
        finally:
            self._next = 1.5 * learner.work

    def _look_exactly(self, flat: bool) -> bool:
        search = self.search
        rtol = self.rtol or next(aim for work, aim in LISTED_RTOLS if search.learner.work < work)
        most = LONGEST_SWEEP if flat else max(CHEAP_SWEEP, search.learner.work / 4)
        while found := search.look(most):
            relaxed = search.relaxed
            if (
                search.is_closed(rtol)
                or not search.learn_from(found, rtol)
                or search.is_closed(rtol)
            ):
                search.show_best()
                self.run.stop(
                    *search.verdict(rtol if search.is_closed(rtol) else self.rtol or USUAL_RTOL)
                )
            if relaxed == search.relaxed:
                return True
        return False

    def _look_on_paths(self, idle: bool) -> bool:
        """Plan a certificate on a pilot. True if the certificate has failed for good."""
        search, run, work = self.search, self.run, self.search.learner.work
        simulator = PolicySimulator(search.problem, search.policy())
        count = int(min(max(work / 4 / simulator.price, FEWEST_PATHS), 1e5))
        pilot = drawn_cost(path_moments(simulator, count, run), run.confidence)
        self.spent += count * simulator.price
        stuck = idle or self.flat_looks >= (
            8 if search.listed and not search.problem.is_integer else 2
        )
        if pilot.failing:
            return stuck
        cost = search.problem.sign * (pilot.estimate.value - search.problem.constant)
        self._spread = pilot.estimate.stderr * math.sqrt(count)
        tolerance, gap = self.tolerance(cost), max(cost - search.bound, 0.0)
        hopeful = gap - 2 * pilot.estimate.stderr <= tolerance / 2
        if not (hopeful or stuck):
            return False
        # The interval may take half of the tolerance, and its centre may stray as far again.
        z = float(special.ndtri(1 - self.risk / 2))
        wanted = (2.5 * z * self._spread / tolerance) ** 2 if tolerance else math.inf
        most = max(PATH_WORK * (3 if self.rtol else 1), work) / simulator.price
        if wanted > 6 * most and not (stuck or self.flat_looks >= 3):
            return False
        most /= 10 if wanted > 6 * most else 1  # out of reach
        usual = min(USUAL_PATHS, most)
        count = int(max(min(max(wanted, usual), most) if hopeful else usual, FEWEST_PATHS))
        self.attempt(simulator, count)
        self.few_paths = hopeful and wanted > most
        return stuck or not search.listed or wanted > 6 * most

    def give_up(self) -> NoReturn:
        """End a run that has used up the work of one without limits."""
        search, run = self.search, self.run
        if search.best and search.look(LONGEST_SWEEP):
            search.show_best()
            if search.is_closed(rtol := self.rtol or USUAL_RTOL):
                run.stop(*search.verdict(rtol))
        else:
            simulator = PolicySimulator(search.problem, search.policy())
            self.attempt(simulator, int(np.clip(PATH_WORK / simulator.price, FEWEST_PATHS, 1e5)))
        run.stop("max_iter", "The usual work is done; give `time_limit` or `max_iter` for more.")

    def why_not(self) -> str:
        found, search = self.run.certificate, self.search
        if found and found.gap is None and not found.infeasible_probability:
            return f"The bound has gone flat. {found.notes[-1]}"
        if not found or found.gap is None:
            return "The bound has gone flat, but the policy fails on some paths."
        cause = "more cuts do not close it"
        if self.few_paths:
            cause = "too many paths would be needed to show less; `validate` takes any number"
        elif search.problem.is_integer:
            cause = 'the cuts ignore integers; "extensive" does not'
        elif not search.listed:
            cause = "larger `samples` or more `replications` may close it"
        return f"The bound has gone flat, with a gap of {found.gap:.3g}: {cause}."

    def true_bound(self, share: float = 0.9) -> Estimate | None:
        """A statistical bound, from trees that get the iterations which mattered for this one."""
        if not self.replications:
            return None
        last = self.bounds[-1] if self.bounds else 0.0
        enough = last - self.tolerance(last) / 100
        count = 2 + next((k for k, bound in enumerate(self.bounds) if bound >= enough), 0)
        with self.run.part(share).open() as part:
            part.rng, seconds = self.run.rng, part.deadline.left / self.replications
            replica = Replica(self.search.learner.rules, self.size, self.sampling, count, seconds)
            self.spent += (
                self.replications * self.search.learner.work * count / max(len(self.bounds), count)
            )
            return replicated_bound(replica, self.replications, part)

    def attempt(self, simulator: PolicySimulator, count: int) -> None:
        run, policy, level = self.run, simulator.policy, 1 - self.risk
        policy._bound = policy._bound or self.true_bound(0.6)
        run.policy, cost = policy, drawn_cost(path_moments(simulator, count, run), level)
        self.risk, self.spent = self.risk / 2, self.spent + count * simulator.price
        found = certificate(run.problem, cost, policy._bound, level)
        run.certificate = replace(found, confidence=run.confidence)
        if self.passes(found):
            run.stop("converged", self.message(found))
        if not policy._bound and not cost.failing:
            run.stop("converged", "The bound of the sampled tree has gone flat.")

    def passes(self, found: Certificate) -> bool:
        if found.gap is None or found.estimate is None:
            return False
        value = found.estimate.value - self.run.problem.constant
        return found.gap <= max(self.tolerance(value), 1e-12 * abs(value))

    def message(self, found: Certificate) -> str:
        assert found.estimate
        paths = f"{found.estimate.samples:,} fresh paths"
        return f"The policy's cost on {paths} is within {found.gap:.3g} of the bound."
