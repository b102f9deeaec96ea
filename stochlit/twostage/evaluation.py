# Generated from book/foundations/oracle.ipynb; edit that, not this.
"""The true objective of a two-stage problem at a given decision, and its certificate."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_vector
from stochlit.core.estimates import Estimate, Moments, average
from stochlit.core.kkt import kkt_test
from stochlit.core.monitor import deadline
from stochlit.core.results import Certificate
from stochlit.core.sampling import Sample, Seed, streams
from stochlit.core.workers import Workers
from stochlit.twostage.oracle import (
    RecourseOracle,
    block_size,
    highs_price,
    prepared_oracle,
)
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["evaluate"]


COST, INFEASIBLE, UNBOUNDED, GRADIENT = range(4)


@dataclass(frozen=True)
class Outcomes:
    """Maps draws to rows of cost, the two indicators and, if wanted, a subgradient."""

    oracle: RecourseOracle
    x: Array
    gradients: bool

    def __call__(self, draws: Array) -> Array:
        problem, answer = self.oracle.problem, self.oracle.fork().solve(self.x, draws)
        finite = np.isfinite(answer.values)
        cost = np.where(finite, problem.first_cost(self.x, draws) + answer.values, 0.0)
        columns = [problem.sign * cost, answer.values == np.inf, answer.values == -np.inf]
        if self.gradients:
            slopes = problem.slopes(draws, np.where(finite[:, None], answer.duals, 0.0))
            columns.append(problem.costs("c", draws) + slopes)
        return np.column_stack(columns)


def _objective(problem: TwoStageProblem, moments: Moments, confidence: float) -> Estimate:
    estimate = moments.estimate(confidence, COST)
    if not moments.mean[[INFEASIBLE, UNBOUNDED]].any():
        return estimate
    value = problem.sign * (math.inf if moments.mean[INFEASIBLE] else -math.inf)
    return replace(estimate, value=value, stderr=0.0, interval=(value, value), notes=())


PILOT = 256
EFFORT = 1.5e6  # the oracle's work on a default sample, in its rough microseconds
DEFAULT_DRAWS = (1000, 2**17)
MOST_TESTED = 500  # entries of x; the KKT test needs their covariance matrix


def _measure(
    problem: TwoStageProblem,
    x: Array,
    rng: Seed,
    samples: int | str | None,
    sampling: str,
    test: bool,
    **how: Any,
) -> Moments:
    """The moments of `Outcomes` over a sample; `how` goes to `average`."""
    law, (trying, drawing) = problem.distribution, streams(rng, 2)
    size, block = None if samples is None else Sample(law, samples).size, block_size(problem)
    time_left = how.get("deadline", math.inf) - time.monotonic()
    hurried = max(8, 1e5 * time_left / highs_price(problem))  # solves in a tenth of the time
    pilot = law.draw(
        trying, int(max(2, min(PILOT, block // 4, size or law.count or PILOT, hurried)))
    )
    oracle, _ = prepared_oracle(problem, x, pilot, size or 0, time_left)
    price = oracle.work / len(pilot)
    if samples is None:
        affordable, count = int(np.clip(EFFORT / price, *DEFAULT_DRAWS)), law.count or math.inf
        listed = count <= 8 * affordable and count * price <= max(1e6 * time_left, EFFORT / 4)
        samples = "all" if listed else affordable
    if block * price > max(2.5e5 * time_left, 3e4):  # the time limit is looked at between blocks
        block = max(2, int(3e4 / price))
    continuous = law.size > 0 and np.diff(np.sort(pilot, axis=0), axis=0).all()
    test = test and bool(continuous) and law.count is None and len(x) <= MOST_TESTED
    sample = Sample(law, samples, drawing, sampling, block)
    return average(Outcomes(oracle, x, test), sample, **how)


def evaluate(
    problem: TwoStageProblem,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    sampling: str = "plain",
    confidence: float = 0.95,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the expected objective at x. It is infinite if a drawn scenario has no recourse."""
    x = as_vector("x", x, len(problem.c))
    moments = _measure(
        problem, x, rng, samples, sampling, False, workers=workers, progress=progress
    )
    return _objective(problem, moments, confidence)


def assess(
    problem: TwoStageProblem,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    sampling: str = "plain",
    confidence: float = 0.95,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Certificate:
    """A certificate without a gap: the objective, the violation and perhaps the KKT test."""
    x = as_vector("x", x, len(problem.c))
    fraction = abs(x - x.round())[problem.integrality].max(initial=0.0)
    psi = max(problem.region.violation(x), fraction if fraction > 1e-6 else 0.0)
    integer = problem.integrality.any() or problem.y_integrality.any()
    # Sixteen replicates are too few to estimate a covariance matrix.
    test = not (psi or integer) and sampling in ("plain", "antithetic")
    how = {"workers": workers, "progress": progress, "deadline": deadline(time_limit)}
    moments = _measure(problem, x, rng, samples, sampling, test, **how)
    estimate, p_value, notes = _objective(problem, moments, confidence), None, []
    if psi:
        notes.append("x breaks a first-stage constraint.")
    if moments.mean[INFEASIBLE]:
        notes.append("Some scenarios have no feasible second stage at x.")
    elif moments.mean[UNBOUNDED]:
        notes.append("Some scenarios have an unbounded second stage.")
    elif len(moments.mean) > GRADIENT and moments.weight >= 2:
        part = slice(GRADIENT, None)
        gradient = replace(moments, mean=moments.mean[part], scatter=moments.scatter[part, part])
        outcome = kkt_test(gradient, *problem.region.active(x))
        p_value = outcome.p_value
        if not outcome.strict:
            notes.append("Strict complementarity fails, so the KKT test is approximate.")
    return Certificate(
        confidence=confidence,
        objective=estimate.interval,
        psi=psi,
        p_value=p_value,
        infeasible_probability=float(moments.mean[INFEASIBLE]),
        estimate=estimate,
        exact=moments.exact,
        notes=(*notes, *estimate.notes),
    )
