# Generated from book/practice/calibration.ipynb; edit that, not this.
"""The study of coverage that the calibration chapter and its benchmark share. Not public."""

import csv
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import stochlit as sl
from stochlit.core.checks import Array
from stochlit.core.estimates import average
from stochlit.core.inference import improvement_p_value
from stochlit.core.kkt import kkt_test
from stochlit.core.random_data import as_random
from stochlit.core.sampling import SCHEMES, Sample, streams
from stochlit.expectation.problem import ExpectationProblem
from stochlit.probability.problem import ChanceProblem, ProbabilityProblem
from stochlit.probability.szantai import szantai_value
from stochlit.twostage.gap import BATCHES, Batches
from stochlit.twostage.sequential import look_confidence

__all__ = []


@dataclass(frozen=True, eq=False)
class Case:
    """A demand, the price q of a shortage, the mean shortage at x, and a stock to be judged."""

    law: Any
    q: float
    shortage: Callable[[float], float]
    stock: float

    def cost(self, x: float) -> float:
        return x + self.q * self.shortage(x)


def normal_shortage(x: float) -> float:
    z = (x - 100) / 20
    return float(20 * (math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * special.ndtr(-z)))


def uniform_shortage(x: float, low: float, high: float) -> float:
    return (high - min(max(x, low), high)) ** 2 / (2 * (high - low)) + max(low - x, 0)


def rare_shortage(x: float) -> float:
    return 0.998 * uniform_shortage(x, 80, 120) + 0.002 * uniform_shortage(x, 1000, 1200)


SPIKE = stats.rv_histogram(([0.998, 0, 0.002], [80, 120, 1000, 1200]), density=False)()
CASES = {
    "symmetric": Case(stats.norm(100, 20), 2, normal_shortage, 105),
    "skewed": Case(stats.expon(scale=100), 4, lambda x: 100 * math.exp(-x / 100), 110),
    "rare": Case(SPIKE, 1000, rare_shortage, 120),
}
BEST = {name: float(case.law.ppf(1 - 1 / case.q)) for name, case in CASES.items()}
SCALES = {name: (case.law.mean(), case.law.std()) for name, case in CASES.items()}
# SciPy's `ppf` spends most of its time checking arguments.
QUANTILES: dict[str, Callable[[Array], Array]] = {
    "symmetric": lambda u: 100 + 20 * special.ndtri(u),
    "skewed": lambda u: -100 * np.log1p(-u),
    "rare": lambda u: np.interp(u, [0, 0.998, 0.998, 1], [80, 120, 1000, 1200]),
}


def noise(name: str, u: Array) -> Array:
    """The standardized demand Z at the uniform points u."""
    mean, deviation = SCALES[name]
    return np.asarray((QUANTILES[name](u) - mean) / deviation)


class Outcome(NamedTuple):
    statement: str
    held: bool
    width: float
    warned: bool


Outcomes = Iterator[Outcome]
Rng = np.random.Generator
ROUNDING = 1e-12


def interval(statement: str, truth: float, ends: Any, notes: Any = ()) -> Outcome:
    low, high = np.ravel(ends)
    return Outcome(statement, low - ROUNDING <= truth <= high + ROUNDING, high - low, bool(notes))


def bound(statement: str, truth: float, limit: Any, notes: Any = (), side: int = 1) -> Outcome:
    """An upper (1) or a lower (-1) bound."""
    return Outcome(statement, side * (limit - truth) >= 0, side * (limit - truth), bool(notes))


def verdict(statement: str, p_true: Any, p_false: float = math.nan, notes: Any = ()) -> Outcome:
    """A test, from its p-values where the hypothesis is true and where it is false."""
    power = math.nan if math.isnan(p_false) else float(p_false < 0.05)
    return Outcome(statement, p_true >= 0.05, power, bool(notes))


class Row(NamedTuple):
    """Counts of runs, and the mean width. A quiet run is one without a warning."""

    experiment: str
    statement: str
    case: str
    samples: int
    runs: int
    held: int
    quiet: int
    quiet_held: int
    width: float


def is_short(held: int, runs: int, comparisons: int) -> bool:
    return bool(stats.binom.cdf(held, runs, 0.95) < 0.05 / comparisons)


def replicate(experiment: Callable[..., Outcomes], case: str, N: int, runs: int) -> list[Row]:
    """One row per statement. The seed follows from the experiment's name and settings."""
    name, seen = experiment.__name__, dict[str, list[Any]]()
    for rng in streams(zlib.crc32(f"{name} {case} {N}".encode()), runs):
        for statement, *outcome in experiment(case, N, rng):
            seen.setdefault(statement, []).append(outcome)
    rows = []
    for statement, outcomes in seen.items():
        held, width, warned = np.array(outcomes, dtype=float).T
        counts = len(held), int(held.sum()), int(sum(1 - warned)), int(held @ (1 - warned))
        label, _, own_case = statement.partition("|")
        rows.append(Row(name, label, own_case or case, N, *counts, float(f"{width.mean():.4g}")))
    return rows


