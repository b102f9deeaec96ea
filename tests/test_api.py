import json
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import stochlit as sl

PAPER = sl.problems.shapiro_homem_de_mello()
VENDOR = sl.problems.newsvendor()


def test_one_seed_gives_one_result_for_any_workers():
    def solved(workers):
        return sl.solve(PAPER, "simulation", rng=3, samples=20_000, workers=workers).to_dict()

    before = np.random.get_state()[1].copy()  # noqa: NPY002
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert solved(1) == solved(2) == solved(executor)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_fun_says_where_it_comes_from():
    fresh, own = (
        sl.solve(VENDOR, "extensive", rng=0, samples=10, certify=c) for c in (True, False)
    )
    assert (fresh.fun_kind, own.fun_kind, own.certificate) == ("fresh", "in-sample", None)
    assert fresh.x == own.x and fresh.fun != own.fun
    exact = sl.solve(sl.problems.farmer(), samples=2, rng=0)
    assert exact.fun_kind == "exact" and exact.certificate.objective == (exact.fun, exact.fun)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "newton"}, "method must be one of auto, .*extensive"),
        ({"method": "simulation", "beta": 1}, "no option 'beta'.*threshold"),
        ({"samples": 0}, "samples"),
        ({"samples": 2.5}, "samples"),
        ({"samples": "all"}, "finite distribution"),
        ({"confidence": 95}, "confidence"),
        ({"rng": "seed"}, "rng"),
        ({"workers": 0}, "workers"),
        ({"rtol": -1}, "rtol"),
        ({"time_limit": -1}, "time_limit"),
        ({"method": "simulation", "x0": [1, 2]}, "x0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sl.InputError, match=message):
        sl.solve(VENDOR, **arguments)


def press_ctrl_c(row):
    raise KeyboardInterrupt


@pytest.mark.parametrize("callback", [press_ctrl_c, lambda row: True])
def test_an_interrupted_run_keeps_its_point(callback):
    result = sl.solve(PAPER, "simulation", rng=0, callback=callback)
    assert (result.status, result.success, result.nit) == ("interrupted", False, 1)
    assert np.array_equal(result.x, result.history[0].x)


def test_result_as_json_html_and_plot():
    problem = sl.TwoStageProblem(
        [1], [3], [[1]], [[1]], sl.Scenarios([1, 2]), ">=", names=["<b>x</b>"]
    )
    result = sl.solve(problem)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["x"] == pytest.approx([2])
    assert "&lt;b&gt;x" in result._repr_html_() and "<b>x</b>" in str(result)
    assert result.plot().get_ylabel() == "objective"
    unbounded = sl.solve(sl.TwoStageProblem([-1], [0], [[1]], [[0]], [1]))
    assert json.loads(json.dumps(unbounded.to_dict(), allow_nan=False))["fun"] is None


def test_memory_does_not_grow_with_the_draws():
    peaks = []
    for samples in (10**5, 2 * 10**6):
        tracemalloc.start()
        sl.evaluate(VENDOR, [100], rng=0, samples=samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_progress_goes_to_standard_error(capsys):
    sl.evaluate(VENDOR, [100], rng=0, samples=1000, progress=True)
    captured = capsys.readouterr()
    assert "draws" in captured.err and not captured.out


def test_ctrl_c_before_the_first_point_gives_a_result():
    def slow_to_draw(rng, n):
        if n > 10:
            raise KeyboardInterrupt
        return rng.random(n)

    problem = sl.TwoStageProblem([1], [3], [[1]], [[1]], slow_to_draw, ">=")
    result = sl.solve(problem, "extensive", samples=100)
    assert result.status == "interrupted" and np.isnan(result.x).all()
