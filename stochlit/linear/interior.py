"""An interior point method for a sum of maxima of dense linear functions, over a polyhedron.

A simplex method needs about a pivot for each function that changes places, and each pivot reads all
of them. Here the maxima's heights are eliminated, so that a step solves one system in the variables
alone, and twenty steps suffice however many functions there are.

The answers are unchecked, like those of `highs`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from stochlit.core.checks import Array, Indices
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import in_force

MOST_STEPS = 60
USUAL_STEPS = 20
GAP, RESIDUAL = 1e-9, 1e-9  # for each maximum; and as a share of the terms


def interior_price(functions: int, region: Polyhedron) -> float:
    """What a solve costs, in rough microseconds."""
    (m, n), equalities = region.A.shape, np.count_nonzero(region.row_low == region.row_high)
    rows, free = functions + m + 2 * n, max(n - equalities, n / 4)
    return float(USUAL_STEPS * (300 + rows * (0.1 + free * (3e-3 + 2e-5 * free))))


@dataclass(frozen=True, eq=False)
class Solution:
    """A minimizer, with the duals of the functions, of the region's rows and of the bounds."""

    x: Array
    weights: Array
    row_duals: Array
    reduced_costs: Array


class SumOfMaxima:
    """Minimizes ``c @ x + Σ_g max(sides[k] + rows[k] @ x for k in group g)`` over a region.

    A function of group -1 must be at most zero instead. All data should be of sizes near one.
    """

    def __init__(self, c: Array, region: Polyhedron) -> None:
        self.c, self.count = c, region.A.shape[0]
        self.normals = np.vstack([region.A.toarray(), np.eye(len(c))])
        self.row_low, self.row_high = region.row_low, region.row_high
        low = np.r_[region.row_low, region.low]
        self.equal = low == np.r_[region.row_high, region.high]
        # The equalities leave x = origin + directions @ u.
        left, sizes, right = np.linalg.svd(self.normals[self.equal])
        rank = np.count_nonzero(sizes > 1e-12 * sizes.max(initial=0.0))
        self.inverse = right[:rank].T / sizes[:rank] @ left[:, :rank].T
        self.origin, self.directions = self.inverse @ low[self.equal], right[rank:].T
        self.projected = self.normals @ self.directions

    def solve(
        self, group: Indices, rows: Array, sides: Array, low: Array, high: Array, near: Array
    ) -> Solution | None:
        """The solution within bounds on x, sought from `near`; None if none was found."""
        origin = self.origin + self.directions @ ((near - self.origin) @ self.directions)
        levels = self.normals @ origin
        ends = np.r_[self.row_low, low] - levels, levels - np.r_[self.row_high, high]
        below, above = (np.flatnonzero(np.isfinite(end) & ~self.equal) for end in ends)
        M = np.vstack([rows @ -self.directions, self.projected[below], -self.projected[above]])
        b = np.r_[sides + rows @ origin, ends[0][below], ends[1][above]]
        groups = np.r_[group, np.full(len(below) + len(above), -1)]
        with np.errstate(all="ignore"):  # an unbounded program overflows
            found = _follow_path(self.c @ self.directions, M, b, groups) if M.shape[1] else None
        if found is None:
            return None
        weights, lifting, pressing = np.split(found[1], [len(rows), len(rows) + len(below)])
        duals = np.zeros(len(levels))
        duals[below] += lifting
        duals[above] -= pressing
        duals[self.equal] = (self.c + weights @ rows - duals @ self.normals) @ self.inverse
        x = origin + self.directions @ found[0]
        return Solution(x, weights, duals[: self.count], duals[self.count :])


