"""The public instances that solve in moments. bench_instances.py has the others."""

import csv
from pathlib import Path

import pytest

import stochlit as sl

FOLDER = Path(__file__).parents[3] / "shared" / "smps"
if not FOLDER.is_dir():
    pytest.skip("../shared/smps is absent", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("ignore:.*probabilities")
ROWS = list(csv.DictReader((FOLDER / "index.csv").read_text().splitlines()))
QUICK = [
    r for r in ROWS if r["optimum"] and int(r["scenarios"]) < 10**5 and "integer" not in r["note"]
]


@pytest.mark.parametrize("row", QUICK, ids=lambda row: row["name"])
def test_l_shaped_finds_the_optimum(row):
    result = sl.solve(sl.read_smps(FOLDER / row["name"]), "l-shaped", samples="all", rng=0)
    assert result.success and result.fun == pytest.approx(float(row["optimum"]), rel=1e-6)
    assert result.certificate.gap <= 1e-6 * abs(result.fun)


def test_storm_agrees_with_the_published_bounds():
    result = sl.solve(sl.read_smps(FOLDER / "storm"), rng=0, confidence=0.999)
    low, high = result.certificate.objective
    assert result.success and result.certificate.gap < 1e-3 * result.fun
    assert low - result.certificate.gap < 15498739.41 + 19.11 and high > 15498657.8 - 73.9
