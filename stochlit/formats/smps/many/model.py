"""The periods of a `MultistageProblem` as one linear program with names."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from stochlit.formats.smps.core_lines import Model, Place, distinct_words
from stochlit.multistage.model.period import Period
from stochlit.multistage.problem import MultistageProblem

_RESERVED = ("OBJ", "BND", "MARKER", "'MARKER'")  # as rows, these would be misread


def _row_names(period: Period) -> tuple[str, ...]:
    return period.row_names or tuple(f"R{i + 1}" for i in range(len(period.h)))


def _column_names(period: Period) -> tuple[str, ...]:
    return period.names or tuple(f"X{j + 1}" for j in range(len(period.c)))


def _with_slacks(period: Period) -> Period:
    """A row whose limits differ between regimes becomes an equation, and a slack takes them."""
    limits = period.row_low, period.row_high
    varies = np.any([(table != table[0]).any(axis=0) for table in limits], axis=0)
    count, regimes, rows = int(varies.sum()), np.arange(len(period.kinds)), _row_names(period)
    low, high = (
        np.hstack([period.own(bounds, regimes), period.own(table, regimes)[:, varies]])
        for bounds, table in zip((period.low, period.high), limits, strict=True)
    )
    slacks = -sparse.eye_array(len(varies), format="csc")[:, varies]
    return replace(
        period,
        c=np.r_[period.c, np.zeros(count)],
        W=sparse.hstack([period.W, slacks], format="csr"),
        low=low,
        high=high,
        row_low=np.where(varies, 0.0, period.row_low[:1]),
        row_high=np.where(varies, 0.0, period.row_high[:1]),
        integrality=np.r_[period.integrality, np.full(count, False)],
        names=(*_column_names(period), *(f"{rows[i]}.slack" for i in np.flatnonzero(varies))),
    )


def _with_a_row(period: Period) -> Period:
    """The time file names a row of each later stage, so one that has none gets 0 = 0."""
    if len(period.h):
        return period
    W, T = (sparse.csr_array((1, matrix.shape[1])) for matrix in (period.W, period.T))
    zero = np.zeros((1, 1))
    return replace(period, W=W, T=T, h=zero[0], row_low=zero, row_high=zero, row_names=None)


def writable(problem: MultistageProblem) -> list[Period]:
    """The periods in a form that SMPS can state. Their tables of bounds have a row per regime."""
    first, *later = problem._periods
    return [_with_slacks(period) for period in (first, *map(_with_a_row, later))]


def _by_stage(stages: Iterable[Sequence[str]]) -> list[str]:
    """A name that an earlier stage has taken gets the number of its own."""
    names, taken = list[str](), set[str]()
    for number, own in enumerate(stages, 1):
        names += [f"{name}_{number}" if name in taken else name for name in own]
        taken.update(own)
    return names


def model_of(problem: MultistageProblem, periods: Sequence[Period]) -> Model:
    rows = np.cumsum([1, *(len(period.h) for period in periods)]).tolist()
    columns = np.cumsum([0, *(len(period.c) for period in periods)]).tolist()
    blocks = [sparse.csr_array(np.concatenate([p.worth * p.c for p in periods])[None])]
    for t, period in enumerate(periods):
        W, T = period.W.tocoo(), period.T.tocoo()
        places = np.r_[W.row, T.row], np.r_[W.col + columns[t], T.col + columns[t - 1]]
        blocks.append(sparse.csr_array((np.r_[W.data, T.data], places), (W.shape[0], columns[-1])))
    words = distinct_words([*_RESERVED, *_by_stage(map(_row_names, periods))])
    return Model(
        rows=[words[0], *words[len(_RESERVED) :]],
        columns=distinct_words([*_by_stage(map(_column_names, periods)), "RHS"]),
        matrix=sparse.vstack(blocks, format="csr"),
        sides=np.concatenate([[-problem.constant], *(period.h for period in periods)]),
        row_low=np.concatenate([[-inf], *(period.row_low[0] for period in periods)]),
        row_high=np.concatenate([[inf], *(period.row_high[0] for period in periods)]),
        low=np.concatenate([period.low.min(axis=0) for period in periods]),
        high=np.concatenate([period.high.max(axis=0) for period in periods]),
        integer=np.concatenate([period.integrality for period in periods]),
        maximize=problem.maximize,
        starts=[(min(rows[1] - 1, 1), 0), *zip(rows[1:-1], columns[1:-1], strict=True)],
    )


def places_of(model: Model, t: int, period: Period) -> list[Place]:
    """The row and column of each of a later stage's entries."""
    row, column = model.starts[t]
    starts = {"c": column, "W": column, "T": model.starts[t - 1][1]}
    return [
        (
            0 if name == "c" else row + place[0],
            len(model.columns) - 1 if name == "h" else starts[name] + place[-1],
        )
        for name, *place in period.entries
    ]
