"""A stage with all its regimes, and the programs that it poses.

Every kind of random data has this one form. A regime is a state of a Markov chain, and has a law of
its own. Data that are independent from stage to stage have one regime. A scenario tree has a regime
for each node, with one way into it and nothing left to chance.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask, Sparse
from stochlit.core.random_data.vectors import Independent, RandomVector
from stochlit.linear.optimality import MOST_DENSE
from stochlit.twostage.inputs.feed import Entry
from stochlit.twostage.problem import Placement


@dataclass(frozen=True, eq=False)
class Noise:
    """The random numbers of a regime. A draw adds ``matrix @ draw`` to the regime's entries.

    `titles` name the numbers, and `parts` has other names for some of them. The model has no place
    for those at `zeros` to be anything else.
    """

    matrix: Sparse
    titles: tuple[str, ...] = ()
    parts: Mapping[str, Indices] = field(default_factory=dict)
    law: RandomVector = field(default_factory=lambda: Independent([]))
    zeros: Indices = field(default_factory=lambda: np.empty(0, np.intp))

    def moves(self, draws: Array) -> Array:
        return np.asarray((self.matrix @ draws[:, : len(self.titles)].T).T)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Situations that call for a decision: a regime, the incoming state and the random entries."""

    regimes: Indices
    states: Array
    values: Array

    def __len__(self) -> int:
        return len(self.regimes)

    def __getitem__(self, which: Any) -> "Nodes":
        return Nodes(self.regimes[which], self.states[which], self.values[which])


def keys_of(regimes: Indices, *tables: Array) -> Any:
    """A key for each row, which is the same for rows that differ by rounding."""
    fractions, exponents = np.frexp(np.column_stack([regimes, *tables]))
    rounded = np.ascontiguousarray(np.ldexp(np.rint(fractions * 2.0**40), exponents - 40) + 0.0)
    return rounded.view(f"V{8 * rounded.shape[1]}").ravel()


