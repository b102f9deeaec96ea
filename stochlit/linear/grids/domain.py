"""Where grid points may lie: the box, the induced constraints, and projections.

The paper takes a bounded box as given, and most models have infinite bounds. Such a bound is
replaced by the one that the rows imply, or else by a wall that moves when a decision reaches it.
"""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask
from stochlit.core.monitor import Monitor
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.grids.model import Model
from stochlit.linear.program import LinearProgram
from stochlit.linear.quadratic import solve_qp


class Outside(Exception):
    """F or p is not finite at a point. Where they are, ``normals @ z <= limits``, if given."""

    def __init__(self, normals: Array | None = None, limits: Array | None = None) -> None:
        self.normals, self.limits = normals, limits


class Bottomless(Exception):
    """F is minus infinity for some draw, and plus infinity for none."""


def natural_units(region: Polyhedron, typical: Array) -> Array:
    """A size for each entry: its typical value, or the least that matters in a row or a bound."""
    A, largest = sparse.coo_array(abs(region.A)), typical.max() or 1.0
    sides = np.nan_to_num(abs(np.c_[region.row_low, region.row_high]), posinf=0.0).max(axis=1)
    levels = np.maximum(A.tocsr() @ np.where(typical > 1e-12 * largest, typical, 0.0), sides)[A.row]
    width = region.high - region.low
    units, telling = np.where(width > 0, np.minimum(width, largest), largest), levels * A.data > 0
    np.minimum.at(units, A.col[telling], levels[telling] / A.data[telling])
    return np.asarray(np.maximum(units, typical))


def nearest(u: Array, region: Polyhedron, unit: Array) -> Array | None:
    """The point of a region nearest to u, with distances in `unit`; None if there is none."""
    steps = region.in_units(u, unit)
    miss = np.r_[steps.row_low, steps.low, -steps.row_high, -steps.high].max(initial=0.0)
    if miss <= 1e-12:
        return np.clip(u, region.low, region.high)
    # Measured in units of the violation, the solver's tolerance cannot swallow a small one.
    for length in (max(miss, 1e-4), max(miss, 1.0)):
        status, step, _ = solve_qp(
            sparse.eye_array(len(u)), np.zeros(len(u)), region.in_units(u, length * unit)
        )
        if status == "optimal":
            return np.clip(u + length * unit * step, region.low, region.high)
    return None


def tightened(
    region: Polyhedron, entries: Indices, origin: Array, unit: Array
) -> tuple[Array, Array]:
    """The bounds of some entries, with the infinite ones replaced by what the rows imply."""
    sides = region.low[entries], region.high[entries]
    program = LinearProgram.as_given(
        np.zeros(region.size), region.in_units(origin, unit), presolve="off"
    )
    for sign, side in zip((1.0, -1.0), sides, strict=True):
        for k in np.flatnonzero(np.isinf(side)):
            j = entries[k]
            program.set_costs(sign * np.eye(1, region.size, j)[0])
            if program.solve() == "optimal":
                side[k] = origin[j] + unit[j] * program.x[j]
    return np.minimum(sides[0], origin[entries]), np.maximum(sides[1], origin[entries])


class Halfspaces:
    """Inequalities ``normals @ z <= limits``. Of parallel ones, only the tightest is kept."""

    def __init__(self, size: int) -> None:
        self.normals, self.limits, self.changes = np.empty((0, size)), np.empty(0), 0

    def add(self, normals: Array, limits: Array) -> None:
        for normal, limit in zip(normals, limits, strict=True):
            size = abs(normal).max()
            normal, limit = (normal / size, limit / size) if size else (normal, np.sign(limit))
            same = (abs(self.normals - normal) <= 1e-12 * abs(normal)).all(axis=1)
            if not (self.limits[same] <= limit).any():
                self.normals = np.vstack([self.normals[~same], normal])
                self.limits, self.changes = np.r_[self.limits[~same], limit], self.changes + 1

    def imposed(self, region: Polyhedron, entries: Indices) -> Polyhedron:
        """The part of a region whose given entries satisfy the cuts."""
        if not len(self.limits):
            return region
        rows = np.zeros((len(self.limits), region.size))
        rows[:, entries] = self.normals
        return region.with_rows(rows, np.full(len(rows), -np.inf), self.limits)


Found = TypeVar("Found")
MOST_REPAIRS = 200


