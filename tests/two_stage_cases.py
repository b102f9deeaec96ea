"""Random two-stage problems, and solvers for them that share no code with the package."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from scipy import integrate, stats
from scipy.optimize import Bounds, LinearConstraint, milp

import stochlit as sl

RANGES = [(0, 0), (-np.inf, 0), (0, np.inf), (-1, 2)]
BOUNDS = [(0, np.inf), (0, np.inf), (0, 3), (-2, 2), (-np.inf, np.inf), (-np.inf, 1), (1, 1)]


def random_case(seed, random="h", scenarios=30, complete=None):
    """Small integer data, so that degeneracy and ties are common."""
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(1, 4), rng.integers(1, 5), rng.integers(1, 7)
    shapes = {"c": (n,), "q": (p,), "W": (m, p), "T": (m, n), "h": (m,)}
    data = {
        k: np.tile(rng.integers(-2, 4, s), (scenarios,) + (1,) * len(s)).astype(float)
        for k, s in shapes.items()
    }
    for name in random:
        varies = rng.random(shapes[name]) < 0.6
        data[name] += varies * rng.integers(-4, 5, data[name].shape) / 2
    if m > 1 and rng.random() < 0.3:
        data["W"][:, -1] = data["W"][:, 0]  # rank-deficient
    y_bounds = [BOUNDS[k] for k in rng.integers(len(BOUNDS), size=p)]
    if rng.random() < 0.6 if complete is None else complete:
        slack = np.tile(np.hstack([np.eye(m), -np.eye(m)]), (scenarios, 1, 1))
        data["W"] = np.concatenate([data["W"], slack], axis=2)
        data["q"] = np.hstack([data["q"], np.full((scenarios, 2 * m), 9.0)])
        y_bounds = [np.clip(pair, -5, 5) for pair in y_bounds] + [(0, np.inf)] * (2 * m)
    sign = rng.choice([1, -1])
    case = SimpleNamespace(
        **data,
        sense=np.array([RANGES[k] for k in rng.integers(len(RANGES), size=m)], dtype=float),
        y_bounds=np.array(y_bounds, dtype=float),
        bounds=np.array([BOUNDS[k] for k in rng.integers(5, size=n)], dtype=float),
        A_ub=rng.integers(-1, 3, (1, n)),
        b_ub=rng.integers(0, 6, 1),
        probabilities=rng.dirichlet(np.full(scenarios, 5)),
        sign=sign,
    )
    # The case holds a minimization; half of the problems state it as a maximization.
    stated = {k: v * sign if k in "cq" else v for k, v in data.items()}
    entries = [(k, *i) for k in data for i in np.argwhere(np.ptp(data[k], axis=0) > 0).tolist()]
    case.draws = np.array([stated[k][:, *i] for k, *i in entries]).reshape(-1, scenarios).T
    joint = (
        sl.RandomEntries(entries, sl.Scenarios(case.draws, case.probabilities)) if entries else None
    )
    case.problem = sl.TwoStageProblem(
        **{k: v[0] for k, v in stated.items()},
        **{k: getattr(case, k) for k in ("sense", "y_bounds", "bounds", "A_ub", "b_ub")},
        maximize=sign < 0,
        random=joint,
    )
    return case


def second_stage(case, i, x):
    """One scenario's recourse cost, from a cold start."""
    side = case.h[i] - case.T[i] @ x
    limits = {
        "constraints": LinearConstraint(case.W[i], *(side + case.sense.T)),
        "bounds": Bounds(*case.y_bounds.T),
    }
    if not milp(0 * case.q[i], **limits).success:
        return np.inf
    solved = milp(case.q[i], **limits)
    return solved.fun if solved.success else -np.inf


def least_cost(case):
    """The minimum through cvxpy: inf if infeasible and -inf if unbounded."""

    def within(expression, limits):
        low, high = limits.T
        rows = range(len(low))
        above = [expression[j] >= low[j] for j in rows if np.isfinite(low[j])]
        return above + [expression[j] <= high[j] for j in rows if np.isfinite(high[j])]

    x = cp.Variable(case.c.shape[1])
    cost, constraints = 0, [case.A_ub @ x <= case.b_ub, *within(x, case.bounds)]
    for i, probability in enumerate(case.probabilities):
        y = cp.Variable(case.q.shape[1])
        cost += probability * (case.c[i] @ x + case.q[i] @ y)
        constraints += within(y, case.y_bounds)
        constraints += within(case.T[i] @ x + case.W[i] @ y - case.h[i], case.sense)
    if cp.Problem(cp.Minimize(0), constraints).solve(cp.CLARABEL) == np.inf:
        return np.inf
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


def network(plants, towns, shortfall=20.0, demand=None, cost_unit=1.0, size_unit=1.0):
    """Build capacity, then ship to towns. With `shortfall=None`, all demand must be met."""
    rng = np.random.default_rng(0)
    shipped, received = (
        np.kron(np.eye(plants), np.ones(towns)),
        np.kron(np.ones(plants), np.eye(towns)),
    )
    return sl.TwoStageProblem(
        c=cost_unit * rng.uniform(1, 3, plants),
        q=cost_unit * np.r_[rng.uniform(1, 8, plants * towns), np.full(towns, shortfall or 0)],
        W=np.block([[shipped, np.zeros((plants, towns))], [received, np.eye(towns)]]),
        T=np.vstack([-np.eye(plants), np.zeros((towns, plants))]),
        h=[0] * plants + [demand or stats.gamma(4, scale=5 * size_unit)] * towns,
        sense=["<="] * plants + [">="] * towns,
        y_bounds=[(0, None)] * (plants * towns) + [(0, None if shortfall else 0)] * towns,
    )


def vendor(demand, shortage=3.0, sign=1, **more):
    """The newsvendor; with `sign=-1`, stated as a maximization."""
    q = [sign * shortage, sign * 0.5]
    return sl.TwoStageProblem([sign], q, [[1, -1]], [[1]], demand, maximize=sign < 0, **more)


def vendor_gap(demand, x, shortage=3.0):
    """The newsvendor's true gap, by integrating the slope of her cost."""
    best = demand.ppf((shortage - 1) / (shortage + 0.5))
    return integrate.quad(lambda z: 1 - shortage + (shortage + 0.5) * demand.cdf(z), best, x)[0]
