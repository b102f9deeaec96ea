"""A policy's cost, exact or on fresh paths, and its gap to a lower bound."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array
from stochlit.core.estimates import Estimate, Moments, average, known
from stochlit.core.finish import UNSEEN
from stochlit.core.random_data.vectors import RandomVector
from stochlit.core.results import Certificate
from stochlit.core.run.deadline import Deadline, OutOfTime, in_force
from stochlit.core.run.settings import Run
from stochlit.core.sampling import Sample
from stochlit.multistage.judging.data import given_moments
from stochlit.multistage.judging.rare import Mixture
from stochlit.multistage.judging.sweep import Sweep, sweep
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.model.branches import MOST_LISTED, draw_tree, most_outcomes
from stochlit.multistage.policy.plan import PlanRule
from stochlit.multistage.problem import MultistageProblem

SWEEP_WORK = 1e7  # rough microseconds for an exact cost that nobody asked for
NO_BOUND = (
    "No gap bound: the bound of one sampled tree is no bound for the true problem. Method "
    '"sddp" gives a statistical one, from `replications` trees.'
)
CROSSED = "No gap bound: rounding has put the bound beyond the cost. Check the model's units."
FAILS = (
    "The policy has no feasible decision on some paths. If no policy can meet every outcome, "
    "give the rows a slack with a price."
)


@dataclass(frozen=True)
class Cost:
    """A policy's objective, in the user's sign. `estimate` is for the paths that do not fail."""

    estimate: Estimate
    failing: float
    exact: bool
    rounding: float = 0.0

    def stated(self, sign: float) -> Estimate:
        if not self.failing:
            return self.estimate
        return replace(known(sign * math.inf, self.estimate.samples), notes=(FAILS,))


@dataclass(frozen=True)
class _Marked:
    """Maps paths to their objectives, or zero, and to whether they fail."""

    simulator: PolicySimulator

    def __call__(self, paths: Array) -> Array:
        values = self.simulator.objective(paths)
        return np.column_stack([np.where(np.isfinite(values), values, 0.0), np.isinf(values)])


@dataclass(frozen=True)
class _Weighted:
    """The same for paths that end in a weight. Only the distance from `centre` is weighted."""

    marked: _Marked
    centre: float

    def __call__(self, paths: Array) -> Array:
        middle = np.array([self.centre, 0.0])
        return np.asarray(middle + paths[:, -1:] * (self.marked(paths[:, :-1]) - middle))


def listed_cost(problem: MultistageProblem, found: Sweep) -> Cost:
    value, count = problem.sign * found.cost + problem.constant, problem.distribution.count
    failing = max(found.failing, 1e-300) if found.cost == math.inf else 0.0
    return Cost(known(value, min(count or 0, 2**53)), failing, True, found.rounding)


def path_moments(
    simulator: PolicySimulator, count: int, run: Run, sampling: str = "plain"
) -> Moments:
    problem, marked = simulator.problem, _Marked(simulator)
    law: RandomVector = problem.distribution
    function: Callable[[Array], Array] = marked
    if sampling == "plain" and most_outcomes(problem._periods) <= MOST_LISTED:
        mixture = Mixture(problem.distribution, draw_tree(problem._periods), count)
        if mixture.stages:
            pilot = marked(law.draw(run.rng, min(simulator.block, 32)))
            law, function = mixture, _Weighted(marked, float(np.median(pilot[:, 0])))
    return average(function, Sample(law, count, run.rng, sampling, simulator.block), run)


def drawn_cost(moments: Moments, confidence: float) -> Cost:
    return Cost(moments.estimate(confidence), float(moments.mean[1]), moments.exact)


def given_cost(simulator: PolicySimulator, data: Any, run: Run) -> Cost:
    return drawn_cost(given_moments(_Marked(simulator), simulator, data, run), run.confidence)


def cost_of(simulator: PolicySimulator, run: Run, sampling: str = "plain") -> Cost:
    """The cost on the run's `samples` paths. Without those it is exact if that is cheap."""
    problem, policy, samples = simulator.problem, simulator.policy, run.samples
    listable = most_outcomes(problem._periods) <= MOST_LISTED
    if simulator.replans:
        listable = (problem.distribution.count or math.inf) <= simulator.affordable()
    elif any(isinstance(rule, PlanRule) for rule in policy._rules):
        listable = True
    if isinstance(samples, str) or (samples is None and listable):
        most, left = (math.inf, math.inf) if samples else (SWEEP_WORK, run.deadline.left / 2)
        with suppress(OutOfTime), Deadline(min(left, in_force().left)).enforced():
            if found := sweep(policy._rules, draw_tree(problem._periods), run.pool, most):
                return listed_cost(problem, found)
        if samples:
            raise OutOfTime
    count = samples if isinstance(samples, int) else simulator.affordable()
    return drawn_cost(path_moments(simulator, count, run, sampling), run.confidence)


def lower_limit(bound: Estimate, confidence: float) -> float:
    """A bound's value, less its sampling error at one end of a two-sided interval."""
    t = special.stdtrit(bound.samples - 1, (1 + confidence) / 2) if bound.stderr else 0.0
    return float(bound.value - t * bound.stderr)


def certificate(
    problem: MultistageProblem, cost: Cost, bound: Estimate | None, confidence: float
) -> Certificate:
    """`bound` is on the optimum less its constant, and is signed for minimization.

    The gap runs from the bad end of the cost's interval to the far end of the bound's. Each end is
    wrong half as often as the confidence allows.
    """
    sign, estimate = problem.sign, cost.stated(problem.sign)
    notes, gap, details = list(estimate.notes), None, dict[str, Any]()
    if bound is None:
        notes.append(NO_BOUND)
    elif bound.value == -math.inf:
        notes.append("No gap bound: the run ended before it had a finite bound.")
    else:
        lower = lower_limit(bound, confidence)
        details["bound"] = sign * lower + problem.constant
        worst = max(sign * (end - problem.constant) for end in estimate.interval)
        error = abs(estimate.interval[1] - estimate.interval[0]) / 2 if worst < math.inf else 0.0
        # A cost below the bound is an error of some kind, and the gap is uncertain by as much.
        gap = max(abs(worst - lower), error) if worst < math.inf else None
        if lower - worst > 3 * error + cost.rounding + 1e-9 * abs(lower):
            gap = None
            notes.append(
                CROSSED if cost.exact else f"{UNSEEN} matter: the cost seems to beat the bound."
            )
        if bound.samples:
            notes.append(f"The bound is statistical, from {bound.samples} sampled trees.")
    return Certificate(
        confidence=confidence,
        objective=estimate.interval,
        gap=gap,
        infeasible_probability=cost.failing,
        estimate=estimate,
        exact=cost.exact,
        notes=tuple(notes),
        details=details,
    )
