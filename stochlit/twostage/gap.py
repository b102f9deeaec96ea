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
from stochlit.twostage.descent import descend
from stochlit.twostage.extensive import draw_scenarios, extensive_form, nonzeros_each
from stochlit.twostage.lshaped import PASSES, is_integer
from stochlit.twostage.oracle import RecourseOracle
from stochlit.twostage.problem import TwoStageProblem

LEAST_SKEWNESS = 2.0  # that of an exponential distribution


def upper_limit(gaps: Array, confidence: float) -> float:
    """An upper confidence limit for the mean of independent values that are skewed to the right."""
    M, mean, spread = len(gaps), gaps.mean(), gaps.std(ddof=1)
    if not spread:
        return float(mean)
    t = special.stdtrit(M - 1, confidence)
    skewness = max(np.mean(((gaps - mean) / gaps.std()) ** 3), LEAST_SKEWNESS)
    return float(
        max(
            mean + (t + skewness * (2 * t**2 + 1) / (6 * math.sqrt(M))) * spread / math.sqrt(M), 0.0
        )
    )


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


def batch_bounds(trial: Trial, batch: Array | tuple[int, Seed]) -> tuple[float, float]:
    """A batch's average cost at x, and a lower bound on its least. It is draws, or their recipe."""
    problem, x, alarm = trial.oracle.problem, trial.x, trial.alarm
    alarm.check()
    if isinstance(batch, tuple):
        draws, weights = draw_scenarios(problem, *batch, trial.sampling)
    else:
        draws, weights = batch, np.full(len(batch), 1 / len(batch))
    if is_integer(problem):
        cost = float(
            weights @ (problem.first_cost(x, draws) + trial.oracle.fork().solve(x, draws).values)
        )
        return cost, integer_bound(problem, draws, weights, alarm) if math.isfinite(
            cost
        ) else -math.inf
    average, cost = (
        SampleAverage(trial.oracle, trial.price, (draws, weights), Pool(), alarm.check),
        math.nan,
    )

    def tolerance(value: float) -> float:
        return max(trial.slack, 1e-9 * abs(value), SHARE * (cost - value) if value < cost else 0.0)

    for k, state in enumerate(descend(average, x, trial.widths, tolerance, time_left=alarm.left)):
        cost = state.value if k == 0 else cost
        alarm.check()
        if not math.isfinite(cost) or k == MOST_PASSES:
            break
    return cost, state.lower


@dataclass(frozen=True, eq=False)
class Batches:
    """Each batch's cost at x and its gap, signed for minimization, and the draws in one batch."""

    costs: Array
    gaps: Array
    size: int

    def bound(self, confidence: float) -> float:
        """The bound on the gap; inf if x is infeasible for a batch or a batch is unbounded."""
        return upper_limit(self.gaps, confidence) if np.isfinite(self.gaps).all() else math.inf

    def notes(self) -> list[str]:
        """Why there is no bound, or why it may cover less often than it claims."""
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
        return [rare] if draws < 1000 else []


def run_batches(
    trial: Trial, batches: Iterable[Array | tuple[int, Seed]], size: int, pool: Pool
) -> Batches:
    try:
        costs, lowers = np.array(list(pool.map(batch_bounds, trial, batches))).T
    except BaseException:
        trial.alarm.end = -math.inf
        raise
    finite = np.isfinite(costs)
    return Batches(
        costs, np.where(finite, np.where(finite, costs, 0.0) - lowers, np.inf).clip(0), size
    )


BATCHES = 10
GAP_EFFORT = 1.5e6  # rough microseconds
BATCH_SIZES = (64, 1024)


def default_batch_size(problem: TwoStageProblem, price: float) -> int:
    if is_integer(problem):
        return int(
            np.clip(3000 // nonzeros_each(problem), 5, 30 if problem.y_integrality.any() else 200)
        )
    return int(np.clip(GAP_EFFORT / (BATCHES * PASSES * price), *BATCH_SIZES))


def recipes(size: int, rng: Seed, count: int = BATCHES) -> list[tuple[int, Seed]]:
    """Independent batches, each as a size and a seed."""
    return [(size, int(stream.integers(2**63))) for stream in streams(rng, count)]
