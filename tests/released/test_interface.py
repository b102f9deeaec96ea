"""Every released name, argument and flag still works."""

import importlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stochlit as sl
from stochlit import cli

HERE = Path(__file__).parent
RELEASED = [
    pytest.param(name, entry, id=f"{file.parent.name}-{name}")
    for file in sorted(HERE.glob("*/interface.json"))
    for name, entry in json.loads(file.read_text()).items()
]
SETTINGS = {
    "rng": 1,
    "samples": 600,
    "rtol": 0.01,
    "certify": True,
    "confidence": 0.9,
    "time_limit": 100,
    "max_iter": 5000,
    "workers": 2,
    "progress": False,
}
VENDOR = sl.problems.newsvendor()
BOWL = sl.ExpectationProblem(
    objective=lambda x, xi: (x[0] - xi) ** 2, sample=stats.norm(3, 0.1), x0=[1]
)
RESERVE = sl.ChanceProblem([1], 0.975, stats.norm(100, 10), [[1]])
# A method's arguments, a start and the solution, by the beginning of its name.
CASES = {
    "stochlit.solve": ([VENDOR], 90, 103.6),
    "stochlit.twostage": ([VENDOR], 90, 103.6),
    "stochlit.expectation": ([BOWL], 2, 3),
    "stochlit.probability.columns": ([RESERVE], 130, 119.6),
    "stochlit.probability.generation": (
        [lambda z: (z[0] - 2) ** 2, lambda z: 2 * z - 4, [[1]]],
        0,
        2,
    ),
}


def resolve(name):
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(module), attribute)


@pytest.mark.parametrize(("name", "entry"), RELEASED)
def test_a_name_keeps_its_arguments(name, entry):
    target = resolve(name)
    if not entry["positional"] and not entry["keywords"]:
        return
    parameters = inspect.signature(target).parameters
    either_way = [k for k, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert either_way[: len(entry["positional"])] == entry["positional"]
    added = parameters.keys() - {*entry["positional"], *entry["keywords"]}
    required = [p for p in map(parameters.get, added) if p.default is p.empty]
    assert all(p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in required)
    # A method may take its settings through **, and the next test passes each of them.
    through_stars = {*SETTINGS, "x0", "callback"} if "max_iter" in entry["keywords"] else set()
    assert set(entry["keywords"]) - through_stars <= parameters.keys()


@pytest.mark.parametrize(
    ("name", "entry"), [case for case in RELEASED if "max_iter" in case.values[1]["keywords"]]
)
@pytest.mark.filterwarnings("ignore:.*had no effect")
def test_a_method_takes_all_of_its_settings(name, entry):
    arguments, start, best = next(case for key, case in CASES.items() if name.startswith(key))
    seen = []
    settings = SETTINGS | {"x0": [start], "callback": seen.append}
    settings = {key: value for key, value in settings.items() if key in entry["keywords"]}
    result = resolve(name)(*arguments, **settings)
    assert result.success and result.x == pytest.approx([best], rel=0.05)
    assert bool(seen) == ("callback" in settings)


def test_the_options_of_evaluate_and_validate():
    assert sl.evaluate(VENDOR, [100], rng=0, samples=64, sampling="sobol").samples == 64
    assert sl.evaluate(BOWL, [3], rng=0, samples=64, sampling="lhs").samples == 64
    common = {"rng": 0, "samples": 600, "time_limit": 100}
    assert sl.validate(VENDOR, [100], gap=False, sampling="antithetic", **common).gap is None
    assert sl.validate(VENDOR, [100], batches=3, **common).details["batches"] == 3
    assert sl.validate(BOWL, [3], interval="batches", **common).details["interval"] == "batches"
    assert sl.validate(RESERVE, [125], refine=False, **common).psi == 0


def test_the_members_of_released_classes():
    from stochlit.twostage.oracle import RecourseOracle

    answer = RecourseOracle(VENDOR).solve(np.array([100.0]), np.array([[110.0], [90.0]]))
    assert answer.values == pytest.approx([30, 5]) and answer.duals.shape == (2, 1)
    result = sl.solve(sl.problems.farmer())
    assert result.success and result.by_name()["corn"] == pytest.approx(80)
    assert callable(result.plot) and callable(sl.TwoStageProblem.from_cvxpy)


SHARED_FLAGS = ["--samples", "200", "--seed", "1", "--confidence", "0.9", "--workers", "2"]


@pytest.mark.parametrize("progress", ["--progress", "--no-progress"])
def test_every_flag_of_the_command(progress, tmp_path, capsys):
    def run(*arguments):
        assert cli.main([*map(str, arguments), "--json"]) == 0
        out, err = capsys.readouterr()
        assert bool(err) == ("--progress" in arguments)
        return json.loads(out)

    own = ["--method", "l-shaped", "--rtol", "1e-6", "--time-limit", "100"]
    solved = run("solve", "--example", "newsvendor", *own, *SHARED_FLAGS, progress)
    assert solved["method"] == "l-shaped" and solved["certificate"]["confidence"] == 0.9
    assert solved["details"]["scenarios"] == 200
    (plan := tmp_path / "plan.json").write_text(json.dumps(solved))
    judged = run("validate", "--example", "newsvendor", "--x", plan, *SHARED_FLAGS, progress)
    assert judged["confidence"] == 0.9 and judged["estimate"]["samples"] == 200
    assert run("info", HERE / "25bb21a" / "farmer")["scenarios"] == 3


@pytest.mark.parametrize("command", [["solve"], ["validate", "--x", HERE / "25bb21a/farmer.json"]])
def test_the_scheduler_flag_is_read(command, capsys):
    # tests/test_cluster.py uses the flag on a real cluster.
    assert cli.main([*map(str, command), "--example", "farmer", "--scheduler", " "]) == 2
    assert "--scheduler needs" in capsys.readouterr().err


def test_the_version_flag_and_the_module_entry():
    printed = subprocess.check_output([sys.executable, "-m", "stochlit", "--version"], text=True)
    assert printed.split() == ["stochlit", sl.__version__]
