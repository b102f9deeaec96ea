# Generated from book/practice/modelling.ipynb; edit that, not this.
"""The value of perfect information, and of the stochastic solution."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, as_vector
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate, average
from stochlit.core.family import family_of, keywords_for
from stochlit.core.highs import LinearProgram, cost_unit
from stochlit.core.sampling import Sample, Seed, as_generator, streams
from stochlit.core.workers import Workers
from stochlit.twostage.extensive import extensive_form
from stochlit.twostage.oracle import RecourseOracle, block_size
from stochlit.twostage.problem import RandomEntries, TwoStageProblem

__all__ = ["evpi", "mean_value_plan", "vss"]


def check_two_stage(problem: Any) -> None:
    if getattr(problem, "family", None) != "twostage":
        raise InputError(f"problem must be a TwoStageProblem, got {type(problem).__name__}")


def wait_and_see(problem: TwoStageProblem) -> TwoStageProblem:
    """The problem in which x is chosen after the draw. It takes the same draws."""
    first, n = problem.region, len(problem.c)
    rows = first.A.shape[0]
    moved = {
        "c": ("q", 0),
        "q": ("q", n),
        "h": ("h", rows),
        "T": ("W", rows, 0),
        "W": ("W", rows, n),
    }
    entries = [(moved[name][0], *np.add(moved[name][1:], at)) for name, *at in problem.entries]
    return TwoStageProblem(
        c=[0.0],
        q=np.r_[problem.c, problem.q],
        W=sparse.block_array([[first.A, None], [problem.T, problem.W]]),
        T=np.zeros((rows + len(problem.h), 1)),
        h=np.r_[np.zeros(rows), problem.h],
        sense=np.c_[np.r_[first.row_low, problem.row_low], np.r_[first.row_high, problem.row_high]],
        y_bounds=np.c_[np.r_[first.low, problem.y_low], np.r_[first.high, problem.y_high]],
        y_integrality=np.r_[problem.integrality, problem.y_integrality],
        maximize=problem.maximize,
        constant=problem.constant,
        random=RandomEntries(entries, problem.distribution),
    )


Plan = tuple[RecourseOracle, Array]
PAIRED_DRAWS = 10_000


@dataclass(frozen=True)
class Regret:
    """Maps draws to the excess cost of one plan over another, and to whether it is infinite."""

    worse: Plan
    better: Plan

    def __call__(self, draws: Array) -> Array:
        worse, better = (
            oracle.problem.first_cost(x, draws) + oracle.fork().solve(x, draws).values
            for oracle, x in (self.worse, self.better)
        )
        if (better == np.inf).any() or (worse == -np.inf).any():
            raise InputError(
                "the decision has no finite cost in some scenarios: nothing to compare"
            )
        finite = np.isfinite(worse - better)
        return np.column_stack([np.where(finite, worse - better, 0.0), ~finite])


def _expected_regret(
    regret: Regret, rng: Seed, samples: int | str | None, confidence: float, workers: Workers
) -> Estimate:
    law, size = regret.worse[0].problem.distribution, block_size(regret.better[0].problem)
    if samples is None:
        budget = min(PAIRED_DRAWS, 16 * size)
        samples = "all" if law.count is not None and law.count <= budget else budget
    moments = average(regret, Sample(law, samples, rng, block_size=size), workers=workers)
    estimate = moments.estimate(confidence)
    infinite = Estimate(math.inf, 0.0, (math.inf, math.inf), estimate.samples)
    return infinite if moments.mean[1] else estimate


def _decision(problem: TwoStageProblem, x: Any, rng: Seed, workers: Workers) -> Array:
    """The given decision, or else the default method's."""
    check_two_stage(problem)
    if x is None:
        family = family_of(problem)
        method = family.method(family.choose(problem, None))
        result = method(problem, **keywords_for(method, "", {"rng": rng, "workers": workers}, {}))
        if not result.success:
            raise InputError(f"the problem was not solved ({result.status}): {result.message}")
        return result.x
    point = as_vector("x", x, len(problem.c))
    if violation := problem.region.violation(point):
        raise InputError(f"x must be feasible, and breaks a constraint by {violation:.3g}")
    return point


def evpi(
    problem: TwoStageProblem,
    x: Any = None,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
) -> Estimate:
    """The expected value of perfect information: what knowing the scenario first would gain.

    The gain is measured against the decision x, which is solved for if left out. It is
    nonnegative also when maximizing. The other arguments are those of `evaluate`.
    """
    solving, drawing = streams(rng, 2)
    x = _decision(problem, x, solving, workers)
    regret = Regret(
        (RecourseOracle(problem), x), (RecourseOracle(wait_and_see(problem)), np.zeros(1))
    )
    return _expected_regret(regret, drawing, samples, confidence, workers)


def mean_value_plan(problem: TwoStageProblem, *, rng: Seed = None) -> Array | None:
    """The best decision if all random data took their means; None if that problem has none.

    Means that the distribution does not give are estimated from 100,000 draws.
    """
    check_two_stage(problem)
    law = problem.distribution
    mean = law.mean()
    mean = law.draw(as_generator(rng), 100_000).mean(axis=0) if mean is None else mean
    costs, region = extensive_form(problem, mean[None], np.ones(1))
    integer = np.r_[problem.integrality, problem.y_integrality]
    program = LinearProgram(costs / cost_unit(costs), region, integer, mip_rel_gap=1e-9)
    if program.solve() != "optimal":
        return None
    return np.where(integer, program.x.round(), program.x)[: len(problem.c)]


def vss(
    problem: TwoStageProblem,
    x: Any = None,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
) -> Estimate:
    """The value of the stochastic solution: what the decision x gains over the mean-value plan.

    It is infinite if that plan has no feasible recourse in some scenario, or does not exist.
    Where several plans are best for the means, one of them is used. The arguments are `evpi`'s.
    """
    solving, averaging, drawing = streams(rng, 3)
    x, oracle = _decision(problem, x, solving, workers), RecourseOracle(problem)
    if (plan := mean_value_plan(problem, rng=averaging)) is None:
        return Estimate(math.inf, 0.0, (math.inf, math.inf), 0)
    return _expected_regret(
        Regret((oracle, plan), (oracle, x)), drawing, samples, confidence, workers
    )
