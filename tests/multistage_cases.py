"""Problems with many stages, and an extensive form that shares no code with the library."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, sparse

import stochlit as sl

BRAZIL = Path(__file__).parents[2] / "shared" / "library" / "brazil"


def month(demand, overtime=None, **more):
    return sl.Stage(
        c=[100, 300, 50],
        T=[[0, 0, 1]],
        W=[[1, 1, -1]],
        h=[demand],
        bounds=[(0, 200), (0, overtime), (0, 100)],
        names=["regular", "overtime", "stock"],
        **more,
    )


def air_conditioning(demand=None, months=3, **more):
    later = month(sl.Scenarios([100, 300]) if demand is None else demand, **more)
    return sl.MultistageProblem([month(100, **more)] + [later] * (months - 1), initial=[0, 0, 0])


def financial_planning(unit=1.0):
    returns = sl.Scenarios([[[-1.25, -1.14]], [[-1.06, -1.12]]])
    rebalance = sl.Stage([0, 0], [[1, 1]], [0], returns)
    last = sl.Stage([-1, 4], [[1, -1]], [-80 * unit], returns)
    return sl.MultistageProblem(
        [sl.Stage([0, 0], [[1, 1]], [55 * unit]), rebalance, rebalance, last]
    )


def base_stock(demand, stages, holding=1.0, shortage=4.0):
    """Free orders, which arrive before the next demand. So each stage is the same newsvendor."""
    names = ["level", "over", "short"]
    first = sl.Stage([0, 0, 0], names=names)
    W, T = [[0, -1, 1], [1, -1, 0]], [[1, 0, 0], [0, 0, 0]]
    later = sl.Stage([0, holding, shortage], W, [demand, 0], T, ["=", ">="], names=names)
    return sl.MultistageProblem([first] + [later] * (stages - 1))


@dataclass
class Regime:
    """Each of c, W, T and h has an entry for each outcome."""

    c: np.ndarray
    W: np.ndarray
    T: np.ndarray
    h: np.ndarray
    chances: np.ndarray
    sense: list
    bounds: np.ndarray
    whole: np.ndarray


@dataclass
class Model:
    stages: list
    transitions: list
    discount: float = 1.0
    maximize: bool = False


def random_model(seed, integers=False, safe=None, stages=None):
    """A small model. Unless it is `safe` it may lack recourse, or be infeasible or unbounded."""
    rng = np.random.default_rng(seed)
    safe = rng.random() < 0.4 if safe is None else safe
    markov, before, layers, transitions = rng.random() < 0.4, 0, [], []
    for t in range(stages or rng.integers(2, 5)):
        m, n = rng.integers(1, 4), rng.integers(2, 5)
        slack = np.hstack([np.eye(m), -np.eye(m)])[:, : 2 * m * (safe or rng.random() < 0.5)]
        extra, sense = slack.shape[1], list(rng.choice(["=", "<=", ">="], m, p=[0.3, 0.4, 0.3]))
        whole = np.r_[(rng.random(n) < 0.5) & integers, np.zeros(extra, bool)]
        shapes = {"c": (n,), "W": (m, n), "T": (m, before), "h": (m,)}
        base = {k: rng.integers(-3, 6, s) * (rng.random(s) < 0.75) for k, s in shapes.items()}
        base["h"] = base["W"] @ rng.integers(0, 4, n) + rng.integers(0, 4, m)
        regimes = []
        for _ in range(rng.integers(1, 4) if t and markov else 1):
            count, own = rng.integers(1, 4) if t else 1, {}
            for key, fixed in base.items():
                varies = (rng.random(fixed.shape) < 0.5) & (
                    rng.random() < (0.9 if key == "h" else 0.3)
                )
                own[key] = fixed + varies * rng.normal(0, 1, (count, *fixed.shape)).round(1)
            own["c"] = np.hstack([own["c"], np.full((count, extra), 20.0)])
            own["W"] = np.concatenate([own["W"], np.tile(slack, (count, 1, 1))], axis=2)
            low = np.where(rng.random(n) < 0.15, -5.0 if safe or integers else -np.inf, 0.0)
            high = np.where(safe or integers or rng.random(n) < 0.5, rng.integers(2, 12, n), np.inf)
            bounds = np.vstack([np.column_stack([low, high]), np.tile([0, np.inf], (extra, 1))])
            regimes.append(
                Regime(
                    **own,
                    chances=rng.dirichlet(np.full(count, 2)),
                    sense=sense,
                    bounds=bounds,
                    whole=whole,
                )
            )
        if t:
            steps = rng.random((len(layers[-1]), len(regimes)))
            steps *= (steps == steps.max(axis=1, keepdims=True)) | (rng.random(steps.shape) < 0.7)
            transitions.append(steps / steps.sum(axis=1, keepdims=True))
            for regime in regimes:  # the slacks are no states
                regime.T = np.pad(
                    regime.T, ((0, 0), (0, 0), (0, len(layers[-1][0].whole) - before))
                )
        layers.append(regimes)
        before = n
    model = Model(layers, transitions, rng.choice([1, 0.9]))
    flipped = [[replace(regime, c=-regime.c) for regime in stage] for stage in layers]
    return replace(model, stages=flipped, maximize=True) if rng.random() < 0.3 else model


def in_other_units(model, seed, spread=4):
    """The same model with other units for each row, continuous variable and the money."""
    rng, stages, before = np.random.default_rng(seed), [], np.empty(0)
    money = 10.0 ** rng.uniform(-spread, spread)
    for stage in model.stages:
        rows, columns = (10.0 ** rng.uniform(-spread, spread, k) for k in stage[0].W.shape[1:])
        columns = np.where(stage[0].whole, 1.0, columns)
        stages.append([
            replace(r, c=money * r.c * columns, W=rows[:, None] * r.W * columns, h=rows * r.h,
                    T=rows[:, None] * r.T * before, bounds=r.bounds / columns[:, None])
            for r in stage
        ])  # fmt: skip
        before = columns
    return replace(model, stages=stages), money


def with_big_numbers(model):
    """Slacks at a price of 10⁸, and bounds of 10⁹ in place of none."""

    def changed(r):
        return replace(
            r, c=np.where(abs(r.c) == 20, r.c * 5e6, r.c), bounds=r.bounds.clip(-1e9, 1e9)
        )

    return replace(model, stages=[list(map(changed, stage)) for stage in model.stages])


def with_tiny_chances(model):
    def changed(r):
        chances = r.chances * 1e-6 ** np.arange(len(r.chances))
        return replace(r, chances=chances / chances.sum())

    return replace(model, stages=[list(map(changed, stage)) for stage in model.stages])


def stated(model):
    def stage(t, r):
        common = {"sense": r.sense, "bounds": r.bounds, "integrality": r.whole.astype(int)}
        if not t:
            return sl.Stage(r.c[0], r.W[0], r.h[0], **common)
        law = sl.Scenarios({key: getattr(r, key) for key in "cWTh"}, r.chances)
        return sl.Stage(random=law, **common)

    stages = [[stage(t, regime) for regime in own] for t, own in enumerate(model.stages)]
    markov = any(len(own) > 1 for own in stages)
    steps = model.transitions if markov else None
    return sl.MultistageProblem(stages, model.discount, model.maximize, transitions=steps)


def optimum(model):
    """The status and the optimal value, from SciPy."""
    costs, bounds, whole, sides, cells = [], [], [], [], []

    def grow(t, k, before, weight):
        r = model.stages[t][k]
        for s, chance in enumerate(r.chances):
            own = len(costs) + np.arange(len(r.whole))
            costs.extend(weight * chance * r.c[s]), bounds.extend(r.bounds), whole.extend(r.whole)
            for i, sense in enumerate(r.sense):
                pairs = zip(np.r_[before, own], np.r_[r.T[s, i], r.W[s, i]], strict=True)
                cells.extend((value, len(sides), j) for j, value in pairs)
                h = r.h[s, i]
                sides.append((-np.inf if sense == "<=" else h, np.inf if sense == ">=" else h))
            for after, step in enumerate(
                model.transitions[t][k] if t < len(model.transitions) else []
            ):
                if step:
                    grow(t + 1, after, own, weight * chance * step * model.discount)

    sign = -1 if model.maximize else 1
    grow(0, 0, np.empty(0, int), sign)
    values, rows, columns = zip(*cells, strict=True)
    A = sparse.csr_array((values, (rows, columns)), (len(sides), len(costs)))

    def solved(c):
        return optimize.milp(
            c,
            constraints=optimize.LinearConstraint(A, *np.transpose(sides)),
            bounds=optimize.Bounds(*np.transpose(bounds)),
            integrality=whole,
            options={"mip_rel_gap": 1e-9},
        )

    if (found := solved(100 * np.array(costs))).status == 0:
        return "converged", sign * found.fun / 100
    return "unbounded" if solved(np.zeros(len(costs))).status == 0 else "infeasible", np.nan


def brazil_months():
    """For each month c, bounds, W, h and the years' inflows; and the water at the start.

    The first four variables are the stored energies, and the first four rows their balances.
    """

    def read(name, **options):
        return pd.read_csv(BRAZIL / f"{name}.csv", index_col=0, **options)

    hydro, deficit, demand = read("hydro"), read("deficit"), read("demand").to_numpy(float)
    limit, toll = read("exchange").to_numpy(float), read("exchange_cost").to_numpy(float)
    thermal = [read(f"thermal_{i}") for i in range(4)]
    years = pd.concat([read(f"hist_{i}", sep=";") for i in range(4)], axis=1).dropna()
    inflows, months = years.to_numpy().reshape(-1, 4, 12), []
    for k in range(12):
        columns = [(0, 0, hydro.UB[f"StoredEnergy_{i}"], {i: 1}) for i in range(4)]
        for i in range(4):
            columns += [
                (0.001, 0, np.inf, {i: 1}),
                (0, 0, hydro.UB[f"hydro_{i}"], {i: 1, 4 + i: 1}),
            ]
            columns += [(p.OBJ, p.LB, p.UB, {4 + i: 1}) for p in thermal[i].itertuples()]
            columns += [
                (d.OBJ, 0, d.DEPTH * demand[k, i], {4 + i: 1}) for d in deficit.itertuples()
            ]
        for i, j in zip(*limit.nonzero(), strict=True):
            columns.append((toll[i, j], 0, limit[i, j], {4 + i: -1, 4 + j: 1}))
        W, table = np.zeros((9, len(columns))), np.array([column[:3] for column in columns])
        for j, (*_, entries) in enumerate(columns):
            W[list(entries), j] = list(entries.values())
        months.append(
            (table[:, 0], table[:, 1:], W, np.r_[np.zeros(4), demand[k], 0], inflows[..., k])
        )
    return months, hydro.INITIAL.to_numpy()[:4] + np.array(
        [39717.564, 6632.5141, 15897.183, 2525.938]
    )


def brazil(stages):
    (months, water), later = brazil_months(), []
    for c, bounds, W, h, inflows in months:
        T = -np.eye(9, len(c)) * (np.arange(9) < 4)[:, None]
        random = sl.RandomEntries([("h", i) for i in range(4)], sl.Scenarios(inflows))
        later.append(sl.Stage(c, W, h, T, bounds=bounds, random=random))
    c, bounds, W, h, _ = months[0]
    first = sl.Stage(c, W, np.r_[water, h[4:]], bounds=bounds)
    return sl.MultistageProblem([first] + [later[t % 12] for t in range(1, stages)], 0.9906)
