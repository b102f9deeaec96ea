"""The arrays, senses and integrality of a two-stage problem."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, as_bounds, as_matrix, as_vector, describe
from stochlit.core.errors import InputError, warn
from stochlit.core.labels.axes import Axis
from stochlit.core.labels.variables import Variables, align_pairs
from stochlit.core.random_data.reading import leaves, split_constants, split_random
from stochlit.core.random_data.vectors import Independent, RandomVector
from stochlit.twostage.inputs.feed import Entry, Feed, Given, set_entries
from stochlit.twostage.inputs.joint import ArrayAxes, read_joint

_SENSES = {"=": (0.0, 0.0), "==": (0.0, 0.0), "<=": (-np.inf, 0.0), ">=": (0.0, np.inf)}


class Axes:
    """The three dimensions of a two-stage problem, and those `of` each array."""

    def __init__(self, names: Any) -> None:
        x, y, rows = self.x, self.y, self.rows = Variables(names), Axis(), Axis()
        self.of: ArrayAxes = {"c": [x], "q": [y], "W": [rows, y], "T": [rows, x], "h": [rows]}

    def warn_of_other_orders(self, given: Mapping[str, Any]) -> None:
        """A plain matrix pairs its rows and columns by position, though they may share labels."""
        rows = self.rows.labels
        for name, columns in (("T", self.x.labels), ("W", self.y.labels)):
            plain = not hasattr(given[name], "iloc") and given[name] is not None
            if plain and rows and columns and rows != columns and set(rows) == set(columns):
                warn(
                    f"{name} has no labels, so its rows are taken as {describe(list(rows))} and "
                    f"its columns as {describe(list(columns))}; use one order, or label {name}"
                )


def read_data(
    arguments: Mapping[str, Any],
    joint: Any,
    axes: ArrayAxes,
    check_shapes: Callable[[dict[str, Any]], None],
) -> tuple[dict[str, Any], list[Entry], Independent, Feed]:
    """Split named arrays into fixed data, the entries that vary, and their joint law."""
    fixed: dict[str, Any] = {}
    entries: list[Entry] = []
    parts: list[RandomVector] = []
    given: list[Given] = []
    for name, value in arguments.items():
        if value is None or (sparse.issparse(value) and name in "WT"):
            fixed[name] = value
            continue
        array, positions, law = split_random(name, value, axes[name])
        fixed[name] = np.atleast_1d(array)
        if law.size:
            index = np.unravel_index(positions, fixed[name].shape)
            cells = [(name, *map(int, place)) for place in zip(*index, strict=True)]
            given.append(Given(name, law, cells, (fixed[name].copy(), positions)))
            constants, varies, law = split_constants(law, np.full(law.size, True))
            fixed[name][index] = constants
            entries += [cells[j] for j in np.flatnonzero(varies)]
            parts.append(law)
    groups = list(read_joint(joint, fixed, axes))
    check_shapes(fixed)
    for stated, _, _ in groups:
        given.append(replace(stated, cells=[_checked_entry(e, fixed) for e in stated.cells]))
    _check_once(entries + [e for stated in given[len(parts) :] for e in stated.cells])
    for _, varying, law in groups:
        entries += [(name, *map(int, place)) for name, *place in varying]
        parts.append(law)
    set_entries(fixed, entries, np.zeros(len(entries)))
    return fixed, entries, Independent(leaves(Independent(parts))), Feed.direct(given)


def check_two_stage_shapes(fixed: dict[str, Any]) -> None:
    if missing := [name for name, data in fixed.items() if data is None]:
        raise InputError(f"{missing[0]} must be given, or be drawn by `random`; got None")
    for name in "cq":
        fixed[name] = as_vector(name, fixed[name])
        if not fixed[name].size:
            raise InputError(f"{name} must have at least one entry, got none")
    fixed["W"] = as_matrix("W (a column per entry of q)", fixed["W"], columns=len(fixed["q"]))
    rows = fixed["W"].shape[0]
    if not rows:
        raise InputError("W must have at least one row, got none")
    fixed["h"] = as_vector("h (an entry per row of W)", fixed["h"], rows)
    fixed["T"] = as_matrix("T (W's rows by c's entries)", fixed["T"], rows, len(fixed["c"]))


def _checked_entry(entry: Any, fixed: Mapping[str, Any]) -> Entry:
    name, *place = entry
    shape = fixed[name].shape
    if len(place) != len(shape) or not all(
        isinstance(i, int | np.integer) and 0 <= i < size
        for i, size in zip(place, shape, strict=True)
    ):
        raise InputError(f"random entry {tuple(entry)} lies outside {name}, of shape {shape}")
    return (name, *map(int, place))


def _check_once(entries: list[Entry]) -> None:
    seen: set[Entry] = set()
    for entry in entries:
        if entry in seen:
            raise InputError(f"entry {entry} is given two distributions")
        seen.add(entry)


def read_sense(sense: Any, rows: int, axis: Axis | None = None) -> tuple[Array, Array]:
    """Each row's limits on Tx + Wy - h."""
    senses = (
        [sense] * rows if isinstance(sense, str) else align_pairs("sense", sense, axis or Axis())
    )
    if not hasattr(senses, "__len__") or len(senses) != rows:
        raise InputError(f"sense must be one string or {rows} entries, got {describe(sense)}")
    pairs = [_SENSES.get(entry, ()) if isinstance(entry, str) else entry for entry in senses]
    for entry, pair in zip(senses, pairs, strict=True):
        if np.shape(pair) != (2,):
            raise InputError(f'sense takes "=", "<=", ">=" or (low, high), got {describe(entry)}')
    return as_bounds("sense", pairs or None, rows)
