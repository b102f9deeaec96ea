"""Matrices in the form that the compiled solvers take."""

from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Sparse

MOST_COMPILED_ROWS = 2000


def _reciprocal_power(A: Sparse, axis: int) -> Array:
    sizes = abs(A).max(axis=axis).toarray() if all(A.shape) else np.zeros(A.shape[1 - axis])
    return np.asarray(2.0 ** -np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def rebalanced(A: Sparse, rows: Array, columns: Array) -> tuple[Sparse, Array, Array]:
    """A scaled matrix whose rows and columns have largest entries near one, and its factors."""
    A = sparse.diags_array(rows) @ A @ sparse.diags_array(columns)
    again = _reciprocal_power(A, 1)
    rows, A = rows * again, sparse.diags_array(again) @ A
    again = _reciprocal_power(A, 0)
    return sparse.csr_array(A @ sparse.diags_array(again)).sorted_indices(), rows, columns * again


def compressed(A: Any) -> tuple[Any, Any, Array]:
    return A.indptr.astype(np.uint32), A.indices.astype(np.uint32), A.data


def places_of(matrix: Any, major: Any, minor: Any) -> Any:
    """Where some entries are stored in a compressed matrix with sorted indices."""
    width = max(matrix.shape)
    keys = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr)) * width
    return np.searchsorted(keys + matrix.indices, major * width + minor)


def flat(array: Array) -> Array:
    """One memory layout, so that numba compiles one version."""
    return np.ascontiguousarray(array, dtype=float)
