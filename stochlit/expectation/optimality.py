# Generated from book/papers/optimality_functions.ipynb; edit that, not this.
"""The optimality function of Polak, as Royset (2010) uses it for stochastic programs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from stochlit.core.checks import Array
from stochlit.core.kkt import tangent_basis
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.quadratic import solve_qp

__all__ = ["Model", "solve_dual", "solve_primal"]


@dataclass(frozen=True)
class Model:
    """The lines of (4): line j is `slopes[j] @ d - offsets[j]`, and line 0 is the objective's.

    `offsets` has shape (q + 1,) and is nonnegative; `slopes` has shape (q + 1, n).
    """

    offsets: Array
    slopes: Array
    violation: float = 0.0

    def eta(self, mu: Array) -> float:
        """The dual objective of (5) at weights mu; it is never below -θ."""
        return float(mu @ self.offsets + np.sum((mu @ self.slopes) ** 2) / 2)


def solve_primal(model: Model) -> tuple[float, Array]:
    """θ and the best step d, from the quadratic program (4) in d and the lines' maximum."""
    count, n = model.slopes.shape
    rows, free = sparse.csr_array(np.c_[model.slopes, -np.ones(count)]), np.full(n + 1, np.inf)
    region = Polyhedron(rows, np.full(count, -np.inf), model.offsets, -free, free)
    d = solve_qp(np.diag(np.r_[np.ones(n), 0]), np.r_[np.zeros(n), 1], region)[1][:n]
    return float(np.max(model.slopes @ d - model.offsets) + d @ d / 2), d


def solve_dual(model: Model) -> tuple[float, Array]:
    """θ and the best weights μ of (5). The best step is `-mu @ model.slopes`."""
    count, n = model.slopes.shape
    mu = np.eye(1, count, int(np.argmin(model.offsets + np.sum(model.slopes**2, axis=1) / 2)))[0]
    value, floor = model.eta(mu), 1e-30 * model.eta(mu)
    for _ in range(30):
        if value <= floor:
            break
        root = 100 * math.sqrt(value)
        lifted = root + (model.offsets - mu @ model.offsets) / root
        columns = np.vstack([model.slopes.T, lifted, np.full(count, root)]) / root
        lengths = np.linalg.norm(columns, axis=0)
        found = optimize.nnls(columns / lengths, np.eye(1, n + 2, n + 1)[0], maxiter=50 * count)[0]
        trial = found / lengths / np.sum(found / lengths)
        if not model.eta(trial) < value * (1 - 1e-12):
            break
        mu, value = trial, model.eta(trial)
    return -value, mu


class Frame:
    """The linear constraints as seen from x: inequalities give lines, equalities limit the step."""

    def __init__(self, region: Polyhedron, x: Array) -> None:
        rows = np.vstack([region.A.toarray(), np.eye(len(x))])
        low, high = np.r_[region.row_low, region.low], np.r_[region.row_high, region.high]
        level, equal = rows @ x, low == high
        upper, lower = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
        self.values = np.r_[(level - high)[upper], (low - level)[lower]]
        self.normals = np.vstack([rows[upper], -rows[lower]])
        self.residual = float(abs(level - high)[equal].max(initial=0.0))
        self.free = tangent_basis(rows[equal]) if equal.any() else None

    def model(self, values: Array, slopes: Array) -> Model:
        """The model from the values (1 + m,) and gradients (1 + m, n) of f and the g's."""
        levels, slopes = np.r_[0.0, values[1:], self.values], np.vstack([slopes, self.normals])
        violation = max(float(levels.max()), self.residual)
        if self.free is not None:
            slopes = slopes @ self.free @ self.free.T
        return Model(violation - levels, slopes, violation)
