"""Split a compiled model into the two stages."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse, stats

from stochlit.core.checks import Array, Indices, Sparse
from stochlit.core.random_data.reading import as_random
from stochlit.core.random_data.vectors import AffineImage, Independent, RandomVector
from stochlit.formats.cvxpy_models.arguments import Laws
from stochlit.formats.cvxpy_models.bounds import absorb_bounds
from stochlit.formats.cvxpy_models.compiling import Compiled
from stochlit.formats.cvxpy_models.viewing import view_of
from stochlit.twostage.diagnosis.wording import ModelRows
from stochlit.twostage.inputs.feed import Feed
from stochlit.twostage.inputs.joint import InOrder
from stochlit.twostage.problem import RandomEntries, TwoStageProblem


def _image(law: RandomVector, matrix: Sparse, offset: Array) -> RandomVector:
    """The law of ``offset + matrix @ law``, under its own name where it has one."""
    factors = matrix.diagonal()
    if matrix.shape[0] == law.size == matrix.nnz == np.count_nonzero(factors):
        if (factors == 1).all() and not offset.any():
            return law
        frozen: Any = getattr(law, "law", None)
        if getattr(getattr(frozen, "dist", 0), "name", type(frozen).__name__).lower() == "uniform":
            ends = [offset + factors * np.ravel(end) for end in frozen.support()]
            low, high = (end.reshape(law.shape) for end in np.sort(ends, axis=0))
            if (low < high).all():
                return as_random("random", stats.uniform(low, high - low))
    return AffineImage(law, matrix, offset)


def _independent_images(
    parts: list[RandomVector], slopes: Sparse, offset: Array
) -> list[tuple[Indices, RandomVector]]:
    """Cells with their law, in independent groups, which files and methods can make use of."""
    slopes.sort_indices()
    least, most = slopes.indices[slopes.indptr[:-1]], slopes.indices[slopes.indptr[1:] - 1]
    groups, run, start = [], [], 0
    for part in parts:
        run.append(part)
        end = start + sum(member.size for member in run)
        if not ((least < end) & (end <= most)).any():
            cells = np.flatnonzero((start <= least) & (least < end))
            cells = cells[np.argsort(least[cells], kind="stable")]
            if cells.size:
                law = part if len(run) == 1 else Independent(run)
                groups.append((cells, _image(law, slopes[cells][:, start:end], offset[cells])))
            run, start = [], end
    return groups


def split_stages(
    compiled: Compiled, laws: Laws, names: list[str]
) -> tuple[TwoStageProblem, Callable[[Array], Array]]:
    """The problem, and the map from a draw of the parameters to its random entries.

    A row belongs to the first stage if it is fixed and holds first-stage variables only.
    """
    table, x, last = compiled.fixed, compiled.first, compiled.fixed.shape[1] - 1
    costs, sides = table[[0]].toarray()[0], table[:, [last]].toarray()[:, 0]
    compiled.low, compiled.high, remain = absorb_bounds(compiled, table)
    y = np.setdiff1d(np.arange(last), x)
    late = abs(table[:, y]).sum(axis=1) > 0
    late[compiled.rows] = True
    second = np.flatnonzero(remain & late)
    upper, equal = (remain & ~late & (compiled.equal == kind) for kind in (False, True))

    # A random constant is the cost of one more variable, fixed at one, with a row of its own.
    spare = int(
        not (len(y) and len(second)) or ((compiled.rows == 0) & (compiled.columns == last)).any()
    )
    column = {j: ("c", "T", k) for k, j in enumerate(x)}
    column |= {j: ("q", "W", k) for k, j in enumerate([*y, last])}
    row = {i: k for k, i in enumerate(second)}
    entries: list[tuple[Any, ...]] = []
    for i, j in zip(compiled.rows, compiled.columns, strict=True):
        cost, matrix, k = column[j]
        entries.append((cost, k) if i == 0 else ("h", row[i]) if j == last else (matrix, row[i], k))
    sign = -1.0 if compiled.maximize else 1.0
    signs = np.where(compiled.rows == 0, sign, 1.0)
    slopes = sparse.csr_array(compiled.slopes * signs[:, None])
    at_zero = signs * table[compiled.rows, compiled.columns] if entries else signs
    groups = _independent_images(laws.parts, slopes, at_zero)
    random = [RandomEntries(InOrder(entries[k] for k in cells), law) for cells, law in groups]
    order = [k for cells, _ in groups for k in cells]
    bounds = np.column_stack([compiled.low, compiled.high])
    problem = TwoStageProblem(
        c=sign * costs[x],
        q=sign * np.r_[costs[y], [costs[last]] * spare],
        W=sparse.block_diag([table[second][:, y], sparse.eye_array(spare)]),
        T=sparse.vstack([table[second][:, x], sparse.csr_array((spare, len(x)))]),
        h=np.r_[sides[second], [1.0] * spare],
        sense=["=" if compiled.equal[i] else "<=" for i in second] + ["="] * spare,
        A_ub=table[upper][:, x],
        b_ub=sides[upper],
        A_eq=table[equal][:, x],
        b_eq=sides[equal],
        bounds=bounds[x],
        y_bounds=[*bounds[y], *[(0.0, np.inf)] * spare],
        maximize=compiled.maximize,
        constant=0.0 if spare else sign * costs[last],
        integrality=compiled.integer[x],
        y_integrality=np.r_[compiled.integer[y], [0] * spare],
        names=names,
        random=random,
    )
    rows = ModelRows([compiled.row_names[i] for i in second] + ["(the constant)"] * spare)
    for k in np.flatnonzero(np.diff(slopes.indptr) == 1).tolist():
        at = slopes.indptr[k]
        source = compiled.draw_names[slopes.indices[at]]
        rows.sources[entries[k]] = source, float(at_zero[k]), float(slopes.data[at])
    early = [compiled.row_names[i] for kind in (upper, equal) for i in np.flatnonzero(kind)]
    problem._row_names = early, rows
    given = [source.law for source in laws.sources]
    problem._feed = Feed(given, entries, named=laws.sources, matrix=slopes, offset=at_zero)
    problem._view = view_of(compiled, y, second, ~remain, len(problem.h))
    return problem, lambda draw: (at_zero + slopes @ draw)[order]