UNIFORM = as_random("u", stats.uniform())


def means(_: str, N: int, rng: Rng) -> Outcomes:
    for scheme in SCHEMES if N > 100 else SCHEMES[:2]:
        sample = Sample(UNIFORM, N, rng, scheme)
        moments = average(lambda u: np.hstack([noise(c, u) for c in CASES]), sample, progress=False)
        for entry, name in enumerate(CASES):
            found = moments.estimate(entry=entry)
            yield interval(f"{scheme}|{name}", 0, found.interval, found.notes)


@cache
def vendor(name: str) -> sl.TwoStageProblem:
    case = CASES[name]
    return sl.TwoStageProblem(c=[1], q=[case.q], W=[[1]], T=[[1]], h=case.law, sense=">=")


def two_stage(name: str, N: int, rng: Rng) -> Outcomes:
    proof = sl.validate(vendor(name), [BEST[name]], rng=rng, samples=N, gap=False, progress=False)
    assert proof.estimate is not None
    notes = proof.notes
    yield interval("objective", CASES[name].cost(BEST[name]), proof.objective, notes)
    yield verdict("KKT test", proof.p_value, notes=notes)


def values(name: str, N: int, rng: Rng) -> Outcomes:
    f, best, mean = CASES[name].cost, BEST[name], SCALES[name][0]
    for function, truth in ((sl.evpi, f(best) - mean), (sl.vss, f(mean) - f(best))):
        found = function(vendor(name), [best], rng=rng, samples=N)
        yield interval(function.__name__, truth, found.interval, found.notes)


