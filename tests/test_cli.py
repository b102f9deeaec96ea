"""The `stochlit` command."""

import json
import os
import re
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
from smps_cases import BAKERY, BEST_COST, BEST_X, TEXTS, edited, save, stoch

import stochlit as sl
from stochlit import cli
from stochlit.core.monitor import Monitor


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = cli.main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_solve_prints_the_result(run):
    done = run("solve", BAKERY)
    assert (done.status, done.err) == (0, "")
    assert re.search(r"objective +-235 ", done.out) and re.search(r"BREAD +100\n", done.out)


def test_json_is_the_result_of_the_same_call_in_python(run, tmp_path):
    folder = save(tmp_path, **stoch("INDEP NORMAL", " RHS DEMAND 100 25"))
    options = "--method extensive --samples 1e2 --seed 3 --rtol 1e-3 --confidence 0.9 --workers 2"
    done = run("solve", folder, *options.split(), "--json", "--progress")
    result = sl.solve(
        sl.read_smps(folder), "extensive", samples=100, rng=3, rtol=1e-3, confidence=0.9
    )
    assert strict(done.out) == result.to_dict()
    assert done.status == 0 and done.err


def test_three_paths(run):
    done = run("solve", *sorted(BAKERY.iterdir()), "--samples", "all", "--json")
    assert strict(done.out)["x"] == pytest.approx(BEST_X)


def test_an_unsolved_problem_exits_with_one_and_strict_json(run, tmp_path):
    done = run("solve", save(tmp_path, **edited("cor", "1000.0", "-1.0")), "--json")
    assert (done.status, strict(done.out)["status"]) == (1, "infeasible")


def test_the_time_limit_is_passed_on(run):
    options = "--example shapiro-homem-de-mello --method simulation --time-limit 0 --json"
    done = run("solve", *options.split())
    assert (done.status, strict(done.out)["status"]) == (1, "time_limit")


