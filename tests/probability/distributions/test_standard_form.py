import numpy as np
import pytest
from scipy import stats

import stochlit as sl

NORMAL = stats.Normal(mu=2, sigma=0.5)


@pytest.mark.parametrize(
    "law",
    [
        stats.truncate(NORMAL, lb=1.5),
        stats.truncate(NORMAL, ub=2.5),
        stats.exp(NORMAL),
        9 - 2 * stats.exp(NORMAL),
        stats.order_statistic(NORMAL, r=3, n=4),
        stats.Mixture([NORMAL, stats.Normal(mu=3, sigma=1)]),
    ],
)
def test_scipys_new_laws_give_their_quantiles(law):
    result = sl.solve(sl.ChanceProblem([1], 0.8, law, [[1]], bounds=(None, None)), rng=0)
    assert result.x[0] == pytest.approx(law.icdf(0.8), rel=1e-4)


@pytest.mark.parametrize("law", [stats.poisson(3), stats.make_distribution(stats.poisson)(mu=3.0)])
def test_discrete_laws_are_not_smooth(law):
    with pytest.raises(sl.InputError, match="smooth distribution function"):
        sl.solve(sl.ChanceProblem([1], 0.8, law, np.eye(1)), "columns")
