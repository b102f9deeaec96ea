"""Cuts on a state and on θ, in groups, and which of them are worth keeping."""

from dataclasses import dataclass, replace

import numpy as np

from stochlit.core.checks import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class CutPool:
    """Cut k asks for ``normals[:, k] @ (state, θ) >= levels[k]``. A pool never changes.

    Attributes
    ----------
    starts : group g has the cuts from `starts[g]` up to `starts[g + 1]`, oldest first.
    normals : the last row is 1 for an optimality cut, and 0 for a feasibility cut.
    floor : a bound on θ in all groups. If it is -inf, a group without an optimality cut has θ = 0,
        and its programs have the value -inf.
    """

    starts: Indices
    normals: Array
    levels: Array
    floor: float

    @classmethod
    def empty(cls, groups: int, size: int, floor: float) -> "CutPool":
        return cls(np.zeros(groups + 1, np.intp), np.empty((size + 1, 0)), np.empty(0), floor)

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def groups(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def of(self, group: int) -> tuple[Array, Array]:
        """One group's normals, a row each, and its levels."""
        mine = slice(*self.starts[group : group + 2])
        return self.normals[:, mine].T, self.levels[mine]

    def extended(self, groups: Indices, normals: Array, levels: Array) -> "CutPool":
        """The pool with more cuts, whose normals are rows. Within a group, none changes place."""
        normals, levels = (
            np.hstack([self.normals, normals.T]),
            np.concatenate([self.levels, levels]),
        )
        if len(self.starts) == 2:
            starts = np.array([0, len(levels)], np.intp)
            return CutPool(starts, np.ascontiguousarray(normals), levels, self.floor)
        groups = np.r_[self.groups, groups]
        return self._chosen(groups, normals, levels, np.argsort(groups, kind="stable"))

    def only(self, kept: Mask) -> "CutPool":
        return self._chosen(self.groups, self.normals, self.levels, np.flatnonzero(kept))

    def _chosen(self, groups: Indices, normals: Array, levels: Array, order: Indices) -> "CutPool":
        starts = np.searchsorted(groups[order], np.arange(len(self.starts)))
        return CutPool(starts, np.ascontiguousarray(normals[:, order]), levels[order], self.floor)

    def feasibility_cuts(self) -> "CutPool":
        return replace(self.only(self.normals[-1] == 0), floor=0.0)

    def heights(self, groups: Indices, states: Array) -> Array:
        """The least θ that each group's optimality cuts allow at a state."""
        heights, counts = np.full(len(groups), self.floor), np.diff(self.starts)[groups]
        if len(groups) > 8 and counts.sum() <= len(self):  # as in a tree: many groups, each once
            owners = np.repeat(np.arange(len(groups)), counts)
            cuts = np.arange(len(owners)) + (self.starts[groups] - counts.cumsum() + counts)[owners]
            normals = self.normals[:, cuts]
            values = self.levels[cuts] - np.einsum("jk,kj->k", normals[:-1], states[owners])
            np.maximum.at(heights, owners, np.where(normals[-1] > 0, values, -np.inf))
            return heights
        for mine in split_by(groups):
            normals, levels = self.of(int(groups[mine[0]]))
            for part in np.array_split(mine, 1 + len(mine) * len(levels) // 2**20):
                values = levels - states[part] @ normals[:, :-1].T
                heights[part] = values.max(axis=1, initial=self.floor, where=normals[:, -1] > 0)
        return heights

    def highest(self, group: int, states: Array) -> Mask:
        """Which of a group's cuts are feasibility cuts, or the highest at one of some states.

        This is the level-one selection of de Matos, Philpott and Finardi.
        """
        normals, levels = self.of(group)
        kept = normals[:, -1] == 0
        levels = np.where(kept, -np.inf, levels)
        for part in np.array_split(states, 1 + len(states) * len(levels) // 2**20):
            kept[np.argmax(levels - part @ normals[:, :-1].T, axis=1)] = True
        return np.asarray(kept)


def split_by(groups: Indices) -> list[Indices]:
    """The places of each distinct group, in their order."""
    if not len(groups) or groups.min() == groups.max():
        return [np.arange(len(groups))][: len(groups)]
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
