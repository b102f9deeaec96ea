"""What the two methods of cuts share: their best policy, exact looks at it, and their endings."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from stochlit.core.checks import describe
from stochlit.core.estimates import known
from stochlit.core.monitor import Monitor
from stochlit.core.results import Result
from stochlit.multistage.ending import hand_over, scope
from stochlit.multistage.judging.sweep import Sweep, sweep
from stochlit.multistage.learning.children import Unbounded
from stochlit.multistage.learning.learner import Learner
from stochlit.multistage.learning.passes import backward
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.period import root
from stochlit.multistage.policy.policy import Policy

ROUNDING = 1e-9  # of the cost's terms: bounds that are this close have met


class Search:
    """A learner inside a run.

    Attributes
    ----------
    best : the cheapest policy whose cost on the tree is known, with that sweep.
    relaxed : whether exact looks still ignore integers, as they do until that gap has closed.
    """

    def __init__(self, run: Monitor, tree: list[Branches]) -> None:
        self.run, self.problem, self.tree = run, run.problem, tree
        self.learner = Learner(self.problem._periods, tree, run.pool)
        self.listed, self.relaxed = all(table.listed for table in tree), self.problem.is_integer
        self.best: tuple[Policy, Sweep] | None = None
        self._whole_bound, self._earlier = -math.inf, run.nfev

    @property
    def bound(self) -> float:
        return float(max(self.learner.bound, self._whole_bound))

    def policy(self) -> Policy:
        rules = self.learner.rules
        if self.problem.is_integer:
            rules = [replace(rule, relaxed=False) for rule in rules]
        return Policy(rules, known(self.bound) if self.listed else None, self.problem._mark)

    def restart(self) -> None:
        """Solve the first stage with its new cuts, and tell the run of the policy."""
        self.learner.start()
        policy, self.run.nfev = self.policy(), self._earlier + self.learner.solved
        first = policy._rules[0].decide(root())
        self._whole_bound = max(self._whole_bound, first.values[0])
        if self.bound == math.inf:
            self.run.x, self.run.policy = self.run.x * np.nan, None
            self.run.fun, self.run.details = np.nan, {}
            self.run.stop("infeasible", self._conflict())
        hand_over(self.run, self.policy(), first.x[0], self.bound)

    def _conflict(self) -> str:
        text, found = f"No policy is feasible on {scope(self.problem, self.tree)}.", []
        for t, rows in sorted(self.learner.conflict.items())[-3:]:
            names = self.problem._periods[t].row_names
            labels = [names[i] if names else f"h[{i}]" for i in rows]
            found += [f"{describe(labels)} of stage {t}"] * bool(labels)
        if not self.learner.conflict:
            return f"{text} The first stage has no feasible point."
        return (
            f"{text} The last rows that could not be met were {', '.join(found)}."
            if found
            else text
        )

    def show_best(self, last: bool = True) -> None:
        """Make the best policy the answer. Until the `last` time, one that fails is left out."""
        if self.best and (last or not self.best[1].failing):
            policy, found = self.best
            policy = Policy(policy._rules, self.policy()._bound, policy._mark)
            hand_over(self.run, policy, policy(0), self.bound, found)

    def look(self, most: float = math.inf) -> Sweep | None:
        """Follow the policy through the whole tree, unless that is more than `most` work."""
        policy = self.policy()
        rules = self.learner.rules if self.relaxed else policy._rules
        if found := sweep(rules, self.tree, self.run.pool, most):
            self.learner.solved += found.solved
            self.learner.work += found.work
            self.learner.strayed |= found.strayed
            if not self.relaxed and found.cost <= (self.best[1].cost if self.best else math.inf):
                self.best = policy, found
        return found

    def is_within(self, rtol: float, found: Sweep) -> bool:
        gap = found.cost - (self.learner.bound if self.relaxed else self.bound)
        most = max(rtol * abs(found.cost), ROUNDING * found.terms)
        return -min(most, found.rounding) <= gap <= most < math.inf

    def is_closed(self, rtol: float) -> bool:
        return bool(self.best and self.is_within(rtol, self.best[1]))

    def learn_from(self, found: Sweep, rtol: float) -> bool:
        """Cut at all the states of a sweep. False if nothing more can be learned."""
        if self.relaxed and self.is_within(rtol, found):
            self.relaxed = False
            return True
        added = backward(self.learner, found.visited)
        last = self.learner.at_last_reach
        if (strayed := self.learner.widen(added)) and last:
            raise Unbounded
        self.restart()
        if added or strayed:
            return True
        relaxed, self.relaxed = self.relaxed, False
        return bool(relaxed)

    def verdict(self, rtol: float) -> tuple[str, str]:
        """The status and message of a search whose exact looks have ended."""
        where = scope(self.problem, self.tree)
        if self.is_closed(rtol):
            near = "has met" if self.is_closed(1e-6) else f"is within {100 * rtol:g}% of"
            return "converged", f"The policy's cost {near} the bound on {where}."
        if not self.best or self.best[1].failing:
            cause = (
                "the cuts ignore integers" if self.problem.is_integer else "the data are delicate"
            )
            return "stalled", f'The policy still fails on some paths: {cause}. Try "extensive".'
        advice = ' The cuts ignore integers; "extensive" does not.' * self.problem.is_integer
        gap = abs(self.best[1].cost - self.bound)
        return "stalled", f"The bounds stay {gap:.3g} apart on {where}.{advice}"


@contextmanager
def unboundedness(run: Monitor, method: Callable[..., Result]) -> Iterator[None]:
    """A cost that falls without end makes a problem unbounded only if it is feasible."""
    try:
        yield
    except Unbounded:
        run.x, run.fun, run.policy, run.details = run.x * np.nan, np.nan, None, {}
        settings = run.passed_on() | {"rng": run.rng, "samples": run.samples}
        check = method(run.problem._without_costs(), **settings)
        if check.status == "infeasible":
            run.stop("infeasible", check.message)
        text = f"The objective can improve without end.{run.problem._if_unbounded}"
        if check.success:
            run.stop("unbounded", text)
        run.stop(check.status, f"{text} No feasible policy was found, though.")
