"""The compiled branch and bound, against SciPy's `milp`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.linear.branching.batch import IntegerBatch, Programs
from stochlit.linear.scaling import Equilibration

BOUNDS = [(0, 1), (0, 1), (0, 4), (-2.5, 2), (0, np.inf), (-np.inf, 3), (1, 1), (-np.inf, np.inf)]
RANGES = [(0, 0), (-np.inf, 0), (-np.inf, 0), (0, np.inf), (-1, 2)]
NOWHERE = np.zeros(0, np.intp), np.zeros(0, np.intp)


def random_programs(seed, count=6):
    """Half have whole data, which lets the search round its bounds."""
    rng = np.random.default_rng(seed)
    m, n, digits = rng.integers(1, 6), rng.integers(1, 9), rng.choice([0, 2])
    A = (rng.uniform(-3, 6, (m, n)) * (rng.random((m, n)) < 0.7)).round(digits)
    box = np.array([BOUNDS[k] for k in rng.integers(len(BOUNDS), size=n)], dtype=float)
    whole, costs = rng.random(n) < 0.8, rng.uniform(-4, 6, (count, n)).round(digits)
    box[whole] = box[whole].clip(-9, 9)
    if rng.random() < 0.6:  # each row may be broken, at a price
        A, whole = np.c_[A, np.eye(m), -2 * np.eye(m)], np.r_[whole, np.zeros(2 * m, bool)]
        box = np.r_[box, [(0, np.inf)] * (2 * m)]
        costs = np.c_[costs, rng.integers(5, 30, (count, 2 * m))]
    ranges = np.array([RANGES[k] for k in rng.integers(len(RANGES), size=m)], dtype=float)
    sides = rng.uniform(-2, 9, (count, m, 1)).round(digits) + ranges
    return A, costs, sides, box, whole


def solved(A, costs, sides, box, whole, known=None, gap=0.0):
    matrix, sizes = sparse.csr_array(A), np.nan_to_num(abs(sides), posinf=0).max(axis=(0, 2))
    scales = Equilibration(matrix, whole).fitted(sizes[None], box.T)
    programs = Programs(costs, sides[..., 0], sides[..., 1], *box.T, np.zeros(0), sizes)
    known = np.full(len(costs), np.inf) if known is None else known
    return IntegerBatch(matrix, whole, NOWHERE, scales).solve(programs, known, gap)[:2]


def reference(A, c, sides, box, whole):
    box = np.where(whole[:, None], np.c_[np.ceil(box[:, 0]), np.floor(box[:, 1])], box)
    model = {"constraints": optimize.LinearConstraint(A, *sides.T), "integrality": whole}
    model |= {"bounds": optimize.Bounds(*box.T), "options": {"mip_rel_gap": 0, "presolve": False}}
    if optimize.milp(0 * c, **model).status == 2:
        return np.inf
    found = optimize.milp(c, **model)
    return found.fun if found.success else -np.inf


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans())
def test_values_and_points_are_optimal_in_any_units(seed, ugly):
    A, costs, sides, box, whole = random_programs(seed)
    truth = np.array([reference(A, *own, box, whole) for own in zip(costs, sides, strict=True)])
    rng, (m, n) = np.random.default_rng(seed), A.shape
    rows, money = 10.0 ** (ugly * rng.integers(-5, 6, m)), 10.0 ** (ugly * rng.integers(-6, 7))
    units = np.where(whole, 1.0, 10.0 ** (ugly * rng.integers(-3, 4, n)))
    stated = rows[:, None] * A * units, money * costs * units, sides * rows[:, None]
    values, points = solved(*stated, box / units[:, None], whole)
    answered = ~np.isnan(values)
    assert ugly or answered[truth > -np.inf].all()
    assert values[answered] / money == pytest.approx(truth[answered], rel=1e-6, abs=1e-4)
    for i in np.flatnonzero(np.isfinite(values)):
        z = points[i] * units
        assert (
            costs[i] @ z == pytest.approx(values[i] / money, abs=1e-7) and not (z % 1)[whole].any()
        )
        assert (sides[i, :, 0] - 1e-6 <= A @ z).all() and (A @ z <= sides[i, :, 1] + 1e-6).all()


def knapsacks(count, n, seed=0):
    rng = np.random.default_rng(seed)
    A, box = rng.uniform(20, 90, (3, n)), np.tile([0.0, 1.0], (n, 1))
    sides = np.tile(np.c_[np.full(3, -np.inf), A.sum(axis=1) / 2], (count, 1, 1))
    return A, -A.sum(axis=0) - rng.uniform(0, 30, (count, n)), sides, box, np.ones(n, bool)


def test_a_known_value_and_a_gap_save_work_and_keep_their_promise():
    programs = knapsacks(5, 14)
    exact = solved(*programs)[0]
    values, points = solved(*programs, known=exact + np.array([0, 0, 1, 1, 1]))
    assert values == pytest.approx(exact)
    assert np.isnan(points[:, 0]).tolist() == [True, True, False, False, False]
    rough = solved(*programs, gap=60.0)[0]
    assert (
        (rough >= exact - 1e-9).all() and (rough <= exact + 60).all() and (rough > exact + 1).any()
    )


def test_what_is_too_hard_or_has_a_big_m_is_left_to_highs():
    assert np.isnan(solved(*knapsacks(1, 120))[0]).all()
    A, box = np.array([[1.0, -1e9]]), np.array([[1.0, 5], [0, 1]])
    sides = np.array([[[-np.inf, 0]]])
    assert np.isnan(solved(A, np.ones((1, 2)), sides, box, np.array([False, True]))[0]).all()


def test_the_deadline_is_heeded():
    solved(*knapsacks(1, 5))
    with Deadline(0).enforced(), pytest.raises(OutOfTime):
        solved(*knapsacks(1, 5))