def _follow_path(c: Array, M: Array, b: Array, group: Indices) -> tuple[Array, Array] | None:
    """Minimize ``c @ u + Σ θ`` with ``θ[group] + M @ u >= b``: u and the duals, or None.

    This is Mehrotra's predictor and corrector. A row of group -1 has no θ.
    """
    count, cuts = int(group.max()) + 1, np.flatnonzero(group >= 0)
    members = sparse.csr_array((np.ones(len(cuts)), (group[cuts], cuts)), (count, len(b)))
    u, theta = np.zeros(len(c)), np.r_[np.full(count, -np.inf), 0.0]
    np.maximum.at(theta, group[cuts], b[cuts])
    b = b - theta[group]
    pull = np.where(group >= 0, 1 / np.r_[members.sum(axis=1), 1.0][group], 0.0)
    lengths = np.sqrt(np.einsum("ij,ij->i", M, M))
    # The start balances the products: each is about what a function changes by in a unit step.
    product = float(np.linalg.norm(c - pull @ M) / np.sqrt(len(c))) + 1e-6
    usual = float(np.mean(lengths[cuts]) / np.sqrt(len(c))) + 1e-6
    theta = np.r_[np.full(count, usual), 0.0]
    s = np.where(group >= 0, usual - b, np.maximum(-b, 0.1 * lengths + 1e-6))
    y = np.where(group >= 0, pull, 0.1 * product / s)
    centred, best, least = np.empty_like(M), None, 100.0
    for _ in range(MOST_STEPS):
        in_force().check()
        primal, dual, shares = b + s - theta[group] - M @ u, c - y @ M, 1 - members @ y
        error = max(
            float(s @ y) / (GAP * count),
            float((abs(primal) / (1 + abs(b) + lengths * abs(u).max())).max()) / (RESIDUAL / 100),
            float(abs(dual).max() / (1 + y @ lengths) + abs(shares).max()) / RESIDUAL,
        )
        if error < least:
            best, least = (u, y / np.r_[1 - shares, 1.0][group]), error
        if error <= 1 or not error < 1e40 or (best is not None and error > 10 * least):
            break
        newton = _Newton(M, group, members, y / s, centred)
        if newton.factor is None:
            break
        ds = newton.step(y / s * primal - y, dual, shares)[2] - primal
        dy = -y - y / s * ds
        reached = (s + _longest(s, ds) * ds) @ (y + _longest(y, dy) * dy) / (s @ y)
        aim = (max(reached**2, 1e-6) * (s @ y) / len(s) - ds * dy) / s - y
        du, dtheta, rise = newton.step(y / s * primal + aim, dual, shares)
        ds = rise - primal
        dy = aim - y / s * ds
        step = _longest(s, ds / 0.995)
        u, theta, s = u + step * du, theta + step * dtheta, s + step * ds
        y = y + _longest(y, dy / 0.995) * dy
    return best


def _longest(v: Array, change: Array) -> float:
    """The longest step up to one that keeps v positive."""
    return 1 / max(1.0, -float((change / v).min()))


class _Newton:
    """The equations of a step, for rows with the weights w, after θ has been eliminated."""

    def __init__(
        self, M: Array, group: Indices, members: sparse.csr_array, w: Array, space: Array
    ) -> None:
        self.M, self.group, self.members, self.totals = M, group, members, members @ w
        shares = (w / np.r_[self.totals, 1.0][group])[members.indices]
        self.means = sparse.csr_array((shares, members.indices, members.indptr), members.shape) @ M
        # Rows are taken about their group's mean first; subtracting two products would cancel.
        np.take(np.vstack([self.means, 0 * M[0]]), group, axis=0, out=space, mode="wrap")
        space -= M
        space *= np.sqrt(w)[:, None]
        system, self.factor = space.T @ space, None
        diagonal = system.diagonal() + 1e-20 * system.diagonal().max()
        for shift in (1e-15, 1e-12, 1e-9):
            factor, failed = linalg.lapack.dpotrf(system + np.diag(shift * diagonal))
            if not failed:
                self.factor = factor
                break

    def step(self, forces: Array, dual: Array, shares: Array) -> tuple[Array, Array, Array]:
        """The changes of u, of θ and of each row's left side."""
        by_group = self.members @ forces - shares
        side = forces @ self.M - dual - by_group @ self.means
        du = linalg.lapack.dpotrs(self.factor, side)[0]
        dtheta = np.append(by_group / self.totals - self.means @ du, 0.0)
        return du, dtheta, dtheta[self.group] + self.M @ du
