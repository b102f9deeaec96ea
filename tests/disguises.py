"""Small two-stage models with optima from SciPy, and ways to make them ugly that keep those."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

import stochlit as sl


@dataclass(frozen=True)
class Model:
    """q, W, T and h have the scenarios along their first axis. `ranges` limit `Tx + Wy - h`."""

    p: np.ndarray
    c: np.ndarray
    q: np.ndarray
    W: np.ndarray
    T: np.ndarray
    h: np.ndarray
    ranges: np.ndarray
    A: np.ndarray
    b: np.ndarray
    x_bounds: np.ndarray
    y_bounds: np.ndarray
    whole: np.ndarray
    money: float = 1.0  # the objective, as a multiple of the plain model's

    def problem(self):
        entries, columns = [], []
        for name in "qWTh":
            table = getattr(self, name)
            for place in zip(*np.nonzero(np.ptp(table, axis=0)), strict=True):
                entries.append((name, *place))
                columns.append(table[(slice(None), *place)])
        return sl.TwoStageProblem(
            self.c, self.q[0], self.W[0], self.T[0], self.h[0], self.ranges,
            A_ub=self.A, b_ub=self.b, bounds=self.x_bounds, y_bounds=self.y_bounds,
            integrality=self.whole,
            random=sl.RandomEntries(entries, sl.Scenarios(np.transpose(columns), self.p)),
        )  # fmt: skip

    def optimum(self, x_bounds=None):
        """By SciPy on the extensive form; inf if it is infeasible, and -inf if unbounded."""
        K, bounds = len(self.p), self.x_bounds if x_bounds is None else x_bounds
        A = np.block(
            [
                [self.A, np.zeros((len(self.b), self.q.size))],
                [np.vstack(self.T), linalg.block_diag(*self.W)],
            ]
        )
        sides = (self.h[:, :, None] + self.ranges).reshape(-1, 2)
        rows = optimize.LinearConstraint(
            A, np.r_[self.b - np.inf, sides[:, 0]], np.r_[self.b, sides[:, 1]]
        )
        costs = np.r_[self.c, (self.p[:, None] * self.q).ravel()]
        box = optimize.Bounds(*np.vstack([bounds, *[self.y_bounds] * K]).T)
        if optimize.milp(0 * costs, constraints=rows, bounds=box).status == 2:
            return np.inf
        found = optimize.milp(costs, constraints=rows, bounds=box)
        return found.fun if found.success else -np.inf


def plain(rng, complete=True):
    n, m, p, K = rng.integers(1, 5), rng.integers(1, 5), rng.integers(1, 6), rng.integers(2, 7)

    def data(shape, low, high, zeros, random):
        table = np.tile(
            rng.uniform(low, high, shape) * (rng.random(shape) > zeros), (K, *[1] * len(shape))
        )
        return (
            table * np.where(rng.random(shape) < random, rng.uniform(0.5, 1.5, table.shape), 1)
        ).round(2)

    q, W, T = (
        data((p,), -1, 3, 0.1, rng.choice([0, 0.5])),
        data((m, p), -2, 2, 0.4, rng.choice([0, 0, 0.3])),
        data((m, n), -2, 2, 0.3, rng.choice([0, 0.4])),
    )
    y_bounds = np.array([(0, np.inf), (0, 5), (-4, 4), (0, 5)])[rng.integers(4, size=p)]
    y_bounds[q.min(axis=0) < 0, 1] = 5
    if complete:
        W = np.concatenate([W, np.tile(np.hstack([np.eye(m), -np.eye(m)]), (K, 1, 1))], axis=2)
        q = np.hstack([q, np.tile(rng.uniform(4, 8, 2 * m).round(2), (K, 1))])
        y_bounds = np.vstack([y_bounds, [(0, np.inf)] * 2 * m])
    ranges = np.array([(0, 0), (0, np.inf), (-np.inf, 0), (-1, 2)])[rng.integers(4, size=m)]
    k, h = rng.integers(3), rng.normal(0, 2, (K, m)).round(2)
    h[0, 0] = h[1, 0] + 1  # something is random
    x_bounds = np.array([(0, 10), (0, np.inf), (-3, 3)])[rng.integers(3, size=n)]
    c = rng.uniform(np.where(np.isinf(x_bounds[:, 1]), 0.1, -1), 2).round(2)
    A, b = rng.uniform(-1, 2, (k, n)).round(2), rng.uniform(1, 8, k).round(2)
    return Model(
        rng.dirichlet(np.full(K, 5)), c, q, W, T, h, ranges, A, b, x_bounds, y_bounds, np.zeros(n)
    )


def in_other_units(model, rng):
    """Each row and variable, and money, in a unit from 10⁻⁹ to 10⁹; often one for a whole kind."""

    def units(count):
        return 10.0 ** rng.integers(-9, 10, rng.choice([1, count])) ** rng.choice(
            [0, 1, 1]
        ) * np.ones(count)

    (_, m, p), n = model.W.shape, len(model.c)
    rows, first, y, money = (
        units(m)[:, None],
        units(len(model.b) or 1)[: len(model.b)],
        units(p),
        units(1)[0],
    )
    x = np.where(model.whole, 1.0, units(n))
    return replace(
        model, c=money * model.c * x, q=money * model.q * y, money=model.money * money,
        W=rows * model.W * y, T=rows * model.T * x, h=model.h * rows.T, ranges=rows * model.ranges,
        A=first[:, None] * model.A * x, b=first * model.b,
        x_bounds=model.x_bounds / x[:, None], y_bounds=model.y_bounds / y[:, None],
    )  # fmt: skip


def with_idle_penalties(model, rng):
    """Each row may be missed, at a price that nobody pays; the model needs a finite optimum."""
    (K, m, _), copies, cents = model.W.shape, rng.integers(1, 4), rng.choice([1, 0.01])
    slack = np.tile(np.hstack([np.eye(m), -np.eye(m)] * copies), (K, 1, 1))
    prices = np.full((K, slack.shape[2]), 10.0 ** rng.integers(6, 11))
    return replace(
        model, c=cents * model.c, q=np.hstack([cents * model.q, prices]), money=cents * model.money,
        W=np.concatenate([model.W, slack], axis=2),
        y_bounds=np.vstack([model.y_bounds, [(0, np.inf)] * slack.shape[2]]),
    )  # fmt: skip


def reordered(model, rng):
    i, j = rng.permutation(model.W.shape[1]), rng.permutation(model.W.shape[2])
    return replace(
        model, q=model.q[:, j], W=model.W[:, i][:, :, j], T=model.T[:, i], h=model.h[:, i],
        ranges=model.ranges[i], A=model.A[::-1], b=model.b[::-1], y_bounds=model.y_bounds[j],
    )  # fmt: skip


def with_paid_penalties(model, rng):
    """The model with dear slacks, and what the least possible slack costs."""
    price, m = 10.0 ** rng.integers(7, 10), model.W.shape[1]
    slack = np.tile(np.hstack([np.eye(m), -np.eye(m)]), (len(model.p), 1, 1))
    wider = replace(
        model,
        W=np.concatenate([model.W, slack], axis=2),
        y_bounds=np.vstack([model.y_bounds, [(0, np.inf)] * 2 * m]),
    )
    ones = np.ones((len(model.p), 2 * m))
    least = replace(wider, c=0 * model.c, q=np.hstack([0 * model.q, ones])).optimum()
    return replace(wider, q=np.hstack([model.q, price * ones])), price * least


def with_tiny_probabilities(model, rng):
    """Copies of the scenarios that are all but impossible, and outnumber them."""
    more = np.r_[np.arange(len(model.p)), rng.integers(len(model.p), size=20)]
    p = np.r_[model.p, 10.0 ** -rng.uniform(12, 80, 20)]
    return replace(model, p=p, **{name: getattr(model, name)[more] for name in "qWTh"})


def with_big_m(model, rng):
    """The model with a switch and a fixed cost for each x, and its optimum by enumeration."""
    n, M = len(model.c), 10.0 ** rng.integers(5, 11)
    model, fixed = replace(model, x_bounds=model.x_bounds.clip(0)), rng.uniform(0, 2, n)
    best = min(
        model.optimum(np.where(np.array(on)[:, None], model.x_bounds, 0)) + fixed @ on
        for on in itertools.product([0, 1], repeat=n)
    )
    linked = replace(
        model, c=np.r_[model.c, fixed], T=np.concatenate([model.T, 0 * model.T], axis=2),
        A=np.block([[model.A, 0 * model.A], [np.eye(n), -M * np.eye(n)]]),
        b=np.r_[model.b, np.zeros(n)],
        x_bounds=np.vstack([model.x_bounds, [(0, 1)] * n]), whole=np.repeat([0, 1], n),
    )  # fmt: skip
    return linked, best
