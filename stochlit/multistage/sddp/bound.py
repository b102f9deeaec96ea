"""A bound for data that had to be sampled: the mean bound of other, independent trees."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stochlit.core.estimates import Estimate, Moments, known
from stochlit.core.run.deadline import Deadline, OutOfTime, in_force
from stochlit.core.run.settings import Run
from stochlit.core.run.workers import Pool
from stochlit.core.sampling import streams
from stochlit.multistage.learning.children import Unbounded
from stochlit.multistage.learning.learner import Learner
from stochlit.multistage.learning.passes import iterate
from stochlit.multistage.model.branches import draw_tree
from stochlit.multistage.problem import MultistageProblem


@dataclass(frozen=True)
class Replica:
    """How to draw one more tree, and how long to work on it."""

    problem: MultistageProblem
    size: int | str
    sampling: str | None
    iterations: int
    seconds: float = math.inf

    def bound(self, rng: np.random.Generator) -> float:
        periods = self.problem._periods
        learner = Learner(periods, draw_tree(periods, self.size, rng, self.sampling), Pool())
        with (
            suppress(OutOfTime, Unbounded),
            Deadline(min(self.seconds, in_force().left)).enforced(),
        ):
            for k in range(self.iterations):
                iterate(learner, rng, k)
                learner.start()
                if learner.bound == math.inf:
                    break
        return float(learner.bound)


def replicated_bound(replica: Replica, count: int, run: Run) -> Estimate:
    """On average, a sampled tree's optimum is below the true one, and its bound is below that."""
    bounds = np.array(list(run.pool.map(Replica.bound, replica, streams(run.rng, count))))
    if not np.isfinite(bounds).all():
        return known(-math.inf, count)
    return Moments.of(bounds).estimate(run.confidence)
