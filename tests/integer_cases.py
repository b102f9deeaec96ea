"""Two-stage models with integers, and their optima from SciPy on an extensive form of our own."""

from dataclasses import replace

import numpy as np
from disguises import plain
from scipy import linalg, optimize, stats

import stochlit as sl


def whole_model(seed, kind):
    """A small model and its integer y. `kind` says what is whole: "x", "both", "y" or "some"."""
    rng = np.random.default_rng(seed)
    model = plain(rng, complete=rng.random() < 0.7)
    n, p = len(model.c), model.q.shape[1]
    whole = {"both": np.ones(n), "y": np.zeros(n)}.get(kind, rng.random(n) < 0.7).astype(bool)
    y_whole = (rng.random(p) < 0.5) & (kind != "x")
    y_bounds = np.where(y_whole[:, None], model.y_bounds.clip(-6, 6).round(), model.y_bounds)
    x_bounds = np.where(whole[:, None], model.x_bounds.clip(-8, 8).round(), model.x_bounds)
    return replace(model, whole=whole, x_bounds=x_bounds, y_bounds=y_bounds), y_whole


def stated(model, y_whole):
    problem = model.problem()
    problem.y_integrality, problem.is_integer = y_whole, bool(y_whole.any() or model.whole.any())
    return problem


def optimum(model, y_whole, x=None):
    """The least cost, or that of x; inf if infeasible, and -inf if unbounded."""
    K = len(model.p)
    first = np.c_[model.A, np.zeros((len(model.b), model.q.size))]
    A = np.r_[first, np.c_[np.vstack(model.T), linalg.block_diag(*model.W)]]
    sides = (model.h[:, :, None] + model.ranges).reshape(-1, 2)
    low, high = np.r_[model.b - np.inf, sides[:, 0]], np.r_[model.b, sides[:, 1]]
    box = np.vstack([model.x_bounds if x is None else np.c_[x, x], *[model.y_bounds] * K])
    form = {
        "constraints": optimize.LinearConstraint(A, low, high),
        "bounds": optimize.Bounds(*box.T),
        "integrality": np.r_[model.whole, np.tile(y_whole, K)],
        "options": {"mip_rel_gap": 1e-9},
    }
    costs = np.r_[model.c, (model.p[:, None] * model.q).ravel()]
    if optimize.milp(0 * costs, **form).status == 2:
        return np.inf
    found = optimize.milp(costs, **form)
    return found.fun if found.success else -np.inf


def depots(sites=5, towns=8, scenarios=40, single_source=False, big_m=None, **more):
    """Open depots, then serve the towns or pay for what is short. No `scenarios` means a law."""
    rng = np.random.default_rng(0)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((towns, 2)), axis=2)
    served, sent = np.kron(np.ones(sites), np.eye(towns)), np.kron(np.eye(sites), np.ones(towns))
    capacity = np.full(sites, big_m) if big_m else rng.uniform(2, 4, sites) * towns / 8
    law = (
        stats.bernoulli(np.full(towns, 0.7)) if single_source else stats.uniform(np.zeros(towns), 2)
    )
    return sl.TwoStageProblem(
        c=rng.uniform(4, 9, sites),
        q=np.r_[10 * distances.ravel(), np.full(towns, 15.0)],
        W=np.block([[served, np.eye(towns)], [sent, np.zeros((sites, towns))]]),
        T=np.r_[np.zeros((towns, sites)), -np.diag(capacity)],
        h=np.zeros(towns + sites),
        sense=[">="] * towns + ["<="] * sites,
        bounds=(0, 1),
        integrality=1,
        y_integrality=int(single_source),
        random=sl.RandomEntries(
            [("h", j) for j in range(towns)],
            sl.Scenarios(law.rvs((scenarios, towns), random_state=rng)) if scenarios else law,
        ),
        **more,
    )


def trucks(demand, price=10.0):
    """Stock any amount at 0.6; then cover the rest of the demand in whole loads of ten."""
    return sl.TwoStageProblem([0.6], [price], [[10]], [[1]], demand, ">=", y_integrality=1)