def test_a_warning_is_one_line_on_standard_error(run, tmp_path):
    done = run("solve", save(tmp_path, **edited("sto", "0.5", "0.499")), "--json")
    assert strict(done.out)["success"]
    assert re.fullmatch(r"stochlit: warning: .*line 3: .*normalized.*\n", done.err)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "required"),
        ("solve", "either PATH or --example"),
        ("solve BAKERY --example farmer", "either PATH or --example"),
        ("solve absent", "absent: cannot be read"),
        ("solve --example absent", "one of .*farmer.*shapiro-homem-de-mello"),
        ("solve BAKERY --method absent", "one of .*extensive"),
        ("solve BAKERY --samples 0", "--samples"),
        ("solve BAKERY --samples many", "--samples"),
        ("solve BAKERY --seed -1", "--seed"),
        ("solve BAKERY --rtol nan", "rtol"),
        ("solve BAKERY --time-limit -1", "time_limit"),
        ("solve BAKERY --confidence 95", "--confidence"),
        ("solve BAKERY --workers 1.5", "--workers"),
        ("solve BAKERY --workers 2 --scheduler=", "not allowed with"),
        ("validate BAKERY", "--x"),
        ("validate BAKERY --x absent", "absent: cannot be read"),
    ],
)
def test_bad_input_exits_with_two(run, arguments, cause):
    done = run(*(BAKERY if word == "BAKERY" else word for word in arguments.split()))
    assert (done.status, done.out) == (2, "")
    assert re.search(f"error: .*{cause}", done.err)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("x.json", b"[100, 20.0]"),
        ("x.json", '{"x": [100, 20]}'.encode("utf-16")),
        ("x.txt", b"100 20"),
        ("x.txt", b"[100.  20.]"),
        ("x.txt", b"# loaves, then cakes\r\n1.0D+2\r\n20\r\n"),
        ("x.csv", b"\xef\xbb\xbf100,20\n"),
        ("x.csv", b"item;amount\r\nCAKE;20,0\r\nBREAD;100,0\r\n"),
        ("x.sol", b"2\n100\n20\n"),
        ("x.txt", b"2\n100\n20\n"),
    ],
)
def test_validate_reads_every_form_of_x(run, tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    done = run("validate", BAKERY, "--x", tmp_path / name, "--samples", "all", "--json")
    assert done.status == 0
    assert strict(done.out)["objective"] == pytest.approx([BEST_COST] * 2)


def test_validate_reads_what_solve_printed(run, tmp_path):
    (tmp_path / "x").write_text(run("solve", BAKERY, "--json").out)
    done = run("validate", BAKERY, "--x", tmp_path / "x", "--samples=400", "--seed=2", "--json")
    x = json.loads((tmp_path / "x").read_text())["x"]
    assert strict(done.out) == sl.validate(sl.read_smps(BAKERY), x, samples=400, rng=2).to_dict()


def test_validate_reports_a_violation(run, tmp_path):
    (tmp_path / "x").write_text("1007 0")
    done = run("validate", BAKERY, "--x", tmp_path / "x", "--workers", 2)
    assert done.status == 0 and re.search("violation +at most 7\n", done.out)
    assert re.search("BREAD +1007\nCAKE +0\n", done.out)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("x", "", "2 entries, got 0"),
        ("x", "1 2 3", "2 entries, got 3"),
        ("x", "1\ntwo", "line 2: expected a number"),
        ("x", "1 inf", "finite"),
        ("x", "[100, 2", "not JSON"),
        ("x", "[" * 10**5, "nested too deeply"),
        ("x", '["1", 2]', "list of numbers"),
        ("x", '{"x": [true, 2]}', "list of numbers"),
        ("x", '{"x": [null, null]}', "no point"),
        ("x", '{"y": 1}', 'no "x"'),
        ("x", '{"x": [1, 2], "names": ["CAKE", "BUNS"]}', "'BUNS' is not one of the names"),
        ("x.sol", "2\n100\n", "the count 2 and 2 values"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_x_is_refused(run, tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    done = run("validate", BAKERY, "--x", tmp_path / name)
    assert done.status == 2 and cause in done.err and name in done.err


def test_info(run):
    facts = strict(run("info", BAKERY, "--json").out)
    sizes = "variables", "linear_rows", "second_stage_variables", "second_stage_rows", "scenarios"
    assert [facts[name] for name in sizes] == [2, 1, 2, 3, 3]
    assert re.search("random data +h\n", run("info", BAKERY).out)


def test_info_counts_scenarios_past_the_range_of_floats(run, tmp_path):
    digit, rows = sl.Scenarios(range(10)), 320
    sl.write_smps(
        sl.TwoStageProblem([1], [1], [[1]] * rows, [[1]] * rows, [digit] * rows), tmp_path
    )
    assert strict(run("info", tmp_path, "--json").out)["scenarios"] == "1.0000e+320"


def test_every_listed_example_can_be_described(run):
    names = re.search("one of (.*);", run("info", "--example", "?").err)[1].split(", ")
    assert {"farmer", "newsvendor"} <= set(names)
    for name in names:
        assert strict(run("info", "--example", name.replace("-", "_"), "--json").out)["variables"]


def test_an_example_may_be_of_another_class(run, monkeypatch, tmp_path):
    def bowl() -> sl.ExpectationProblem:
        return sl.ExpectationProblem(
            objective=lambda x, xi: (x[0] - xi.ravel()) ** 2, sample=sl.Scenarios([0, 2]), x0=[0]
        )

    def sized(size) -> sl.ExpectationProblem:
        raise AssertionError("needs an argument")

    monkeypatch.setattr(sl, "problems", SimpleNamespace(__all__=["a", "b"], a=bowl, b=sized))
    assert "one of a;" in run("info", "--example", "b").err
    assert strict(run("info", "--example", "a", "--json").out)["inequalities"] == 0
    (tmp_path / "x").write_text("1")
    done = run("validate", "--example", "a", "--x", tmp_path / "x", "--samples=100", "--json")
    assert strict(done.out)["objective"] == pytest.approx([1, 1])


def test_names_stay_inert(run, tmp_path):
    name = "\x1b]0;title\x07\x9b2J\u202e"
    folder = tmp_path / name
    folder.mkdir()
    runs = [run("solve", save(folder, cor=TEXTS["cor"].replace(" CAKE ", f" {name} ")))]
    runs += [run("solve", folder, "--json"), run("solve", folder, f"--{name}")]
    runs += [run("solve", save(folder, **edited("sto", "DEMAND", name)))]
    assert [done.status for done in runs] == [0, 0, 2, 2]
    for done in runs:
        text = done.out + done.err
        assert "title" in text and text.replace("\n", "").isprintable()


def test_ctrl_c_prints_the_best_point(run, monkeypatch):
    record = Monitor.record

    def record_then_interrupt(*arguments, **columns):
        record(*arguments, **columns)
        signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.setattr(Monitor, "record", record_then_interrupt)
    done = run("solve", "--example", "shapiro_homem_de_mello", "--method", "simulation", "--json")
    result = strict(done.out)
    assert (done.status, result["status"]) == (1, "interrupted")
    assert None not in result["x"]


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError, sl.SolverError])
def test_a_run_without_a_result_exits_with_one(run, monkeypatch, error):
    def fail(*arguments, **keywords):
        raise error

    monkeypatch.setattr(cli, "solve", fail)
    done = run("solve", BAKERY)
    assert (done.status, done.out, done.err.count("\n")) == (1, "", 1)


def test_the_module_runs_as_a_command_on_an_ascii_terminal(tmp_path):
    save(tmp_path, cor=TEXTS["cor"].replace(" CAKE ", " GÂTEAU "))
    command = [sys.executable, "-m", "stochlit", "solve", tmp_path]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert rb"G\xc2TEAU" in printed


def test_version(run):
    done = run("--version")
    assert (done.status, done.out) == (0, f"stochlit {sl.__version__}\n")


def test_a_cluster_does_the_work_and_changes_nothing(run, tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "x").write_text("90 10")
    command = "validate", BAKERY, "--x", tmp_path / "x", "--samples=40000", "--seed=0", "--json"
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        done = run(*command, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert (done.status, done.out) == (0, run(*command).out)


def unreachable(address, **options):
    raise OSError("timed out")


@pytest.mark.parametrize(
    ("dask", "address", "cause"),
    [
        (None, "cluster", "needs Dask"),
        (SimpleNamespace(Client=unreachable), "", "needs an address"),
        (SimpleNamespace(Client=unreachable), "cluster", "cannot reach .* 'cluster': timed out"),
    ],
)
def test_a_missing_cluster_is_bad_input(run, monkeypatch, dask, address, cause):
    monkeypatch.setitem(sys.modules, "distributed", dask)
    done = run("solve", BAKERY, "--scheduler", address)
    assert done.status == 2 and re.search(cause, done.err)


def test_a_profit_in_files_that_state_no_sense(run, tmp_path):
    demand = sl.Scenarios([80, 100, 140], [0.25, 0.5, 0.25])
    data = {"c": [-1], "q": [3], "W": [[1], [1]], "T": [[-1], [0]], "h": [0, demand], "sense": "<="}
    sl.write_smps(sl.TwoStageProblem(**data), tmp_path / "silent" / "shop")
    sl.write_smps(sl.TwoStageProblem(**data, maximize=True), tmp_path / "stated" / "shop")
    minimized = sl.solve(sl.read_smps(tmp_path / "silent"))
    assert minimized.status == "unbounded" and "maximize=True" in minimized.message
    assert sl.solve(sl.read_smps(tmp_path / "silent", maximize=True)).fun == pytest.approx(185)
    assert json.loads(run("solve", tmp_path / "silent", "--maximize", "--json").out)["fun"] == 185
    with pytest.raises(sl.InputError, match="contradicts maximize=False"):
        sl.read_smps(tmp_path / "stated", maximize=False)
