"""The `transitions` argument: how the regimes of one stage lead to those of the next."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Sparse, as_array, describe
from stochlit.core.errors import InputError
from stochlit.core.labels.axes import Labels, is_default, is_frame, is_keyed, keys_and_items

ROUNDING = 1e-6  # of a row's sum


def _is_per_step(given: Any, steps: int) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim == 3
    if not isinstance(given, list | tuple):
        return False
    try:
        shape = np.shape(given)
    except ValueError:
        return True
    if len(shape) == 2:  # one matrix is square, unless it is a vector for each step
        return shape[0] == steps != shape[1]
    return len(shape) == 3 or not all(isinstance(item, Real) for item in given)


def _row(name: str, row: Any, after: Labels) -> Array:
    """One row's probabilities, in the order of the next regimes. A label left out has none."""
    if not is_keyed(row) or (is_default(row.keys()) and not set(map(str, row.keys())) & set(after)):
        row = as_array(name, keys_and_items(row)[1] if is_keyed(row) else row)
        if row.shape != (len(after),):
            wanted = f"a probability for each of the regimes {describe(list(after))}"
            raise InputError(f"{name} must give {wanted}, got shape {row.shape}")
        return np.asarray(row)
    keys, items = keys_and_items(row)
    chances = dict(zip(map(str, keys), as_array(name, items), strict=True))
    if unknown := [key for key, chance in chances.items() if chance and key not in after]:
        found = f"{describe(unknown)}, and the regimes are {describe(list(after))}"
        raise InputError(f"{name} leads to {found}")
    return np.array([chances.get(label, 0.0) for label in after])


def _rows(name: str, given: Any, before: Labels | None, after: Labels) -> list[Any]:
    """The given row for each regime of the stage before."""
    count, given = len(before or " "), given.toarray() if sparse.issparse(given) else given
    labelled: dict[str, Any] = {}
    if is_frame(given):
        rows = [row for _, row in given.iterrows()]
        labelled = (
            {} if is_default(given.index) else dict(zip(map(str, given.index), rows, strict=True))
        )
    else:
        rows = keys_and_items(given)[1] if is_keyed(given) else given
        if not isinstance(rows, Sequence | np.ndarray) or isinstance(rows, str) or not len(rows):
            raise InputError(f"{name} must be a matrix of probabilities, got {describe(given)}")
        if not any(isinstance(row, Mapping) or np.ndim(row) for row in rows):
            return [given] * count  # the same row, whatever came before
        if is_keyed(given):
            labelled = dict(zip(map(str, keys_and_items(given)[0]), rows, strict=True))
    if len(rows) == count and not (labelled and before):
        return list(rows)
    if not labelled and len(rows) == len(after):
        labelled = dict(zip(after, rows, strict=True))
    if before is None:
        raise InputError(
            f"{name} has {len(rows)} rows, and the stage before has no regime. Name that one's, as "
            f"in {{{after[0]!r}: stage}}, or list the transitions step by step"
        )
    if missing := [label for label in before if label not in labelled]:
        raise InputError(f"{name} must have a row for each regime, and lacks {describe(missing)}")
    return [labelled[label] for label in before]


def _matrix(name: str, given: Any, before: Labels | None, after: Labels) -> Array:
    matrix = np.array([_row(name, row, after) for row in _rows(name, given, before, after)])
    sums = matrix.sum(axis=1)
    if (matrix < 0).any() or (abs(sums - 1) > ROUNDING).any():
        worst = matrix[np.argmax(abs(sums - 1) + (matrix < 0).any(axis=1))].tolist()
        wanted = "rows of nonnegative numbers that sum to 1"
        raise InputError(f"{name} must have {wanted}, got the row {describe(worst)}")
    return np.asarray(matrix / sums[:, None])


def read_transitions(given: Any, regimes: Sequence[Labels | None]) -> list[Sparse]:
    """A matrix into each stage, the first included."""
    steps, counts = len(regimes) - 1, [len(labels or " ") for labels in regimes]
    if counts[0] > 1:
        raise InputError(f"the first stage must have one regime, got {counts[0]}")
    if given is not None and max(counts) == 1:
        raise InputError("transitions needs regimes: give a stage as a list or dict of Stages")
    each = list(given) if _is_per_step(given, steps) else [given] * steps
    if len(each) != steps:
        wanted = f"one matrix, or {steps}: one into each stage after the first"
        raise InputError(f"transitions must be {wanted}; got {len(each)}")
    matrices = [np.ones((1, 1))]
    for t, matrix in enumerate(each, 1):
        if counts[t] == 1:
            matrices.append(np.ones((counts[t - 1], 1)))
        elif matrix is None:
            raise InputError(f"stage {t} has {counts[t]} regimes, so it needs `transitions`")
        else:
            name = f"transitions into stage {t}"
            matrices.append(_matrix(name, matrix, regimes[t - 1], regimes[t] or ()))
    return list(map(sparse.csr_array, matrices))
