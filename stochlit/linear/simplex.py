# Generated from book/inside/simplex.ipynb; edit that, not this.
"""A dual simplex method for many similar programs, compiled by numba. Import it only when needed.

Each program is ``min cost @ z`` subject to ``A @ z = b`` and ``low <= z <= high``, where the last
columns of A are the identity. HiGHS spends longer preparing such a re-solve than pivoting; this
code only pivots. It vouches for an answer only after checking the optimality conditions on the
original data, and leaves everything else, infeasible programs included, to HiGHS.

A matrix is a tuple (starts, indices, values). The basis inverse is a product of elementary
matrices, `etas`: the same tuple, followed by each one's pivot row and reciprocal pivot.
"""

from typing import Any

import numpy as np

from stochlit.linear.jit import entry, leaf

AT_LOW, AT_HIGH, BASIC = 0, 1, 2
TOLERANCE = 1e-9
LEAST_PIVOT = 1e-7
NEGLIGIBLE = 1e-13
UPDATES = 48  # pivots between two factorizations
ROWS = 2**20  # more than a program has
_index: Any = np.uint32  # numba tests every signed index for being negative


@leaf
def _forward(etas: Any, count: int, v: Any) -> None:
    """Replace v by B⁻¹ v."""
    starts, rows, values, pivots, scales = etas
    for k in range(count):
        t = v[pivots[k]]
        if t != 0.0:
            t *= scales[k]
            for e in range(starts[k], starts[k + 1]):
                v[rows[e]] -= t * values[e]
            v[pivots[k]] = t


@leaf
def _backward(etas: Any, count: int, v: Any) -> None:
    """Replace v by B⁻ᵀ v."""
    starts, rows, values, pivots, scales = etas
    for k in range(count - 1, -1, -1):
        t = v[pivots[k]]
        for e in range(starts[k], starts[k + 1]):
            t -= values[e] * v[rows[e]]
        v[pivots[k]] = t * scales[k]


@leaf
def _append_dense(etas: Any, k: int, v: Any, r: int) -> None:
    """Make the vector v, pivoted on row r, eta number k, and clear v."""
    starts, rows, values, pivots, scales = etas
    pivots[k], scales[k], v[r] = r, 1 / v[r], 0.0
    end = np.int64(starts[k])
    for i in range(len(v)):
        rows[end], values[end] = i, v[i]
        end += abs(v[i]) > NEGLIGIBLE
        v[i] = 0.0
    starts[k + 1] = end


@leaf
def _peel_rows(columns: Any, status: Any, head: Any, etas: Any, work: Any) -> tuple[int, int]:
    """Factor the basis as far as some row has a single open column.

    Returns the number of etas, or -1, and that of the columns left, which `work[-1]` then lists.
    """
    starts, rows, values = columns
    eta_starts, eta_rows, eta_values, pivots, scales = etas
    left, in_row, queue, sums, basics = work
    m = len(head)
    p = len(status) - m
    found = waiting = np.uint64(0)
    for j in range(p):  # writing always and advancing sometimes is faster than a branch
        basics[found], left[j] = j, 0
        found += np.uint64(status[j] == BASIC)
    for i in range(m):
        taken = status[p + i] == BASIC
        head[i], in_row[i], sums[i] = p + i if taken else -1, 2 * taken, 0
    for k in range(found):
        j = _index(basics[k])
        left[j] = 1
        for e in range(starts[j], starts[j + 1]):
            in_row[rows[e]] += 1
            sums[rows[e]] ^= j  # once a row has a single column left, this is its number
    for i in range(m):
        queue[waiting] = i
        waiting += np.uint64(in_row[i] == 1)
    count, seen, end = 0, np.uint64(0), np.uint64(0)
    while seen < waiting:
        r, pivot = _index(queue[seen]), 0.0
        j, seen = _index(sums[r]), seen + np.uint64(1)
        if in_row[r] != 1:
            return -1, 0
        for e in range(starts[j], starts[j + 1]):
            i = queue[waiting] = eta_rows[end] = rows[e]
            in_row[i] -= 1
            sums[i] ^= j
            waiting += np.uint64(in_row[i] == 1)
            eta_values[end], pivot = values[e], pivot + values[e] * (i == r)
            end += np.uint64(i != r)
        if abs(pivot) < NEGLIGIBLE:
            return -1, 0
        head[r], left[j], pivots[count], scales[count] = j, 0, r, 1 / pivot
        eta_starts[count + 1] = end
        count += (end > eta_starts[count]) | (pivot != 1.0)  # the identity needs no eta
    remaining = 0
    for k in range(found):
        j = basics[remaining] = basics[k]
        remaining += left[j]
    return count, remaining


