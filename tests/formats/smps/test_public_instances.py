"""The public instances in ../shared/smps, which are no part of the project."""

import csv
from pathlib import Path

import numpy as np
import pytest

import stochlit as sl

FOLDER = Path(__file__).parents[4] / "shared" / "smps"
if not FOLDER.is_dir():
    pytest.skip("../shared/smps is absent", allow_module_level=True)

ROWS = {row["name"]: row for row in csv.DictReader((FOLDER / "index.csv").read_text().splitlines())}
REFUSED = {
    "pgp2_normal": "st2, line 7: .*'DNODE2' is given two distributions",
}
# The index calls the one with three stages refused; test_many_periods.py reads it.
READABLE = [name for name, row in ROWS.items() if not row["note"].startswith("refuse")]
SMALL = [
    name
    for name in READABLE
    if float(ROWS[name]["scenarios"]) < 1000 and "both stages" not in ROWS[name]["note"]
]
pytestmark = pytest.mark.filterwarnings("ignore:.*normalized")


@pytest.mark.parametrize("name", sorted(REFUSED))
def test_refusals(name):
    with pytest.raises(sl.InputError, match=REFUSED[name]):
        sl.read_smps(FOLDER / name)


@pytest.mark.parametrize("name", READABLE)
def test_sizes_and_round_trip(name, tmp_path):
    problem, row = sl.read_smps(FOLDER / name), ROWS[name]
    assert "{}x{}".format(*problem.region.A.shape) == row["first_stage"]
    assert "{}x{}".format(*problem.W.shape) == row["second_stage"]
    assert problem.distribution.count == pytest.approx(float(row["scenarios"]), rel=1e-4)
    copy = sl.read_smps(sl.write_smps(problem, tmp_path))
    assert (copy.names, copy.entries) == (problem.names, problem.entries)
    assert (copy.W != problem.W).nnz == (copy.T != problem.T).nnz == 0
    draws = [p.distribution.draw(np.random.default_rng(0), 20) for p in (problem, copy)]
    np.testing.assert_array_equal(*draws)


@pytest.mark.parametrize("name", SMALL)
def test_optima_of_the_small_instances(name):
    result = sl.solve(sl.read_smps(FOLDER / name), "extensive", samples="all")
    assert result.fun == pytest.approx(float(ROWS[name]["optimum"]), rel=1e-6)


def test_the_warning_is_for_more_than_rounding(recwarn):
    sl.read_smps(FOLDER / "bl51")
    assert not recwarn
    with pytest.warns(UserWarning, match=r"sum to 0\.999;"):
        sl.read_smps(FOLDER / "prod_mixR")


def test_chance_rows_with_recourse():
    """Its file minimizes. Selling nothing and buying all that is allowed makes 3 million."""
    problem = sl.read_smps(FOLDER / "dakota_chance")
    assert problem.integrality.sum() == 9 and sl.solve(problem).fun == pytest.approx(-3e6)
