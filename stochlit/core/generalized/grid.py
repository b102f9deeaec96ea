# Generated from book/papers/generalized.ipynb; edit that, not this.
"""The grid points and the master program over them."""

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.columns import ColumnMaster
from stochlit.core.errors import SolverError
from stochlit.core.generalized.domain import Domain, in_units, tightened
from stochlit.core.generalized.model import Bottomless, Estimator, Outside, Point
from stochlit.core.highs import cost_unit
from stochlit.core.polyhedron import Polyhedron

__all__ = []


FIRST_PENALTY, LAST_PENALTY = 10.0, 1e6


class Grid:
    """The grid points, and the master (2.2) or (2.27) over them, in the units of the box."""

    def __init__(self, domain: Domain, estimator: Estimator, points: list[Point]) -> None:
        self.domain, self.estimator, self.points = domain, estimator, points
        self.base, self.penalty = points[0].value, FIRST_PENALTY
        spread = np.array([abs(point.value - self.base) for point in points])
        self.unit = cost_unit(
            np.r_[spread[spread > 1e-12 * abs(self.base)], domain.model.direct * domain.unit]
        )
        self._p_unit = np.array(
            [abs(p).max() or 1.0 for p in np.array([point.p for point in points]).T]
        )
        self._build()

    def _build(self) -> None:
        """Start a master. Only a new box or a new induced constraint calls for that."""
        domain, model, m = self.domain, self.domain.model, len(self._p_unit)
        region = in_units(
            domain.induced.imposed(model.region, model.gridded), domain.centre, domain.unit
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


def surround(
    domain: Domain,
    estimator: Estimator,
    centre: Array,
    radius: Array,
    first_size: int,
    old: list[Point],
) -> Grid:
    """Step 1: a grid of a feasible point, its neighbours along the axes, and old points."""
    centre, middle = domain.retry(estimator.point, centre, whole=True)
    domain.place(centre, radius)
    points = [middle]
    for j, sides in enumerate(zip(domain.low, domain.high, strict=True)):
        for side in sides:
            if abs(side - middle.z[j]) > 1e-6 * domain.unit[domain.gridded[j]]:
                z = np.r_[middle.z[:j], side, middle.z[j + 1 :]]
                points.append(domain.retry(lambda z: estimator.point(z, first_size), z)[1])
    grid = Grid(domain, estimator, points)
    for point in old:
        if np.all((domain.low <= point.z) & (point.z <= domain.high)):
            grid.add(point)
    return grid


def first_grid(domain: Domain, estimator: Estimator) -> Grid:
    """Find a feasible point, choose a box that suits the problem's units, and span it."""
    model, entries = domain.model, domain.gridded
    draws = next(estimator.batches(0, estimator.size))[0]
    centre, (costs, slopes) = domain.retry(
        lambda z: estimator.costs(z, draws), model.start, whole=True
    )
    # Along an entry of unknown size, go about as far as it takes to double the cost.
    level, steepness = np.sqrt(np.mean(costs**2)), np.sqrt(np.mean(slopes**2, axis=0))
    doubling = np.divide(
        level, steepness, out=np.full(len(entries), np.inf), where=level * steepness > 0
    )
    radius = np.maximum(domain.radius, abs(centre))
    known = np.maximum(model.typical, abs(centre))[entries]
    radius[entries] = np.maximum(known, np.clip(doubling, 1e-6 * radius[entries], radius[entries]))
    domain.floor, domain.ceiling = tightened(model.region, entries, centre, radius)
    return surround(domain, estimator, centre, radius, estimator.size, [])


def refresh(grid: Grid, points: list[Point]) -> bool:
    """Bring points up to the current precision, and say whether any was behind."""
    estimator = grid.estimator
    behind = [point for point in points if point.count < estimator.size]
    for point in behind:
        try:
            estimator.update(point, estimator.size)
        except Outside:  # a new draw has no second stage here
            grid.add(grid.domain.retry(estimator.point, point.z)[1])
            grid.drop([point])
    return bool(behind)


def settle(grid: Grid) -> tuple[Array, float]:
    """Step 3, returning to step 2 until the master rests on up-to-date estimates only."""
    domain, repaired = grid.domain, False
    while True:
        status = grid.solve()
        if status == "optimal" and refresh(grid, [point for _, point in grid.active()]):
            continue
        if status == "optimal" and grid.master.shortfall.max(initial=0.0) <= 1e-9:
            return grid.decision()
        if status == "optimal" and not repaired:  # no mixture may be feasible: add a point that is
            grid.add(domain.retry(grid.estimator.point, grid.decision()[0], whole=True)[1])
            repaired = True
        elif grid.penalty < LAST_PENALTY:
            grid.penalty *= 10
        elif status == "optimal":
            return grid.decision()
        elif status == "unbounded":
            raise Bottomless
        else:
            raise SolverError(f"the master program is {status}")


def purge(grid: Grid, most: int, spared: list[Point]) -> None:
    """Above `most` points, drop a quarter: the idle ones with the highest reduced costs."""
    if len(grid.points) > most:
        used = [point for _, point in grid.active()] + spared
        idle = sorted(
            (point for point in grid.points if point not in used),
            key=grid.reduced_cost,
            reverse=True,
        )
        grid.drop(idle[: len(grid.points) - 3 * most // 4])
