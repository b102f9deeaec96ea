# Generated from book/papers/penalty.ipynb; edit that, not this.
"""How many draws the next iteration gets: Algorithm 2 of Krklec Jerinkić and Rožnjik."""

import math
from collections.abc import Callable

import numpy as np

from stochlit.core.checks import Array, Indices, as_between, as_choice, describe
from stochlit.core.errors import InputError
from stochlit.expectation.penalty.measures import ErrorMeasure, Gauge, gauge
from stochlit.expectation.penalty.points import Point
from stochlit.expectation.penalty.stream import violations


def confidence_width(x: Array, N: Indices, spread: Array) -> Array:
    """The paper's e(x; N), from the standard deviation `spread` of the first N draws at x."""
    return np.asarray(1.96 * spread / np.sqrt(N))


def positive_width(x: Array, N: Indices, spread: Array) -> Array:
    """The same plus 1/N, which meets Assumption 2 even without noise."""
    return confidence_width(x, N, spread) + 1 / N


def rigour(N: int) -> float:
    """The paper's γ(N)."""
    return math.exp(-1 / N)


def balanced_size(
    dm: float, measure: Gauge, N: int, least: int, most: int, growth: float = 1
) -> int:
    """Step 1 of Algorithm 2. An increase is by a factor of at least `growth`, up to `most`."""
    error = measure(np.array([N]))[0][0]
    if dm > error and N > least:
        sizes = np.arange(N, least - 1, -1)
        balanced = dm <= N / sizes * measure(sizes)[0]
        return int(sizes[balanced.argmax()]) if balanced.any() else least
    if dm >= error:
        return N
    start, width = max(N + 1, math.ceil(round(growth * N, 6))), 1 + N // 50
    while start < most:  # look ahead in doubling batches; all of them are charged
        sizes = np.arange(start, min(start + width, most))
        errors, infeasibility = measure(sizes)
        errors = errors * N / sizes
        balanced = (dm >= errors) | (infeasibility >= errors / (sizes - N))
        if balanced.any():
            return int(sizes[balanced.argmax()])
        start, width = start + width, 2 * width
    return most


class Schedule:
    """The sample size `N` and its lower bound `least`, by Algorithm 2 or by 10% an iteration."""

    def __init__(
        self, kind: str, N: int, growth: float, error: ErrorMeasure, gamma: Callable[[int], float]
    ) -> None:
        self.kind, self.N, self.least = as_choice("schedule", kind, ("vss", "heur")), N, N
        free = np.array_equal(growth, 1)
        self.growth = 1.0 if free else as_between("growth, unless 1,", growth, 1)
        if not callable(error) or not callable(gamma):
            raise InputError(f"error and gamma must be functions, got {describe((error, gamma))}")
        self._error, self._gamma = error, gamma
        self._entered: dict[int, tuple[int, Array]] = {}  # for each size, l(k) and h there

    def update(self, k: int, dm: float, old: Point, new: Point, weights: Array, most: int) -> None:
        """Choose the size for iteration k + 1, after a step from `old` to `new`."""
        if self.least >= most and self.N >= most:
            return
        if self.kind == "heur":
            self.N = min((11 * self.N + 9) // 10, most)  # in floats, 1.1 * 170 is above 187
            return
        N = balanced_size(
            dm, gauge(old, weights, self._error), self.N, self.least, most, self.growth
        )
        if N != self.N:
            now = violations(new.sample.problem, new.mean(N))
            if N in self._entered:  # Step 2, the test (8)
                then, before = self._entered[N]
                gain = (before**2 - now**2) @ weights**2 / (k + 1 - then)
                error = gauge(new, weights, self._error)(np.array([N]))[0][0]
                if gain < as_between("the value of gamma", self._gamma(N)) * error:
                    self.least = max(N, self.least + 1)
            self.N, self._entered[N] = N, (k + 1, now)

    def raise_to(self, N: int) -> None:
        """Use at least N draws from now on."""
        self.N = self.least = max(N, self.N)
