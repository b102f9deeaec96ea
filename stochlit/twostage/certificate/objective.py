"""The true objective of a two-stage problem at a decision, and the KKT test there.

A small pilot sample, which is then discarded, teaches the oracle its first pieces and shows what a
scenario costs. If one of its random entries repeats a value, the expected cost has kinks, and the
KKT test does not apply.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_vector
from stochlit.core.estimates import Estimate, Moments, average
from stochlit.core.finish import moved
from stochlit.core.kkt import kkt_test
from stochlit.core.monitor import without_constant
from stochlit.core.results import Certificate
from stochlit.core.run.deadline import OutOfTime
from stochlit.core.run.settings import Run
from stochlit.core.sampling import Sample, streams
from stochlit.linear.integers import LAST_SECONDS
from stochlit.twostage.certificate.unseen import with_unseen
from stochlit.twostage.diagnosis.wording import draw_text, rows_text
from stochlit.twostage.oracle.blocks import block_size, prepared_oracle
from stochlit.twostage.oracle.recourse import RecourseOracle
from stochlit.twostage.oracle.solver import highs_price, is_large
from stochlit.twostage.problem import TwoStageProblem

COST, INFEASIBLE, UNBOUNDED, GRADIENT = range(4)


@dataclass(frozen=True)
class ScenarioCosts:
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


def _example(oracle: RecourseOracle, x: Array, sample: Sample) -> str:
    """Words for the first draw of a sample that has no second stage at x."""
    problem = oracle.problem
    with suppress(OutOfTime):
        for draws, _ in (block.load(problem.distribution) for block in sample):
            answer = oracle.fork().solve(x, draws)
            for i in np.flatnonzero(answer.values == np.inf)[:1]:
                # Whole numbers give no ray, so any row may be at fault.
                rows = np.flatnonzero(answer.duals[i] != 0)
                draw = draw_text(problem, draws[i], rows)
                return f" One is {draw}, in {rows_text(problem, 2, rows)}."
    return ""


def _measure(
    problem: TwoStageProblem, x: Array, run: Run, sampling: str, test: bool
) -> tuple[Moments, Estimate, float, Callable[[], str]]:
    """The moments of `ScenarioCosts`, the objective, the infeasible share, and words for that."""
    law, samples, (trying, drawing) = problem.distribution, run.samples, streams(run.rng, 2)
    size, block = None if samples is None else Sample(law, samples).size, block_size(problem)
    time_left = run.deadline.left
    hurried = max(8, 1e5 * time_left / highs_price(problem))  # solves in a tenth of the time
    pilot = law.draw(
        trying, int(max(2, min(PILOT, block // 4, size or law.count or PILOT, hurried)))
    )
    least = min(law.count or math.inf, DEFAULT_DRAWS[0]) if problem.y_integrality.any() else 0
    oracle, price = prepared_oracle(problem, x, pilot, size or least)
    price = price if is_large(problem) else oracle.work / len(pilot)
    if samples is None:
        affordable, count = int(np.clip(EFFORT / price, *DEFAULT_DRAWS)), law.count or math.inf
        listed = count <= 8 * affordable and count * price <= max(1e6 * time_left, EFFORT / 4)
        samples = "all" if listed else affordable
    if block * price > max(2.5e5 * time_left, 3e4):  # the time limit is looked at between blocks
        block = max(2, int(3e4 / price))
    continuous = law.size > 0 and np.diff(np.sort(pilot, axis=0), axis=0).all()
    test = test and bool(continuous) and law.count is None and len(x) <= MOST_TESTED
    sample = Sample(law, samples, drawing, sampling, block)
    learns = not (oracle.compiled or oracle.branching or is_large(problem))
    if sample.size >= 16 * block and learns and 4 * oracle.solves < len(pilot):
        oracle.solve(x, law.draw(trying, block))  # or each block would relearn the rarer pieces
    moments = average(ScenarioCosts(oracle, x, test), sample, run)
    estimate, failing = _objective(problem, moments, run.confidence), 0.0

    def costs(draws: Array) -> Array:
        return np.asarray(problem.first_cost(x, draws) + oracle.fork().solve(x, draws).values)

    if not moments.exact:
        with suppress(OutOfTime), run.deadline.enforced(LAST_SECONDS):
            estimate, failing = with_unseen(estimate, problem, costs, len(pilot))
    failing += float(moments.mean[INFEASIBLE])
    return moments, estimate, failing, partial(_example, oracle, x, sample)


def evaluate(problem: TwoStageProblem, x: Any, run: Run, *, sampling: str = "plain") -> Estimate:
    """Estimate the expected objective at x. It is infinite if a drawn scenario has no recourse."""
    x = as_vector("x", x, len(problem.c))
    problem, constant, origin = without_constant(problem)
    return moved(_measure(problem, x - origin, run, sampling, False)[1], constant)


def assess(problem: TwoStageProblem, x: Array, run: Run, sampling: str = "plain") -> Certificate:
    """A certificate without a gap: the objective, the violation and perhaps the KKT test."""
    psi, confidence = problem.region.violation(x, problem.integrality), run.confidence
    # Sixteen replicates are too few to estimate a covariance matrix.
    test = not (psi or problem.is_integer) and sampling in ("plain", "antithetic")
    with run.open():
        moments, estimate, failing, example = _measure(problem, x, run, sampling, test)
        cause = example() if moments.mean[INFEASIBLE] else ""
    p_value, notes = None, []
    if psi:
        notes.append("x breaks a first-stage constraint.")
    if failing:
        notes.append(f"Some scenarios have no feasible second stage at x.{cause}")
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
        infeasible_probability=failing,
        estimate=estimate,
        exact=moments.exact,
        notes=(*notes, *estimate.notes),
    )
