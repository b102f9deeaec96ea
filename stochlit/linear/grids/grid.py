"""The grid points, and the master program over them.

The master may miss a row at a penalty. That bounds its prices even where no first grid can
surround the right-hand side, as the convergence theorem asks.
"""

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.column_master import ColumnMaster
from stochlit.linear.grids.domain import Domain
from stochlit.linear.grids.model import Estimator, Point
from stochlit.linear.scaling import typical_size

FIRST_PENALTY, LAST_PENALTY = 10.0, 1e6


class Grid:
    """The grid points, and the master (2.2) or (2.27) over them, in the units of the box."""

    def __init__(self, domain: Domain, estimator: Estimator, points: list[Point]) -> None:
        self.domain, self.estimator, self.points = domain, estimator, points
        self.base, self.penalty = points[0].value, FIRST_PENALTY
        spread = np.array([abs(point.value - self.base) for point in points])
        self.unit = typical_size(
            np.r_[spread[spread > 1e-12 * abs(self.base)], domain.model.direct * domain.unit]
        )
        self._p_unit = np.array(
            [abs(p).max() or 1.0 for p in np.array([point.p for point in points]).T]
        )
        self._build()

    def _build(self) -> None:
        """Start a master. Only a new box or a new induced constraint calls for that."""
        domain, model, m = self.domain, self.domain.model, len(self._p_unit)
        region = domain.induced.imposed(model.region, model.gridded).in_units(
            domain.centre, domain.unit
        )
        self._own = own = np.setdiff1d(np.arange(region.size), model.gridded)
        self._rows, self._changes = region.A[:, model.gridded].toarray(), domain.induced.changes
        self.master = ColumnMaster(
            np.r_[region.row_low, np.full(m, -np.inf)],
            np.r_[region.row_high, np.zeros(m)],
            region=Polyhedron(
                region.A[:0, own], np.empty(0), np.empty(0), region.low[own], region.high[own]
            ),
            c=(model.direct * domain.unit)[own],
            B=sparse.vstack([region.A[:, own], sparse.csr_array((m, len(own)))]),
            penalty=self.penalty * self.unit,
            unit=self.unit,
        )
        self.master.add(self._costs(), [self._column(point) for point in self.points])

    def _costs(self) -> Array:
        costs = np.array([point.value - self.base for point in self.points])
        return np.asarray(np.minimum(costs, 1e12 * self.unit))

    def _column(self, point: Point) -> Array:
        at, entries = self.domain, self.domain.gridded
        step = (point.z - at.centre[entries]) / at.unit[entries]
        return np.concatenate([self._rows @ step, point.p / self._p_unit]).clip(max=1e9)

    def add(self, point: Point) -> Point:
        self.points.append(point)
        self.master.add(0.0, self._column(point))
        return point

    def drop(self, points: list[Point]) -> None:
        self.master.drop(np.array([point in points for point in self.points]))
        self.points = [point for point in self.points if point not in points]

    def solve(self) -> str:
        if self._changes != self.domain.induced.changes:
            self._build()
        self.master.set_penalty(self.penalty * self.unit)
        self.master.set_costs(self._costs())
        return self.master.solve()

    def active(self) -> list[tuple[float, Point]]:
        """The set Λ, with its weights."""
        return [
            pair for pair in zip(self.master.weights, self.points, strict=True) if pair[0] > 1e-12
        ]

    def decision(self) -> tuple[Array, float]:
        """The master's u, whose z is the weighted mean of the grid, and the master's value."""
        at, u = self.domain, self.domain.centre.copy()
        u[self._own] += at.unit[self._own] * self.master.x
        u[at.gridded] = self.master.weights @ np.array([point.z for point in self.points])
        value = self.base + at.model.direct @ at.centre + self.master.value
        return np.clip(u, at.model.region.low, at.model.region.high), float(value)

    def prices(self) -> tuple[Array, Array]:
        """σ and μ, for which the Lagrangian is F(z) + σ @ z - μ @ p(z) plus a constant."""
        on_rows, on_p = np.split(self.master.duals, [len(self._rows)])
        return -(on_rows @ self._rows) / self.domain.unit[self.domain.gridded], on_p / self._p_unit

    def reduced_cost(self, point: Point) -> float:
        """The left side of (2.17) minus the right: negative if the point can lower the master."""
        return -float(self.master.reduced_costs(point.value - self.base, self._column(point)))
