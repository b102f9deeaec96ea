"""Files that a release wrote still open, whole. Each folder is named after its commit."""

import json
import pickle
from pathlib import Path

import pytest

import stochlit as sl
from stochlit import cli

FIRST = Path(__file__).parent / "25bb21a"


def holds(now, stored):
    """Whether today's JSON has everything that the stored one has; it may have more."""
    if isinstance(stored, dict):
        return all(key in now and holds(now[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(now) == len(stored) and all(map(holds, now, stored))
    return now == stored


@pytest.mark.parametrize("name", ["newsvendor", "simulation", "consistent", "columns"])
def test_a_pickled_result_opens_whole(name):
    result = pickle.loads((FIRST / f"{name}.pickle").read_bytes())
    assert isinstance(result, sl.Result) and isinstance(result.certificate, sl.Certificate)
    assert holds(result.to_dict(), json.loads((FIRST / f"{name}.json").read_text()))
    assert result.status in repr(result) and "<table" in result._repr_html_()
    assert result.by_name() and result.history[0].nit == 1


@pytest.mark.parametrize("name", ["farmer", "newsvendor"])
def test_a_stored_decision_is_read_and_judged(name, capsys):
    file = FIRST / f"{name}.json"
    assert cli.main(["validate", "--example", name, "--x", str(file), "--seed", "0", "--json"]) == 0
    now, then = json.loads(capsys.readouterr().out), json.loads(file.read_text())["certificate"]
    assert now.keys() >= then.keys()
    now, then = now["estimate"], then["estimate"]
    noise = (now["stderr"] ** 2 + then["stderr"] ** 2) ** 0.5
    assert now["value"] == pytest.approx(then["value"], rel=1e-9, abs=4 * noise)


def test_todays_json_has_the_stored_fields():
    stored = json.loads((FIRST / "farmer.json").read_text())
    now = sl.solve(sl.problems.farmer()).to_dict()
    assert now.keys() >= stored.keys() and now["x"] == pytest.approx(stored["x"])
    assert now["certificate"].keys() >= stored["certificate"].keys()
    assert all(now[key] == stored[key] for key in ("names", "status", "fun_kind", "method"))


def test_written_smps_files_give_their_problems():
    farmer = sl.solve(sl.read_smps(FIRST / "farmer"))
    assert farmer.fun == pytest.approx(-108_390)
    assert farmer.by_name() == pytest.approx({"wheat": 170, "corn": 80, "beets": 250})
    read, built = sl.read_smps(FIRST / "newsvendor"), sl.problems.newsvendor()
    costs = [sl.evaluate(p, [110], rng=0, samples=1000).value for p in (read, built)]
    assert costs[0] == pytest.approx(costs[1], rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*is read as a column")
def test_a_written_column_named_like_a_comment_is_kept():
    result = sl.solve(sl.read_smps(FIRST / "hash"))
    assert result.names == ("#", "#b") and result.fun == pytest.approx(11)
