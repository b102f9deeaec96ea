"""Branch and bound for small programs, compiled by numba. Import it only when needed.

HiGHS spends milliseconds on preparing a mixed-integer program, however small. This search takes
microseconds a node, and has no cuts and no heuristics. What it cannot finish is left to HiGHS.

A program is ``min c @ z`` with the activities ``A @ z`` as further variables, after the columns;
`low` and `high` bound both. A dense tableau gives the basic variables from the others. It only
makes proposals: every bound and every point is computed again from A.
"""

from typing import Any

import numpy as np

from stochlit.linear.jit import entry, leaf, part

TOLERANCE = 1e-9
LEAST_PIVOT = 1e-7
DISTANT = 1e7  # stands in for a missing bound
LEAST_WORK, MOST_WORK = 2e3, 5e4  # for one search, in rough microseconds
OPTIMAL, CUT_OFF, FAILED = -1, -2, -3  # a relaxation's other outcomes are its infeasible row


@leaf
def _propagate(A: Any, low: Any, high: Any, whole: Any, slack: Any, useful: Any) -> bool:
    """Tighten the variables' bounds, and mark the rows that can bind. False if infeasible."""
    m, n = A.shape
    for _ in range(5):
        changed = False
        for i in range(m):
            least = most = 0.0
            for j in range(n):
                a = A[i, j]
                if a != 0.0:
                    least += a * (low[j] if a > 0 else high[j])
                    most += a * (high[j] if a > 0 else low[j])
            above, below = high[n + i] - least + slack[i], most - low[n + i] + slack[i]
            if above < 0 or below < 0:
                return False
            useful[i] = least < low[n + i] - slack[i] or most > high[n + i] + slack[i]
            for j in range(n):
                a = A[i, j]
                if a != 0.0 and low[j] < high[j]:
                    rise, fall = (above / a, below / a) if a > 0 else (-below / a, -above / a)
                    if not whole[j]:  # it only needs a box, which must not bind
                        rise = 2 * rise + 1 if high[j] == np.inf and rise < 1e3 else np.inf
                        fall = 2 * fall + 1 if low[j] == -np.inf and fall < 1e3 else np.inf
                    top, bottom = low[j] + np.floor(rise), high[j] - np.floor(fall)
                    if top < high[j]:
                        high[j], changed = top, True
                    if bottom > low[j]:
                        low[j], changed = bottom, True
                    if low[j] > high[j]:
                        return False
        if not changed:
            break
    return True


@leaf
def _restart(A: Any, c: Any, tableau: Any, basic: Any, other: Any) -> None:
    """Make the activities basic. The tableau's last row holds the reduced costs."""
    m, n = A.shape
    for j in range(n):
        other[j], tableau[m, j] = j, c[j]
    for i in range(m):
        basic[i] = n + i
        for j in range(n):
            tableau[i, j] = A[i, j]


@leaf
def _entering(tableau: Any, r: int, sign: float, ways: Any) -> tuple[int, float]:
    """The column that moves row r in a direction most cheaply, and its price per unit."""
    row, d, longest = tableau[r], tableau[len(tableau) - 1], np.inf
    for j in range(len(row)):  # Harris's rule: the largest pivot among the nearly cheapest
        a = sign * row[j] * ways[j] if abs(ways[j]) < 2 else abs(row[j])
        if a > LEAST_PIVOT and abs(d[j]) + TOLERANCE < longest * a:
            longest = (abs(d[j]) + TOLERANCE) / a
    q, largest = -1, LEAST_PIVOT
    for j in range(len(row)):
        a = sign * row[j] * ways[j] if abs(ways[j]) < 2 else abs(row[j])
        if a > largest and abs(d[j]) <= longest * a * (1 + 1e-12):
            q, largest = j, a
    return q, longest


