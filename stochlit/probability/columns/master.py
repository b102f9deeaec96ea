"""The columns found so far, the warm master over them, and the best feasible point."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.linear.column_master import ColumnMaster
from stochlit.linear.highs import TIGHT
from stochlit.linear.scaling import typical_size
from stochlit.probability.columns.split import Split


@dataclass(frozen=True)
class Point:
    """A feasible y, with φ and replications of ∇φ at its z."""

    y: Array
    value: float
    gradients: Array

    @property
    def gradient(self) -> Array:
        return np.asarray(self.gradients.mean(axis=0))


class Columns:
    """The points at which φ is known, the master (9) over them, and the best feasible point.

    Attributes
    ----------
    best : the best `Point` so far.
    known : each column's z and value of φ, in the master's order.
    status, model : the last master's status, and the inner approximation at its solution.
    pairs : recent changes in z and ∇φ, for `curvature`.
    """

    def __init__(self, split: Split, phi: Any, gradient: Any, y: Array, pairs: Any = ()) -> None:
        self.split, self.phi, self.gradient = split, phi, gradient
        self.known: list[tuple[Array, float]] = []
        self.pairs = deque(pairs, maxlen=30)
        self.status, self.model = "optimal", np.nan
        self.best = self.visit(y)
        self._build()
        self.add(y[-split.m :], self.best.value)

    def _build(self) -> None:
        split, m, kept = self.split, self.split.m, self.known
        B = -sparse.eye_array(m, split.region.size, k=split.region.size - m)
        low, high = np.zeros(m), np.zeros(m)
        self._origin, self._unit = self.best.value, float(abs(self.best.gradient).max()) or 1.0
        if split.c is not None:  # φ moves from the costs into one more row
            B = sparse.vstack([B, sparse.csr_array((1, split.region.size))])
            low, high, self._origin, self._unit = (
                np.r_[low, -np.inf],
                np.r_[high, 0],
                split.limit,
                split.limit,
            )
        c = None if split.c is None else split.c / typical_size(split.c)
        self.master, self.known = (
            ColumnMaster(low, high, region=split.region, c=c, B=B, **TIGHT),
            [],
        )
        for z, value in kept:
            self.add(z, value)

    def add(self, z: Array, value: float) -> None:
        """Add a column, unless its value is infinite or too large for the master to weigh."""
        height = (value - self._origin) / self._unit
        if abs(height) < 1e9 and abs(z).max() < 1e14:
            self.master.add(*((height, z) if self.split.c is None else (0.0, np.r_[z, height])))
            self.known.append((z, value))

    def visit(self, y: Array) -> Point:
        z = y[-self.split.m :]
        value = self.phi(z)
        return Point(y, value, np.atleast_2d(self.gradient(z) if value < np.inf else 0 * z))

    def merit(self, point: Point) -> float:
        if self.split.c is None:
            return point.value
        return (
            float(self.split.c @ point.y)
            if point.value <= self.split.limit * (1 + 1e-8)
            else np.inf
        )

    def offer(self, y: Array) -> Point:
        """Evaluate a point of the region, make it a column, and keep it if it is the best."""
        point, m = self.visit(y), self.split.m
        s, change = (y - self.best.y)[-m:], point.gradient - self.best.gradient
        if (
            point.value < np.inf
            and s @ change > 1e-6 * np.linalg.norm(s) * np.linalg.norm(change)
            and abs(s).max() > 1e-9
        ):
            self.pairs.append((s, change))
        self.add(y[-m:], point.value)
        if self.merit(point) <= self.merit(self.best):
            self.best = point
        return point

    def solve(self) -> tuple[str, Array, Array]:
        """Solve the master and offer its point. Returns the status, z̄ and the prices u."""
        m, scale = self.split.m, abs(self.best.gradient).max() / self._unit
        if self.split.c is None and 0 < scale < 1e-3:  # keep the solver's tolerances relative
            self._build()
        try:
            status = self.master.solve()
        except SolverError:
            status = "stalled"
        if status != "optimal":
            self.known = [(self.best.y[-m:], self.best.value)]
            self._build()
            return status, self.best.y[-m:], np.zeros(m)
        y, weights, duals = self.master.x, self.master.weights, self.master.duals
        self.model = float(weights @ [value for _, value in self.known])
        active = weights > 0
        if not np.allclose(y, self.best.y, rtol=1e-13, atol=1e-11):
            point = self.offer(y)
            if (
                point.value > self.model + 1e-7 * self._unit
            ):  # a chord fell below φ: not convex here
                self._drop(np.flatnonzero(active))
                self.add(self.best.y[-m:], self.best.value)
                y, active = self.best.y, np.zeros(0, bool)
        if len(active) > 4 * m + 40:
            self._drop(np.flatnonzero(~active)[: m + 10])
        if self.split.c is None:
            return status, y[-m:], self._unit * duals
        # Without a price on φ, any large multiple of the prices on z will do.
        least = abs(duals[:m]).max() / (10 * max(abs(self.best.gradient).max(), self._unit))
        return status, y[-m:], duals[:m] / (max(-duals[m] / self._unit, least) or 1.0)

    def _drop(self, which: Any) -> None:
        self.master.drop(which)
        self.known = [column for j, column in enumerate(self.known) if j not in set(which)]
