"""Arrange the tables of one stage's regimes as `Stage`s with the same columns and rows."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask, describe
from stochlit.core.errors import InputError
from stochlit.formats.cvxpy_models.bounds import absorb_bounds
from stochlit.formats.cvxpy_models.multistage.links import Links
from stochlit.formats.cvxpy_models.multistage.tables import Table
from stochlit.formats.cvxpy_models.viewing import distinct, in_order, unquoted
from stochlit.multistage.stage import Stage
from stochlit.twostage.inputs.feed import Entry, Feed


@dataclass(frozen=True)
class _Layout:
    """What the regimes share.

    The columns are the user's `variables`, cvxpy's helpers, a copy of each of the `priced` states,
    since a `Stage` has no cost on the decision before, and perhaps a `spare` one that is fixed at
    one and bears the objective's constant. The compiled `rows` come before those of the copies.
    """

    variables: list[str]
    priced: list[str]
    spare: bool
    rows: list[int]
    row_names: tuple[str, ...]


def _helpers(count: int) -> list[str]:
    return [f"(helper {k})" for k in range(count)]


def _check_alike(tables: dict[Any, Table]) -> None:
    def features(table: Table) -> dict[str, Any]:
        compiled = table.compiled
        whole = sorted(name for name, j in compiled.shown if compiled.integer[j])
        return {
            "variables": sorted(name for name, _ in compiled.shown),
            "integer variables": whole,
            "number of helper variables for piecewise linear terms": (
                len(compiled.low) - len(compiled.first) - len(compiled.shown)
            ),
            "number of rows, finite bounds included": len(compiled.equal) - 1,
        }

    (first, wanted), *others = ((regime, features(table)) for regime, table in tables.items())
    for regime, found in others:
        for what in (what for what in wanted if found[what] != wanted[what]):
            a, b = wanted[what], found[what]
            if isinstance(a, list):
                a, b = ([k for k in p if k not in q] for p, q in ((a, b), (b, a)))
            only = "only " * isinstance(a, list)
            raise InputError(
                f"its regimes must have the same {what}; {only}{first!r} has {describe(a)}, and "
                f"{only}{regime!r} has {describe(b)}"
            )


def _on_states(table: Table) -> Mask:
    """The rows that hold an incoming state."""
    return np.asarray(abs(table.fixed[:, table.compiled.first]).sum(axis=1) > 0)


def _repeats_a_bound(table: Table, links: Links) -> Mask:
    """The rows from a state's own declaration that the stage before has already ensured."""
    compiled = table.compiled
    implied = np.zeros(len(compiled.equal), bool)
    among = (compiled.row_signs == 0) & _on_states(table)
    if among.any():
        single = among & ~absorb_bounds(compiled, table.fixed, among)[2] & ~compiled.equal
        part = table.fixed[np.flatnonzero(single)]
        cells = part[:, compiled.first].tocoo()
        cells.eliminate_zeros()
        at = links.places[cells.col]
        most = cells.data * np.where(cells.data > 0, links.high[at], links.low[at])
        implied[np.flatnonzero(single)[cells.row]] = most <= part[:, [-1]].toarray()[cells.row, 0]
    return implied


def _priced(table: Table) -> Mask:
    """The columns that have a cost, and whether the objective has a constant."""
    priced = np.asarray(table.fixed[[0]].toarray()[0] != 0)
    priced[table.compiled.columns[table.compiled.rows == 0]] = True
    return priced


def _joined(names: list[str]) -> str:
    """One name for a row that reads differently from regime to regime."""
    *others, last = dict.fromkeys(names)
    return " | ".join([*(re.sub(r"\[[\d,]+\]$", "", name) for name in others), last])


def _layout(pairs: list[tuple[Table, Links]], remain: Mask) -> _Layout:
    tables, priced, spare = [table for table, _ in pairs], dict[str, None](), False
    for table, links in pairs:
        costly = _priced(table)
        priced |= dict.fromkeys(links.names[k] for k in links.places[costly[table.compiled.first]])
        spare |= bool(costly[-1])
    first, kept = tables[0].compiled, np.flatnonzero(remain).tolist()
    spare |= not priced and len(first.low) == len(first.first)  # a stage needs a column
    quoted = np.any([table.compiled.row_signs for table in tables], axis=0)
    names = distinct(
        [
            _joined(row)
            for row in map(list, zip(*(t.compiled.row_names for t in tables), strict=True))
        ]
    )
    own, made = in_order([i for i in kept if quoted[i]], names), [i for i in kept if not quoted[i]]
    row_names = *(unquoted(names[i]) for i in own), *_helpers(len(made) + len(priced))
    return _Layout([name for name, _ in first.shown], list(priced), spare, own + made, row_names)


