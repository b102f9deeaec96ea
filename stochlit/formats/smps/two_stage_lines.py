"""A `TwoStageProblem` as the contents of the three files."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.errors import InputError, warn
from stochlit.core.history.rows import has_history
from stochlit.core.random_data.vectors import Independent, RandomVector, Scenarios
from stochlit.core.sampling import Sample, Seed
from stochlit.formats.smps.core_lines import Model, Place, distinct_words
from stochlit.formats.smps.stoch_lines import (
    SHORTEST,
    Contents,
    Lines,
    check_size,
    continuous,
    finite,
    targets_of,
    uniform_ends,
)
from stochlit.twostage.problem import TwoStageProblem


def _model(problem: TwoStageProblem) -> Model:
    region = problem.region
    (early, n), (m, p) = region.A.shape, problem.W.shape
    first = problem.names or [f"X{j + 1}" for j in range(n)]
    costs = [sparse.csr_array(vector[None]) for vector in (problem.c, problem.q)]
    return Model(
        rows=["OBJ", *(f"A{i + 1}" for i in range(early)), *(f"R{i + 1}" for i in range(m))],
        columns=distinct_words([*first, *(f"Y{j + 1}" for j in range(p)), "RHS"]),
        matrix=sparse.block_array([costs, [region.A, None], [problem.T, problem.W]]),
        sides=np.r_[-problem.constant, np.zeros(early), problem.h],
        row_low=np.r_[-inf, region.row_low, problem.row_low],
        row_high=np.r_[inf, region.row_high, problem.row_high],
        low=np.r_[region.low, problem.y_low],
        high=np.r_[region.high, problem.y_high],
        integer=np.r_[problem.integrality, problem.y_integrality],
        maximize=problem.maximize,
        starts=[(min(early, 1), 0), (1 + early, n)],
    )


def _place(model: Model, entry: tuple[Any, ...]) -> Place:
    name, (row, column) = entry[0], model.starts[1]
    column = len(model.columns) - 1 if name == "h" else entry[-1] + column * (name in "qW")
    return 0 if name in "cq" else row + entry[1], column


def _law(problem: TwoStageProblem, samples: int | str | None, rng: Seed) -> Independent:
    law = problem.distribution
    if samples is None:
        return law
    sample = Sample(law, samples, rng)
    check_size(SHORTEST * sample.size * law.size, f"samples={samples!r}")
    return Independent([Scenarios(*sample.load())]) if law.size else law


def _lines(model: Model, places: Sequence[Place], parts: Sequence[RandomVector]) -> Lines:
    """The sections for independent `parts`, which cover the places in order."""
    start = 0
    for number, law in enumerate(parts, 1):
        targets = targets_of(model, places[start : start + law.size])
        start += law.size
        if targets and law.count is None:
            yield from continuous(law, uniform_ends(law), targets, 1)
        elif targets:
            yield from finite(law, targets, f"B{number}" if len(parts) > 1 else None, 1)


def two_stage_contents(problem: TwoStageProblem, samples: int | str | None, rng: Seed) -> Contents:
    if problem.chance:
        raise InputError("write_smps cannot write the constraints in `chance`")
    if has_history(problem):
        warn("SMPS has no form for a History, so the files state its rows as the law itself")
    model, law = _model(problem), _law(problem, samples, rng)
    places = [_place(model, entry) for entry in problem.entries]
    lines, means = list(_lines(model, places, law.parts)), law.mean()
    if means is None:
        raise InputError("the distribution has no known mean; give samples=N to write N scenarios")
    return model, dict(zip(places, means, strict=True)), lines
