"""Plans that all scenarios can follow, made from those that they would choose alone."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import INTEGER_OPTIONS
from stochlit.linear.program import LinearProgram
from stochlit.twostage.effort import LISTED_NONZEROS
from stochlit.twostage.forms import extensive_form, first_stage
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.pricing import Pricing
from stochlit.twostage.integer.relaxation import linking
from stochlit.twostage.integer.whole import form_size


class Planner:
    """Prices promising plans, and improves on the best. Distances are in `units`."""

    def __init__(self, bracket: Bracket, units: Array) -> None:
        self.bracket, self.units, self.pricing = bracket, units, Pricing(bracket)
        self._tried: set[bytes] = set()
        links = linking(bracket.problem)
        self._links, self._trimmed = links | ~links.any(), np.inf
        self._steps = self._endless_steps()

    def _try(self, x: Array | None) -> None:
        self.bracket.work += 100
        if x is not None and (key := (x / self.units).round(7).tobytes()) not in self._tried:
            self._tried.add(key)
            self.pricing.try_plan(x + 0.0)

    def _nearest(self, target: Array) -> Array | None:
        """An allowed plan whose linking entries are nearest to the target."""
        bracket, problem, n = self.bracket, self.bracket.problem, len(target)
        region, eye, free = problem.region, sparse.eye_array(n), np.full(n, np.inf)
        x = np.clip(np.where(problem.integrality, target.round(), target), region.low, region.high)
        if bracket.x is not None and np.array_equal(x, bracket.x):
            return None
        if not region.violation(x) and (self._links.all() or bracket.x is not None):
            return np.asarray(x)
        A = sparse.block_array([[region.A, None], [eye, eye], [-eye, eye]])
        rows = np.r_[region.row_low, target, -target], np.r_[region.row_high, free, free]
        lifted = Polyhedron(A, *rows, np.r_[region.low, -free], np.r_[region.high, free])
        pull = 100 * (abs(bracket.c * self.units).max() or 1.0) * self._links / self.units
        whole = np.r_[problem.integrality, np.zeros(n, bool)]
        options: dict[str, Any] = INTEGER_OPTIONS | {"mip_max_nodes": 50}
        program = LinearProgram(np.r_[bracket.c * ~self._links, pull], lifted, whole, **options)
        bracket.work += 4000 + 50 * n
        with suppress(SolverError):
            program.solve()
        return first_stage(problem, program.x) if program.has_point else None

    def _trim(self) -> None:
        """Keep the best plan's integer second stages, and find the best of everything else."""
        bracket, problem = self.bracket, self.bracket.problem
        if (
            bracket.y is None
            or bracket.value >= self._trimmed
            or form_size(bracket) > LISTED_NONZEROS
        ):
            return
        costs, region = extensive_form(problem, bracket.draws, bracket.weights)
        n, y = len(bracket.c), bracket.y.ravel()
        held = np.tile(problem.y_integrality, len(bracket.draws))
        low, high = (
            np.r_[side[:n], np.where(held, y, side[n:])] for side in (region.low, region.high)
        )
        whole = np.r_[problem.integrality, np.zeros_like(held)]
        program = LinearProgram(costs, replace(region, low=low, high=high), whole, mip_max_nodes=20)
        bracket.work += 5000 + 4 * form_size(bracket) + 200 * (~held).sum()
        with suppress(SolverError):
            program.solve()
        if program.has_point:
            self._try(first_stage(problem, program.x))
        self._trimmed = bracket.value

    def consult(self, mean: Array, plans: Array) -> None:
        """Try the mean, and the scenario's own plan that is nearest to it."""
        self._try(self.bracket.guess)
        self._try(self._nearest(mean))
        if self.bracket.x is None:  # a plan that suits every scenario is often an extreme one
            self._try(self._nearest(plans.max(axis=0)))
            self._try(self._nearest(plans.min(axis=0)))
        nearest = abs((plans - mean) / self.units).sum(axis=1).argmin()
        self._try(first_stage(self.bracket.problem, plans[nearest]))

    def polish(self, work: float) -> None:
        """Try steps from the best plan, for so much work. A step that pays is taken again."""
        bracket, end = self.bracket, self.bracket.work + work
        while bracket.x is not None and bracket.work < end and not bracket.closed:
            step, before = next(self._steps), np.inf
            while bracket.value < before:
                before = bracket.value
                self._try(self._nearest(bracket.x + step))
        self._trim()

    def _endless_steps(self) -> Iterator[Array]:
        """Each linking entry up and down, from long steps to short; and trades between two."""
        links, whole = np.flatnonzero(self._links), self.bracket.problem.integrality
        rng, n = np.random.default_rng(0), len(whole)
        for k in itertools.count():
            lengths = self.units * 2.0 ** -(1 + (1.618 * k) % 6)
            lengths = np.where(whole, np.ceil(lengths), lengths)
            for j in links:
                yield from (sign * lengths * (np.arange(n) == j) for sign in (1, -1))
            for j, other in zip(links, rng.permutation(links), strict=True):
                yield lengths * (1.0 * (np.arange(n) == j) - (np.arange(n) == other))
