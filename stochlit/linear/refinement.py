"""Iterative refinement: repair a solution by solving for its error, magnified.

HiGHS cannot see a violation or a reduced cost below its tolerances. Seen from the present point,
in the unit of the largest error, the same program shows it plainly (Gleixner, Steffy and Wolter).
"""

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import HighsModel
from stochlit.linear.optimality import AIM, ROUNDING, TOLERANCE, Data, Point, Prices
from stochlit.linear.scaling import typical_size

ROUNDS = 12
FARTHEST = 1e9
STEEPEST = 1e7  # a magnified cost beyond this only has to keep its variable in place


def _correction(
    data: Data,
    point: Point,
    costs: Array,
    unit: float,
    missed: Array,
    leeway: Array,
    far: bool = False,
) -> tuple[str, Array, Array]:
    """The status, and the changes in x and y, for costs on x and on the rows' levels."""
    length, level = abs(missed).max(initial=0.0) or point.reach, point.level
    level = level.clip(data.row_low, data.row_high)
    A = sparse.hstack([sparse.csr_array(data.A), -sparse.eye_array(len(level))], format="csr")
    if far:
        limits = np.r_[data.low, data.high, data.row_low, data.row_high]
        length = abs(limits[np.isfinite(limits)]).max(initial=length)
    low = np.r_[data.low - point.x, data.row_low - level - leeway] / length
    high = np.r_[data.high - point.x, data.row_high - level + leeway] / length
    if missed.any():  # a small repair cannot reach these bounds, and their size would upset HiGHS
        low[low < -FARTHEST], high[high > FARTHEST] = -np.inf, np.inf
    steps = Polyhedron(A, missed / length, missed / length, low, high)
    model = HighsModel(
        (costs / unit).clip(-STEEPEST, STEEPEST), steps, presolve="off", small_matrix_value=1e-12
    )
    if (status := model.solve_tightly()) != "optimal":
        return status, 0 * point.x, 0 * level
    return status, length * model.x[: len(point.x)], unit * model.row_duals


def refine(data: Data, x: Array, y: Array) -> tuple[str, Point, Prices]:
    """From any x and y to "optimal", "infeasible" or "unbounded"; or raise `SolverError`."""
    aim, best = AIM, None
    for _ in range(ROUNDS):
        prices = Prices(data, point := Point(data, x), y)
        if point.error <= aim and prices.error <= AIM:
            return "optimal", point, prices
        if max(point.error, prices.error) <= TOLERANCE:
            best = point, prices
        costs, wrong = np.r_[prices.d, prices.y], prices.losses > 0
        missed, none = point.level.clip(data.row_low, data.row_high) - point.level, 0 * point.level
        if point.error > aim:  # first the rows, at costs that cannot lead far away
            missed[abs(missed) <= (ROUNDING if aim == AIM else aim) * point.terms] = 0.0
            costs[wrong] = 0.0
            unit = typical_size(costs)
            status, dx, dy = _correction(data, point, costs, unit, missed, none)
            if status == "infeasible":
                aim, leeway = TOLERANCE, TOLERANCE / 2 * point.terms
                if point.error <= aim:
                    continue
                status, dx, dy = _correction(data, point, costs, unit, missed, leeway)
        else:
            matters = prices.losses >= AIM * prices.scale / len(costs)
            unit = abs(costs[matters]).max()
            status, dx, dy = _correction(data, point, costs, unit, none, none)
            if status == "unbounded":  # HiGHS takes a distant bound for none, so look from afar
                status, dx, dy = _correction(data, point, costs, unit, none, none, far=True)
        if status == ("infeasible" if point.error > aim else "unbounded"):
            return status, point, prices
        if status != "optimal":
            break
        x, y = point.x + dx, prices.y + dy
    if best is None:
        raise SolverError("a linear program has no solution that passes the check on its own data")
    return "optimal", *best