@leaf
def _factor(columns: Any, by_row: Any, status: Any, head: Any, etas: Any, work: Any, v: Any) -> int:
    """Factor the basis; `head` gets each row's basic column. Returns the etas' number, or -1.

    Columns are peeled off as a triangle. Those that block it, the spikes, alone suffer fill.
    """
    starts, rows, values = columns
    row_starts, row_columns, row_values = by_row
    eta_starts, eta_rows, eta_values, pivots, scales = etas
    left, in_row, queue, order, spikes = work
    m = len(head)
    peeled, remaining = _peel_rows(columns, status, head, etas, work)
    if not remaining:
        return peeled
    for i in range(m):
        in_row[i] = 0
    waiting = 0
    for k in range(remaining):  # left[j] counts a column's open rows, until it is placed
        j, opened = spikes[k], 0
        for e in range(starts[j], starts[j + 1]):
            opened += head[rows[e]] < 0
            in_row[rows[e]] += head[rows[e]] < 0
        if opened == 0:
            return -1
        left[j], queue[waiting] = opened, j
        waiting += opened == 1
    last = m
    while waiting:  # a column with one open row goes last
        waiting -= 1
        j, r = queue[waiting], -1
        for e in range(starts[j], starts[j + 1]):
            if head[rows[e]] < 0:
                r = rows[e]
        if r < 0:
            return -1
        last -= 1
        head[r], order[last], left[j] = j, r, 0
        for e in range(row_starts[r], row_starts[r + 1]):
            other = row_columns[e]
            queue[waiting] = other
            waiting += left[other] == 2
            left[other] -= left[other] > 1
    first = spiked = 0
    while first + spiked + m - last < remaining:  # the row with the fewest open columns goes first
        r = -1
        if waiting:
            waiting -= 1
            r = queue[waiting]
            if head[r] >= 0 or in_row[r] == 0:
                continue
        else:
            for i in range(m):
                if head[i] < 0 and in_row[i] > 0 and (r < 0 or in_row[i] < in_row[r]):
                    r = i
            if r < 0:
                return -1
        largest = 1e-3
        for e in range(row_starts[r], row_starts[r + 1]):
            if left[row_columns[e]] and abs(row_values[e]) > largest:
                head[r], largest = row_columns[e], abs(row_values[e])
        if head[r] >= 0:
            order[first] = r
            first += 1
        for e in range(row_starts[r], row_starts[r + 1]):
            j = row_columns[e]
            if left[j]:
                left[j] = 0
                if j != head[r]:
                    spikes[spiked] = j
                    spiked += 1
                for f in range(starts[j], starts[j + 1]):
                    in_row[rows[f]] -= 1
                    if in_row[rows[f]] == 1 and head[rows[f]] < 0:
                        queue[waiting] = rows[f]
                        waiting += 1
    for place in range(remaining):
        k = peeled + place
        if first <= place < first + spiked:
            j, r, largest = spikes[place - first], -1, LEAST_PIVOT
            for i in range(m):
                v[i] = 0.0
            for e in range(starts[j], starts[j + 1]):
                v[rows[e]] = values[e]
            _forward(etas, k, v)
            for i in range(m):
                if head[i] < 0 and abs(v[i]) > largest:
                    r, largest = i, abs(v[i])
            if r < 0:
                return -1
            head[r] = j
            _append_dense(etas, k, v, r)
        else:
            r = order[place if place < first else place + m - remaining]
            end = np.int64(eta_starts[k])
            for e in range(starts[head[r]], starts[head[r] + 1]):
                if rows[e] == r:
                    if abs(values[e]) < NEGLIGIBLE:
                        return -1
                    pivots[k], scales[k] = r, 1 / values[e]
                else:
                    eta_rows[end], eta_values[end] = rows[e], values[e]
                    end += 1
            eta_starts[k + 1] = end
    return peeled + remaining


