"""What is known of an integer problem's optimum on given scenarios, whichever search found it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.run.deadline import in_force
from stochlit.core.run.workers import Pool
from stochlit.twostage.forms import first_stage, weighted_c
from stochlit.twostage.problem import TwoStageProblem

ROUNDING = 1e-8  # of the cost's terms: bounds that are this close have met


@dataclass(eq=False)
class Bracket:
    """The best plan and the best lower bound, signed for minimization.

    Searches write here as they go, so nothing is lost when a limit ends one.

    Attributes
    ----------
    tolerance : for a value, the distance from the bound that is small enough.
    watcher : is called after each step, with the step's own figures.
    repeats : how many such problems the run solves, which decides whether compiling pays.
    x, y, value : the best plan that was priced on all scenarios; y is not always kept.
    exact : whether those second stages are optimal. If not, x may cost less than `value`.
    guess, hope : a promising plan that has not been priced, and the least that it can cost.
    lower : inf once the problem is proved infeasible.
    settled : whether HiGHS has closed the gap, to its own checked tolerance.
    scale : the size of the costs, for an optimum whose own terms vanish.
    work : in rough microseconds, from counts. `solved` counts the scenarios' programs.
    """

    problem: TwoStageProblem
    draws: Array
    weights: Array
    tolerance: Callable[[float], float]
    pool: Pool = field(default_factory=Pool)
    watcher: Callable[..., None] | None = None
    repeats: int = 1
    x: Array | None = None
    y: Array | None = None
    guess: Array | None = None
    hope: float = np.inf
    value: float = np.inf
    lower: float = -np.inf
    unbounded: bool = False
    exact: bool = False
    settled: bool = False
    scale: float = 0.0
    work: float = 0.0
    solved: int = 0
    _terms: float = 0.0

    def __post_init__(self) -> None:
        self.c: Any = weighted_c(self.problem, self.draws, self.weights)

    def suggest(self, x: Array) -> None:
        """Take a starting point as the guess, if it is feasible once it is rounded."""
        x = first_stage(self.problem, x)
        self.guess = None if self.problem.region.violation(x) else x

    def offer(
        self,
        x: Array,
        value: float,
        terms: float = 0.0,
        y: Array | None = None,
        best_y: bool = True,
    ) -> None:
        """Keep a feasible plan if it is the best. `terms` is the size of its later costs."""
        again = best_y and self.x is not None and np.array_equal(x, self.x) and value < np.inf
        if value < self.value or again:
            # HiGHS's word was for the value that it gave this plan.
            self.exact, self.settled = best_y, self.settled and not self._refutes(value)
            self.x, self.y, self.value = x + 0.0, y, float(value)
            self._terms = float(abs(self.c) @ abs(x) + max(terms, abs(value - self.c @ x)))
            self.lower = -np.inf if self._refutes(self.lower) else min(self.lower, self.value)

    def _refutes(self, lower: float) -> bool:
        return lower > self.value + 100 * self._rounding

    @property
    def _rounding(self) -> float:
        return ROUNDING * (self._terms + self.scale / 1e4)

    def prove(self, lower: float) -> None:
        if self._refutes(lower):
            raise SolverError("a lower bound exceeds the cost of a plan")
        self.lower = min(max(self.lower, float(lower)), self.value)

    @property
    def cutoff(self) -> float:
        """Plans that cost at least this much are not worth looking for."""
        if self.value == np.inf:
            return np.inf
        return self.value - max(self.tolerance(self.value), self._rounding)

    @property
    def knows_cost(self) -> bool:
        return self.exact or self.lower >= self.value - 100 * self._rounding

    @property
    def closed(self) -> bool:
        return self.unbounded or self.settled or self.lower >= self.cutoff

    def step(self, **figures: Any) -> None:
        if self.watcher:
            self.watcher(**figures)
        in_force().check()
