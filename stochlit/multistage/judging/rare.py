"""Paths that show a listed outcome, however rare it is.

A share of the paths has one stage's outcome replaced by a rare one. Each path's weight is its true
probability over that in this mixture, so a weighted mean is right on average. No weight exceeds
1 / (1 - SHARE), so little is lost where the rare outcomes do not matter.
"""

from collections.abc import Sequence

import numpy as np

from stochlit.core.checks import Array, Sparse
from stochlit.core.polyhedron import row_numbers
from stochlit.core.random_data.vectors import RandomVector
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.paths import PathLaw, pick

SHARE = 0.2
SEEN = 10  # times that a stage's outcome must be expected, or else it is rare


def _rare_only(chances: Sparse, least: float) -> Sparse:
    """Equal chances for each row's rare outcomes. A row that has none stays as it is."""
    rows, tilted = row_numbers(chances), chances.copy()
    rare = chances.data < np.minimum(least, 0.1 / np.diff(chances.indptr)[rows])
    counts = np.bincount(rows, rare, chances.shape[0])[rows]
    tilted.data = np.where(counts > 0, rare / counts.clip(min=1), chances.data)
    return tilted


class Mixture(RandomVector):
    """Draws paths of a listed tree, each followed by its weight. `stages` have rare outcomes."""

    def __init__(self, law: PathLaw, tree: Sequence[Branches], count: int) -> None:
        self.shape, self._law, self._tree = (law.size + 1,), law, tree
        self._tilted = [_rare_only(table.chances, SEEN / count) for table in tree]
        pairs = enumerate(zip(tree, self._tilted, strict=True))
        self.stages = [t for t, (table, own) in pairs if (table.chances.data != own.data).any()]

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        forced = np.where(rng.random(n) < SHARE, rng.choice(self.stages, n), -1)
        regimes, ratios, stages = np.zeros(n, np.intp), np.zeros(n), []
        for t, (table, tilted) in enumerate(zip(self._tree, self._tilted, strict=True)):
            u = rng.random(n)
            outcomes = np.where(
                forced == t, pick(tilted, regimes, u), pick(table.chances, regimes, u)
            )
            if t in self.stages:
                ratios += tilted[regimes, outcomes] / table.chances[regimes, outcomes].clip(1e-300)
            stages.append((regimes := table.regimes[outcomes], table.draws[outcomes]))
        weights = 1 / (1 - SHARE + SHARE * ratios / len(self.stages))
        return np.column_stack([self._law.joined(stages), weights])