@leaf
def _price(by_row: Any, cost: Any, head: Any, etas: Any, count: int, y: Any, d: Any) -> None:
    """The basis's duals y and reduced costs d."""
    starts, columns, values = by_row
    m = len(head)
    for i in range(m):
        y[i] = cost[head[i]]
    _backward(etas, count, y)
    for j in range(len(d)):
        d[j] = cost[j]
    for i in range(m):
        t = y[i]
        if t != 0.0:
            d[len(d) - m + i] -= t
            for e in range(starts[i], starts[i + 1]):
                d[columns[e]] -= t * values[e]


@leaf
def _subtract(columns: Any, b: Any, z: Any, v: Any) -> None:
    """v = b - A z."""
    starts, rows, values = columns
    for i in range(len(b)):
        v[i] = b[i]
    for j in range(len(z)):
        t = z[j]
        if t != 0.0:
            for e in range(starts[j], starts[j + 1]):
                v[rows[e]] -= t * values[e]


@leaf
def _long_step(program: Any, status: Any, vectors: Any, listed: Any, excess: float) -> Any:
    """Flip the first candidates to their other bounds, and count the rest. v gets -A @ move."""
    (starts, rows, values), _, _, low, high = program
    z, d, alpha, rises, falls, eligible, _, v = vectors[:8]
    ratios, count = vectors[12], np.int64(listed)
    for k in range(count):
        ratios[k] = d[eligible[k]] / alpha[eligible[k]]
    while count > 1:
        first, least = 0, ratios[0]
        for k in range(1, count):
            if ratios[k] < least:
                first, least = k, ratios[k]
        j = eligible[first]
        excess -= abs(alpha[j]) * (high[j] - low[j])
        if excess <= 0.0:
            break
        up, count = alpha[j] > 0, count - 1
        move = (high[j] if up else low[j]) - z[j]
        z[j], status[j] = high[j] if up else low[j], AT_HIGH if up else AT_LOW
        rises[j], falls[j] = not up, up
        eligible[first], ratios[first] = eligible[count], ratios[count]
        for e in range(starts[j], starts[j + 1]):
            v[rows[e]] -= move * values[e]
    return count


