"""Paths that the user gives as `data`."""

from collections.abc import Callable, Mapping
from operator import call
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_array, describe
from stochlit.core.errors import InputError, warn
from stochlit.core.estimates import Moments
from stochlit.core.history.rows import History
from stochlit.core.random_data.vectors import Scenarios
from stochlit.core.run.settings import Run
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.policy.inputs import read_outcomes
from stochlit.multistage.problem import MultistageProblem


def read_paths(problem: MultistageProblem, data: Any, run: Run) -> tuple[Array, Array | None]:
    """The user's paths as draws of the problem's law, and their weights if they are a law."""
    periods, weights = problem._periods, None
    if run.samples is not None:
        warn("samples had no effect, since the rows are the only draws")
    if any(len(period.kinds) > 1 for period in periods):
        raise InputError("data has no place for regimes; call the policy along each path")
    if isinstance(data, Scenarios):
        data, weights = data.values, None if isinstance(data, History) else data.probabilities
    noises = [period.noises[0] for period in periods]
    random = [t for t, noise in enumerate(noises) if noise.titles]
    if isinstance(data, Mapping):
        if set(data) != set(random):
            wanted = f"a table for each of the stages {describe(random)}"
            raise InputError(f"data must have {wanted}, got {describe(list(data))}")
        first = data[random[0]]
        count = len(next(iter(first.values())) if isinstance(first, Mapping) else first)
    else:
        table, sizes = as_array("data", data), [len(noises[t].titles) for t in random]
        if table.ndim < 1 + (sum(sizes) > 1) or not table.size or table[0].size != sum(sizes):
            wanted = f"a row per path, with the {sum(sizes)} random numbers of its stages in order"
            raise InputError(f"data must have {wanted}, got shape {table.shape}")
        parts = np.split(table.reshape(count := len(table), -1), np.cumsum(sizes), axis=1)
        data = dict(zip(random, parts, strict=False))
    draws = (
        read_outcomes(f"data of stage {t}", noise, data.get(t), count)
        for t, noise in enumerate(noises)
    )
    return problem.distribution.joined([(np.zeros(count, np.intp), own) for own in draws]), weights


def given_moments(
    function: Callable[[Array], Array], simulator: PolicySimulator, data: Any, run: Run
) -> Moments:
    """A function's moments on the user's paths, which are a sample unless they have weights."""
    paths, weights = read_paths(simulator.problem, data, run)
    blocks = np.split(paths, range(simulator.block, len(paths), simulator.block))
    values = np.vstack(list(run.pool.map(call, function, blocks)))
    return Moments.of(values, "plain" if weights is None else "all", weights, skew=True)
