"""Checks of the arguments that only a two-stage problem has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Mask, as_bounds, as_matrix, as_vector, describe
from stochlit.core.errors import InputError
from stochlit.core.random_data.reading import as_random, split_random
from stochlit.core.random_data.vectors import Independent, RandomVector

Entry = tuple[Any, ...]  # ("h", row) or ("T", row, column)

_SENSES = {"=": (0.0, 0.0), "==": (0.0, 0.0), "<=": (-np.inf, 0.0), ">=": (0.0, np.inf)}


def read_data(
    arguments: Mapping[str, Any], joint: Any
) -> tuple[dict[str, Any], list[Entry], Independent]:
    """Split c, q, W, T and h into fixed data, a list of random entries, and their joint law."""
    fixed: dict[str, Any] = {}
    entries: list[Entry] = []
    parts: list[RandomVector] = []
    for name, value in arguments.items():
        if sparse.issparse(value) and name in "WT":
            fixed[name] = value
            continue
        array, positions, law = split_random(name, value)
        fixed[name] = np.atleast_1d(array)
        index = np.unravel_index(positions, fixed[name].shape)
        entries += [(name, *map(int, place)) for place in zip(*index, strict=True)]
        parts.append(law)
    _check_shapes(fixed)
    groups = [] if joint is None else joint if isinstance(joint, list | tuple) else [joint]
    for group in groups:
        if not hasattr(group, "entries"):
            raise InputError(
                f"random must be RandomEntries or a list of them, got {describe(group)}"
            )
        parts.append(as_random("random", group.distribution))
        if parts[-1].size != len(group.entries):
            found = f"{len(group.entries)} entries and draws of size {parts[-1].size}"
            raise InputError(f"random needs one number per entry, got {found}")
        entries += [_checked_entry(entry, fixed) for entry in group.entries]
    _clear_entries(fixed, entries)
    return fixed, entries, Independent(_flattened(parts))


def _flattened(parts: list[RandomVector]) -> list[RandomVector]:
    nested = ([p] if not isinstance(p, Independent) else _flattened(p.parts) for p in parts)
    return [part for group in nested for part in group]


def _check_shapes(fixed: dict[str, Any]) -> None:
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
    if not isinstance(entry, list | tuple) or not entry or entry[0] not in list(fixed):
        raise InputError(f'random entries look like ("h", 0) or ("T", 0, 1), got {describe(entry)}')
    name, *place = entry
    shape = fixed[name].shape
    if len(place) != len(shape) or not all(
        isinstance(i, int | np.integer) and 0 <= i < size
        for i, size in zip(place, shape, strict=True)
    ):
        raise InputError(f"random entry {tuple(entry)} lies outside {name}, of shape {shape}")
    return (name, *map(int, place))


def _clear_entries(fixed: dict[str, Any], entries: list[Entry]) -> None:
    """Zero the fixed data where a random value takes its place."""
    seen: set[Entry] = set()
    for entry in entries:
        if entry in seen:
            raise InputError(f"entry {entry} is given two distributions")
        seen.add(entry)
    for name, data in fixed.items():
        index = tuple(np.array([entry[1:] for entry in entries if entry[0] == name]).T)
        if index and name in "WT":
            fixed[name] = data - sparse.csr_array((data[index], index), shape=data.shape)
        elif index:
            data[index] = 0.0


def read_sense(sense: Any, rows: int) -> tuple[Array, Array]:
    """Each row's limits on Tx + Wy - h."""
    senses = [sense] * rows if isinstance(sense, str) else sense
    if not hasattr(senses, "__len__") or len(senses) != rows:
        raise InputError(f"sense must be one string or {rows} entries, got {describe(sense)}")
    pairs = [_SENSES.get(entry, ()) if isinstance(entry, str) else entry for entry in senses]
    for entry, pair in zip(senses, pairs, strict=True):
        if np.shape(pair) != (2,):
            raise InputError(f'sense takes "=", "<=", ">=" or (low, high), got {describe(entry)}')
    return as_bounds("sense", pairs, rows)


def read_integrality(name: str, value: Any, size: int) -> Mask:
    flags = as_vector(name, 0 if value is None else value)
    if flags.size not in (1, size) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"{name} must be 0 or 1, once or {size} times, got {describe(value)}")
    return np.broadcast_to(flags == 1, size).copy()


def read_names(names: Any, size: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != size:
        raise InputError(f"names must list {size} names, one per entry of x, got {describe(names)}")
    return tuple(map(str, names))
