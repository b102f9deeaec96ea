"""The extensive form: a copy of each stage's variables for every node of a tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import in_force
from stochlit.linear.program import LinearProgram
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.period import Nodes, Period


@dataclass(frozen=True, eq=False)
class Level:
    """A tree's nodes at one stage. `weights` are their probabilities times the stage's worth."""

    period: Period
    parents: Indices
    regimes: Indices
    values: Array
    weights: Array


def _entries(level: Level, name: str, top: int, lefts: Indices) -> list[Any]:
    """The values, rows and columns of each node's W or T, whose columns start at `lefts`."""
    M, at = getattr(level.period, name).tocoo(), level.period.placed[name]
    values = np.hstack([np.tile(M.data, (len(lefts), 1)), level.values[:, at.source]])
    rows = top + M.shape[0] * np.arange(len(lefts))[:, None] + np.r_[M.row, at.rows]
    return [values.ravel(), rows.ravel(), (lefts[:, None] + np.r_[M.col, at.columns]).ravel()]


def _vectors(level: Level, name: str) -> Array:
    table, at = (
        np.tile(getattr(level.period, name), (len(level.weights), 1)),
        level.period.placed[name],
    )
    table[:, at.rows] = level.values[:, at.source]
    return table


class Tree:
    """All that can follow one node. `later` are the branches of the stages after its own."""

    def __init__(self, periods: Sequence[Period], later: Sequence[Branches], top: Nodes) -> None:
        self.top, self.levels = (
            top,
            [Level(periods[0], 0 * top.regimes, top.regimes, top.values, np.ones(1))],
        )
        for period, table in zip(periods[1:], later, strict=True):
            parents, outcomes, chances = table.children(self.levels[-1].regimes)
            weights = self.levels[-1].weights[parents] * chances * period.discount
            own = table.regimes[outcomes], table.values[outcomes]
            self.levels.append(Level(period, parents, *own, weights))

    def program(self, costly: bool = True, **options: Any) -> LinearProgram:
        costs, region, whole = self.form()
        return LinearProgram(costly * costs, region, whole, **options)

    def form(self) -> tuple[Array, Polyhedron, Any]:
        """The costs, signed for minimization; the feasible set; and the integer variables."""
        entries, parts, top, left, before = [], [], 0, 0, np.empty(0, np.intp)
        for level in self.levels:
            period, count = level.period, len(level.weights)
            lefts = left + len(period.c) * np.arange(count)
            entries.append(_entries(level, "W", top, lefts))
            if before.size:
                entries.append(_entries(level, "T", top, before[level.parents]))
            h = _vectors(level, "h") if before.size else period.sides(self.top)
            row_low, row_high, low, high = (
                period.own(limits, level.regimes)
                for limits in (period.row_low, period.row_high, period.low, period.high)
            )
            costs = period.sign * level.weights[:, None] * _vectors(level, "c")
            whole = np.tile(period.integrality, count)
            parts.append([a.ravel() for a in (costs, whole, h + row_low, h + row_high, low, high)])
            top, left, before = top + h.size, left + costs.size, lefts
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (top, left))
        matrix.eliminate_zeros()
        if left > 1e5:
            in_force().check()
        costs, whole, *limits = map(np.concatenate, zip(*parts, strict=True))
        return costs, Polyhedron(matrix, *limits), whole

    def _by_level(self, vector: Array, axis: int) -> list[Array]:
        shapes = [(len(level.weights), level.period.W.shape[axis]) for level in self.levels]
        parts = np.split(vector, np.cumsum([count * size for count, size in shapes]))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=False)]

    def decisions(self, solution: Array) -> list[Array]:
        """A solution as a table for each stage, with a row per node."""
        pairs = zip(self.levels, self._by_level(solution, 1), strict=True)
        return [np.where(level.period.integrality, x.round(), x) + 0.0 for level, x in pairs]

    def duals(self, program: LinearProgram) -> list[Array]:
        """Each node's duals, in the money of its own stage. With integers, they are NaN."""
        rows = sum(len(level.weights) * len(level.period.h) for level in self.levels)
        found = self._by_level(getattr(program, "row_duals", np.full(rows, np.nan)), 0)
        return [
            y / level.weights[:, None].clip(1e-300)
            for level, y in zip(self.levels, found, strict=True)
        ]
