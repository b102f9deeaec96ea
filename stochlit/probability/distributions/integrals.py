"""The distribution function of a normal or t vector, as an integral over the unit cube.

A t vector is a normal one over a radius. Rare events come from small radii, so those are drawn
more often and weighted down.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from stochlit.core.checks import Array
from stochlit.core.sampling import uniform_points
from stochlit.probability.distributions.adjoint import sweep
from stochlit.probability.distributions.separation import LogFunction, boxes, failure_is_rare
from stochlit.probability.distributions.stack import Stack, best_tilt


def log_sum(parts: list[tuple[float, Array]]) -> tuple[float, Array]:
    """The log of a sum and its gradient, from those of its terms."""
    logs, gradients = map(np.array, zip(*parts, strict=True))
    if (top := logs.max()) == -np.inf:
        return -np.inf, np.zeros(gradients.shape[1])
    terms = np.exp(logs - top)
    return float(top + np.log(terms.sum())), terms @ gradients / terms.sum()


def log_success(log_mean: float, gradient: Array, by_failure: bool) -> tuple[float, Array]:
    """log F and its gradient, from those of the boxes' total probability."""
    if not by_failure:
        return min(log_mean, 0.0), gradient
    if log_mean >= 0:
        return -np.inf, np.zeros_like(gradient)
    risk = np.exp(log_mean)
    return float(np.log1p(-risk)), -risk / (1 - risk) * gradient


CHUNK = 2**18  # numbers in one working array


class EllipticalIntegral:
    """F for a standard normal or t vector with correlations R, arranged for z near `anchor`.

    `terms` is the number of boxes, and `work` the number of steps that one point takes in all.
    """

    def __init__(self, R: Array, df: float, anchor: Array, risks: Array) -> None:
        self.df, self.by_failure = df, failure_is_rare(risks)
        events = boxes(anchor, self.by_failure)
        self.stack, self.terms = Stack(R, anchor, events), len(events)
        self.work = int(np.count_nonzero(self.stack.side))
        rarest = np.array([min((signs * anchor[rows]).min(), 0) for rows, signs in events])
        self.shrink = (1 + rarest[:, None] ** 2 / df) ** -0.5
        if anchor.min() < 0 and not self.by_failure and self.stack.rank == len(R) and df == np.inf:
            self.stack.tilt = best_tilt(self.stack, anchor * self.shrink[0])

    def sampled(self, rng: np.random.Generator, N: int) -> LogFunction:
        """log F as a smooth function of z, on N scrambled Sobol points per box."""
        cube = uniform_points("sobol", rng, N, self.stack.rank + 1).T
        radius, log_weight = np.ones((self.terms, N)), np.zeros((self.terms, N))
        if self.df < np.inf:
            square, cube = special.chdtri(self.df, cube[0]), cube[1:]
            radius = self.shrink * np.sqrt(square / self.df)
            log_weight = self.df * np.log(self.shrink) + square * (1 - self.shrink**2) / 2
        # Flipping random binary digits gives each box its own, equally even, points.
        digits = np.ascontiguousarray(cube * 2**30, dtype=np.int32)
        flips = rng.integers(2**30, size=(len(cube), self.terms, 1), dtype=np.int32)
        size = max(32, CHUNK // self.stack.row.size)
        chunks = [slice(start, start + size) for start in range(0, N, size)]

        def u(chunk: slice, k: int) -> Array:
            return np.asarray(((digits[k, chunk] ^ flips[k]) + 0.5) * 2.0**-30)

        def log_F(z: Array) -> tuple[float, Array]:
            parts = [
                sweep(self.stack, z, partial(u, c), radius[:, c], log_weight[:, c]) for c in chunks
            ]
            total, gradient = log_sum(parts)
            return log_success(total - np.log(N), gradient, self.by_failure)

        return log_F


@dataclass(frozen=True)
class Formula:
    """Stands in for an integral when log F has a closed form."""

    function: LogFunction
    terms: int = 1
    work: int = 0

    def sampled(self, rng: np.random.Generator, N: int) -> LogFunction:
        return self.function


def independent_normals(z: Array) -> tuple[float, Array]:
    logs = special.log_ndtr(z)
    return float(logs.sum()), np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
