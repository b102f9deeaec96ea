"""A bound for data that had to be sampled: the mean bound of other, independent trees."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stochlit.core.estimates import Estimate, Moments, known
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.core.run.settings import Run
from stochlit.core.run.workers import Pool
from stochlit.core.sampling import streams
from stochlit.multistage.learning.children import Unbounded
from stochlit.multistage.learning.learner import Learner
from stochlit.multistage.learning.passes import iterate
from stochlit.multistage.model.branches import draw_tree
from stochlit.multistage.policy.cuts import CutRule


@dataclass(frozen=True)
class Replica:
    """How to draw one more tree, and how long to work on it."""

    like: Sequence[CutRule]
    size: int | str
    sampling: str | None
    iterations: int
    seconds: float = math.inf

    def bound(self, rng: np.random.Generator) -> float:
        periods, bound = [rule.period for rule in self.like], -math.inf
        end = Deadline(self.seconds)
        with suppress(OutOfTime, Unbounded):
            tree = draw_tree(periods, self.size, rng, self.sampling)
            learner = Learner(periods, tree, Pool(), self.like)
            for k in range(self.iterations + 1):
                learner.start()
                if (bound := float(learner.bound)) == math.inf or k == self.iterations:
                    break
                with end.enforced():
                    iterate(learner, rng, k)
        return bound


def replicated_bound(replica: Replica, count: int, run: Run) -> Estimate:
    """On average, a sampled tree's optimum is below the true one, and its bound is below that."""
    bounds = np.array(list(run.pool.map(Replica.bound, replica, streams(run.rng, count))))
    if not np.isfinite(bounds).all():
        return known(-math.inf, count)
    return Moments.of(bounds).estimate(run.confidence)
