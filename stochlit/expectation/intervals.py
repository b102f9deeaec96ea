# Generated from book/papers/optimality_functions.ipynb; edit that, not this.
"""The estimator of the optimality function, and the confidence bounds of Royset (2010)."""

import math
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array, as_between, as_count
from stochlit.core.errors import InputError
from stochlit.core.run.settings import Run
from stochlit.core.run.workers import Workers, open_pool
from stochlit.core.sampling import Seed, streams
from stochlit.expectation.optimality import Frame, Model, solve_dual
from stochlit.expectation.problem import ExpectationProblem
from stochlit.expectation.summaries import Summary, summarize

__all__ = [
    "batch_bound",
    "independent_bound",
    "model_of",
    "normal_bound",
    "psi_bound",
    "replications",
    "sample_theta",
]


def model_of(frame: Frame, table: Array) -> Model:
    """The model from a table with a row per function: its value, then its gradient."""
    return frame.model(table[:, 0], table[:, 1:])


def sample_theta(
    problem: ExpectationProblem,
    x: Any,
    samples: int | str,
    *,
    rng: Seed = None,
    workers: Workers = 1,
) -> float:
    """θ_N of (7) at x, from `samples` draws; "all" gives θ itself for a finite distribution."""
    x = problem.point(x)
    table = summarize(problem, x, samples, rng, Run(workers=workers)).mean
    return solve_dual(model_of(Frame(problem.region, x), table))[0]


def normal_quantile(name: str, alpha: float) -> float:
    return float(-special.ndtri(as_between(name, alpha, 0, 1)))


def projected_gradient(frame: Frame, summary: Summary) -> tuple[Array, Array]:
    """The mean gradient along the linear equalities, and that mean's covariance."""
    basis = np.eye(len(summary.scatter)) if frame.free is None else frame.free
    return summary.gradient.mean @ basis, basis.T @ summary.gradient.covariance @ basis


def normal_bound(
    problem: ExpectationProblem,
    x: Any,
    N: int,
    *,
    alpha: float = 0.05,
    rng: Seed = None,
    workers: Workers = 1,
) -> float:
    """The lower end of (19), for a problem without inequalities, from N draws."""
    x, z = problem.point(x), normal_quantile("alpha", alpha)
    frame = Frame(problem.region, x)
    if problem.inequality.size or frame.values.size:
        raise InputError("the normal interval (19) needs a problem without inequalities or bounds")
    summary = summarize(problem, x, as_count("N", N, 2), rng, Run(workers=workers), scatter=True)
    gamma, covariance = projected_gradient(frame, summary)
    spread = math.sqrt(abs(float(gamma @ covariance @ gamma)))
    return float(-frame.residual - gamma @ gamma / 2 - z * spread)


def upper_end(values: Array, quantile: float) -> float:
    """The mean of independent values, plus `quantile` standard errors."""
    return float(values.mean() + quantile * values.std(ddof=1) / math.sqrt(len(values)))


def largest_constraint(
    problem: ExpectationProblem, frame: Frame, batches: Array, quantile: float
) -> float:
    """The upper end of (20), from each batch's means of the inequalities, of shape (M, m)."""
    random = problem.inequality.random
    known = np.r_[batches[0, ~random], frame.values, frame.residual or -np.inf].max()
    sampled = upper_end(batches[:, random].max(axis=1), quantile) if random.any() else -np.inf
    return float(max(known, sampled))


def psi_bound(
    problem: ExpectationProblem,
    x: Any,
    N: int,
    M: int = 30,
    *,
    alpha: float = 0.05,
    rng: Seed = None,
    workers: Workers = 1,
) -> float:
    """The upper end of (20) for ψ, the largest constraint, from M batches of N draws."""
    x, M, z = problem.point(x), as_count("M", M, 2), normal_quantile("alpha", alpha)
    size = as_count("N", N) * M if problem.inequality.random.any() else M
    parts = problem.inequality.parts or problem.objective.parts
    summary = summarize(
        problem, x, size, rng, Run(workers=workers), batches=M, parts=parts, slopes=False
    )
    batches = summary.batches[:, : problem.inequality.size, 0]
    return largest_constraint(problem, Frame(problem.region, x), batches, z)


def batch_etas(frame: Frame, batches: Array) -> tuple[Array, Array]:
    """The weights μ that the first batch chooses, and η at them on each other batch."""
    mu = solve_dual(model_of(frame, batches[0]))[1]
    return mu, np.array([model_of(frame, table).eta(mu) for table in batches[1:]])


def batch_bound(
    problem: ExpectationProblem,
    x: Any,
    N: int,
    M: int = 30,
    *,
    alpha: float = 0.05,
    rng: Seed = None,
    workers: Workers = 1,
) -> float:
    """The lower end of (23) for θ, from M batches of N draws and one more that chooses μ."""
    x, count, z = problem.point(x), as_count("M", M, 2) + 1, normal_quantile("alpha", alpha)
    summary = summarize(
        problem, x, as_count("N", N) * count, rng, Run(workers=workers), batches=count
    )
    return -upper_end(batch_etas(Frame(problem.region, x), summary.batches)[1], z)


def replications(functions: int, beta: float = 0.05, L: int = 1) -> int:
    """The least K that meets (29), for a problem with that many random functions."""
    gamma = 0.4975 ** as_count("functions", functions, 0)  # a little below Lemma 1's 2^-m
    counts = np.arange(as_count("L", L), 10_001)
    enough = special.bdtr(L - 1, counts, gamma) <= as_between("beta", beta, 0, 1)
    if not enough.any():
        raise InputError(f"(30) needs over 10,000 replications for {functions} random functions")
    return int(counts[enough][0])


def _independent_u(job: tuple[ExpectationProblem, Array, int], rng: np.random.Generator) -> float:
    """u_N of (25), with a sample of its own for each random function."""
    (problem, x, N), quiet = job, Run(progress=False)
    table = [
        summarize(problem, x, N if part.random else 1, rng, quiet, parts=[part]).mean[row]
        for part in (*problem.objective.parts, *problem.inequality.parts)
        for row in range(part.size)
    ]
    model = model_of(Frame(problem.region, x), np.array(table))
    return solve_dual(model)[0] + model.violation


def random_functions(problem: ExpectationProblem) -> int:
    return int(problem.objective.random.sum() + problem.inequality.random.sum())


def u_bound(
    problem: ExpectationProblem, x: Array, N: int, beta: float, L: int, rng: Seed, workers: Workers
) -> float:
    """The L-th smallest of K replications of u_N."""
    K = replications(random_functions(problem), beta, L)
    with open_pool(workers) as pool:
        return sorted(pool.map(_independent_u, (problem, x, N), streams(rng, K)))[L - 1]


def independent_bound(
    problem: ExpectationProblem,
    x: Any,
    N: int,
    M: int = 30,
    *,
    alpha: float = 0.05,
    beta: float = 0.05,
    L: int = 1,
    rng: Seed = None,
    workers: Workers = 1,
) -> float:
    """The lower end of (30) for θ. Its confidence is (1 - alpha)(1 - beta)."""
    x, (first, second) = problem.point(x), streams(rng, 2)
    psi = psi_bound(problem, x, N, M, alpha=alpha, rng=first, workers=workers)
    return min(u_bound(problem, x, N, beta, as_count("L", L), second, workers) - max(psi, 0), 0.0)
