# Generated from book/papers/generalized.ipynb; edit that, not this.
"""Generalized programming with sampling (Gaivoronski and Nazareth 1986), section 3."""

from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import InputError
from stochlit.core.generalized.model import Model, Outside
from stochlit.core.generalized.search import Settings, generalized_programming
from stochlit.core.monitor import Callback, Monitor
from stochlit.core.results import Result
from stochlit.core.sampling import Seed
from stochlit.core.workers import Pool, Workers, open_pool
from stochlit.expectation.problem import ExpectationProblem, NotFinite

__all__ = ["generalized"]


BLOCK = 4096


def _costs(job: tuple[ExpectationProblem, Array], draws: Array) -> Array:
    objective, x = job[0].objective, job[1]
    return np.hstack([objective.values(x, draws), objective.jacobian(x, draws)[:, 0]])


def expectation_model(problem: ExpectationProblem, start: Array, pool: Pool) -> Model:
    """Problem (2.26) as a `Model`."""
    unused = np.zeros((1, problem.distribution.size))

    def costs(x: Array, draws: Array) -> tuple[Array, Array]:
        first, *others = np.split(draws, range(BLOCK, len(draws), BLOCK))
        try:
            found = np.vstack(
                [_costs((problem, x), first), *pool.map(_costs, (problem, x), others)]
            )
        except NotFinite as error:
            raise Outside from error
        return found[:, 0], found[:, 1:]

    def constraints(x: Array) -> tuple[Array, Array]:
        try:
            return problem.inequality.values(x, unused)[0], problem.inequality.jacobian(x, unused)[
                0
            ]
        except NotFinite as error:
            raise Outside from error

    return Model(
        region=problem.region,
        direct=np.zeros(problem.size),
        gridded=np.arange(problem.size),
        law=problem.distribution,
        costs=costs,
        constraints=constraints,
        start=start,
        typical=abs(start),
    )


def generalized(
    problem: ExpectationProblem,
    *,
    rng: Seed = None,
    x0: Any = None,
    samples: int | str | None = None,
    rtol: float = 1e-3,
    precision: str = "variance",
    pricing: str = "quasi-gradient",
    common: bool = True,
    bound: bool = True,
    initial_samples: int = 20,
    growth: float = 1.2,
    period: int = 3,
    max_points: int | None = None,
    time_limit: float | None = None,
    max_iter: int | None = 1000,
    workers: Workers = 1,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize a convex expectation subject to convex `Deterministic` inequalities.

    The functions need not be smooth. The options and the result's `details` are those of
    `stochlit.twostage.generalized.generalized`.

    Examples
    --------
    >>> import stochlit as sl
    >>> problem = sl.ExpectationProblem(
    ...     objective=lambda x, xi: abs(x[0] - xi),
    ...     sample=sl.Scenarios([3, 4, 8]),
    ...     x0=[0],
    ...     inequality=sl.Deterministic(lambda x: x[0] ** 2 - 4),
    ... )
    >>> generalized(problem, rng=0).x.round(2)
    array([2.])
    """
    if problem.equality.size:
        raise InputError(
            "method 'generalized' takes no equality; give linear ones as A_eq and b_eq"
        )
    if problem.inequality.random.any():
        raise InputError(
            "inequality is random; method 'generalized' needs Deterministic constraints"
        )
    settings = Settings(
        samples,
        rtol,
        precision,
        pricing,
        common,
        bound,
        initial_samples,
        growth,
        period,
        max_points,
    )
    run = Monitor(
        "generalized",
        problem.size,
        time_limit=time_limit,
        max_iter=max_iter,
        progress=progress,
        callback=callback,
    )
    with open_pool(workers) as pool:
        model = expectation_model(problem, problem.point(x0, "x0"), pool)
        return generalized_programming(model, settings, rng, run)