@leaf
def _pivots(
    program: Any,
    status: Any,
    head: Any,
    etas: Any,
    count: int,
    vectors: Any,
    touched: Any,
    slack: float,
) -> tuple[int, int]:
    """Pivot until z is feasible (1), it is time to refactor (0), or no pivot is found (-1).

    Returns that outcome, and the new number of etas.
    """
    (starts, rows, values), (row_starts, row_columns, row_values), _, low, high = program
    z, d, alpha, rises, falls, eligible, rho, v, weights, basic, below, above, ratios = vectors
    few = 0 if len(ratios) else len(z) // 3
    m = len(head)
    p = len(z) - m
    for i in range(m):
        basic[i], below[i], above[i], v[i] = z[head[i]], low[head[i]], high[head[i]], 0.0
    outcome = 0
    for done in range(UPDATES):
        key = 0  # a score's leading bits, then its row: a largest integer is found without branches
        for i in range(m):
            excess = max(below[i] - basic[i], basic[i] - above[i])
            score = np.float64(excess * excess / weights[i] if excess > slack else 0.0)
            bits: Any = score.view(np.int64)
            key = max(key, (bits & -ROWS) | (ROWS - 1 - i))
        if key < ROWS:
            outcome = 1
            break
        r = ROWS - 1 - key % ROWS
        if done == 0:  # the ways in which each nonbasic variable can move
            for j in range(len(z)):
                rises[j] = (status[j] != BASIC) & (z[j] < high[j])
            for j in range(len(z)):
                falls[j] = (status[j] != BASIC) & (z[j] > low[j])
        leaving, sign = head[r], 1.0 if basic[r] > above[r] else -1.0
        for i in range(m):
            rho[i] = 0.0
        rho[r] = sign
        _backward(etas, count, rho)
        norm, reached = 0.0, 0
        for i in range(m):
            t = rho[i]
            if abs(t) > NEGLIGIBLE:
                norm, alpha[p + i] = norm + t * t, t
                for e in range(row_starts[i], row_starts[i + 1]):
                    alpha[row_columns[e]] += t * row_values[e]
                at, reached = reached, reached + 1 + row_starts[i + 1] - row_starts[i]
                if reached < few:  # while alpha is sparse, list its places, with repeats
                    touched[at] = p + i
                    for k in range(1, reached - at):
                        touched[at + k] = row_columns[row_starts[i] + k - 1]
        # Harris's ratio test: the largest pivot among the steps that are nearly shortest.
        count_eligible, longest, sparse = np.uint64(0), np.inf, reached < few
        for k in range(reached if sparse else len(z)):
            j = eligible[count_eligible] = _index(touched[k] if sparse else k)
            count_eligible += np.uint64(
                max(alpha[j] * rises[j], -alpha[j] * falls[j]) > LEAST_PIVOT
            )
        if len(ratios):
            excess = max(below[r] - basic[r], basic[r] - above[r]) - slack
            left = np.uint64(_long_step(program, status, vectors, count_eligible, excess))
            if left < count_eligible:
                count_eligible = left
                _forward(etas, count, v)
                for i in range(m):
                    basic[i], v[i] = basic[i] + v[i], 0.0
        for k in range(count_eligible):
            j = eligible[k]
            longest = min(longest, (d[j] + np.copysign(TOLERANCE, alpha[j])) / alpha[j])
        q, best = -1, 0.0
        for k in range(count_eligible):
            j = eligible[k]
            if (abs(alpha[j]) > best) & (d[j] / alpha[j] <= longest):
                q, best = j, abs(alpha[j])
        step = 0.0 if q < 0 else max(d[q] / alpha[q], 0.0)
        for k in range(reached if sparse else 0):
            j = _index(touched[k])
            d[j] -= step * alpha[j]
            alpha[j] = 0.0
        for k in range(0 if sparse else len(z)):
            d[k] -= step * alpha[k]
            alpha[k] = 0.0
        if q < 0:
            outcome = -1
            break
        for e in range(starts[q], starts[q + 1]):
            v[rows[e]] = values[e]
        _forward(etas, count, v)
        _forward(etas, count, rho)
        if abs(abs(v[r]) - best) > 1e-6 * best:
            outcome = -1
            break
        z[leaving] = above[r] if sign > 0 else below[r]
        status[leaving], status[q] = AT_HIGH if sign > 0 else AT_LOW, BASIC
        rises[leaving], falls[leaving] = z[leaving] < above[r], z[leaving] > below[r]
        rises[q] = falls[q] = 0.0
        move, inverse = (basic[r] - z[leaving]) / v[r], 1 / v[r]
        for i in range(m):  # the weights are those of dual steepest edge
            ratio = v[i] * inverse
            basic[i] -= move * v[i]
            weights[i] = max(weights[i] + ratio * (ratio * norm - 2 * sign * rho[i]), 0.1)
        head[r], basic[r], below[r], above[r], d[q] = q, z[q] + move, low[q], high[q], 0.0
        weights[r] = max(norm * inverse * inverse, 0.1)
        _append_dense(etas, count, v, r)
        count += 1
    for i in range(m):
        z[head[i]] = basic[i]
    return outcome, count