@leaf
def _relax(state: Any, low: Any, high: Any, slack: Any, z: Any, cutoff: float) -> tuple[int, int]:
    """The dual simplex method, from the basis in hand. Returns the outcome and the pivots."""
    tableau, basic, other, ways, levels = state
    m, n = len(basic), len(other)
    for i in range(m + 1):
        levels[i] = 0.0
    for j in range(n):  # ways: 1 if the variable may rise, -1 if it may fall, 2 if both
        k, d = other[j], tableau[m, j]
        if d > 10 * TOLERANCE or (d >= -10 * TOLERANCE and low[k] > -np.inf and z[k] < high[k]):
            z[k], ways[j] = low[k] if low[k] > -np.inf else min(high[k], 0.0) - DISTANT, 1.0
        elif d < -10 * TOLERANCE or high[k] < np.inf:
            z[k], ways[j] = high[k] if high[k] < np.inf else max(low[k], 0.0) + DISTANT, -1.0
        else:
            z[k], ways[j] = 0.0, 2.0
        if low[k] == high[k]:
            ways[j] = 0.0
        if z[k] != 0.0:
            for i in range(m + 1):
                levels[i] += tableau[i, j] * z[k]
    for count in range(50 + 10 * m):
        r, worst = -1, 0.0
        for i in range(m):
            k = basic[i]
            z[k] = levels[i]
            excess = max(low[k] - z[k], z[k] - high[k])
            if excess > slack[k] and excess > worst:
                r, worst = i, excess
        if r < 0 or levels[m] > cutoff:
            return OPTIMAL if r < 0 else CUT_OFF, count
        k = basic[r]
        sign = 1.0 if z[k] < low[k] else -1.0
        q = _entering(tableau, r, sign, ways)[0]
        if q < 0:
            return r, count
        row, inverse = tableau[r], 1 / tableau[r, q]
        for j in range(n):
            row[j] *= -inverse
        row[q], z[k] = inverse, low[k] if sign > 0 else high[k]
        move = (z[k] - levels[r]) * inverse
        for i in range(m + 1):
            factor = tableau[i, q]
            if i != r and abs(factor) > 1e-13:
                line = tableau[i]
                line[q], levels[i] = 0.0, levels[i] + factor * move
                for j in range(n):
                    line[j] += factor * row[j]
        levels[r], ways[q] = z[other[q]] + move, sign if low[k] < high[k] else 0.0
        basic[r], other[q] = other[q], k
    return FAILED, 50 + 10 * m


@leaf
def _proof(A: Any, c: Any, state: Any, r: int, low: Any, high: Any, slack: Any, d: Any) -> float:
    """A lower bound from the duals, whose reduced costs go to d.

    If r is a row, that row's multipliers serve as a ray, and the bound is inf or -inf.
    """
    tableau, basic, other, _, levels = state
    m, n = A.shape
    sign = 1.0 if r < 0 or levels[r] > high[basic[r]] else -1.0
    for k in range(n + m):
        d[k] = c[k] if k < n and r < 0 else 0.0
    for j in range(n):
        if other[j] >= n:
            d[other[j]] = sign * tableau[m if r < 0 else r, j]
    if r >= 0 and basic[r] >= n:
        d[basic[r]] = -sign
    bound, size = 0.0, 1.0
    for i in range(m):
        y = d[n + i]
        end = low[n + i] if y > 0 else high[n + i]
        if y != 0.0 and abs(end) < np.inf:
            bound += y * end - (0.0 if r < 0 else abs(y) * slack[n + i] / 100)
            size = max(size, abs(y))
            for j in range(n):
                d[j] -= y * A[i, j]
    for j in range(n):
        end = low[j] if d[j] > 0 else high[j]
        if abs(end) < np.inf or abs(d[j]) > 1e-12 * size + (r < 0) * TOLERANCE * abs(c[j]):
            bound += d[j] * end
    return bound if r < 0 else np.inf if bound > 0 else -np.inf


@leaf
def _rounded(A: Any, c: Any, low: Any, high: Any, whole: Any, slack: Any, z: Any, to: Any) -> float:
    """Round z into `to`, and give its cost; inf if it breaks a row."""
    m, n = A.shape
    value = 0.0
    for j in range(n):
        noise = abs(z[j]) < 1e-13
        to[j] = min(max(np.rint(z[j]) if whole[j] or noise else z[j], low[j]), high[j])
        value += c[j] * to[j]
    for i in range(m):
        level = 0.0
        for j in range(n):
            level += A[i, j] * to[j]
        if not max(low[n + i] - level, level - high[n + i]) <= 2 * slack[n + i]:
            return np.inf
    return value


@leaf
def _branch(state: Any, whole: Any, z: Any, least: float) -> tuple[int, bool]:
    """The variable whose branches cost most after one pivot, and if the upper one is cheaper."""
    tableau, basic, other, ways, _ = state
    chosen, up_first, highest = -1, False, 0.0
    for i in range(len(basic)):
        k = basic[i]
        if k < len(other) and whole[k] and abs(z[k] - np.rint(z[k])) > least:
            share = z[k] - np.floor(z[k])
            down = share * (1e-6 + min(_entering(tableau, i, -1.0, ways)[1], 1e9))
            up = (1 - share) * (1e-6 + min(_entering(tableau, i, 1.0, ways)[1], 1e9))
            if down * up > highest:
                chosen, up_first, highest = k, up < down, down * up
    return chosen, up_first