def give_up(run: Monitor, status: str, message: str) -> NoReturn:
    """End a run that has no point worth returning."""
    run.x, run.fun = np.full_like(run.x, np.nan), np.nan
    run.stop(status, message)


class Domain:
    """The box that holds the grid, and what has been learnt about the feasible set."""

    def __init__(self, model: Model, run: Monitor) -> None:
        self.model, self.run, self.gridded = model, run, model.gridded
        self.induced, self.tangents = Halfspaces(len(self.gridded)), Halfspaces(len(self.gridded))
        self.centre, self.anchor = model.start, model.start[self.gridded]
        self.unit = self.radius = natural_units(model.region, model.typical)
        self._worst: Any = 0.0  # the largest p so far, which reveals constraints in small units
        self.floor, self.ceiling = self.low, self.high = (
            model.region.low[self.gridded],
            model.region.high[self.gridded],
        )

    def place(self, centre: Array, radius: Array) -> None:
        """Put the box around a point. It reaches out to any limit that is not far beyond."""
        z, r = centre[self.gridded], radius[self.gridded]
        self.low = np.where(z - self.floor <= 4 * r, np.minimum(self.floor, z), z - r)
        self.high = np.where(self.ceiling - z <= 4 * r, np.maximum(self.ceiling, z), z + r)
        self.centre, self.radius, self.unit, self.anchor = centre, radius, radius.copy(), z
        self.unit[self.gridded] = np.maximum((self.high - self.low) / 2, 1e-3 * r)

    def at_wall(self, z: Array) -> Mask:
        """Which entries are at or beyond a side of the box that is not the problem's own."""
        margin = 0.02 * self.unit[self.gridded]
        below = (z <= self.low + margin) & (self.low > self.floor)
        above = (z >= self.high - margin) & (self.high < self.ceiling)
        return np.asarray(below | above)

    def outer(self) -> Polyhedron:
        """A polyhedron that contains every feasible u."""
        return self.tangents.imposed(
            self.induced.imposed(self.model.region, self.gridded), self.gridded
        )

    def into_box(self, z: Array) -> Array:
        """The projection on the part of the box that the induced constraints leave."""
        cuts, clipped = self.induced, np.clip(z, self.low, self.high)
        if (cuts.normals @ clipped <= cuts.limits).all():
            return clipped
        sides = np.full(len(cuts.limits), -np.inf), cuts.limits, self.low, self.high
        found = nearest(
            z, Polyhedron(sparse.csr_array(cuts.normals), *sides), self.unit[self.gridded]
        )
        return self.restored(self.centre)[self.gridded] if found is None else found

    def restored(self, u: Array) -> Array:
        """A point near u that meets the rows, the induced constraints and p <= 0."""
        for _ in range(MOST_REPAIRS):
            self.run.deadline.check()
            if (found := nearest(u, self.outer(), self.unit)) is None:
                learnt = " and leaves every draw a second stage" if self.induced.changes else ""
                give_up(self.run, "infeasible", f"No x satisfies the constraints{learnt}.")
            z, stuck, u = found[self.gridded], np.array_equal(found, u), found
            p, slopes = self.model.constraints(z)
            self._worst = np.maximum(self._worst, p)
            broken = p > 1e-10 * (abs(slopes) @ abs(z)) + 1e-10 * np.minimum(self._worst, 1.0)
            changes = self.tangents.changes
            self.tangents.add(slopes[broken], (slopes @ z - p)[broken])
            if not broken.any() or (stuck and changes == self.tangents.changes):
                return u
        self.run.stop("stalled", "No point was found that meets the nonlinear constraints.")

    def retry(
        self, attempt: Callable[[Array], Found], at: Array, whole: bool = False
    ) -> tuple[Array, Found]:
        """Call `attempt` at a z of the box, or a `whole` feasible u, moved until F is finite."""
        cause, retreats = None, 0
        for _ in range(MOST_REPAIRS):
            try:
                at = self.restored(at) if whole else self.into_box(at)
                return at, attempt(at[self.gridded] if whole else at)
            except Outside as outside:
                cause, changes = outside.__cause__, self.induced.changes
                if outside.normals is not None and outside.limits is not None:
                    self.induced.add(outside.normals, outside.limits)
                if changes == self.induced.changes:  # nothing was learnt, so step back
                    at, retreats = (at + (self.centre if whole else self.anchor)) / 2, retreats + 1
                if retreats > 40:
                    break
        if cause is not None:
            raise cause
        self.run.stop("stalled", "No point was found that leaves every draw a second stage.")