class _Placing:
    """Where the cells of a compiled table go in the table ``[[c, 0, 0], [W, T, h]]``."""

    def __init__(self, table: Table, links: Links, layout: _Layout) -> None:
        compiled, self.before = table.compiled, list(dict.fromkeys([*links.names, *layout.priced]))
        shown, last = dict(compiled.shown), len(compiled.low)
        own = np.array([shown[name] for name in layout.variables], np.intp)
        self.kept = np.r_[own, np.setdiff1d(np.arange(last), np.r_[own, compiled.first])]
        self.n = len(self.kept) + len(layout.priced) + layout.spare
        self.shape = 1 + len(layout.row_names), self.n + len(self.before) + 1
        self._column = np.full(last + 1, self.shape[1] - 1)
        self._column[self.kept] = np.arange(len(self.kept))
        self._column[compiled.first] = self.n + links.places
        copy = {name: j for j, name in enumerate(layout.priced, len(self.kept))}
        self._cost_column = np.r_[self._column[:-1], self.n - 1]
        self._cost_column[compiled.first] = [copy.get(links.names[k], 0) for k in links.places]
        self._row = np.full(len(compiled.equal), -1)
        self._row[[0, *layout.rows]] = np.arange(1 + len(layout.rows))
        # Each row has the user's data on its right side, so that its dual has the expected sign.
        self.signs = np.where(compiled.row_signs < 0, -1.0, 1.0)
        self.signs[0] = -1.0 if compiled.maximize else 1.0
        state = {name: j for j, name in enumerate(self.before, self.n)}
        starts = self.shape[1] * np.arange(1 + len(layout.rows), self.shape[0])
        ends = [np.array([at[name] for name in copy], np.intp) for at in (copy, state)]
        self.copying = np.r_[starts + ends[0], starts + ends[1]], np.repeat([1.0, -1.0], len(copy))

    def cells(self, rows: Indices, columns: Indices) -> Indices:
        """Flat positions, which are negative for a row that is left out."""
        places = np.where(rows == 0, self._cost_column[columns], self._column[columns])
        return np.asarray(self._row[rows] * self.shape[1] + places)

    def entry(self, cell: int) -> Entry:
        i, j = divmod(cell, self.shape[1])
        if not i or j == self.shape[1] - 1:
            return ("h", i - 1) if i else ("c", j)
        return ("W", i - 1, j) if j < self.n else ("T", i - 1, j - self.n)


def _stage(table: Table, links: Links, layout: _Layout, low: Array, high: Array) -> Stage:
    compiled, at, fixed = table.compiled, _Placing(table, links, layout), table.fixed.tocoo()
    cells = np.r_[at.cells(fixed.row, fixed.col), at.copying[0]]
    values = np.r_[at.signs[fixed.row] * fixed.data, at.copying[1]]
    # Two states may read one variable, so several cells can fall on one entry.
    drawn, number = np.unique(at.cells(compiled.rows, compiled.columns), return_inverse=True)
    merge = at.signs[compiled.rows], (number, np.arange(len(number)))
    slopes = sparse.csr_array(merge, (len(drawn), len(number))) @ compiled.slopes
    random = np.isin(cells, drawn)
    at_zero = np.bincount(np.searchsorted(drawn, cells[random]), values[random], len(drawn))
    rest = ~random & (cells >= 0) & (values != 0)
    whole = sparse.csr_array((values[rest], np.divmod(cells[rest], at.shape[1])), at.shape)
    n, copies, rows = at.n, len(layout.priced), whole[1:]
    senses = np.where(compiled.equal, "=", np.where(at.signs < 0, ">=", "<="))
    bounds = [*zip(low[at.kept], high[at.kept], strict=True), *[(-np.inf, np.inf)] * copies]
    stage = Stage(
        c=whole[:1, :n].toarray()[0],
        W=rows[:, :n],
        T=rows[:, n:-1],
        h=rows[:, -1:].toarray()[:, 0],
        sense=senses[layout.rows].tolist() + ["="] * copies,
        bounds=np.array(bounds + [(1.0, 1.0)] * layout.spare),
        integrality=np.r_[compiled.integer[at.kept], np.zeros(n - len(at.kept))],
        names=layout.variables + _helpers(n - len(layout.variables)),
    )
    stage._row_names, stage._before = layout.row_names or None, tuple(at.before) or None
    sources, entries = table.laws.sources, list(map(at.entry, drawn.tolist()))
    laws = [source.law for source in sources]
    stage._feed = Feed(laws, entries, named=sources, matrix=slopes, offset=at_zero)
    return stage


def stages_of(regimes: dict[Any, tuple[Table, Links]]) -> list[Stage]:
    """A row becomes a bound, or is left out, only if it can in every regime."""
    _check_alike({regime: table for regime, (table, _) in regimes.items()})
    pairs = list(regimes.values())
    found = [absorb_bounds(t.compiled, t.fixed, ~_on_states(t)) for t, _ in pairs]
    remain = np.any([rows for _, _, rows in found], axis=0)
    if len(pairs) > 1:
        found = [absorb_bounds(t.compiled, t.fixed, ~remain) for t, _ in pairs]
    layout = _layout(pairs, remain & ~np.all([_repeats_a_bound(*pair) for pair in pairs], axis=0))
    return [_stage(*pair, layout, *own[:2]) for pair, own in zip(pairs, found, strict=True)]