@leaf
def _proved(program: Any, b: Any, typical: float, vectors: Any) -> float:
    """The value of z if it is optimal, or NaN. Each error is measured against its own terms."""
    (starts, rows, values), _, cost, low, high = program
    z, d, _, point, losses, used, terms, slack = vectors[:8]
    p, value, scale, gap, reach = len(z) - len(b), 0.0, 0.0, 0.0, typical
    for j in range(p):
        point[j] = min(max(z[j], low[j]), high[j])
    count = np.uint64(0)
    for j in range(p):
        used[count] = j
        count += np.uint64(point[j] != 0.0)
    for k in range(count):
        reach = max(reach, abs(point[used[k]]))
    usual = min(reach, 1e3 * typical)  # rounding noise is small beside this
    for i in range(len(b)):
        slack[i], terms[i] = b[i], abs(b[i]) + 1e-3 * usual
    for k in range(count):
        j = used[k]
        t = point[j] = min(max(point[j] * (abs(point[j]) > 1e-14 * usual), low[j]), high[j])
        value, scale = value + cost[j] * t, scale + abs(cost[j] * t)
        for e in range(starts[j], starts[j + 1]):
            slack[rows[e]] -= t * values[e]
            terms[rows[e]] += abs(t * values[e])
    missed = lossy = 0
    for j in range(p):
        losses[j] = 0.0  # for now, the distance from a bound that is only rounding
    for i in range(len(b)):
        j = _index(p + i)
        point[j], losses[j] = slack[i], 1e-12 * terms[i]
        missed += not max(low[j] - slack[i], slack[i] - high[j]) <= TOLERANCE * terms[i]
    if missed:
        return np.nan
    for j in range(len(z)):
        down, up = point[j] - low[j], high[j] - point[j]
        room = down if d[j] > 0 else up
        counts = (room > losses[j]) & (abs(d[j]) > TOLERANCE * abs(cost[j]) + 1e-12)
        losses[j] = counts * abs(d[j]) * min(room, 1e3 * reach)
        lossy += losses[j] != 0.0
    for j in range(len(z) if lossy else 0):
        gap += losses[j]
    return value if gap <= 10 * TOLERANCE * (scale + 1e-3 * usual) else np.nan


@leaf
def conclude(
    program: Any,
    typical: float,
    b: Any,
    y: Any,
    head: Any,
    etas: Any,
    count: int,
    vectors: Any,
    moved: bool,
) -> float:
    """The proved value after the pivots, or NaN. `moved` says that y is out of date."""
    columns, by_row, cost, _, _ = program
    z, d, v = vectors[0], vectors[1], vectors[7]
    if moved:
        _price(by_row, cost, head, etas, count, y, d)
    value = _proved(program, b, typical, vectors)
    if not np.isnan(value):
        return value
    _subtract(columns, b, z, v)  # solve for what rounding has left over, in z and in y
    _forward(etas, count, v)
    for i in range(len(b)):
        z[head[i]] += v[i]
    _price(by_row, d, head, etas, count, v, d)
    for i in range(len(b)):
        y[i] += v[i]
    return _proved(program, b, typical, vectors)


@leaf
def resume(program: Any, b: Any, status: Any, head: Any, etas: Any, work: Any, vectors: Any) -> int:
    """Pivot on from the last z and d, for another b. Returns the etas' number, or -1."""
    z, v, weights, scale = vectors[0], vectors[7], vectors[8], 1.0
    count = _factor(program[0], program[1], status, head, etas, work, v)
    if count < 0:
        return -1
    _subtract(program[0], b, z, v)
    _forward(etas, count, v)
    for i in range(len(b)):
        z[head[i]], weights[i], scale = z[head[i]] + v[i], 1.0, max(scale, abs(b[i]))
    slack = min(TOLERANCE + 1e-14 * scale, 1e-7)
    outcome, count = _pivots(program, status, head, etas, count, vectors, work[0], slack)
    return count if outcome > 0 else -1


