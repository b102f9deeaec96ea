"""The linear program at the nodes of branch and cut: the cuts' model of the cost, in a box.

HiGHS holds only the cuts that were needed lately; the others wait in a pool. Its answers are
proposals: a node's bound is computed from its duals on our own rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import TIGHT, HighsModel
from stochlit.linear.optimality import AIM, Data, proves_infeasibility
from stochlit.linear.program import LinearProgram
from stochlit.twostage.lshaped.cuts import Cuts
from stochlit.twostage.lshaped.master import MASTER_OPTIONS, row_units

PATIENCE = 20  # solves for which a slack cut stays in the program
MOST_POOLED = 1e6  # numbers
MOST_DENSE = 1e5  # cells of the first stage's rows


@dataclass(frozen=True, eq=False)
class Vertex:
    """A node's minimizer, with a proven bound; x is NaN if there is none.

    Moving x[j] by one from the side that it rests on raises the bound by `abs(reduced[j])`.
    """

    x: Array
    bound: float
    reduced: Array


class CutModel:
    """Minimizes c @ x + Σ θ_g. HiGHS sees x / `widths`, and θ less its `base`, in `unit`s."""

    def __init__(self, region: Polyhedron, widths: Array, cuts: Cuts, scale: float) -> None:
        self.n, self.G, self.widths, self.base = len(widths), len(cuts.levels), widths, cuts.levels
        self.unit, free = scale / 100 / self.G, np.full(self.G, np.inf)
        self.costs = np.r_[cuts.c * widths / self.unit, np.ones(self.G)]
        self.steps = steps = region.in_units(0 * widths, widths, row_units)
        entries, self._first = abs(steps.A.data[steps.A.data != 0]), region
        self._big_m = bool(entries.size and entries.max() > 1e5 * entries.min())
        A = sparse.hstack([steps.A, sparse.csr_array((steps.A.shape[0], self.G))], format="csr")
        box = np.r_[steps.low, -free], np.r_[steps.high, free]
        self._fixed = Polyhedron(A, steps.row_low, steps.row_high, *box)
        self._across = steps.A.T.toarray() if np.prod(A.shape) <= MOST_DENSE else steps.A.T.tocsr()
        self.program = HighsModel(self.costs, self._fixed, **MASTER_OPTIONS | TIGHT)
        # Cut k says θ[group[k]] >= sides[k] + rows[k] @ x; for feasibility, the group is -1.
        self.rows, self.sides = np.empty((0, self.n)), np.empty(0)
        self.group: Indices = np.empty(0, np.intp)
        self.held: Indices = np.empty(0, np.intp)
        self.used: Indices = np.empty(0, np.intp)  # the last solve in which each cut had a price
        self.solves, self.work = 0, 0.0

    def add(self, x: Array, cuts: Cuts, least: float = 1e-7) -> int:
        """Add the cuts that raise the model at x by more than `least`, and count them."""
        at, model = x / self.widths, np.full(self.G + 1, -np.inf)
        np.maximum.at(model, self.group, self.sides + self.rows @ at)
        heights = (cuts.levels - self.base) / self.unit
        new = np.flatnonzero(np.isfinite(heights) & (heights > model[:-1] + least))
        normals = cuts.normals * self.widths
        sizes = row_units(abs(normals).max(axis=1, initial=1e-300))
        rows = np.vstack([cuts.slopes[new] * self.widths / self.unit, normals / sizes[:, None]])
        sides = np.r_[heights[new], cuts.depths / sizes] - rows @ at
        self.rows, self.sides = np.vstack([self.rows, rows]), np.r_[self.sides, sides]
        self.group = np.r_[self.group, new, np.full(len(sizes), -1)]
        self.used = np.r_[self.used, np.full(len(sides), self.solves)]
        self._hold(np.arange(len(self.sides) - len(sides), len(self.sides)))
        return len(sides)

    def _hold(self, which: Indices) -> None:
        group = self.group[which]
        values = np.c_[-self.rows[which], group >= 0]
        columns = np.c_[np.tile(np.arange(self.n), (len(which), 1)), self.n + group]
        values[abs(values) <= 1e-12] = 0.0
        self.program.add_rows(self.sides[which], np.full(len(which), np.inf), columns, values)
        self.held, self.used[which] = np.r_[self.held, which], self.solves

    def _hold_broken(self, z: Array) -> bool:
        """Give HiGHS each group's most broken cut in the pool, if there is one."""
        excess = self.sides + self.rows @ z[: self.n] - np.append(z[self.n :], 0.0)[self.group]
        excess[self.held] = 0.0
        broken = np.flatnonzero(excess > 1e-8)
        if broken.size:
            broken = broken[np.argsort(-excess[broken], kind="stable")]
            self._hold(broken[np.unique(self.group[broken], return_index=True)[1]])
        return bool(broken.size)

    def _tidy(self, z: Array) -> None:
        """Take out the cuts that have long been slack, and if the pool is full, forget some."""
        held = self.held
        level = np.append(z[self.n :], 0.0)[self.group[held]] - self.rows[held] @ z[: self.n]
        old = (self.used[held] < self.solves - PATIENCE) & (level > self.sides[held] + 1e-6)
        if old.sum() > 20 + len(held) / 4:
            self.program.drop_rows(len(self.steps.row_low) + np.flatnonzero(old))
            self.held = held[~old]
        if self.rows.size > max(MOST_POOLED, 4 * self.n * len(self.held)):
            kept = self.used > np.median(self.used)
            kept[self.held] = True
            self.held = np.cumsum(kept)[self.held] - 1
            self.rows, self.sides = self.rows[kept], self.sides[kept]
            self.group, self.used = self.group[kept], self.used[kept]

    def _run(self) -> str:
        status = self.program.solve_tightly()
        size = self.n + len(self.held) + len(self.steps.row_low)
        cells = self.n * len(self.held) + self.steps.A.nnz
        self.work += 150 + 0.7 * size + 0.02 * cells + self.program.pivots * (5 + 0.003 * cells)
        return status

    def _set_box(self, low: Array, high: Array) -> None:
        self.program.set_bounds(np.arange(self.n), low / self.widths, high / self.widths)

    def peek(self, low: Array, high: Array) -> float:
        """The least value in a box, unchecked and without the pool."""
        self._set_box(low, high)
        found = self._run() == "optimal"
        return self.program.value * self.unit + self.base.sum() if found else np.inf

    def solve(self, low: Array, high: Array) -> Vertex:
        self._set_box(low, high)
        self.solves += 1
        while (status := self._run()) == "optimal":
            z, duals = self.program.solution()
            self.work += 100 + 5e-4 * self.rows.size + 0.01 * len(self.sides)
            if not self._hold_broken(z):
                vertex = self._vertex(z, duals, low, high)
                claimed = (self.program.value - 1e-7 * self.G) * self.unit + self.base.sum()
                if vertex.bound > claimed and not (self._big_m and self._first.violation(vertex.x)):
                    self._tidy(z)
                    return vertex
                break
        self.work += 1000
        if status == "infeasible" and self._proves_empty(low, high):
            return Vertex(np.nan * self.widths, np.inf, self.widths)
        return self._solve_with_care(low, high)

    def _vertex(self, z: Array, duals: Array, low: Array, high: Array) -> Vertex:
        """Any multipliers give a bound, if those of each group's cuts add up to one."""
        steps, (y, prices) = self.steps, np.split(duals, [len(self.steps.row_low)])
        which, prices = self.held[prices > 0], prices[prices > 0]
        self.used[which], group = self.solves, self.group[which]
        totals = np.bincount(group + 1, prices, self.G + 1)
        prices = prices / np.where(group < 0, 1.0, totals[group + 1])
        sides = np.where(y > 0, steps.row_low, steps.row_high)
        y, sides = np.where(np.isfinite(sides), [y, sides], 0.0)
        pulls = self.costs[: self.n], prices @ self.rows[which], -(self._across @ y)
        d, at = sum(pulls), z[: self.n]
        ends = np.where(d > 0, low, high) / self.widths
        noise = abs(d) <= AIM * (sum(map(abs, pulls)) + 1e-3)
        ends = np.where(np.isinf(ends) & noise, at, ends)
        bound = y @ sides + prices @ self.sides[which] + d @ ends if totals[1:].all() else -np.inf
        x = np.clip(at * self.widths, low, high)
        return Vertex(x, bound * self.unit + self.base.sum(), d * self.unit / self.widths)

    def region(self, low: Array, high: Array, which: Indices) -> Polyhedron:
        """The program's feasible set in a box, with some of the pool's cuts."""
        group, fixed = self.group[which], self._fixed
        A = np.c_[-self.rows[which], group[:, None] == np.arange(self.G)]
        cut = fixed.with_rows(A, self.sides[which], np.full(len(which), np.inf))
        low, high = (
            np.r_[a / self.widths, b[self.n :]] for a, b in ((low, cut.low), (high, cut.high))
        )
        return Polyhedron(cut.A, cut.row_low, cut.row_high, low, high)

    def _proves_empty(self, low: Array, high: Array) -> bool:
        ray, k = self.program.dual_ray, len(self.steps.row_low)
        region = self.region(low, high, self.held[ray[k:] != 0])
        sides = region.row_low, region.row_high, region.low, region.high
        return proves_infeasibility(
            Data(self.costs, region.A, *sides), np.r_[ray[:k], ray[k:][ray[k:] != 0]]
        )

    def _solve_with_care(self, low: Array, high: Array) -> Vertex:
        """Solve afresh on the whole pool, with checks. Fixed variables take their big-M along."""
        region = self.region(low, high, np.arange(len(self.sides)))
        free = region.low < region.high
        moved = region.A @ np.where(free, 0.0, region.low)
        A = sparse.csr_array(region.A @ sparse.diags_array(1.0 * free))
        A.eliminate_zeros()
        sides = region.row_low - moved, region.row_high - moved
        program = LinearProgram(self.costs, Polyhedron(A, *sides, region.low, region.high))
        self.work += 5000 + self.rows.size
        if (status := program.solve()) != "optimal":
            bound = np.inf if status == "infeasible" else -np.inf
            return Vertex(np.nan * self.widths, bound, self.widths)
        x = np.clip(program.x[: self.n] * self.widths, low, high)
        return Vertex(x, program.value * self.unit + self.base.sum(), 0 * x)
