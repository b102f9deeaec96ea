# Generated from book/foundations/expectation.ipynb; edit that, not this.
"""The true objective of an `ExpectationProblem` at a point."""

from functools import partial
from typing import Any

import numpy as np

from stochlit.core.estimates import Estimate, average
from stochlit.core.sampling import Sample, Seed
from stochlit.core.workers import Workers
from stochlit.expectation.problem import (
    ExpectationProblem,
)

__all__ = ["DEFAULT_DRAWS", "evaluate", "fresh_sample"]


DEFAULT_DRAWS = 100_000


def fresh_sample(
    problem: ExpectationProblem, samples: int | str | None, rng: Seed, sampling: str = "plain"
) -> Sample:
    """The sample that `samples` asks for; left out, all outcomes if they are few."""
    count = problem.distribution.count
    if samples is None:
        samples = "all" if count is not None and count <= 10 * DEFAULT_DRAWS else DEFAULT_DRAWS
    return Sample(problem.distribution, samples, rng, sampling)


def evaluate(
    problem: ExpectationProblem,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
    progress: bool | None = None,
    sampling: str = "plain",
) -> Estimate:
    """Estimate the true objective at x; see `stochlit.evaluate`."""
    x, sample = problem.point(x), fresh_sample(problem, samples, rng, sampling)
    if not problem.objective.random[0]:
        value = float(problem.objective.values(x, np.empty((1, 0)))[0, 0])
        return Estimate(value, 0.0, (value, value), 0)
    costs = partial(problem.objective.values, x)
    return average(costs, sample, workers=workers, progress=progress).estimate(confidence)