@leaf
def _divisor(a: float, b: float) -> float:
    """The greatest common divisor, as far as rounding shows one."""
    a, b = max(abs(a), abs(b)), min(abs(a), abs(b))
    size = a
    if 0 < b <= 1e-9 * a:  # what is left of numbers without a divisor
        return b
    while b > 1e-13 * size:
        a, b = b, abs(a - b * np.rint(a / b))
    return a


@leaf
def _cost_step(A: Any, c: Any, low: Any, high: Any, whole: Any) -> float:
    """A number of which the optimum is a multiple, or zero.

    A continuous variable has such steps too, if it only takes up the slack of one row.
    """
    m, n = A.shape
    step = largest = 0.0
    for j in range(n):
        if whole[j]:
            step, largest = _divisor(step, c[j]), max(largest, abs(c[j]))
            continue
        rows = r = 0
        for i in range(m):
            if A[i, j] != 0.0:
                rows, r = rows + 1, i
        end = low[j] if c[j] > 0 else high[j]
        if rows > 1 or (not rows and c[j] != 0.0 and abs(end) == np.inf):
            return 0.0
        if not rows:
            step = _divisor(step, c[j] * end if c[j] != 0.0 else 0.0)
            largest = max(largest, abs(c[j] * end) if c[j] != 0.0 else 0.0)
            continue
        unit = 0.0
        for k in range(n + 1):
            factor, at = (A[r, k], k) if k < n else (1.0, n + r)
            if k < n and whole[k]:
                unit = _divisor(unit, factor)
            else:
                for end in (low[at], high[at]):
                    unit = _divisor(unit, factor * end if abs(end) < np.inf else 0.0)
        step = _divisor(step, c[j] * unit / A[r, j])
        largest = max(largest, abs(c[j] * unit / A[r, j]))
        if unit < 1e-4 and c[j] != 0.0:
            return 0.0
    return step if step > 1e-4 * largest else 0.0


@part
def _search(
    A: Any, c: Any, low: Any, high: Any, whole: Any, slack: Any, best: Any, tally: Any
) -> bool:
    """Depth first, until all nodes are closed (True) or the work is used up.

    `tally` holds the cost to beat, the work left, and the gain that is too small to look for.
    `best` gets each point that beats that cost.
    """
    m, n = A.shape
    basic, other = np.empty(m, np.int64), np.empty(n, np.int64)
    state = np.empty((m + 1, n)), basic, other, np.empty(n), np.empty(m + 1)
    z, d, point = np.zeros(n + m), np.empty(n + m), np.empty(n)
    # Each row of the trail is a variable with bounds to restore; it may mark a branch yet to take.
    trail, depth, doubts = np.empty((4 * n + 200, 4)), 0, 0
    _restart(A, c, state[0], basic, other)
    step = _cost_step(A, c, low, high, whole)
    while tally[1] > 0:
        cutoff = tally[0] - TOLERANCE * (1e-3 + abs(tally[0])) if tally[0] < np.inf else np.inf
        cutoff -= tally[2]
        if step:
            cutoff = min(cutoff, step * (np.ceil(tally[0] / step - 1e-3) - 1 + 1e-3))
        outcome, pivots = _relax(state, low, high, slack, z, cutoff + TOLERANCE)
        tally[1] -= (pivots + 3) * (m + 20) * (n + 20) / 5e3
        bound, k, up = _proof(A, c, state, max(outcome, -1), low, high, slack, d), -1, False
        if bound < cutoff and outcome == OPTIMAL:
            k, up = _branch(state, whole, z, 1e-6)
            if k < 0:
                value = _rounded(A, c, low, high, whole, slack, z, point)
                if value < cutoff:
                    tally[0] = value
                    for j in range(n):
                        best[j] = point[j]
                    continue
                k, up = _branch(state, whole, z, 1e-13)
        if bound < cutoff and k < 0:  # the tableau and the proof disagree
            doubts += 1
            if doubts == 4:
                return False
            if doubts == 2:  # the other attempts only compute the levels afresh
                _restart(A, c, state[0], basic, other)
            continue
        doubts = 0
        if bound < cutoff:
            if depth + n >= len(trail):
                return False
            for j in range(n):  # a step away from the bound may cost more than there is to gain
                if whole[j] and j != k and low[j] < high[j] and abs(d[j]) > cutoff - bound:
                    trail[depth, 0], trail[depth, 1], trail[depth, 2] = j, low[j], high[j]
                    trail[depth, 3], depth = 0.0, depth + 1
                    low[j] = high[j] = low[j] if d[j] > 0 else high[j]
            trail[depth, 0], trail[depth, 1], trail[depth, 2] = k, low[k], high[k]
            trail[depth, 3], depth = 1.0 if up else -1.0, depth + 1
            split = min(max(np.floor(z[k]), low[k]), high[k] - 1)
            low[k], high[k] = (split + 1, high[k]) if up else (low[k], split)
            continue
        while depth:
            k, taken = int(trail[depth - 1, 0]), trail[depth - 1, 3]
            if taken:
                ends = trail[depth - 1, 1], trail[depth - 1, 2]
                low[k], high[k] = (ends[0], low[k] - 1) if taken > 0 else (high[k] + 1, ends[1])
                trail[depth - 1, 3] = 0.0
                break
            low[k], high[k], depth = trail[depth - 1, 1], trail[depth - 1, 2], depth - 1
        if not depth:
            return True
    return False


