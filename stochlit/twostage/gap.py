# Generated from book/practice/gap_bounds.ipynb; edit that, not this.
"""A confidence bound on a decision's optimality gap, from independent batches of draws."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from stochlit.core.checks import Array
from stochlit.core.highs import LinearProgram, cost_unit
from stochlit.core.sampling import Seed, streams
from stochlit.core.workers import Pool
from stochlit.twostage.cuts import SampleAverage
from stochlit.twostage.descent import Progress, descend
from stochlit.twostage.extensive import (
    draw_scenarios,
    extensive_form,
    nonzeros_each,
)
from stochlit.twostage.lshaped import (
    PASSES,
    is_integer,
)
from stochlit.twostage.oracle import RecourseOracle
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["LEAST_SKEWNESS", "upper_limit"]


LEAST_SKEWNESS = 4.0


def upper_limit(gaps: Array, confidence: float) -> float:
    """An upper confidence limit for the mean of independent values that are skewed to the right."""
    M, mean, spread = len(gaps), gaps.mean(), gaps.std(ddof=1)
    if not spread:
        return float(mean)
    t = special.stdtrit(M - 1, confidence)
    skewness = max(np.mean(((gaps - mean) / gaps.std()) ** 3), LEAST_SKEWNESS)
    return float(mean + (t + skewness * (2 * t**2 + 1) / (6 * M**0.5)) * spread / M**0.5)


class OutOfTime(Exception):
    """The batches could not be finished."""


class Alarm:
    """A time limit that other machines can read too. Setting `end` back stops local threads."""

    def __init__(self, time_limit: float | None) -> None:
        self.end = math.inf if time_limit is None else time.time() + time_limit

    def left(self) -> float | None:
        return None if self.end == math.inf else self.end - time.time()

    def check(self) -> None:
        if time.time() >= self.end:
            raise OutOfTime


@dataclass(frozen=True, eq=False)
class Trial:
    """A decision to be judged, with what each batch needs. `slack` is an error that is harmless."""

    oracle: RecourseOracle
    price: float
    x: Array
    widths: Array
    slack: float
    alarm: Alarm
    sampling: str | None = None


def integer_bound(
    problem: TwoStageProblem, draws: Array, weights: Array, alarm: Alarm, nodes: int = 200
) -> float:
    """HiGHS's lower bound on the mixed-integer extensive form after some nodes."""
    costs, region = extensive_form(problem, draws, weights)
    integer = np.r_[problem.integrality, np.tile(problem.y_integrality, len(draws))]
    unit = cost_unit(costs)
    program = LinearProgram(costs / unit, region, integer, mip_rel_gap=1e-7, mip_max_nodes=nodes)
    status = program.solve(alarm.left(), interruptible=True)
    if status == "interrupted":
        raise KeyboardInterrupt
    alarm.check()
    bound = (
        program.highs.getInfo().mip_dual_bound if status in ("optimal", "max_iter") else -math.inf
    )
    return float(unit * bound + problem.sign * problem.constant)


SHARE = 0.05  # of a batch's gap, by which its lower bound may fall short of its optimum
MOST_PASSES = 1000


def batch_bounds(trial: Trial, batch: Array | tuple[int, Seed]) -> tuple[float, float, float, int]:
    """A batch's mean cost at x, a bound on its least, its mean squared cost, and the solves.

    The batch is its draws, or their number and seed.
    """
    problem, x, alarm = trial.oracle.problem, trial.x, trial.alarm
    alarm.check()
    if isinstance(batch, tuple):
        draws, weights = draw_scenarios(problem, *batch, trial.sampling)
    else:
        draws, weights = batch, np.full(len(batch), 1 / len(batch))
    if is_integer(problem):
        costs = problem.first_cost(x, draws) + trial.oracle.fork().solve(x, draws).values
        if not np.isfinite(costs).all():
            return math.inf, -math.inf, math.inf, len(draws)
        lower = integer_bound(problem, draws, weights, alarm)
        return float(weights @ costs), lower, float(weights @ costs**2), len(draws)
    average = SampleAverage(trial.oracle, trial.price, (draws, weights), Pool(), alarm.check)
    at_x: Progress | None = None

    def tolerance(value: float) -> float:
        return max(trial.slack, 1e-9 * abs(value), SHARE * (at_x.value - value) if at_x else 0.0)

    for k, state in enumerate(descend(average, x, trial.widths, tolerance, time_left=alarm.left)):
        at_x = at_x or state
        alarm.check()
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
    try:
        costs, lowers, squares, solved = np.array(list(pool.map(batch_bounds, trial, batches))).T
    except BaseException:
        trial.alarm.end = -math.inf
        raise
    if not np.isfinite(costs).all():
        return Batches(costs, np.full(len(costs), np.inf), size, math.inf, int(solved.sum()))
    spread = math.sqrt(max(squares.mean() - costs.mean() ** 2, 1e-12 * squares.mean()))
    return Batches(costs, (costs - lowers).clip(0), size, spread, int(solved.sum()))


BATCHES = 10
GAP_EFFORT = 1.5e6  # rough microseconds
BATCH_SIZES = (128, 1024)


def default_batch_size(problem: TwoStageProblem, price: float) -> int:
    if is_integer(problem):
        return int(
            np.clip(3000 // nonzeros_each(problem), 5, 30 if problem.y_integrality.any() else 200)
        )
    return int(np.clip(GAP_EFFORT / (BATCHES * PASSES * price), *BATCH_SIZES))


def recipes(size: int, rng: Seed, count: int = BATCHES) -> list[tuple[int, Seed]]:
    """Independent batches, each as a size and a seed. The sizes are even, and average `size`."""
    sizes = 2 * np.ceil(size * np.linspace(0.75, 1.25, count) / 2 - 0.5).clip(1).astype(int)
    return [
        (int(n), int(s.integers(2**63))) for n, s in zip(sizes, streams(rng, count), strict=True)
    ]
