"""A lower bound from the tangents at the grid points, and checks of convexity.

Neither chords nor tangents mean anything without convexity, so a problem that fails is refused.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, describe
from stochlit.core.errors import InputError, SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.sampling import Sample
from stochlit.linear.grids.domain import Domain, Outside, nearest
from stochlit.linear.grids.grid import Grid
from stochlit.linear.grids.model import Estimator, Point
from stochlit.linear.grids.steps import refresh
from stochlit.linear.program import LinearProgram


@dataclass(frozen=True)
class Bound:
    """The tangents' lower bound in the box and everywhere, the points behind it, and a trial u."""

    in_box: float
    everywhere: float
    points: list[Point]
    trial: Array


def tangent_model(
    grid: Grid, points: list[Point], u: Array, value: float
) -> tuple[Polyhedron, Array, Array]:
    """The feasible steps t from u, and the tangents ``slopes @ t + heights``, in scaled units."""
    domain, entries = grid.domain, grid.domain.gridded
    region = domain.outer().in_units(u, domain.unit)
    slopes = np.tile(domain.model.direct, (len(points), 1))
    slopes[:, entries] += [point.slope for point in points]
    heights = np.array([p.value + p.slope @ (u[entries] - p.z) - value for p in points])
    return region, slopes * domain.unit / grid.unit, heights / grid.unit


def lower_bound(grid: Grid, u: Array, here: Point) -> Bound:
    """Minimize the highest tangent, refreshing those that matter. Values are relative to u's."""
    domain, entries, n = grid.domain, grid.domain.gridded, len(u)
    while True:
        points = trusted(grid, here)
        region, slopes, heights = tangent_model(grid, points, u, here.value)
        low, high = region.low.copy(), region.high.copy()
        low[entries] = np.minimum(domain.low - here.z, 0) / domain.unit[entries]
        high[entries] = np.maximum(domain.high - here.z, 0) / domain.unit[entries]
        # The last variable lies above every tangent.
        A = np.block(
            [
                [slopes, -np.ones((len(points), 1))],
                [region.A.toarray(), np.zeros((region.A.shape[0], 1))],
            ]
        )
        sides = (
            np.r_[np.full(len(points), -np.inf), region.row_low],
            np.r_[-heights, region.row_high],
        )
        lifted = Polyhedron(sparse.csr_array(A), *sides, np.r_[low, -np.inf], np.r_[high, np.inf])
        program = LinearProgram.as_given(np.eye(1, n + 1, n)[0], lifted, presolve="off")
        if program.solve() != "optimal":
            return Bound(-np.inf, -np.inf, [], u)
        used = [point for point, dual in zip(points, program.row_duals, strict=False) if dual]
        if not refresh(grid, used):
            break
    least, lowest = program.value, program.x[:n]
    level = replace(region, low=low, high=high).with_rows(
        slopes, sides[0][: len(points)], least / 2 - heights
    )
    try:
        step = nearest(np.zeros(n), level, np.ones(n))
    except SolverError:  # the level set is too thin to project on; its lowest point will do
        step = None
    program.set_bounds(np.arange(n), region.low, region.high)
    everywhere = program.value if program.solve() == "optimal" else -np.inf
    if everywhere > -np.inf and refresh(
        grid, [p for p, dual in zip(points, program.row_duals, strict=False) if dual]
    ):
        return lower_bound(grid, u, here)
    trial = u + domain.unit * (lowest if step is None else step)
    return Bound(least * grid.unit, everywhere * grid.unit, used, trial)


def rounded(z: Array) -> str:
    return describe([float(f"{entry:.4g}") for entry in z])


def check_chord(estimator: Estimator, a: Array, b: Array) -> None:
    """Refuse a problem whose f or p rises clearly above the chord from a to b."""
    model = estimator.model
    sample = Sample(
        model.law, "all" if (model.law.count or math.inf) <= 1024 else 1024, estimator.rng
    )
    draws, weights = sample.load()

    def rows(z: Array) -> Array:
        p = model.constraints(z)[0]
        return np.column_stack([estimator.costs(z, draws)[0], np.tile(p, (len(draws), 1))])

    with suppress(Outside):
        first, last = rows(a), rows(b)
        for t in (0.5, 0.05):
            excess = rows(a + t * (b - a)) - (1 - t) * first - t * last
            noise = 0.0 if sample.exact else 6 * excess.std(axis=0) / math.sqrt(len(draws))
            above = weights @ excess > noise + 1e-8 * (abs(first) + abs(last)).max(axis=0)
            if above.any():
                name = "objective" if above[0] else f"row {above.argmax() - 1} of inequality"
                where = f"between {rounded(a)} and {rounded(b)}"
                raise InputError(
                    f"{name} is not convex {where}; method 'generalized' needs convexity"
                )


def check_convexity(domain: Domain, estimator: Estimator) -> None:
    """Try a few chords of the box. That can refute convexity, but never prove it."""
    if domain.model.recourse:
        return
    for _ in range(4):
        a, b = estimator.rng.uniform(domain.low, domain.high, (2, len(domain.low)))
        check_chord(estimator, a, b)
        check_chord(estimator, domain.anchor, a)


def trusted(grid: Grid, here: Point) -> list[Point]:
    """The points whose tangents are usable: not too steep, and below the other estimates."""
    domain, estimator, points = grid.domain, grid.estimator, grid.points
    slopes = np.array([point.slope for point in points])
    usable = abs(slopes) @ domain.unit[domain.gridded] < 1e9 * grid.unit
    if not domain.model.recourse and (estimator.common or estimator.exact):
        z, values = (
            np.array([point.z - here.z for point in points]),
            np.array([point.value for point in points]),
        )
        current = np.array([point.count == estimator.size for point in points])
        rise = slopes @ z.T - np.sum(slopes * z, axis=1, keepdims=True)
        excess = (
            values[:, None]
            + rise
            - values
            - 1e-3 * abs(rise)
            - 1e-7 * grid.unit
            - 1e-10 * abs(values)
        )
        wrong = np.where(np.outer(current, current), excess, 0.0)
        if wrong.max() > 0:
            i, j = np.unravel_index(wrong.argmax(), wrong.shape)
            check_chord(estimator, points[i].z, points[j].z)
        usable &= wrong.max(axis=1) <= 0
    return [point for point, keep in zip(points, usable, strict=True) if keep] or [here]