def exact_batches(name: str, x: float, N: int, rng: Rng) -> Batches:
    """The batches that judge the stock x, from N draws in all."""
    q, demands = CASES[name].q, QUANTILES[name](rng.random((BATCHES, N // BATCHES)))
    best = np.quantile(demands, 1 - 1 / q, axis=1, method="inverted_cdf", keepdims=True)
    here, least = (stock + q * (demands - stock).clip(0) for stock in (x, best))
    return Batches(here.mean(axis=1), (here - least).mean(axis=1), N // BATCHES, here.std(), 0)


def gap(name: str, N: int, rng: Rng) -> Outcomes:
    f, x = CASES[name].cost, CASES[name].stock
    batches = exact_batches(name, x, N, rng)
    yield bound("gap", f(x) - f(BEST[name]), batches.bound(0.95), batches.notes(N))


def sequential(name: str, N: int, rng: Rng) -> Outcomes:
    """N draws judge the first candidate; a candidate's own sample is 0.4 times as large."""
    f, q = CASES[name].cost, CASES[name].q
    for look in range(1, 8):
        size = N * 2 ** (look - 1)
        own = QUANTILES[name](rng.random(4 * size // BATCHES))
        x = float(np.quantile(own, 1 - 1 / q, method="inverted_cdf"))
        batches = exact_batches(name, x, size, rng)
        limit = batches.bound(look_confidence(0.95, look))
        if limit <= 0.01 * batches.costs.mean():
            break
    yield bound("sequential gap", f(x) - f(BEST[name]), limit, batches.notes(size))


def simulation(name: str, N: int, rng: Rng) -> Outcomes:
    how: dict[str, Any] = {"initial_samples": N, "certify": False, "progress": False}
    found = sl.solve(vendor(name), "simulation", rng=rng, samples=N, **how).details
    value = found["optimal_value"]
    yield interval("optimal value", CASES[name].cost(BEST[name]), value.interval, value.notes)
    if found["x_interval"] is not None:
        yield interval("solution", BEST[name], found["x_interval"])


def hypotheses(name: str, N: int, rng: Rng) -> Outcomes:
    Z, shift = noise(name, rng.random((N, 3))), 3 / math.sqrt(N)
    for statistic in ("T1", "T2"):
        gradients = (Z * [1, 1, 0.5] + [2, slope, 0] for slope in (0, shift))
        true, false = (kkt_test(g, None, [[1, 0, 0]], statistic=statistic) for g in gradients)
        yield verdict(statistic, true.p_value, false.p_value)
    before = Z[:, 0]
    for label, after in (("paired t", before + Z[:, 1]), ("unpaired t", Z[:, 1])):
        p = [improvement_p_value(before, after - s, paired=label == "paired t") for s in (0, shift)]
        yield verdict(label, p[0], p[1])


@cache
def smooth(name: str, constraint: str = "") -> ExpectationProblem:
    n, level = (2, 1.0) if constraint == "equality" else (1, 0.25)
    rows: dict[str, Any] = {constraint: lambda x, Z: x[0] + Z[:, 0] - level} if constraint else {}
    return ExpectationProblem(
        objective=lambda x, Z: x @ x / 2 + Z @ x,
        objective_grad=lambda x, Z: x + Z,
        sample=lambda rng, N: noise(name, rng.random((N, n))),
        x0=np.zeros(n),
        **rows,
    )


def optimality(name: str, N: int, rng: Rng) -> Outcomes:
    proof = sl.validate(smooth(name), [0.5], rng=rng, samples=N, progress=False)
    yield interval("objective", 1 / 8, proof.objective, proof.notes)
    yield bound("θ, normal", -1 / 8, proof.theta, proof.notes, side=-1)
    proof = sl.validate(smooth(name, "inequality"), [0.5], rng=rng, samples=N, progress=False)
    yield bound("θ, batches", -3 / 8, proof.theta, proof.notes, side=-1)
    yield bound("ψ", 1 / 4, proof.psi, proof.notes)


def independent(name: str, N: int, rng: Rng) -> Outcomes:
    problem = smooth(name, "inequality")
    proof = sl.validate(problem, [0.5], rng=rng, samples=N, interval="independent", progress=False)
    yield bound("θ, independent", -3 / 8, proof.theta, proof.notes, side=-1)


def equalities(name: str, N: int, rng: Rng) -> Outcomes:
    proof = sl.validate(smooth(name, "equality"), [1, 0], rng=rng, samples=N, progress=False)
    yield interval("objective", 1 / 2, proof.objective, proof.notes)
    yield interval("residual", 0, proof.details["equality_interval"], proof.notes)
    yield verdict("KKT test", proof.p_value, notes=proof.notes)


TRIPLE = stats.multivariate_normal(np.zeros(3), (1 + np.eye(3)) / 2)
LIMITS = {"moderate": 0.0, "rare": 3.5}
NODES, WEIGHTS = special.roots_hermitenorm(80)


def reliability(x: Array) -> float:
    given_factor = special.ndtr(math.sqrt(2) * x[:, None] - NODES).prod(axis=0)
    return float(given_factor @ WEIGHTS / WEIGHTS.sum())


@cache
def plans(name: str) -> tuple[Array, ProbabilityProblem, ChanceProblem, ProbabilityProblem]:
    """The best plan, both classes of problem, and one whose distribution is a black box."""
    best, T, box = np.full(3, LIMITS[name]), np.eye(3), (-6, 6)
    return (
        best,
        ProbabilityProblem(TRIPLE, T, A_ub=[[1, 1, 1]], b_ub=[best.sum()], bounds=box),
        ChanceProblem([1, 1, 1], reliability(best), TRIPLE, T, bounds=box),
        ProbabilityProblem(lambda rng, N: TRIPLE.rvs(N, rng).reshape(N, 3), T, bounds=box),
    )


def probability(name: str, N: int, rng: Rng) -> Outcomes:
    best, problem, _, _ = plans(name)
    x = best + np.array([0.02, -0.02, 0])
    proof = sl.validate(problem, x, rng=rng, samples=N, refine=False, progress=False)
    yield interval("probability", reliability(x), proof.objective, proof.notes)
    yield bound("probability gap", reliability(best) - reliability(x), proof.gap, proof.notes)


def chance(name: str, N: int, rng: Rng) -> Outcomes:
    best, _, problem, _ = plans(name)
    x = best + np.array([0.02, -0.01, 0])
    proof = sl.validate(problem, x, rng=rng, samples=N, refine=False, progress=False)
    notes = [note for note in proof.notes if not note.startswith("The inequalities hold")]
    yield interval("chance", reliability(x), proof.details["probability"].interval, notes)
    yield bound("chance gap", 0.01, proof.gap, notes)


def counting(name: str, N: int, rng: Rng) -> Outcomes:
    best, _, _, black_box = plans(name)
    for label, found in (
        ("count", sl.evaluate(black_box, best, rng=rng, samples=N, progress=False)),
        ("Szántai", szantai_value(TRIPLE, best, rng=rng, samples=N)),
    ):
        yield interval(label, reliability(best), found.interval, found.notes)


SMALL, LARGE = 256, 4096
SOME = [("symmetric", SMALL), ("skewed", SMALL), ("rare", SMALL), ("rare", LARGE)]
STUDY: list[tuple[Callable[..., Outcomes], str, int]] = [
    *[(means, "all", N) for N in (32, SMALL, LARGE)],
    *[(f, c, N) for f in (two_stage, optimality, equalities) for c, N in SOME],
    *[(hypotheses, c, N) for c in CASES for N in (32, LARGE)],
    *[(gap, c, N) for c in CASES for N in (250, 4000)],
    *[(sequential, c, 1280) for c in CASES],
    *[(counting, c, SMALL) for c in LIMITS],
    (values, "skewed", SMALL),
    (values, "rare", LARGE),
    (independent, "skewed", SMALL),
    (probability, "moderate", SMALL),
    (probability, "rare", LARGE),
    (chance, "rare", SMALL),
    (simulation, "symmetric", SMALL),
]


def read_rows(path: Path) -> list[Row]:
    """The rows that the benchmark stored."""
    with path.open(encoding="utf-8", newline="") as file:
        _, *lines = csv.reader(file)
    types = Row.__annotations__.values()
    return [Row._make(kind(text) for kind, text in zip(types, line, strict=True)) for line in lines]
