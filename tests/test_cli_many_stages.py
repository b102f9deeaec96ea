"""The `stochlit` command on files with more than two periods."""

import csv
import json
import re
from types import SimpleNamespace

import pytest
from smps_cases import BAKERY
from smps_trees import CORE, late_demand, save

import stochlit as sl
from stochlit import cli


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = cli.main([str(argument) for argument in arguments])
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return run


@pytest.fixture
def stock(tmp_path):
    return save(tmp_path, *late_demand("T3"))


def test_info(run, stock):
    facts = json.loads(run("info", stock, "--json").out)
    assert (facts["problem"], facts["stages"], facts["scenarios"]) == ("MultistageProblem", 3, 2)
    assert (facts["stage_variables"], facts["stage_states"]) == ([1, 2, 1], [1, 2, 0])
    assert "sddp" in facts["methods"] and facts["random_data"] == ["h"]
    assert re.search(r"stage variables +1, 2, 1\n", run("info", stock).out)


@pytest.mark.parametrize("method", ["extensive", "sddp"])
def test_a_saved_policy_can_be_validated_and_simulated(run, stock, method):
    file = stock / "new" / "policy.json"
    done = run("solve", stock, "--method", method, "--seed", 0, "--policy", file, "--json")
    assert (done.status, json.loads(done.out)["fun"]) == (0, pytest.approx(12))
    assert sl.load(file)(2, [2, 2], {"NEED3": 8}) == pytest.approx([4])
    checked = run("validate", stock, "--x", file, "--json")
    assert json.loads(checked.out)["objective"] == pytest.approx([12, 12])
    assert re.search(r"BUY1 +2\n", run("validate", stock, "--x", file).out)
    _, *paths = csv.reader(run("simulate", stock, "--x", file).out.splitlines())
    assert [float(cell) for path in paths for cell in path[1:3]] == pytest.approx([0.7, 6, 0.3, 26])


@pytest.mark.parametrize("text", ["1", '{"BUY1": 1}', "name;value\nBUY1;1,0"])
def test_x_may_be_a_first_decision(run, stock, text):
    (file := stock / "x.txt").write_text(text)
    checked = run("validate", stock, "--x", file, "--json")
    assert json.loads(checked.out)["objective"] == pytest.approx([13, 13])
    assert len(run("simulate", stock, "--x", file).out.splitlines()) == 3


def test_x_may_be_a_result(run, stock):
    (stock / "printed.json").write_text(run("solve", stock, "--json").out)
    sl.solve(sl.read_smps(stock)).save(stock / "saved.json")
    for name in ("printed.json", "saved.json"):
        checked = run("validate", stock, "--x", stock / name, "--json")
        assert json.loads(checked.out)["objective"] == pytest.approx([12, 12])


def test_what_cannot_be_saved_is_refused_before_solving(run, stock, monkeypatch):
    monkeypatch.setattr(cli, "solve", pytest.fail)
    before = set(stock.iterdir())
    for arguments, cause in [
        ((BAKERY, "--policy", stock / "p.json"), "many stages, and this is a TwoStageProblem"),
        ((stock, "--report", stock / "r.html"), "--report is not available"),
        ((stock, "--policy", stock), "cannot be written"),
        ((stock, "--policy", stock / "stock.cor" / "p.json"), "cannot be written"),
        ((stock, "--policy", stock / ("p" * 300)), "cannot be written"),
        ((stock, "--policy", ""), "a file's name"),
    ]:
        done = run("solve", *arguments)
        assert (done.status, done.out) == (2, "") and cause in done.err
    assert set(stock.iterdir()) == before


def test_a_run_without_a_policy_leaves_the_file(run, tmp_path):
    save(tmp_path, cor=CORE.replace("ROOM 2", "ROOM -2"))
    (file := tmp_path / "policy.json").write_text("old")
    done = run("solve", tmp_path, "--policy", file)
    assert (done.status, file.read_text()) == (1, "old") and "was not written" in done.err


def test_a_policy_must_fit_the_problem(run, stock):
    run("solve", stock, "--policy", file := stock / "policy.json")
    done = run("validate", BAKERY, "--x", file)
    assert done.status == 2 and "this is a policy" in done.err
    save(stock, cor=CORE.replace("RHS\n", " SELL COST 1 NEED3 -1\nRHS\n"))
    done = run("simulate", stock, "--x", file)
    assert (done.status, done.out) == (2, "") and "policy" in done.err
