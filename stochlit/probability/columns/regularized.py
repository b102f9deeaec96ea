"""Columns from a quadratic model, whose prices are steadier than the master's.

Any point is a valid column, so a poor model can waste an evaluation but cannot spoil the master.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.linear.quadratic import solve_qp
from stochlit.linear.scaling import typical_size
from stochlit.probability.columns.master import Columns, Point
from stochlit.probability.columns.split import Split, with_cut


def curvature(pairs: Any, diagonal: Array) -> Array:
    """The BFGS matrix from pairs (change in z, change in ∇φ), built on a multiple of `diagonal`."""
    H = np.diag(diagonal)
    if pairs:
        s, change = pairs[-1]
        H *= np.sqrt((change @ (change / diagonal)) / (s @ (diagonal * s)))
    for s, change in pairs:
        Hs = H @ s
        if s @ Hs > 0:
            H += np.outer(change, change) / (s @ change) - np.outer(Hs, Hs) / (s @ Hs)
    return np.asarray(H)


def model_step(split: Split, point: Point, H: Array, multiplier: float, aim: float) -> Array | None:
    """The step in y that is best for a quadratic model of φ, whose linear part must reach `aim`."""
    steps, slope = split.near(point.value).shifted(point.y), split.pad(point.gradient)
    others = split.region.size - split.m
    hessian = sparse.block_diag([sparse.csr_array((others, others)), H])
    if split.c is not None:
        steps, slope = with_cut(steps, slope, aim - point.value), split.c / multiplier
    try:
        status, step, _ = solve_qp(hessian, slope, steps)
    except SolverError:
        return None
    return step if status == "optimal" and not split.region.violation(point.y + step) else None


def regularized_columns(columns: Columns, multiplier: float) -> None:
    """Offer the points that a quadratic model of φ around the best point suggests."""
    split, start = columns.split, columns.best
    size = abs(start.gradient)
    if not size.any():
        return
    diagonal = 2 * (size + 1e-3 * size.max()) if split.floor else np.full(split.m, size.max())
    H = curvature(columns.pairs, diagonal)
    if split.c is not None and not multiplier:
        multiplier = 1e-3 * typical_size(split.c) / split.limit
    if (step := model_step(split, start, H, multiplier, split.limit)) is None:
        return
    point = columns.offer(start.y + step)
    if split.c is not None and split.limit < point.value < 1.5 * split.limit:
        # The step left the curved boundary. With a twin on the inside, the master can mix the two.
        twin = model_step(
            split, start, H, multiplier, split.limit - 2 * (point.value - split.limit)
        )
        if twin is not None:
            columns.offer(start.y + twin)
        return
    for _ in range(20 if split.c is None else 0):  # where φ is nearly linear, go further
        fall, step_on = start.gradient @ step[-split.m :], start.y + 4 * step
        if not point.value - start.value < 0.9 * fall < 0 or split.region.violation(step_on):
            break
        step, point = 4 * step, columns.offer(step_on)
    for _ in range(8):
        if columns.best is not start or (split.c is not None and point.value < 1.5 * split.limit):
            return
        step = step / 3
        point = columns.offer(start.y + step)
