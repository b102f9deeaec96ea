"""One stage of a problem with many."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Indices, as_matrix, as_vector
from stochlit.core.errors import InputError
from stochlit.core.history.sources import Source
from stochlit.core.labels.axes import Axis
from stochlit.core.labels.variables import Variables, read_bounds, read_integrality
from stochlit.twostage.inputs import read_data, read_sense
from stochlit.twostage.inputs.feed import Entry, Feed, set_entries

__all__ = ["Stage"]


def _check_shapes(fixed: dict[str, Any]) -> None:
    if fixed["c"] is None or not np.size(fixed["c"]):
        raise InputError("c must have at least one entry, or be drawn by `random`; got none")
    fixed["c"] = as_vector("c", fixed["c"])
    if (fixed["W"] is None) != (fixed["h"] is None) or (
        fixed["W"] is None and fixed["T"] is not None
    ):
        raise InputError("a stage with rows needs both W and h, got only some of T, W and h")
    W, h = ([], []) if fixed["W"] is None else (fixed["W"], fixed["h"])
    fixed["W"] = as_matrix("W (a column per entry of c)", W, columns=len(fixed["c"]))
    rows = fixed["W"].shape[0]
    fixed["h"] = as_vector("h (an entry per row of W)", h, rows)
    T = sparse.csr_array((rows, 0)) if fixed["T"] is None else fixed["T"]
    fixed["T"] = as_matrix("T (a row per row of W)", T, rows)


def _without_zeros(feed: Feed, varying: set[Entry], fixed: dict[str, Any]) -> tuple[Feed, Indices]:
    """A matrix drawn as a whole is mostly zeros, which would make every variable a state."""
    dense = {name: fixed[name].toarray() for name in {e[0] for e in feed.entries} & {"W", "T"}}
    idle = [e[0] in dense and e not in varying and not dense[e[0]][e[1:]] for e in feed.entries]
    kept = np.flatnonzero(np.logical_not(idle))
    matrix = sparse.eye_array(len(idle), format="csr")[kept]
    return replace(feed, entries=[feed.entries[k] for k in kept], matrix=matrix), np.flatnonzero(
        idle
    )


class Stage:
    """Choose x at the cost ``c @ x``, subject to ``T @ previous + W @ x (sense) h``.

    The stage's random data are seen before x is chosen.

    Parameters
    ----------
    c, h : vectors of lengths n and m. A stage without rows leaves out W and h.
    W : a matrix of shape (m, n), dense or sparse.
    T : a matrix with a column for each variable of the stage before. If its columns have labels,
        as in a DataFrame, it needs only those of the variables that it uses. Any of these four may
        be random data; separate arguments are independent.
    sense : "=", "<=" or ">=", or one entry per row, as for `TwoStageProblem`.
    bounds : on x, as in `scipy.optimize.linprog`.
    integrality : 1 for an integer variable; one flag for all, or one for each.
    names : a name for each entry of x. Left out, the labels of the data serve, if there are any.
    random : data that are drawn together, as for `TwoStageProblem`.
    """

    def __init__(
        self,
        c: Any = None,
        W: Any = None,
        h: Any = None,
        T: Any = None,
        sense: Any = "=",
        *,
        bounds: Any = (0, None),
        integrality: Any = None,
        names: Any = None,
        random: Any = None,
    ) -> None:
        x, before, rows = Variables(names), Axis(), Axis()
        axes: dict[str, list[Axis]] = {"c": [x], "W": [rows, x], "T": [rows, before], "h": [rows]}
        given = {"c": c, "W": W, "T": T, "h": h}
        fixed, varying, _, feed = read_data(given, random, axes, _check_shapes)
        self._feed, self._zeros = _without_zeros(feed, set(varying), fixed)
        set_entries(fixed, self._feed.entries, np.zeros(len(self._feed.entries)))
        self.c, self.W, self.T, self.h = (fixed[name] for name in "cWTh")
        self.row_low, self.row_high = read_sense(sense, len(self.h), rows)
        self.low, self.high = read_bounds("bounds", bounds, len(self.c), x)
        self.integrality = read_integrality("integrality", integrality, len(self.c), x)
        self.names, self._row_names, self._before = x.names(len(self.c)), rows.labels, before.labels

    def _sources(self) -> list[Source]:
        x, rows = self.names, self._row_names
        axes: dict[str, Any] = {"c": [x], "h": [rows], "T": [rows, self._before], "W": [rows, x]}

        def labels(entry: Entry) -> list[str]:
            pairs = zip(axes[entry[0]], entry[1:], strict=True)
            return [(names and names[i]) or str(i) for names, i in pairs]

        return self._feed.sources(labels)

    def __repr__(self) -> str:
        (m, n), count = self.W.shape, len(self._feed.entries)
        return f"<Stage: {n} variables, {m} rows, {count} random entries>"
