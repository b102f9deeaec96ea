# Generated from book/inside/gap_certificate.ipynb; edit that, not this.
"""A confidence bound on a decision's optimality gap, from independent batches of draws."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from stochlit.core.checks import Array
from stochlit.core.estimates import Estimate, skew_allowance
from stochlit.core.results import Certificate
from stochlit.core.run.deadline import in_force
from stochlit.core.run.workers import Pool
from stochlit.core.sampling import Seed, streams
from stochlit.twostage.certificate.trial import BATCHES, Trial, integer_bound
from stochlit.twostage.forms import draw_scenarios
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.lshaped.descent import Progress, descend
from stochlit.twostage.lshaped.passes import SampleAverage

__all__ = ["LEAST_SKEWNESS", "upper_limit"]


LEAST_SKEWNESS = 4.0


def upper_limit(gaps: Array, confidence: float) -> float:
    """An upper confidence limit for the mean of independent values that are skewed to the right."""
    M, mean, spread = len(gaps), gaps.mean(), gaps.std(ddof=1)
    if not spread:
        return float(mean)
    t = special.stdtrit(M - 1, confidence)
    skewness = max(np.mean(((gaps - mean) / gaps.std()) ** 3), LEAST_SKEWNESS)
    return float(mean + (t + skew_allowance(t, skewness / M**0.5)) * spread / M**0.5)


SHARE = 0.05  # of a batch's gap, by which its lower bound may fall short of its optimum
MOST_PASSES = 1000


def allowed(trial: Trial, at_x: float, value: float) -> float:
    """How far below a batch's best value so far its lower bound may stay."""
    return max(trial.slack, 1e-9 * abs(value), SHARE * (at_x - value))


def batch_bounds(trial: Trial, batch: Array | tuple[int, Seed]) -> tuple[float, float, float, int]:
    """A batch's mean cost at x, a bound on its least, its mean squared cost, and the solves.

    The batch is its draws, or their number and seed.
    """
    problem, x = trial.oracle.problem, trial.x
    if isinstance(batch, tuple):
        draws, weights = draw_scenarios(problem, *batch, trial.sampling)
    else:
        draws, weights = batch, np.full(len(batch), 1 / len(batch))
    if problem.is_integer:
        costs = problem.first_cost(x, draws) + trial.oracle.fork().solve(x, draws).values
        if not np.isfinite(costs).all():
            return math.inf, -math.inf, math.inf, len(draws)
        cost = float(weights @ costs)
        bracket = Bracket(problem, draws, weights, partial(allowed, trial, cost), repeats=BATCHES)
        lower = integer_bound(bracket, x, cost)
        return cost, lower, float(weights @ costs**2), len(draws) + bracket.solved
    average = SampleAverage(trial.oracle, trial.price, (draws, weights), Pool())
    at_x: Progress | None = None

    def tolerance(value: float) -> float:
        return allowed(trial, at_x.value if at_x else value, value)

    for k, state in enumerate(descend(average, x, trial.widths, tolerance)):
        at_x = at_x or state
        in_force().check()
        if not math.isfinite(at_x.value) or k == MOST_PASSES:
            break
    assert at_x is not None
    return at_x.value, state.lower, at_x.square, average.solved


@dataclass(frozen=True, eq=False)
class Batches:
    """Each batch's cost at x and its gap, signed for minimization.

    A batch has about `size` draws, and the cost of one draw has the standard deviation `spread`.
    """

    costs: Array
    gaps: Array
    size: int
    spread: float
    solved: int

    def bound(self, confidence: float) -> float:
        """The bound on the gap; inf if x is infeasible for a batch or a batch is unbounded."""
        finite = np.isfinite(self.gaps).all()
        return max(upper_limit(self.gaps, confidence), 0.0) if finite else math.inf

    def notes(self, seen: int) -> list[str]:
        """Why there is no bound, or why it may fail; `seen` draws have priced x."""
        gaps, draws = self.gaps, self.size * len(self.gaps)
        if (self.costs == np.inf).any():
            return ["No gap bound: x has no feasible second stage for some draws."]
        if not np.isfinite(gaps).all():
            return [f"No gap bound: no lower bound was found for a batch of {self.size:,} draws."]
        rare = (
            f"The gap bound's {draws:,} draws can miss events rarer than 1 in {draws // 3 or 1:,}."
        )
        if gaps.max() <= 1e-8 * abs(self.costs).max():
            return [f"x is optimal for every batch. {rare}"]
        if gaps.max() > 0.6 * gaps.sum():
            return [f"One batch dominates the gap bound, a sign of rare, costly events. {rare}"]
        return [rare] if max(draws, seen) < 3000 else []


def run_batches(
    trial: Trial, batches: Iterable[Array | tuple[int, Seed]], size: int, pool: Pool
) -> Batches:
    costs, lowers, squares, solved = np.array(list(pool.map(batch_bounds, trial, batches))).T
    if not np.isfinite(costs).all():
        return Batches(costs, np.full(len(costs), np.inf), size, math.inf, int(solved.sum()))
    spread = math.sqrt(max(squares.mean() - costs.mean() ** 2, 1e-12 * squares.mean()))
    return Batches(costs, (costs - lowers).clip(0), size, spread, int(solved.sum()))


def recipes(size: int, rng: Seed, count: int = BATCHES) -> list[tuple[int, Seed]]:
    """Independent batches, each as a size and a seed. The sizes are even, and average `size`."""
    sizes = 2 * np.ceil(size * np.linspace(0.75, 1.25, count) / 2 - 0.5).clip(1).astype(int)
    return [
        (int(n), int(s.integers(2**63))) for n, s in zip(sizes, streams(rng, count), strict=True)
    ]


def missed_something(batches: Batches, estimate: Estimate, sign: float) -> bool:
    """Whether the objective's estimate at x holds what the batches did not see."""
    costs = batches.costs
    larger = estimate.samples > len(costs) * batches.size
    wider = larger and estimate.stderr * math.sqrt(estimate.samples) > 2 * batches.spread
    noise = estimate.stderr + batches.spread / math.sqrt(len(costs) * batches.size)
    rounding = 1e-9 * abs(estimate.value)
    return bool(wider or sign * estimate.value - costs.mean() > 5 * noise + rounding)


def with_gap(
    certificate: Certificate, batches: Batches, confidence: float, sign: float
) -> Certificate:
    """The certificate with the batches' bound at the given confidence, and their warnings."""
    bound, estimate = batches.bound(confidence), certificate.estimate
    notes = batches.notes(estimate.samples if estimate else 0)
    if bound < math.inf and estimate and missed_something(batches, estimate, sign):
        each = (1 + confidence) / 2
        highest = sign * estimate.value + float(special.ndtri(each)) * estimate.stderr
        bound = max(bound, highest + upper_limit(batches.gaps - batches.costs, each))
        notes = ["Rare, costly events widened the gap bound, and it may still be too small."]
    details = {
        "batches": len(batches.gaps),
        "batch_size": batches.size,
        "gap_estimate": float(batches.gaps.mean()),
    }
    return replace(
        certificate,
        gap=bound if bound < math.inf else None,
        notes=(*certificate.notes, *notes),
        details=certificate.details | details,
    )


def without_gap(certificate: Certificate, reason: str) -> Certificate:
    return replace(certificate, notes=(*certificate.notes, f"No gap bound: {reason}."))
