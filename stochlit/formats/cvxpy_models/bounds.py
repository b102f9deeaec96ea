"""Turn a compiled model's rows with a single variable into bounds."""

import numpy as np

from stochlit.core.checks import Array, Mask, Sparse
from stochlit.formats.cvxpy_models.compiling import Compiled


def absorb_bounds(
    compiled: Compiled, table: Sparse, among: Mask | None = None
) -> tuple[Array, Array, Mask]:
    """The bounds, and the rows that remain. Only fixed rows `among` the given ones may go."""
    matrix, sides = table[:, :-1], table[:, [-1]].toarray()[:, 0]
    matrix.eliminate_zeros()
    lows, highs, remain = compiled.low.copy(), compiled.high.copy(), np.arange(len(sides)) > 0
    single = remain & (np.diff(matrix.indptr) == 1) & (True if among is None else among)
    single[compiled.rows] = False
    for i in np.flatnonzero(single):
        j, factor = matrix.indices[matrix.indptr[i]], matrix.data[matrix.indptr[i]]
        low, high = lows[j], highs[j]
        low = max(low, sides[i] / factor) if compiled.equal[i] or factor < 0 else low
        high = min(high, sides[i] / factor) if compiled.equal[i] or factor > 0 else high
        if low <= high:  # a contradiction stays a row, for the solver to report
            lows[j], highs[j], remain[i] = low, high, False
    return lows, highs, remain
