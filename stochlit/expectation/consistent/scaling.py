"""Units in which a problem's variables and functions are all of order one.

The optimality function and the solvers both depend on units. A random function's unit is its
standard deviation, and a variable's is the step that moves some function by about that much.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.polyhedron import Polyhedron
from stochlit.expectation.consistent.approximation import Approximation
from stochlit.expectation.optimality import Frame, Model
from stochlit.expectation.parts import NotFinite, Part
from stochlit.expectation.problem import ExpectationProblem


@dataclass(frozen=True)
class Units:
    """A typical step in each variable, and a typical change in f and in each inequality."""

    x: Array
    rows: Array


class _Probe:
    """Measures how much each function, or a CVaR's loss, moves draw by draw with one variable."""

    def __init__(self, problem: ExpectationProblem, x: Array, draws: Array) -> None:
        self.parts = (*problem.objective.parts, *problem.inequality.parts)
        self.x, self.draws, self.region = x, draws, problem.region
        self.here = self.table(x)

    def table(self, x: Array) -> Array:
        plain = [Part.values(part, x, self.draws) for part in self.parts]
        return np.hstack([np.broadcast_to(a, (len(self.draws), a.shape[1])) for a in plain])

    def change(self, j: int, step: float) -> Array:
        changes = []
        for sign in (-1, 1):
            moved = self.x.copy()
            moved[j] = np.clip(moved[j] + sign * step, self.region.low[j], self.region.high[j])
            try:
                changes.append(abs(self.table(moved) - self.here).mean(axis=0))
            except NotFinite:
                changes.append(np.full(self.here.shape[1], np.inf))
        # At the edge of a function's domain, the other side still tells its scale.
        finite = [change for change in changes if np.isfinite(change).all()]
        return np.asarray(np.max(finite or changes, axis=0))

    def step(self, j: int, start: float, most: float, noise: Array) -> float | None:
        """The step in x[j] that moves some function by about its noise, if there is one."""
        step, noisy = start, noise > 0
        for _ in range(12):
            ratio = float((self.change(j, step)[noisy] / noise[noisy]).max(initial=0.0))
            if 0.4 < ratio < 2.5 or (0 < ratio < 1 and step >= most):
                return step
            if not ratio:
                return None
            step = min(step * np.clip(ratio, 1e-4, 1e4) ** -0.7, most)
        return step if ratio > 1 else None


def measure_units(problem: ExpectationProblem, x: Array, draws: Array, last: Units | None) -> Units:
    """Units at x. A random function's is its noise, and the others follow from that."""
    probe, n = _Probe(problem, x, draws[:256]), problem.decisions
    spread, size = (probe.here - probe.here[0]).std(axis=0), abs(probe.here.mean(axis=0))
    noise = np.where(spread > 1e-100, np.maximum(spread, 1e-4 * size), 0.0)
    width = np.where(
        problem.region.high > problem.region.low, problem.region.high - problem.region.low, 1
    )
    plain = np.minimum(np.maximum(abs(x[:n]), problem.domain.typical[:n]), width[:n])
    start = plain if last is None else last.x
    steps = np.array([probe.step(j, start[j], width[j], noise) or plain[j] for j in range(n)])
    steps = np.maximum(steps, 1e-9 * abs(x[:n]))
    rows = noise
    if not noise.all():
        changes = np.array([probe.change(j, min(steps[j], plain[j])) for j in range(n)])
        changes = np.maximum(np.where(np.isfinite(changes), changes, 0).max(axis=0), 1e-6 * size)
        rows = np.where(noise > 0, noise, np.where(changes > 0, changes, 1.0))
    tails = [part.tail is not None for part in probe.parts for _ in range(part.size)]
    return Units(np.r_[steps, rows[tails]], rows)


class Diverged(Exception):
    """The iterates have left every bounded set."""


class View:
    """An approximation in units, with the point `origin` at y = 0 and the objective zero there."""

    def __init__(self, approximation: Approximation, origin: Array, units: Units | None) -> None:
        self.approximation, self.origin, problem = approximation, origin, approximation.problem
        region, count = problem.region.shifted(origin), 1 + problem.inequality.size
        self.units = units or Units(np.ones(len(origin)), np.ones(count))
        self._typical = self.units.x if units else problem.domain.typical
        A, lengths = region.A.toarray() * self.units.x, np.ones(len(region.row_low))
        if units:
            lengths = np.where(A.any(axis=1), np.linalg.norm(A, axis=1), 1.0)
        sides = region.row_low / lengths, region.row_high / lengths
        bounds = region.low / self.units.x, region.high / self.units.x
        self.region = Polyhedron(sparse.csr_array(A / lengths[:, None]), *sides, *bounds)
        self.failure: NotFinite | None = None
        self._known: dict[str, tuple[bytes, Array]] = {}
        self._zero = np.eye(1, count)[0] * self.levels(np.zeros(len(origin)))[0, 0]

    def x(self, y: Array) -> Array:
        region = self.approximation.problem.region
        return np.clip(self.origin + self.units.x * y, region.low, region.high)

    def _remembered(self, name: str, y: Array, compute: Callable[[Array], Array]) -> Array:
        if self._known.get(name, (None,))[0] != y.tobytes():
            self._known[name] = y.tobytes(), compute(self.x(y))
        return self._known[name][1]

    def levels(self, y: Array) -> Array:
        """`Approximation.levels`, in the problem's own units."""
        return self._remembered("levels", y, self.approximation.levels)

    def values(self, y: Array) -> Array:
        return np.asarray((self.levels(y)[0] - self._zero) / self.units.rows)

    def trial(self, y: Array) -> Array:
        """The values, or huge ones where a function is not finite, so that a search steps back."""
        try:
            if abs(values := self.values(y)).max() < 1e25:
                return values
        except NotFinite as error:
            self.failure = error if abs(y).max() < 10 else self.failure
        return np.full(len(self._zero), 1e30)

    def slopes(self, y: Array) -> Array:
        slopes = self._remembered(
            "slopes", y, lambda x: self.approximation.slopes(x, self._typical)
        )
        return np.asarray(slopes * self.units.x / self.units.rows[:, None])

    def model(self, y: Array) -> Model:
        """The lines of (38). Linear constraints get no slack from ψ, so steps keep them."""
        values, frame = self.values(y), Frame(self.region, y)
        violation = float(values[1:].max(initial=0.0))
        offsets = np.r_[violation, violation - values[1:], np.maximum(-frame.values, 0)]
        return Model(offsets, frame.model(values, self.slopes(y)).slopes, violation)
