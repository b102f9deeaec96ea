"""The law of a whole path, as a random vector like any other."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Indices, Sparse
from stochlit.core.random_data.vectors import RandomVector
from stochlit.multistage.model.period import Period


def pick(table: Sparse, rows: Indices, u: Array) -> Indices:
    """For rows of a sparse matrix that sum to one, the columns that uniform numbers select."""
    starts, columns, chances = table.indptr, table.indices, table.data
    places = np.searchsorted(np.cumsum(chances), rows + u, side="right")
    return np.asarray(columns[places.clip(starts[rows], starts[rows + 1] - 1)], np.intp)


class PathLaw(RandomVector):
    """A draw has, for each stage, its regime's number and then that regime's random numbers."""

    def __init__(self, periods: Sequence[Period]) -> None:
        self.periods, laws = periods, [[n.law for n in period.noises] for period in periods]
        self._starts = np.cumsum([0] + [1 + max(law.size for law in own) for own in laws])
        self.shape = (int(self._starts[-1]),)
        if all(law.uniforms is not None for own in laws for law in own):
            self._cubes = np.cumsum([0] + [1 + max(k.uniforms or 0 for k in own) for own in laws])
            self.uniforms = int(self._cubes[-1])
        if all(law.count is not None for own in laws for law in own):
            self.count = int(self._counts[0][0][0])

    def at(self, t: int, paths: Array) -> tuple[Indices, Array]:
        """The regimes of some paths at one stage, and their random numbers."""
        start, end = self._starts[t : t + 2]
        return paths[:, start].astype(np.intp), paths[:, start + 1 : end]

    def joined(self, stages: Sequence[tuple[Indices, Array]]) -> Array:
        """The paths with these regimes and random numbers, stage by stage."""
        return np.column_stack([part for stage in stages for part in stage]).astype(float)

    def _walk(self, count: int, rng: np.random.Generator | None, cube: Array | None) -> Array:
        paths, regimes = np.zeros((count, self.size)), np.zeros(count, np.intp)
        for t, period in enumerate(self.periods):
            u = rng.random((count, 1)) if rng else np.asarray(cube)[:, self._cubes[t] :]
            paths[:, self._starts[t]] = regimes = pick(period.transition, regimes, u[:, 0])
            for kind, law in enumerate(noise.law for noise in period.noises):
                if law.size and (mine := np.flatnonzero(period.kinds[regimes] == kind)).size:
                    self.at(t, paths)[1][mine, : law.size] = (
                        law.draw(rng, len(mine))
                        if rng
                        else law.transform(u[mine, 1 : 1 + (law.uniforms or 0)])
                    )
        return paths

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return self._walk(n, rng, None)

    def transform(self, u: Array) -> Array:
        return self._walk(len(u), None, u)

    @cached_property
    def _counts(self) -> list[tuple[Any, Any]]:
        """For each stage and regime, the paths from there on: in all, and after its own draw."""
        after, found = np.ones(len(self.periods[-1].kinds), object), []
        for period in reversed(self.periods):
            own = np.array([noise.law.count for noise in period.noises], object)[period.kinds]
            found.append((own * after, after))
            steps = period.transition
            after = np.add.reduceat(found[-1][0][steps.indices], steps.indptr[:-1])
        return found[::-1]

    def outcomes(self, index: Indices) -> tuple[Array, Array]:
        paths, chances = np.zeros((len(index), self.size)), np.ones(len(index))
        regimes = np.zeros(len(index), np.intp)
        for t, (period, counts) in enumerate(zip(self.periods, self._counts, strict=True)):
            # A regime that cannot be reached may have more paths than fit in an integer.
            (through, after), steps = (
                (np.minimum(c, 2**40).astype(np.intp) for c in counts),
                period.transition,
            )
            ends = np.r_[0, np.cumsum(through[steps.indices])]
            index = index + ends[steps.indptr[regimes]]
            places = np.searchsorted(ends, index, side="right") - 1
            paths[:, self._starts[t]] = regimes = steps.indices[places]
            digits, index = np.divmod(index - ends[places], after[regimes])
            chances *= steps.data[places]
            for kind, law in enumerate(noise.law for noise in period.noises):
                mine = np.flatnonzero(period.kinds[regimes] == kind)
                self.at(t, paths)[1][mine, : law.size], own = law.outcomes(digits[mine])
                chances[mine] *= own
        return paths, chances
