"""The final step overrules a method whose point does not bear it out."""

import numpy as np
import pytest
from scipy import stats

import stochlit as sl
from stochlit.core.finish import finish
from stochlit.core.monitor import Claim, Monitor

WHOLE = sl.TwoStageProblem([1], [3], [[1]], [[1]], [2], ">=", bounds=(0, 5), integrality=1)


@pytest.mark.parametrize(("x", "psi"), [(2.0, 0.0), (6.0, 1.0), (2.25, 0.25)])
def test_a_claim_is_checked_against_the_constraints(x, psi):
    with Monitor("boastful", WHOLE, {}) as run:
        run.record(np.array([x]), x)
        run.claim = Claim(0.0, 1)
        run.stop("converged", "Trust me.")
    result = finish(run)
    assert result.certificate.psi == psi
    assert result.status == ("stalled" if psi else "converged")
    assert ("breaks" in result.message) == bool(psi)


@pytest.mark.parametrize("method", ["extensive", "l-shaped"])
def test_an_infinite_objective_is_no_success(method):
    must_cover = sl.TwoStageProblem([1], [0], [[0]], [[1]], stats.uniform(50, 50), ">=")
    result = sl.solve(must_cover, method, samples=20, rng=0)
    assert (result.fun, result.status) == (np.inf, "stalled")
    assert "no feasible second stage" in result.message and 90 < result.x[0] < 100


def test_ctrl_c_while_certifying_keeps_the_point():
    pressed = []

    def demand(rng, n):
        if pressed:
            raise KeyboardInterrupt
        return rng.uniform(0, 3, n)

    problem = sl.TwoStageProblem([1], [3], [[1]], [[1]], demand, ">=")
    result = sl.solve(problem, "extensive", samples=500, rng=0, callback=pressed.append)
    assert (result.status, result.fun_kind, result.certificate) == (
        "interrupted",
        "in-sample",
        None,
    )
    assert "certifying" in result.message and result.x == pytest.approx([2], abs=0.3)
