"""Programs with cuts, one at a time in HiGHS, with integers if there are any."""

from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Mask
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import in_force
from stochlit.linear.cuts.pool import CutPool
from stochlit.linear.cuts.programs import Batch, Shape, Solutions
from stochlit.linear.highs import INTEGER_OPTIONS
from stochlit.linear.program import LinearProgram


def _own(limits: Any, group: int) -> Any:
    return limits[group if len(limits) > 1 else 0]


def _program(
    shape: Shape, pool: CutPool, one: Batch, whole: Mask | None
) -> tuple[LinearProgram, bool]:
    """The program of a batch of one, and whether anything holds its θ up."""
    (m, n), group, side = shape.A.shape, int(one.groups[0]), one.sides[0]
    normals, levels = pool.of(group)
    slopes, cuts = abs(normals[:, :-1]), np.zeros((len(levels), n + 1))
    real = slopes > 1e-14 * slopes.max(axis=1, initial=0.0, keepdims=True)
    cuts[:, shape.state], cuts[:, n] = normals[:, :-1] * real, normals[:, -1]
    A = sparse.vstack(
        [sparse.hstack([shape.A, sparse.csr_array((m, 1))]), sparse.csr_array(cuts)], format="csr"
    )
    bounded = bool(pool.floor > -np.inf or normals[:, -1].any())
    region = Polyhedron(
        A,
        np.r_[side + _own(shape.row_low, group), levels],
        np.r_[side + _own(shape.row_high, group), np.full(len(levels), np.inf)],
        np.r_[_own(shape.low, group), pool.floor if bounded else 0.0],
        np.r_[_own(shape.high, group), np.inf if bounded else 0.0],
    )
    options = {"presolve": "off"} if whole is None else INTEGER_OPTIONS
    costs, whole = np.r_[shape.c, shape.discount], None if whole is None else np.r_[whole, False]
    sizes = np.r_[np.where(one.terms[0] > 0, one.terms[0], shape.sizes), abs(levels)]
    return LinearProgram(costs, region, whole, sizes=sizes, **options), bounded


def solve_each(
    shape: Shape, pool: CutPool, batch: Batch, chained: bool, whole: Mask | None = None
) -> Solutions:
    """The solutions. Without an x, the value is inf if infeasible, and -inf if unbounded.

    Unless `chained`, no answer depends on the programs before it.
    """
    found, (m, n) = Solutions.blank(len(batch), *shape.A.shape), shape.A.shape
    for s, (group, side) in enumerate(zip(batch.groups.tolist(), batch.sides, strict=True)):
        in_force().check()
        if not (chained and s and group == batch.groups[s - 1]):
            program, bounded = _program(shape, pool, batch[[s]], whole)
        limits = side + _own(shape.row_low, group), side + _own(shape.row_high, group)
        program.set_sides(np.arange(m), *limits)
        if shape.cost_places.size:
            program.set_costs(batch.costs[s], shape.cost_places)
        if shape.entry_rows.size:
            program.set_entries(shape.entry_rows, shape.entry_columns, batch.entries[s])
        if (status := program.solve()) != "optimal":
            found.values[s] = np.inf if status == "infeasible" else -np.inf
            continue
        found.x[s] = (
            program.x[:n]
            if whole is None
            else np.where(whole, program.x[:n].round(), program.x[:n])
        )
        found.values[s] = program.bound if bounded else -np.inf
        found.duals[s] = program.row_duals[:m] if whole is None else np.nan
    return found
