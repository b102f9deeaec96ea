import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import stochlit as sl
from stochlit.problems import HOCK_SCHITTKOWSKI, hock_schittkowski, hock_schittkowski_solution

REFERENCE = Path(__file__).parents[3] / "shared" / "reference" / "hock-schittkowski.json"


@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_the_closed_forms_and_derivatives_match_quadrature_and_differences(number):
    noisy, exact = (hock_schittkowski(number, 0.7, exact=exact) for exact in (False, True))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    draws, weights = 1 + 0.7 * nodes[:, None], weights / weights.sum()
    x = np.random.default_rng(number).uniform(-1, 1, noisy.size)
    assert np.allclose(weights @ noisy.equality.values(x, draws), exact.equality.values(x, draws))
    for rows in (noisy.objective, noisy.equality, exact.equality):
        moves = 1e-6 * np.eye(len(x))
        slopes = [
            rows.values(x + d, draws[25:35]) - rows.values(x - d, draws[25:35]) for d in moves
        ]
        assert np.allclose(np.stack(slopes, -1) / 2e-6, rows.jacobian(x, draws[25:35]), atol=1e-6)


@pytest.mark.skipif(not REFERENCE.exists(), reason="needs the reference solutions")
@pytest.mark.parametrize("number", HOCK_SCHITTKOWSKI)
def test_the_solutions_match_the_reference(number):
    known = json.loads(REFERENCE.read_text())["problems"][f"HS{number}"]
    problem, x = hock_schittkowski(number), hock_schittkowski_solution(number)
    assert np.allclose(problem.x0, known["x0"])
    assert sl.evaluate(problem, x).value == pytest.approx(known["f_star"], abs=1e-8)
    assert number == 49 or np.allclose(x, known["x_star"], rtol=0, atol=1e-6)


def test_a_problem_can_travel_to_another_process():
    assert pickle.loads(pickle.dumps(hock_schittkowski(46))).equality.size == 2


@pytest.mark.parametrize(
    ("arguments", "name"), [((7,), "number"), ((np.array([6, 27]),), "number"), ((6, -1), "std")]
)
def test_bad_arguments_are_named(arguments, name):
    with pytest.raises(sl.InputError, match=name):
        hock_schittkowski(*arguments)