def distinct(regimes: Indices, *tables: Array) -> tuple[Indices, Indices]:
    """The first of each kind of row, in their order, and each row's place among those."""
    _, first, kinds = np.unique(keys_of(regimes, *tables), return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[kinds]


@dataclass(frozen=True, eq=False, kw_only=True)
class Period:
    """One stage of K regimes, which share their variables and rows.

    Attributes
    ----------
    c, W, T, h : as in `Stage`, with zeros at the `entries`.
    entries : those that are random or differ between regimes, such as ("h", 2) or ("T", 0, 1).
    low, high, row_low, row_high : limits on x and on T x + W x - h: a row per regime, or one row.
    offsets : (K, entries), the entries' values before any noise.
    noises, kinds : the distinct noises, and the number of each regime's.
    transition : sparse, the probability of each regime after each of the stage before.
    names, row_names, regimes : labels, or None.
    sign, discount, worth, outgoing : set by `linked`. They are -1 for a maximization; the factor on
        the next stage's money; the present worth of this stage's; and the entries of x that the
        next stage sees, its state.
    """

    c: Array
    W: Sparse
    T: Sparse
    h: Array
    entries: Sequence[Entry]
    low: Array
    high: Array
    row_low: Array
    row_high: Array
    integrality: Mask
    offsets: Array
    noises: Sequence[Noise]
    kinds: Indices
    transition: Sparse
    names: tuple[str, ...] | None = None
    row_names: tuple[str, ...] | None = None
    regimes: tuple[str, ...] | None = None
    sign: float = 1.0
    discount: float = 1.0
    worth: float = 1.0
    outgoing: Indices = field(default_factory=lambda: np.empty(0, np.intp))

    @cached_property
    def placed(self) -> dict[str, Placement]:
        return {name: Placement(name, self.entries) for name in "cWTh"}

    @cached_property
    def incoming(self) -> Indices:
        """The entries of the decision before that this stage sees."""
        return np.union1d(self.T.indices[self.T.data != 0], self.placed["T"].columns)

    @cached_property
    def _links(self) -> Any:
        T = self.T[:, self.incoming]
        return T.toarray() if math.prod(T.shape) <= MOST_DENSE else T

    @cached_property
    def link_columns(self) -> Indices:
        """For each random entry of T, its place in the state."""
        return np.searchsorted(self.incoming, self.placed["T"].columns)

    @property
    def nonzeros(self) -> int:
        """The size of one node in an extensive form."""
        return int(self.W.nnz + self.T.nnz + len(self.entries) + len(self.c))

    @property
    def variables(self) -> tuple[str, ...]:
        return self.names or tuple(f"x[{j}]" for j in range(len(self.c)))

    def without_costs(self) -> "Period":
        kept = np.array([entry[0] != "c" for entry in self.entries], float)
        noises = [
            replace(n, matrix=sparse.csr_array(n.matrix * kept[:, None])) for n in self.noises
        ]
        return replace(self, c=0 * self.c, offsets=self.offsets * kept, noises=noises)

    def values(self, regimes: Indices, draws: Array) -> Array:
        """The entries for some regimes and their draws, which may have columns to spare."""
        values = self.offsets[regimes]
        for kind, noise in enumerate(self.noises):
            mine = slice(None) if len(self.noises) == 1 else self.kinds[regimes] == kind
            values[mine] += noise.moves(draws[mine])
        return values

    def own(self, limits: Array, regimes: Indices) -> Array:
        """A table of limits with a row for each of some regimes."""
        return limits[regimes if len(limits) > 1 else 0 * regimes]

    def sides(self, nodes: Nodes) -> Array:
        """Each node's ``h - T @ previous``."""
        sides, h, T = self.h - nodes.states @ self._links.T, self.placed["h"], self.placed["T"]
        if h:
            sides[:, h.rows] += nodes.values[:, h.source]
        if T:
            products = nodes.values[:, T.source] * nodes.states[:, self.link_columns]
            np.subtract.at(sides.T, T.rows, products.T)
        return np.asarray(sides)

    def side_terms(self, nodes: Nodes) -> Array:
        """The size of the terms in `sides`."""
        sizes, h, T = abs(nodes.states) @ abs(self._links.T), self.placed["h"], self.placed["T"]
        if h:
            sizes[:, h.rows] += abs(nodes.values[:, h.source])
        if T:
            products = nodes.values[:, T.source] * nodes.states[:, self.link_columns]
            np.add.at(sizes.T, T.rows, abs(products.T))
        return np.asarray(sizes + abs(self.h))

    def slopes(self, nodes: Nodes, duals: Array) -> Array:
        """Each node's ``-T.T @ dual``: the slope in the state of ``dual @ (h - T @ previous)``."""
        slopes, T = -(duals @ self._links), self.placed["T"]
        if T:
            products = nodes.values[:, T.source] * duals[:, T.rows]
            np.subtract.at(slopes.T, self.link_columns, products.T)
        return np.asarray(slopes)

    def costs(self, nodes: Nodes, x: Array) -> Array:
        """Each decision's own cost, in this stage's money and signed for minimization."""
        c = self.placed["c"]
        random = np.einsum("ij,ij->i", nodes.values[:, c.source], x[:, c.rows])
        return np.asarray(self.sign * (x @ self.c + random))

    def admits(self, nodes: Nodes, x: Array) -> Mask:
        """Whether each decision meets its rows. Solvers are stricter; this is a second guard."""
        W, sizes = self.placed["W"], abs(x)
        levels = (self.W @ x.T).T - self.sides(nodes)
        terms = (abs(self.W) @ sizes.T).T + self.side_terms(nodes)
        if W:
            products = nodes.values[:, W.source] * x[:, W.columns]
            np.add.at(levels.T, W.rows, products.T)
            np.add.at(terms.T, W.rows, abs(products.T))
        noise = np.outer(sizes.max(axis=1).clip(min=1.0), abs(self.W).sum(axis=1) + 1e-2)
        low, high = (self.own(limits, nodes.regimes) for limits in (self.row_low, self.row_high))
        met = np.maximum(low - levels, levels - high) <= 1e-6 * terms + 1e-7 * noise
        return np.asarray(met.all(axis=1) & ~np.isnan(x[:, 0]))


def linked(periods: Sequence[Period], discount: float, maximize: bool) -> list[Period]:
    """The periods, each knowing its place among the others."""
    states = [period.incoming for period in periods[1:]] + [np.empty(0, np.intp)]
    common: dict[str, Any] = {"sign": -1.0 if maximize else 1.0, "discount": discount}
    return [
        replace(period, worth=discount**t, outgoing=state, **common)
        for t, (period, state) in enumerate(zip(periods, states, strict=True))
    ]


def root() -> Nodes:
    """The one node of the first stage."""
    return Nodes(np.zeros(1, np.intp), np.empty((1, 0)), np.empty((1, 0)))
