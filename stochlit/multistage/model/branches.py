"""The outcomes that a method works on: all of each stage's, or a sample of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Sparse
from stochlit.core.random_data.repeats import merge_repeats
from stochlit.core.random_data.vectors import RandomVector
from stochlit.core.run.deadline import in_force
from stochlit.core.sampling import Sample, Seed, streams
from stochlit.multistage.model.period import Period

MOST_LISTED = 2000  # outcomes of one stage, unless more are asked for
MOST_TOURED = 1000  # outcomes that are put in a good order


@dataclass(frozen=True, eq=False)
class Branches:
    """A stage's outcomes: each one's regime and entries, and its chance after each regime."""

    regimes: Indices
    values: Array
    chances: Sparse
    listed: bool = True
    draws: Any = None  # the user's own numbers

    def children(self, regimes: Indices) -> tuple[Indices, Indices, Array]:
        """What can follow some regimes: whose child it is, its outcome, and its chance."""
        starts = self.chances.indptr[regimes]
        counts = self.chances.indptr[regimes + 1] - starts
        parents = np.repeat(np.arange(len(regimes)), counts)
        places = np.arange(len(parents)) + (starts - counts.cumsum() + counts)[parents]
        return parents, self.chances.indices[places], self.chances.data[places]

    def count(self, regimes: Indices) -> int:
        return int(np.diff(self.chances.indptr)[regimes].sum())


def _tour(draws: Array) -> Indices:
    """An order in which neighbours are alike, and so are their bases. It ends near the mean."""
    if draws.shape[1] == 1:
        return np.argsort(draws[:, 0], kind="stable")
    points = draws - draws.mean(axis=0)
    order, here, seen = [], 0 * points[0], np.zeros(len(points))
    for _ in points:
        order.append(int(np.argmin(abs(points - here).sum(axis=1) + seen)))
        here, seen[order[-1]] = points[order[-1]], np.inf
    return np.array(order[::-1])


def _is_listed(law: RandomVector, size: int | str) -> bool:
    return isinstance(size, str) or (law.count or math.inf) <= size


def _outcomes(
    law: RandomVector, size: int | str, rng: Seed, sampling: str | None
) -> tuple[Array, Array]:
    if _is_listed(law, size):
        draws, chances = Sample(law, "all").load()
    else:
        scheme = sampling or ("plain" if law.uniforms is None else "lhs")
        draws, chances = merge_repeats(*Sample(law, size, rng, scheme, replicates=1).load())
    order = _tour(draws) if 2 < len(draws) <= MOST_TOURED else slice(None)
    return draws[order], chances[order]


def _branches(period: Period, size: int | str, rng: Seed, sampling: str | None) -> Branches:
    regimes, values, chances, numbers = [], [], [], []
    width = max(noise.law.size for noise in period.noises)
    in_force().check()
    for kind, noise in enumerate(period.noises):
        draws, own = _outcomes(noise.law, size, rng, sampling)
        mine = np.flatnonzero(period.kinds == kind)
        regimes.append(np.repeat(mine, len(own)))
        values.append(period.offsets[regimes[-1]] + np.tile(noise.moves(draws), (len(mine), 1)))
        chances.append(np.tile(own, len(mine)))
        numbers.append(
            np.pad(np.tile(draws, (len(mine), 1)), ((0, 0), (0, width - draws.shape[1])))
        )
    owners = np.concatenate(regimes)
    places, shape = (owners, np.arange(len(owners))), (len(period.kinds), len(owners))
    table = period.transition @ sparse.csr_array((np.concatenate(chances), places), shape)
    listed = all(_is_listed(noise.law, size) for noise in period.noises)
    return Branches(owners, np.vstack(values), table.sorted_indices(), listed, np.vstack(numbers))


def draw_tree(
    periods: Sequence[Period],
    size: int | str = "all",
    rng: Seed = None,
    sampling: str | None = None,
) -> list[Branches]:
    """Each stage's branches. A law with more than `size` outcomes is replaced by so many draws."""
    pairs = zip(periods, streams(rng, len(periods)), strict=True)
    return [_branches(period, size, own, sampling) for period, own in pairs]


def node_counts(periods: Sequence[Period], size: int | str = "all") -> list[float]:
    """How many nodes `draw_tree`'s tree has at each stage, at most."""
    counts, reached = [], np.ones(1)
    for period in periods:
        most = 1e100 if isinstance(size, str) else size
        own = np.array([min(noise.law.count or most, most) for noise in period.noises], float)
        reached = np.minimum((period.transition != 0).T @ reached * own[period.kinds], 1e100)
        counts.append(float(reached.sum()))
    return counts


def tree_nonzeros(periods: Sequence[Period], size: int | str = "all") -> float:
    return float(np.dot(node_counts(periods, size), [period.nonzeros for period in periods]))


def most_outcomes(periods: Sequence[Period]) -> float:
    """The largest number of outcomes of one law; inf if one cannot be listed."""
    counts = [noise.law.count for period in periods for noise in period.noises]
    return max(math.inf if count is None else min(count, 1e100) for count in counts)
