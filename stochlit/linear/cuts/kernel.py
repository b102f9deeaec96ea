"""The simplex method of `simplex`, on only the cuts that matter. Import it only when needed.

A program holds a few cuts as rows. Once it is solved, the whole pool is searched for the cut that
is broken most, which joins them. So the answer is that for all cuts, at the price of a few.

The columns are the other variables, the state, θ and the slacks; only the last three change as
cuts come and go.
"""

from typing import Any

import numpy as np

from stochlit.linear.jit import entry, leaf
from stochlit.linear.simplex import AT_LOW, BASIC, NEGLIGIBLE, conclude, resume, solve_one

BROKEN = 1e-12  # of a cut's terms
SPARE = 4  # cuts that may stay on from one program to the next, though they do not bind


@leaf
def _hold(k: int, place: int, pool: Any, scales: Any, held: Any) -> None:
    """Scale cut k, and put it in a place among those held."""
    _, normals, levels = pool
    numbers, block, sides = held
    size, largest = len(normals), 0.0
    for j in range(size):
        block[place, j] = normals[j, k] * scales[len(scales) - size + j]
        largest = max(largest, abs(block[place, j]))
    factor = 1 / largest if largest else 1.0
    for j in range(size):
        block[place, j] *= factor * (abs(block[place, j]) > NEGLIGIBLE * largest or j == size - 1)
    numbers[place], sides[place] = k, levels[k] * factor


@leaf
def _release(count: int, held: Any, status: Any, vectors: Any, first: int) -> int:
    """Let go of the cuts that do not bind, and count the others. Their slacks start at `first`."""
    numbers, block, sides = held
    kept = 0
    for i in range(count):
        if status[first + i] != BASIC:
            numbers[kept], sides[kept] = numbers[i], sides[i]
            status[first + kept], vectors[0][first + kept] = status[first + i], 0.0
            vectors[1][first + kept] = vectors[1][first + i]
            for j in range(block.shape[1]):
                block[kept, j] = block[i, j]
            kept += 1
    return kept


@leaf
def _arrange(base: Any, program: Any, b: Any, held: Any, count: int, m: int) -> None:
    """Write the held cuts into both forms of the matrix, below its m rows."""
    base_starts, base_rows, base_values = base
    (starts, rows, values), (row_starts, row_columns, row_values), _, _, _ = program
    _, block, sides = held
    p, size = len(base_starts) - 1, block.shape[1]
    end = np.int64(row_starts[m])
    for i in range(count):
        for j in range(size):
            row_columns[end], row_values[end] = p - size + j, block[i, j]
            end += block[i, j] != 0.0
        row_starts[m + i + 1], b[m + i] = end, sides[i]
    end = np.int64(base_starts[p - size])
    for j in range(size):
        for e in range(base_starts[p - size + j], base_starts[p - size + j + 1]):
            rows[end], values[end] = base_rows[e], base_values[e]
            end += 1
        for i in range(count):
            rows[end], values[end] = m + i, block[i, j]
            end += block[i, j] != 0.0
        starts[p - size + j + 1] = end
    for i in range(m + count):
        rows[end + i], values[end + i], starts[p + i + 1] = i, 1.0, end + i + 1


@leaf
def _most_broken(pool: Any, group: int, point: Any, numbers: Any, count: int, depths: Any) -> int:
    """The group's cut that a state and θ break most, and that is not held; or -1."""
    starts, normals, levels = pool
    first, total = starts[group], starts[group + 1] - starts[group]
    own = levels[first : first + total]
    for k in range(total):
        depths[k] = own[k]
    for j in range(len(point)):
        t, own = point[j], normals[j, first : first + total]
        for k in range(total if t != 0.0 else 0):
            depths[k] -= t * own[k]
    for i in range(count):
        depths[numbers[i] - first] = 0.0
    found, deepest = -1, 0.0
    for k in range(total):
        if depths[k] > deepest:
            terms = abs(levels[first + k])
            for j in range(len(point)):
                terms += abs(point[j] * normals[j, first + k])
            if depths[k] > BROKEN * terms:
                found, deepest = first + k, depths[k]
    return found


@leaf
def _solve_held(
    base: Any,
    program: Any,
    typical: float,
    pool: Any,
    group: int,
    scales: Any,
    count: int,
    own: Any,
    warm: bool,
) -> tuple[float, int]:
    """Solve one program, adding cuts as they are needed. Returns the value and the cuts held.

    `warm` says that it differs from the last program in its sides alone.
    """
    held, b, status, y, point, depths, (head, etas, work, vectors) = own
    p, size, room = len(scales), len(point), len(held[0])
    m, z, d, low = len(b) - room, vectors[0], vectors[1], program[3]
    for _ in range(100 + 50 * size):
        _arrange(base, program, b, held, count, m)
        rows, columns, value = m + count, p + m + count, np.nan
        sides, statuses, heads = b[:rows], status[:columns], head[:rows]
        sized = (z[:columns], d[:columns], *vectors[2:7], vectors[7][:rows], *vectors[8:])
        made = resume(program, sides, statuses, heads, etas, work, sized) if warm else -1
        if made < 0:
            value = solve_one(program, typical, sides, statuses, y, heads, etas, work, sized)
        for j in range(size):
            point[j] = z[p - size + j] * scales[p - size + j]
        if status[p - 1] != BASIC and low[p - 1] == -np.inf:
            point[size - 1] = -1e100
        k, warm = _most_broken(pool, group, point, held[0], count, depths), not np.isnan(value)
        if k < 0 and made >= 0:
            value = conclude(program, typical, sides, y, heads, etas, made, sized, True)
        if k < 0 and (made < 0 or not np.isnan(value)):
            return value, count
        if k >= 0 and count == room:
            count = _release(count, held, status, vectors, p + m)
            if count == room:
                break
        if k >= 0:
            _hold(k, count, pool, scales, held)
            status[p + m + count], z[p + m + count], d[p + m + count] = BASIC, 0.0, 0.0
            count, warm = count + 1, warm or made >= 0
    return np.nan, count


