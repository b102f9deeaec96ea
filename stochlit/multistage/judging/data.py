"""Paths that the user gives as `data`."""

from collections.abc import Callable, Mapping, Sequence
from operator import call
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_array, describe
from stochlit.core.errors import InputError, warn
from stochlit.core.estimates import Moments
from stochlit.core.history.rows import History
from stochlit.core.labels.axes import is_frame, permutation
from stochlit.core.random_data.vectors import Scenarios
from stochlit.core.run.settings import Run
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.model.period import Noise
from stochlit.multistage.policy.inputs import read_outcomes
from stochlit.multistage.problem import MultistageProblem


def _by_stage(frame: Any, noises: Sequence[Noise]) -> Any:
    """A table for each stage, if the columns are stages' numbers or have the titles of `Paths`."""
    wanted = {
        t: [f"{a} at {t}" for a in noise.titles] for t, noise in enumerate(noises) if noise.titles
    }
    titles, columns = (
        [title for own in wanted.values() for title in own],
        list(map(str, frame.columns)),
    )
    if not set(titles).isdisjoint(columns):
        if missing := [title for title in titles if title not in columns]:
            raise InputError(f"data lacks the columns {describe(missing)}")
        return {t: frame[own].to_numpy() for t, own in wanted.items()}
    if sorted(columns) == sorted(map(str, wanted)):
        return {t: frame.iloc[:, columns.index(str(t))].to_numpy() for t in wanted}
    return frame


def index_of(data: Any) -> Any:
    """The labels of the paths: those of the first table that has any."""
    if isinstance(data, Mapping):
        return next((found for found in map(index_of, data.values()) if found is not None), None)
    return data.index if hasattr(data, "iloc") else None


def _aligned(data: Any, index: Any) -> Any:
    if isinstance(data, Mapping):
        return {key: _aligned(item, index) for key, item in data.items()}
    if not hasattr(data, "iloc"):
        return data
    labels, wanted = tuple(map(str, data.index)), tuple(map(str, index))
    data = data.iloc[permutation("each table in data", labels, "the first", wanted)]
    return data if is_frame(data) else data.to_numpy()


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
    data = _by_stage(data, noises) if is_frame(data) else data
    if isinstance(data, Mapping):
        data = _aligned(data, index_of(data))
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
