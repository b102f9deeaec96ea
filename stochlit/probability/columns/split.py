"""The problem split into x and z = Tx, and the linear programs over its feasible set."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import TIGHT
from stochlit.linear.program import LinearProgram


@dataclass(frozen=True)
class Split:
    """The problem in y = (x, z): minimize φ(z), or else `c @ y` subject to φ(z) ≤ limit.

    `region` ties z, the last m entries, to x. For a distribution function, `floor(v)` is a lower
    limit on every z with φ(z) ≤ v.
    """

    region: Polyhedron
    m: int
    c: Array | None = None
    limit: float = np.inf
    floor: Callable[[float], Array] | None = None

    def pad(self, vector: Array) -> Array:
        """A vector for z, as one for y."""
        return np.concatenate([np.zeros(self.region.size - self.m), vector])

    def near(self, value: float) -> Polyhedron:
        """The part of the region that can hold a point as good as one with φ = value."""
        if self.floor is None:
            return self.region
        low = self.region.low.copy()
        low[-self.m :] = self.floor(1.1 * max(value if self.c is None else self.limit, 1e-12))
        return replace(self.region, low=np.minimum(low, self.region.high))


def tie(region: Polyhedron, T: Any, offset: Array, Z: Any, equal: bool) -> Polyhedron:
    """The (x, z) with x in `region` and Zz ≤ Tx + offset, or with equality."""
    A = sparse.block_array([[region.A, None], [-sparse.csr_array(T), Z]], format="csr")
    rows = np.r_[region.row_low, np.where(equal, offset, -np.inf)], np.r_[region.row_high, offset]
    free = np.full(Z.shape[1], np.inf)
    return Polyhedron(A, *rows, np.r_[region.low, -free], np.r_[region.high, free])


@dataclass(frozen=True)
class Gap:
    """A bound on the distance to the optimum, without and with an allowance for sampling error."""

    plain: float
    bound: float
    multiplier: float = 1.0  # what a unit of φ is worth in the objective


def lowest(region: Polyhedron, costs: Array) -> Array:
    """The least value over a polyhedron of each row of `costs`."""
    values = []
    program = LinearProgram.as_given(costs[0], region, presolve="off", **TIGHT)
    for row in costs:
        program.set_costs(row)
        status = program.solve()
        values.append({"optimal": program.value, "infeasible": np.inf}.get(status, -np.inf))
    return np.array(values)


def with_cut(region: Polyhedron, normal: Array, most: float) -> Polyhedron:
    """The part of a polyhedron where normal @ y ≤ most, with that row scaled to unit size."""
    size = max(abs(normal).max(), 1e-12 * abs(most)) or 1.0
    return region.with_rows(normal[None] / size, np.array([-np.inf]), np.array([most / size]))


def tangent_multiplier(c: Array, steps: Polyhedron, slope: Array, slack: float) -> float:
    """The multiplier of the linearized chance constraint; NaN if that program has no solution."""
    program = LinearProgram.as_given(c, with_cut(steps, slope, slack), presolve="off", **TIGHT)
    if program.solve() != "optimal":
        return np.nan
    dual = -program.row_duals[-1]
    return float(dual / abs(slope).max()) if dual > 0 else 0.0