@leaf
def solve_one(
    program: Any,
    typical: float,
    b: Any,
    status: Any,
    y: Any,
    head: Any,
    etas: Any,
    work: Any,
    vectors: Any,
) -> float:
    """The optimal value from the basis in `status`, or NaN. Leaves the duals in y."""
    columns, by_row, cost, low, high = program
    z, d, v, weights = vectors[0], vectors[1], vectors[7], vectors[8]
    m, scale = len(b), 1.0
    for i in range(m):
        weights[i], scale = 1.0, max(scale, abs(b[i]))
    slack, failures = min(TOLERANCE + 1e-14 * scale, 1e-7), 0
    tight = 1e-4 * TOLERANCE * typical + 1e-15 * scale
    for _ in range(10 + len(z) // 4):
        count = _factor(columns, by_row, status, head, etas, work, v)
        if count < 0:
            failures += 1
            for j in range(len(z)):
                status[j] = AT_LOW if j < len(z) - m else BASIC
            continue
        _price(by_row, cost, head, etas, count, y, d)
        # A distant stand-in for a missing bound makes any basis dual feasible.
        for j in range(len(z)):
            lowest, highest, was = low[j], high[j], status[j]
            falls, rises = d[j] > 10 * TOLERANCE, d[j] < -10 * TOLERANCE
            stays = (highest < np.inf) & ((was == AT_HIGH) | (lowest == -np.inf))
            up = rises | (stays & (not falls))
            top = highest if highest < np.inf else max(lowest, 0.0) + 1e4 * scale
            bottom = lowest if lowest > -np.inf else falls * (min(highest, 0.0) - 1e4 * scale)
            z[j] = (top if up else bottom) * (was != BASIC)
            status[j] = BASIC if was == BASIC else AT_HIGH if up else AT_LOW
        _subtract(columns, b, z, v)
        _forward(etas, count, v)
        for i in range(m):
            z[head[i]], weights[i] = v[i], 1.0
        outcome, updated = _pivots(program, status, head, etas, count, vectors, work[0], slack)
        if outcome > 0:
            value = conclude(program, typical, b, y, head, etas, updated, vectors, updated > count)
            if not np.isnan(value):
                return value
            if slack > tight:  # a row of small terms may be missed by less than the slack
                slack = tight
                continue
        failures += outcome != 0
        if failures > 2 or (outcome != 0 and updated == count):
            break
    return np.nan


@entry
def solve_all(
    program: Any,
    typical: float,
    sides: Any,
    changes: Any,
    statuses: Any,
    values: Any,
    duals: Any,
    space: Any,
) -> None:
    """Solve a program per row of `sides`, each from its row of `statuses`, which is updated.

    `typical` is the size of the quantities. `changes` lists where each program's own costs and
    coefficients go, and their values. A row of negative statuses takes the basis just found.
    """
    columns, by_row, cost, _, _ = program
    cost_places, costs, column_places, row_places, coefficients = changes
    head, etas, work, vectors = space
    for s in range(len(sides)):
        for k in range(len(cost_places)):
            cost[cost_places[k]] = costs[s, k]
        for k in range(len(row_places)):
            columns[2][column_places[k]] = by_row[2][row_places[k]] = coefficients[s, k]
        for j in range(statuses.shape[1] if statuses[s, 0] < 0 else 0):
            statuses[s, j] = statuses[s - 1, j]
        values[s] = solve_one(
            program, typical, sides[s], statuses[s], duals[s], head, etas, work, vectors
        )
