# Generated from book/foundations/sampling.ipynb; edit that, not this.
"""Means with standard errors, accumulated block by block."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array, as_between
from stochlit.core.progress import progress_bar
from stochlit.core.random_data import RandomVector
from stochlit.core.report import interval_text
from stochlit.core.sampling import (
    Block,
    Sample,
)
from stochlit.core.workers import Workers, open_pool

__all__ = ["Estimate", "Moments", "average"]


@dataclass(frozen=True, repr=False)
class Estimate:
    """An estimate of an expectation.

    Attributes
    ----------
    value : the estimate.
    stderr : its standard error; zero if the value is exact.
    interval : (low, high), a confidence interval for the true value.
    samples : the number of draws, or of scenarios, behind it.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    samples: int

    def __repr__(self) -> str:
        return (
            f"Estimate(value={self.value:.7g}, stderr={self.stderr:.2g}, "
            f"interval={interval_text(*self.interval)}, samples={self.samples})"
        )


@dataclass(frozen=True, eq=False)
class Moments:
    """The mean and scatter of independent units, each a vector. Summaries merge with `+`."""

    weight: float
    mean: Array
    scatter: Array
    draws: int
    exact: bool = False

    @classmethod
    def of(cls, values: Array, scheme: str = "plain", weights: Array | None = None) -> "Moments":
        """Summarize one block's values, of shape (n,) or (n, k); "all" needs the weights."""
        units = values.reshape(len(values), -1)
        k = units.shape[1]
        if scheme == "all" and weights is not None:
            weight = float(weights.sum())
            return cls(weight, weights @ units / (weight or 1), np.zeros((k, k)), len(values), True)
        if scheme != "plain":
            units = units.reshape(-1, 2 if scheme == "antithetic" else len(units), k).mean(axis=1)
        mean = units.mean(axis=0)
        centred = units - mean
        return cls(len(units), mean, centred.T @ centred, len(values))

    def __add__(self, other: "Moments") -> "Moments":
        weight, delta = self.weight + other.weight, other.mean - self.mean
        share = other.weight / (weight or 1)
        scatter = self.scatter + other.scatter + self.weight * share * np.outer(delta, delta)
        draws = self.draws + other.draws
        return Moments(weight, self.mean + share * delta, scatter, draws, self.exact)

    @property
    def covariance(self) -> Array:
        """The estimated covariance of `mean`: the units' covariance over their number."""
        if self.exact or self.weight < 2:
            return np.full_like(self.scatter, 0.0 if self.exact else np.inf)
        return self.scatter / (self.weight * (self.weight - 1))

    def estimate(self, confidence: float = 0.95, entry: int = 0) -> Estimate:
        """The mean of one entry, with its two-sided Student interval."""
        level = (1 + as_between("confidence", confidence, 0, 1)) / 2
        value, stderr = float(self.mean[entry]), math.sqrt(self.covariance[entry, entry])
        half = stderr * float(special.stdtrit(max(self.weight - 1, 1), level))
        return Estimate(value, stderr, (value - half, value + half), self.draws)


def _summarize(job: tuple[Callable[[Array], Array], RandomVector], block: Block) -> Moments:
    function, distribution = job
    draws, weights = block.load(distribution)
    return Moments.of(function(draws), block.scheme, weights)


def average(
    function: Callable[[Array], Array],
    sample: Sample,
    *,
    workers: Workers = 1,
    progress: bool | None = None,
    deadline: float = math.inf,
) -> Moments:
    """Average a batched function of the draws over a sample, one block in memory at a time.

    Past `deadline`, a reading of `time.monotonic`, a random sample is cut short after a block.
    """
    total: Any = None
    with open_pool(workers) as pool, progress_bar(progress, "sample", "draws", sample.size) as bar:
        for part in pool.map(_summarize, (function, sample.distribution), sample):
            total = part if total is None else total + part
            bar.update(part.draws)
            if time.monotonic() > deadline and not sample.exact and total.weight >= 2:
                break
    moments: Moments = total
    return moments
