"""Writing problems with many stages."""

import numpy as np
import pytest
from scipy import stats
from smps_trees import optimum

import stochlit as sl

DEMAND = sl.Scenarios([100, 300], [0.4, 0.6])
CHAIN = {"dry": {"dry": 0.8, "wet": 0.2}, "wet": {"wet": 1.0}}


def month(demand=DEMAND, price=300, **changes):
    data = {"c": [100, price, 50], "T": [[0, 0, 1]], "W": [[1, 1, -1]], "h": [demand]}
    data |= {"bounds": [(0, 200), (0, None), (0, 100)], "names": ["regular", "over time", "stock"]}
    return sl.Stage(**data | changes)


def plan(*later, first=None, **options):
    return sl.MultistageProblem([first or month(100), *later], initial=[0, 0, 20], **options)


def weather(dry, wet, stages=3):
    later = [{"dry": dry, "wet": wet}] * stages
    return plan(*later, first={"dry": month(100)}, transitions=CHAIN, discount=0.9)


@pytest.fixture
def copy(tmp_path):
    return lambda problem, **options: sl.read_smps(sl.write_smps(problem, tmp_path, **options))


PROBLEMS = {
    "independent": lambda: plan(month(), month(), constant=5),
    "discounted": lambda: plan(*[month(price=sl.Scenarios([120, 400]))] * 3, discount=0.8),
    "two stages": lambda: plan(month(), discount=0.5),
    "a block": lambda: plan(*[month(c=sl.Scenarios([[100, 300, 5], [90, 200, 9]]))] * 2),
    "a range": lambda: plan(month(sense=[(5, 20)]), month(sense=[(-np.inf, np.inf)])),
    "integers": lambda: plan(*[month(sl.Scenarios([90.5, 250.5]), integrality=[1, 0, 1])] * 2),
    "a profit": lambda: plan(*[month(c=[1, 3, -1], sense="<=")] * 2, maximize=True, discount=0.9),
    "no rows": lambda: sl.MultistageProblem(
        [sl.Stage(c=[sl.Scenarios([-1, -t]) if t else -1], bounds=(0, 2)) for t in range(4)]
    ),
    "odd names": lambda: plan(*[month(names=["RHS", "SC", "stock_2"])] * 2, month()),
    "regimes": lambda: weather(month(), month(150, price=120)),
    "regimes' bounds": lambda: weather(month(), month(bounds=[(9, None), (0, None), (0, 30)])),
    "regimes' senses": lambda: weather(month(sense=">="), month(sense=[(-50, 0)])),
    "regimes of two stages": lambda: weather(month(), month(sense="<="), 1),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_round_trip_keeps_the_optimum(copy, name):
    problem = PROBLEMS[name]()
    again = copy(problem)
    assert again.distribution.count <= problem.distribution.count
    assert optimum(again) == pytest.approx(optimum(problem), rel=1e-9)


def test_independent_stages_are_not_multiplied_out(copy, tmp_path):
    again = copy(plan(*[month()] * 70))
    assert again.distribution.count == 2**70 and again.names == ("regular", "over_time", "stock")
    assert again._periods[2].names == ("regular_3", "over_time_3", "stock_3")
    assert len(next(tmp_path.glob("*.sto")).read_text().splitlines()) == 3 + 2 * 70


def test_continuous_costs_are_discounted(copy):
    later = month(price=stats.norm(300, 20)), month(stats.norm(9, 2), stats.uniform(200, 100))
    second, third = (p.noises[0] for p in copy(plan(*later, discount=0.5))._periods[1:])
    assert [part.item() for part in second.law.gaussian(np.arange(1))] == [150, 100]
    draw = third.law.transform(np.full((1, 2), stats.norm.cdf(1)))[0]
    expected = {"c[over_time_3]": 50 + 25 * stats.norm.cdf(1), "h[R1_3]": 11}
    assert dict(zip(third.titles, draw, strict=True)) == pytest.approx(expected)


def test_samples_are_draws_for_each_stage(copy):
    problem = plan(month(stats.gamma(20, scale=10)), month(), month(stats.norm(200, 9)))
    with pytest.raises(sl.InputError, match="samples=N"):
        copy(problem)
    first, same, other = (copy(problem, samples=5, rng=seed) for seed in (1, 1, 2))
    assert [period.noises[0].law.count for period in first._periods] == [1, 5, 2, 5]
    assert optimum(first) == optimum(same) != optimum(other)


def test_regimes_with_continuous_laws_need_samples(copy):
    problem = weather(month(stats.norm(200, 9)), month(100), 2)
    with pytest.raises(sl.InputError, match="samples=N"):
        copy(problem)
    assert copy(problem, samples=3, rng=0).distribution.count == 3 * 4 + 1


@pytest.mark.parametrize(
    ("problem", "samples", "cause"),
    [
        (plan, None, "at least two stages"),
        (lambda: weather(month(), month(), 40), None, "as a tree, .* larger than"),
        (lambda: plan(month(stats.norm()), month()), 10**9, "samples=1000000000 .* larger than"),
        (lambda: plan(month(stats.norm()), month()), "all", "finite"),
        (lambda: plan(month(), month()), 0, "samples"),
        (lambda: plan(month(), month()), "some", "samples"),
    ],
)
def test_refusals_leave_no_files(tmp_path, problem, samples, cause):
    with pytest.raises(sl.InputError, match=cause):
        sl.write_smps(problem(), tmp_path, samples=samples)
    assert not list(tmp_path.iterdir())