@part
def _solve(
    A: Any, c: Any, low: Any, high: Any, whole: Any, slack: Any, best: Any, tally: Any
) -> bool:
    """Leave out fixed columns and idle rows, and search. The arguments are those of `_search`.

    `slack` is each row's tolerance.
    """
    m, n = A.shape
    useful = np.empty(m, np.bool_)
    if not _propagate(A, low, high, whole, slack, useful):
        return True
    kept, width, height, fixed = np.empty(n + m, np.int64), 0, 0, 0.0
    for j in range(n):
        if low[j] < high[j]:
            kept[width], width = j, width + 1
        else:
            fixed += c[j] * low[j]
    for i in range(m):
        if useful[i]:
            kept[width + height], height = i, height + 1
    B, size = np.empty((height, width)), width + height
    lower, upper, slacks = np.empty(size), np.empty(size), np.empty(size)
    costs, found, integer = np.empty(width), np.empty(width), np.empty(width, np.bool_)
    for k in range(width):
        j = kept[k]
        costs[k], lower[k], upper[k], integer[k] = c[j], low[j], high[j], whole[j]
        slacks[k] = TOLERANCE / 10
    for k in range(width, size):
        i, level = kept[k], 0.0
        for j in range(n):
            level += A[i, j] * low[j] if low[j] == high[j] else 0.0
        lower[k], upper[k], slacks[k] = low[n + i] - level, high[n + i] - level, slack[i]
        for j in range(width):
            B[k - width, j] = A[i, kept[j]]
    given = tally[0]
    tally[0] = given - fixed
    finished = _search(B, costs, lower, upper, integer, slacks, found, tally)
    if tally[0] < given - fixed:
        for j in range(n):
            best[j] = low[j]
        for k in range(width):
            best[kept[k]] = found[k]
        given = tally[0] + fixed
    tally[0] = given
    return finished


@entry
def solve_all(
    A: Any, changes: Any, programs: Any, answers: Any, gap: float, first: int, allowed: float
) -> tuple[int, float, float]:
    """Solve the programs from number `first` on, until it is time to look at the clock.

    `changes` says where each program's own entries of A go. A value must start as the cost to
    beat, and becomes NaN if the search fails. One search may take `allowed` work, which shrinks
    where searches fail. Returns the next program's number, the allowance, and the work done.
    """
    (rows, columns, entries), (values, points) = changes, answers
    costs, low, high, whole, slack = programs
    tally, spent, s = np.empty(3), 0.0, first
    while s < len(values) and spent < MOST_WORK / 4:
        for k in range(len(rows)):
            A[rows[k], columns[k]] = entries[s, k]
        tally[0], tally[1], tally[2] = values[s], allowed, gap
        finished = _solve(A, costs[s], low[s], high[s], whole, slack[s], points[s], tally)
        values[s], spent = tally[0] if finished else np.nan, spent + allowed - tally[1]
        allowed = min(max(allowed * (1.25 if finished else 0.5), LEAST_WORK), MOST_WORK)
        spent, s = spent + 20 + A.size / 300, s + 1
    return s, allowed, spent
