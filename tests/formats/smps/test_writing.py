"""Writing a problem and reading it again preserves it."""

import highspy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from smps_cases import BAKERY, contents
from two_stage_cases import random_case

import stochlit as sl
from stochlit.twostage.forms import extensive_form

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SEEDS, ARRAYS = st.integers(0, 10**6), st.sets(st.sampled_from("cqWTh")).map(sorted)


@pytest.fixture(scope="module")
def stem(tmp_path_factory):
    return tmp_path_factory.mktemp("written") / "model"


def again(problem, path, **options):
    return sl.read_smps(sl.write_smps(problem, path, **options))


def small(**changes):
    data = {"c": [1, 0], "q": [-3], "W": [[1], [1]], "T": [[-1, 0], [0, 0]], "h": [0, 5]}
    return sl.TwoStageProblem(**data | {"sense": "<="} | changes)


def arrays(costs, region):
    return costs, region.A.toarray(), region.row_low, region.row_high, region.low, region.high


def whole(problem):
    law = problem.distribution
    return arrays(*extensive_form(problem, *law.outcomes(np.arange(law.count))))


@given(SEEDS, ARRAYS)
def test_the_extensive_form_is_preserved(stem, seed, random):
    problem = random_case(seed, random, scenarios=4).problem
    copy = again(problem, stem)
    assert (copy.maximize, copy.entries) == (problem.maximize, problem.entries)
    for ours, original in zip(whole(copy), whole(problem), strict=True):
        np.testing.assert_allclose(ours, original, rtol=1e-14, atol=1e-14)


@given(SEEDS, ARRAYS)
def test_highs_reads_the_core_as_the_mean_value_problem(stem, seed, random):
    problem = random_case(seed, random, scenarios=4).problem
    core = sl.write_smps(problem, stem)[0].replace(stem.with_suffix(".mps"))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(core)) != highspy.HighsStatus.kError
    lp, matrix = highs.getLp(), highs.getLp().a_matrix_
    A = np.zeros((lp.num_row_, lp.num_col_))
    A[matrix.index_, np.repeat(range(lp.num_col_), np.diff(matrix.start_))] = matrix.value_
    costs = lp.sense_.value * np.array(lp.col_cost_)
    theirs = costs, A, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_
    ours = arrays(*extensive_form(problem, problem.distribution.mean()[None], np.ones(1)))
    for first, second in zip(theirs, ours, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-9)


@given(st.lists(st.floats(-1e29, 1e29), min_size=3, max_size=3), st.integers(0, 7))
def test_every_digit_and_every_integer_flag_is_preserved(stem, numbers, flags):
    problem = small(
        c=numbers[:2],
        h=[sl.Scenarios([1, 2], [0.3, 0.7]), sl.Scenarios([0.1, 1 / 3])],
        constant=numbers[2],
        integrality=[flags & 1, flags >> 1 & 1],
        y_integrality=flags >> 2,
        A_ub=[[1, 2]],
        b_ub=[3],
        A_eq=[[0, 0]],
        b_eq=[0],
    )
    assert contents(again(problem, stem)) == contents(problem)


def test_independent_blocks_stay_independent(stem):
    pair = sl.Scenarios([[1, 2], [3, 4]], [0.4, 0.6])
    problem = small(c=pair, h=pair, q=[sl.Scenarios([-1, -2, -3])])
    copy = again(problem, stem)
    assert contents(copy) == contents(problem)
    assert [part.count for part in copy.distribution.parts] == [2, 3, 2]


def test_continuous_distributions_are_preserved(stem):
    h = [stats.norm(2, 3), stats.Uniform(a=1, b=4)]
    problem = small(c=stats.uniform([1, 2], [3, 4]), h=h, sense=[(1, 2), (-np.inf, 5)])
    u = np.random.default_rng(0).random((5, 4))
    shifted = problem.distribution.transform(u) + np.array([0, 0, 1, 5])
    assert again(problem, stem).distribution.transform(u) == pytest.approx(shifted)


def test_a_free_row_stays_free(stem):
    copy = again(small(h=[0, sl.Scenarios([1, 2])], sense=["<=", (None, None)]), stem)
    assert (copy.row_low[1], copy.row_high[1], copy.entries) == (-np.inf, np.inf, [])


@pytest.mark.parametrize(
    "law",
    [
        stats.expon([1, 2]),
        stats.multivariate_normal([0, 0], [[2, 1], [1, 2]]),
        lambda rng, n: rng.random((n, 2)),
    ],
)
def test_other_distributions_are_written_only_as_a_sample(tmp_path, law):
    with pytest.raises(sl.InputError, match="samples=N"):
        sl.write_smps(small(h=law), tmp_path)
    assert not list(tmp_path.iterdir())
    first, second = (again(small(h=law), tmp_path, samples=7, rng=1) for _ in range(2))
    assert first.distribution.count == 7
    assert contents(first) == contents(second)


@given(st.lists(st.text() | st.sampled_from(["RHS", "Y1", "SC", "*", "$"]), min_size=2, max_size=2))
def test_any_names_can_be_written(stem, names):
    problem = small(c=sl.Scenarios([[1, 2], [3, 4]]), names=names, bounds=(-1, 1))
    assert contents(again(problem, stem)) == contents(problem)


@pytest.mark.parametrize("name", ["RHS", "Y1", "BL", "ENDATA", "größe[0]"])
def test_names_without_blanks_are_kept(stem, name):
    problem = small(c=sl.Scenarios([[1, 2], [3, 4]]), h=[0, stats.norm()], names=[name, "a b"])
    assert again(problem, stem).names == (name, "a_b")


@pytest.mark.parametrize(
    ("given", "core"),
    [
        ("a", "a.cor"),
        ("a.v2", "a.v2.cor"),
        ("a.STO", "a.cor"),
        ("b/a", "b/a.cor"),
        ("b/", "b/b.cor"),
    ],
)
def test_a_path_that_was_written_can_be_read(tmp_path, given, core):
    problem, path = sl.read_smps(BAKERY), f"{tmp_path}/{given}"
    assert sl.write_smps(problem, path)[0] == tmp_path / core
    assert contents(sl.read_smps(path.replace("STO", "sto"))) == contents(problem)


def test_refusals(tmp_path):
    (tmp_path / "file").touch()
    for problem, path, samples, cause in [
        ("farmer", "a", None, "must be a TwoStageProblem"),
        (small(), "file/a", None, "cannot be written"),
        (small(q=[1e30]), "a", None, "below 1e30"),
        (small(h=stats.norm([0, 0])), "a", 10**9, "larger than the limit"),
    ]:
        with pytest.raises(sl.InputError, match=cause):
            sl.write_smps(problem, tmp_path / path, samples=samples)
