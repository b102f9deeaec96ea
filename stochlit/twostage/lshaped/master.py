"""The master program of the L-shaped method: the cuts' model of the cost, minimized in a box.

HiGHS's tolerances are absolute, so x is measured in the box's widths and costs in a unit near
the first cost. A problem in cents and one in millions then look the same to it.

The simplex method goes first. Once a solve needs pivots that cost twice as much as an interior
point method would, that takes over, and HiGHS only stands by.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import MANY, HighsModel
from stochlit.linear.interior import Solution, SumOfMaxima, interior_price
from stochlit.linear.optimality import Data, Point, Prices
from stochlit.linear.refinement import refine
from stochlit.twostage.lshaped.cuts import Cuts

# The master is scaled already, and rows come and go too often for steepest-edge weights to pay.
MASTER_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
    "small_matrix_value": 1e-12,
}
PATIENCE = 5  # solves for which a slack cut is kept
MANY_GROUPS = 32
GENTLE = 1e4  # the steepest slope of a cut that others may be measured from
PIVOT_PRICE = 7e-4  # rough microseconds, for each of the cuts' entries


def row_units(sizes: Array) -> Array:
    """Divisors for rows with these largest entries, to hold each as tightly as rounding allows."""
    return np.minimum(sizes, np.maximum(sizes / 1e4, 1.0))


class Master:
    """Minimizes c @ x + Σ θ_g over the cuts. HiGHS sees x in `widths` and costs in `unit`s."""

    def __init__(
        self, region: Polyhedron, x: Array, cuts: Cuts, widths: Array, unit: float
    ) -> None:
        self.origin, self.base, self.widths, self.unit = x, cuts.levels, widths, unit
        self.region, self.n, self.G = region, len(x), len(cuts.levels)
        self.offset = cuts.c @ x + cuts.levels.sum()
        self.steps = region.in_units(x, widths, row_units)
        self.costs = np.r_[cuts.c * widths * self.G / unit, np.ones(self.G)]
        self.group: Indices = np.empty(0, dtype=np.intp)  # of each cut; -1 for feasibility
        self.rows, self.sides, self.idle = np.empty((0, self.n)), np.empty(0), np.empty(0)
        self.program: HighsModel | None = None
        self.interior: SumOfMaxima | None = None
        self._may_switch, self._near, self._density = True, np.zeros(self.n), 0.0
        self.add(x, cuts)
        # HiGHS may measure each θ from its group's first cut. That makes a bound of the cut, and
        # the later ones sparse. A penalty's steep cut would drown them, though.
        worth = len(self.rows) == self.G >= MANY_GROUPS and abs(self.rows).max() < GENTLE
        self._first = self.rows[: self.G * worth]

    def add(self, x: Array, cuts: Cuts) -> int:
        """Add the cuts that raise the model at x, and count them."""
        step, scale = (x - self.origin) / self.widths, self.G / self.unit
        heights = (cuts.levels - self.base) * scale
        new = np.flatnonzero(np.isfinite(heights) & (heights > self._heights(step) + 1e-10))
        normals = cuts.normals * self.widths
        sizes = row_units(abs(normals).max(axis=1, initial=1e-300))
        rows = np.vstack([cuts.slopes[new] * self.widths * scale, normals / sizes[:, None]])
        sides = np.concatenate([heights[new], cuts.depths / sizes]) - rows @ step
        self._append(np.concatenate([new, np.full(len(sizes), -1)]), rows, sides)
        return len(sides)

    def _entries(self, group: Indices, rows: Array) -> tuple[Indices, Array]:
        """The columns and values of some cuts' entries in the program, one cut to a row."""
        values = np.empty((len(rows), self.n + 1))
        columns = np.empty(values.shape, dtype=np.intp)
        values[:, :-1], values[:, -1] = -rows, group >= 0
        columns[:, :-1], columns[:, -1] = np.arange(self.n), self.n + group
        return columns, values

    def _append(self, group: Indices, rows: Array, sides: Array) -> None:
        if self.program:
            self._pass_on(self.program, group, rows, sides)
        self.group, self.rows = np.append(self.group, group), np.concatenate([self.rows, rows])
        self.sides, self.idle = np.append(self.sides, sides), np.append(self.idle, 0 * sides)

    def _pass_on(self, program: HighsModel, group: Indices, rows: Array, sides: Array) -> None:
        if not len(rows):
            return
        if len(self._first):
            rows = rows - self._first[group] * (group >= 0)[:, None]
        columns, values = self._entries(group, rows)
        values[abs(values) <= 1e-12] = 0.0
        self._density = np.count_nonzero(values) / len(rows)
        program.add_rows(sides, np.full(len(rows), np.inf), columns, values)

    def _lifted(self) -> Polyhedron:
        """The region without the cuts, in x and θ."""
        steps, free = self.steps, np.full(self.G, np.inf)
        entries = steps.A.data, steps.A.indices, steps.A.indptr
        A = sparse.csr_array(entries, (steps.A.shape[0], self.n + self.G))
        bounds = np.r_[steps.low, -free], np.r_[steps.high, free]
        return Polyhedron(A, steps.row_low, steps.row_high, *bounds)

    def _by_simplex(self, low: Array, high: Array) -> str:
        """Solve within bounds. The status is "max_iter" if the other method would be cheaper."""
        pivots, k = 0.0, len(self._first)
        if self.program is None:
            costs = np.r_[self.costs[: self.n] + self._first.sum(axis=0), self.costs[self.n :]]
            self.program = HighsModel(costs, self._lifted(), **MASTER_OPTIONS)
            self.program.set_bounds(self.n + np.arange(k), np.zeros(k), np.full(k, np.inf))
            self._pass_on(self.program, self.group[k:], self.rows[k:], self.sides[k:])
            pivots = self.G + self.n  # which only build the first basis
        pivot_price = 10 + PIVOT_PRICE * self._density * len(self.rows)
        pivots += 2 * interior_price(len(self.rows), self.steps) / pivot_price
        self.program.set_options(simplex_iteration_limit=int(pivots) if self._may_switch else MANY)
        self.program.set_bounds(np.arange(self.n), low, high)
        return self.program.solve_tightly()

    def _by_interior(self, interior: SumOfMaxima, low: Array, high: Array) -> Solution | None:
        """A solution within bounds that is feasible, and on those that it presses against."""
        found = interior.solve(self.group, self.rows, self.sides, low, high, self._near)
        if found is None:
            return None
        step, pull = found.x.clip(low, high), found.reduced_costs
        ends = np.where(pull > 0, low, high)
        for z in (np.where(abs(ends - step) < np.minimum(abs(pull), 1e-6), ends, step), step):
            broken = (self.sides + self.rows @ z)[self.group < 0].max(initial=0.0) > 1e-9
            if not broken and not self.region.violation(self._point(z)):
                return replace(found, x=z)
        return None

    def _minimize(self, low: Array, high: Array) -> tuple[Array, Array, Array] | str:
        """The minimizer (x, θ) within bounds, its duals and x's reduced costs; or a status."""
        if self.interior is None:
            status = self._by_simplex(low, high)
            if status == "optimal" and self.program:
                (z, duals), pull = self.program.solution(), self.program.reduced_costs
                firsts, fixed = slice(self.n, self.n + len(self._first)), len(self.steps.row_low)
                z[firsts] += self._first @ z[: self.n]
                return z, np.r_[duals[:fixed], pull[firsts], duals[fixed:]], pull[: self.n]
            if status != "max_iter":
                return status
            self.program, self.interior = None, SumOfMaxima(self.costs[: self.n], self.steps)
        if found := self._by_interior(self.interior, low, high):
            z = np.r_[found.x, self._heights(found.x)]
            pull, room = found.reduced_costs, np.minimum(found.x - low, high - found.x)
            return z, np.r_[found.row_duals, found.weights], pull * (abs(pull) > room)
        # Only HiGHS can tell an unbounded model from one that is hard on the other method.
        interior, self.interior, self._may_switch = self.interior, None, False
        answer = self._minimize(low, high)
        if answer == "unbounded":
            self.program, self.interior = None, interior
        return answer

    def _heights(self, step: Array) -> Array:
        """Each group's largest cut."""
        heights = np.full(self.G + 1, -np.inf)
        np.maximum.at(heights, self.group, self.sides + self.rows @ step)
        return heights[:-1]

    def _point(self, step: Array) -> Array:
        x = self.origin + self.widths * step
        x = np.where(step <= self.steps.low, self.region.low, x)
        return np.where(step >= self.steps.high, self.region.high, x).clip(
            self.region.low, self.region.high
        )

    def solve(self, centre: Array, radius: float) -> tuple[str, Array, float, bool]:
        """The status, the minimizer within `radius` widths, its value, and if the box binds."""
        at, steps = (centre - self.origin) / self.widths, self.steps
        low, high = np.maximum(steps.low, at - radius), np.minimum(steps.high, at + radius)
        self._near = at
        if isinstance(found := self._minimize(low, high), str):
            return found, centre, -np.inf, True
        z, _, pull = found
        step, theta = z[: self.n], np.append(z[self.n :], 0.0)
        boxed = ((pull > 1e-9) & (low > steps.low)) | ((pull < -1e-9) & (high < steps.high))
        slack = theta[self.group] - self.rows @ step - self.sides
        self.idle = np.where((slack > 1e-7) & (self.group >= 0), self.idle + 1, 0)
        value = self.offset + float(self.costs @ z) * self.unit / self.G
        return "optimal", self._point(step), value, bool(boxed.any())

    def lower_bound(self, slack: float) -> tuple[float, Array | None]:
        """The model's least value without the box, checked; and its point, if HiGHS missed that.

        The value may fall short of the least by `slack`.
        """
        if isinstance(found := self._minimize(self.steps.low, self.steps.high), str):
            return -np.inf, None
        (z, duals, _), scale, count = found, self.G / self.unit, len(self.rows)
        (columns, values), lifted = self._entries(self.group, self.rows), self._lifted()
        fixed = lifted.A
        starts = np.append(fixed.indptr, fixed.nnz + (self.n + 1) * np.arange(1, count + 1))
        entries = np.append(fixed.data, values), np.append(fixed.indices, columns), starts
        A = sparse.csr_array(entries, (len(starts) - 1, self.n + self.G))
        rows = np.r_[lifted.row_low, self.sides], np.r_[lifted.row_high, np.full(count, np.inf)]
        data = Data(self.costs, A, *rows, lifted.low, lifted.high)
        data.steepness = np.r_[abs(self.rows).max(axis=0, initial=1.0), np.ones(self.G)]
        prices, x = Prices(data, point := Point(data, z), duals), None
        if prices.gap > slack * scale:
            status, point, prices = refine(data, z, duals)
            if status != "optimal":
                return -np.inf, None
            x = self._point(point.x[: self.n])
        return self.offset + (point.value - prices.gap) / scale, x

    def prune(self) -> None:
        """Drop the cuts that have long been slack."""
        old, k = self.idle > PATIENCE, len(self._first)
        old[:k] = False
        if old.sum() > 50:
            if self.program:
                self.program.drop_rows(len(self.steps.row_low) + np.flatnonzero(old) - k)
            self.group, self.rows = self.group[~old], self.rows[~old]
            self.sides, self.idle = self.sides[~old], self.idle[~old]