@leaf
def _units(pool: Any, scales: Any, price: float) -> tuple[float, float]:
    """Units for the costs and for θ, from the own costs' `price` and the newest cuts' slopes."""
    normals, size = pool[1], len(pool[1])
    logs, seen = 0.0, 0
    for k in range(max(normals.shape[1] - 16, 0), normals.shape[1]):
        slope = 0.0
        for j in range(size - 1):
            slope = max(slope, abs(normals[j, k] * scales[len(scales) - size + j]))
        if slope > 0.0 and normals[size - 1, k] > 0.0:
            logs, seen = logs + np.log2(slope), seen + 1
    slope = 2.0 ** np.rint(logs / seen) if seen else 0.0
    unit = max(price, slope * 2.0**-20) if price else slope if slope else 1.0
    return unit, max(slope, unit)


@leaf
def _start(
    basis: Any, pool: Any, group: int, scales: Any, held: Any, status: Any, first: int
) -> int:
    """Take up a stored basis, or that of the slacks. Returns the number of cuts held."""
    for j in range(first):
        status[j] = basis[j] if basis[0] >= 0 else AT_LOW if j < len(scales) else BASIC
    count = 0
    while basis[0] >= 0 and first + count < len(basis) and basis[first + count] >= 0:
        _hold(pool[0][group] + basis[first + count], count, pool, scales, held)
        status[first + count] = AT_LOW
        count += 1
    return count


@leaf
def _store(basis: Any, status: Any, numbers: Any, count: int, first: int, start: int) -> None:
    """The reverse of `_start`. The group's cuts are numbered from `start`."""
    for j in range(len(basis)):
        basis[j] = status[j] if j < first else -1
    place = first
    for i in range(count):
        if status[first + i] != BASIC and place == len(basis):  # the basis is singular
            basis[0] = -1
        elif status[first + i] != BASIC:
            basis[place], place = numbers[i] - start, place + 1


@leaf
def _limit(limits: Any, pool: Any, group: int, floor: float, scales: Any, program: Any) -> bool:
    """Set a group's bounds. Returns whether anything holds θ up."""
    (lows, highs), (starts, normals, _), (_, _, _, low, high) = limits, pool, program
    row, last = group if len(lows) > 1 else 0, len(scales) - 1
    for j in range(lows.shape[1]):
        low[j], high[j] = lows[row, j], highs[row, j]
    bounded, k = floor > -np.inf, starts[group]
    while not bounded and k < starts[group + 1]:
        bounded, k = normals[len(normals) - 1, k] > 0.0, k + 1
    low[last], high[last] = (floor / scales[last], np.inf) if bounded else (0.0, 0.0)
    return bool(bounded)


@entry
def solve_with_cuts(
    base: Any, program: Any, data: Any, pool: Any, batch: Any, bases: Any, found: Any, own: Any
) -> None:
    """Solve a batch, which is in the caller's units like the pool and what is `found`.

    Each program starts from its group's row of `bases`, or if `chained` from the one before it.
    A value is NaN where the solution could not be proved.
    """
    limits, order, scales, row_scales, places, typical, price, floor, chained = data
    cost_places, entry_places, row_places, entry_scales = places
    (groups, sides, costs, entries), (values, x, duals, ends) = batch, found
    (held, b, status, y), cost = own[:4], program[2]
    p, m, point = len(scales), len(row_scales), own[6][3][3]
    unit, scales[p - 1] = _units(pool, scales, price)
    for j in range(p):
        cost[j] *= scales[j] / unit
    count, bounded = 0, True
    for s in range(len(groups)):
        group = groups[s]
        for k in range(len(cost_places)):
            cost[cost_places[k]] = costs[s, k] * scales[cost_places[k]] / unit
        for k in range(len(row_places)):
            value = entries[s, k] * entry_scales[k]
            base[2][entry_places[k]] = program[0][2][entry_places[k]] = value
            program[1][2][row_places[k]] = value
        for i in range(m):
            b[i] = sides[s, i] * row_scales[i]
        other = s == 0 or group != groups[s - 1]
        if other:
            bounded = _limit(limits, pool, group, floor, scales, program)
        fresh = other or not chained or np.isnan(values[s - 1])
        if fresh:
            count = _start(bases[group], pool, group, scales, held, status, p + m)
        elif count > len(pool[1]) + SPARE:
            count = _release(count, held, status, own[6][3], p + m)
        warm = not (fresh or len(cost_places) or len(row_places))
        value, count = _solve_held(base, program, typical, pool, group, scales, count, own, warm)
        values[s] = value * unit if bounded or np.isnan(value) else -np.inf
        for j in range(p - 1):
            x[s, order[j]] = point[j] * scales[j]
        for i in range(m):
            duals[s, i] = y[i] * row_scales[i] * unit
        _store(ends[s], status, held[0], count, p + m, pool[0][group])
        if np.isnan(value):
            x[s, 0], ends[s, 0] = np.nan, -1
