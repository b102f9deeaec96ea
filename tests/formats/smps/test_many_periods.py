"""Reading files with more than two periods."""

import csv
import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from smps_trees import CORE, TIME, RandomFiles, late_demand, optimum, save

import stochlit as sl
from stochlit.formats.smps.many import assembly

SHARED = Path(__file__).parents[4] / "shared"
TREE = (
    "SCENARIOS DISCRETE",
    " SC LOW ROOT 0.7 T2",
    " RHS NEED3 4",
    " SC HIGH LOW 0.3 T3",
    " RHS NEED3 8",
)


@pytest.fixture
def read(tmp_path):
    return lambda *lines, **texts: sl.read_smps(save(tmp_path, *lines, **texts))


def edited(lines, old, new):
    return [line.replace(old, new) for line in lines]


@pytest.mark.parametrize(
    "sections", ["tree", "indep block", "block tree indep", "block block indep"]
)
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(3, 4), st.tuples(*[st.booleans()] * 3))
def test_random_files_and_their_copies_have_the_right_optimum(
    tmp_path_factory, sections, seed, periods, flags
):
    files, folder = (
        RandomFiles(seed, periods, sections.split(), *flags),
        tmp_path_factory.mktemp("files"),
    )
    problem, best = sl.read_smps(files.save(folder)), pytest.approx(files.optimum(), abs=1e-5)
    assert problem.names == ("C0", "C1", "C2", "C3") and optimum(problem) == best
    assert optimum(sl.read_smps(sl.write_smps(problem, folder / "copy"))) == best


@pytest.mark.parametrize(
    ("lines", "best"),
    [
        (late_demand("T3"), 12),
        (late_demand(""), 12),
        (late_demand("'t03'"), 12),
        (late_demand("T2"), 8.4),
        (TREE, 12),
        (edited(TREE, "T2", "T1"), 12),
        (edited(TREE, "T3", "T2"), 8.4),
        (edited(edited(TREE, "T2", "T3"), "HIGH LOW", "HIGH ROOT"), 12),
        ([*TREE, " RHS NEED2 3", " RHS ROOM 2"], 12),
        ([*TREE, " SC NEVER HIGH 0 T3", " RHS NEED2 99"], 12),
        # Without a period, a block is known when its first entry is.
        (["BLOCKS", " BL B 0.7", " RHS NEED2 3 NEED3 4", " BL B 0.3", " RHS NEED2 2 NEED3 8"], 8.4),
    ],
)
def test_who_knows_what_when(read, lines, best):
    assert optimum(read(*lines)) == pytest.approx(best)


@pytest.mark.parametrize(
    ("lines", "cause", "best"),
    [
        (late_demand("LATER"), "line 3: period 'LATER' is not one of", 12),
        (edited(edited(TREE, "T2", "T1"), "T3", "T1"), "line 5: .* branching in period 'T2'", 8.4),
        (["INDEP", " RHS NEED2 3 T1 .5", " RHS NEED2 8 T1 .5"], "as revealed in period 'T2'", 12),
    ],
)
def test_a_doubtful_period_gives_a_warning(read, lines, cause, best):
    with pytest.warns(UserWarning, match=cause):
        assert optimum(read(*lines)) == pytest.approx(best)


def test_names_and_nodes(read):
    problem = read(*edited(TREE, "LOW 0.3 T3", "LOW 0.3 T3\n BUY1 NEED3 2"))
    first, second, last = problem._periods
    assert problem.names == ("BUY1",) and not first.entries
    assert second.names == ("BUY2", "BUY1 carried") and second.regimes is None
    assert last.regimes == ("LOW", "HIGH") and set(last.entries) == {("h", 0), ("T", 0, 1)}
    assert last.transition.toarray() == pytest.approx(np.array([[0.7, 0.3]]))


def test_a_random_entry_may_be_all_that_reaches_back(read):
    core = CORE.replace("NEED2 1 NEED3 1", "NEED2 1")
    assert read(cor=core)._periods[1].names == ("BUY2",)
    problem = read("INDEP", " BUY1 NEED3 1 T3 0.5", " BUY1 NEED3 2 T3 0.5", cor=core)
    assert optimum(problem) == pytest.approx(2 + 4 * 2)


def test_a_first_cost_counts_with_its_mean(read):
    problem = read("INDEP", " BUY1 COST 0 T2 0.5", " BUY1 COST 3 T2 0.5")
    assert optimum(problem) == pytest.approx(2 * 1.5 + 4 * 2)


def test_a_bound_that_some_scenarios_lack(read):
    problem = read(
        "SCENARIOS", " SC A ROOT .5 T2", " UP BND BUY2 1", " SC B A .5 T2", " PL BND BUY2"
    )
    assert optimum(problem) == pytest.approx(2 + 0.5 * (2 + 3 * 5) + 0.5 * 4 * 2)
    assert problem._periods[1].row_names[1] == "BUY2 upper bound"


def test_a_bound_that_all_scenarios_share_is_no_row(read):
    problem = read(*TREE[:3], " UP BND BUY2 1", *TREE[3:])
    assert problem._periods[1].row_names == ("NEED2", "BUY1 carried")
    assert optimum(problem) == pytest.approx(2 + 2 + 5 * (0.7 * 1 + 0.3 * 5))


def test_a_semi_continuous_column(read):
    core = CORE.replace("ENDATA", "BOUNDS\n LO B BUY2 5\n SC B BUY2 9\nENDATA")
    problem = read(cor=core)
    assert problem._periods[1].names[:2] == ("BUY2", "BUY2.on")
    assert optimum(problem) == pytest.approx(1 + 5 * 2)


def test_a_period_without_rows(read):
    core = CORE.replace(" G NEED2", " N NEED2")
    problem = read(*late_demand("T3"), cor=core, tim=TIME.replace("NEED2", "NEED3"))
    assert optimum(problem) == pytest.approx(2 + 2 * 2 + 0.3 * 4 * 5)


def test_continuous_laws(read):
    problem = read("INDEP NORMAL ADD", " RHS NEED2 1 T2 4", "INDEP UNIFORM", " BUY3 COST 4 T3 8")
    normal, uniform = (period.noises[0] for period in problem._periods[1:])
    assert (normal.titles, uniform.titles) == (("h[NEED2]",), ("c[BUY3]",))
    assert [part.item() for part in normal.law.gaussian(np.arange(1))] == [4, 4]
    assert uniform.law.transform(np.array([[0.25]])).item() == 5


def test_the_sense(tmp_path):
    folder = save(tmp_path, *TREE, cor=re.sub(r"COST (\d)", r"COST -\1", CORE))
    assert optimum(sl.read_smps(folder, maximize=True)) == pytest.approx(-12)
    assert "maximize=True" in sl.read_smps(folder)._if_unbounded


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.replace(" ", "\t").encode("utf-8-sig")),
        lambda text: text.replace("\n", "   \n* note\n\n").replace(" SC ", " sc ").encode(),
        lambda text: text.replace("STOCH STOCK\n", "").replace("ROOT", "'ROOT'").encode(),
        lambda text: text.replace("LOW", "1").replace("HIGH", "2").replace(" T", " ").encode(),
        lambda text: text.replace("BUY3", "SC").replace("BUY2", "UP").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, change):
    for file in save(tmp_path, *TREE, " BUY3 COST 5", " BUY2 NEED3 1").iterdir():
        file.write_bytes(change(file.read_text()))
    assert optimum(sl.read_smps(tmp_path)) == pytest.approx(12)


BLOCK = ["BLOCKS", " BL B T3 0.5", " RHS NEED2 3 NEED3 4", " BL B T3 0.5", " RHS NEED2 2"]
EXPLICIT = "TIME\nPERIODS\n A\n B\n C\nROWS\n ROOM A\n NEED2 B\n NEED3 C\nCOLUMNS\n{}ENDATA"
REFUSALS = [
    (BLOCK, {}, "sto, line 3: .* period 'T2' already needs the right-hand side of row 'NEED2'"),
    (edited(BLOCK, "B T3", "B T1")[:3] + BLOCK[3:], {}, "sto, line 5: .* line 3, but here in"),
    (late_demand("T1"), {}, "sto, line 3: .* before anything is seen"),
    (["INDEP NORMAL", " RHS NEED3 1 T2 1"], {}, "sto, line 3: .* DISCRETE distributions only"),
    (["INDEP NORMAL", " RHS ROOM 1 T1 1"], {}, "sto, line 3: .* first stage and cannot be random"),
    (["INDEP NORMAL", " RHS COST 1 T3 1"], {}, "sto, line 3: a random objective constant"),
    (["INDEP NORMAL", " BUY3 NEED2 1 T3 1"], {}, "sto, line 3: .* 'BUY3' in period 'T3'"),
    (["CHANCE", " G C NEED3 0.9"], {}, "sto, line 3: CHANCE is supported for two periods"),
    ([*TREE, " RHS NEED2 1"], {}, "sto, line 5: scenario 'HIGH' has not branched from 'LOW'"),
    ([*TREE, " RHS ROOM 1"], {}, "sto, line 7: .* first stage and cannot be random"),
    ([*TREE, " RHS NEED3 9"], {}, "sto, line 7: .* two values in one outcome"),
    (edited(TREE, "T3", "T4"), {}, "sto, line 5: period 'T4' is not one of"),
    (edited(TREE, " T3", ""), {}, "sto, line 5: .* must end in the branching period"),
    (TREE, {"tim": TIME.replace("T3", "T2")}, "sto, line 3: period 'T2' is not one of"),
    ([], {"cor": CORE.replace("5 NEED3", "5 NEED2")}, "cor, line 12: .* 'NEED2' in period 'T2'"),
    ([], {"tim": TIME.replace("NEED3", "ROOM")}, "tim, line 5: the third period must start after"),
    ([], {"tim": EXPLICIT.format(" BUY1 A\n BUY2 C\n BUY3 C\n")}, "tim, line 14: .*'B' has none"),
    ([], {"tim": EXPLICIT.replace("\n C\n", "\n B\n").format("")}, "tim, line 5: .* twice"),
]


@pytest.mark.parametrize(("lines", "texts", "cause"), REFUSALS)
def test_refusal(read, lines, texts, cause):
    with pytest.raises(sl.InputError, match=rf"stock\.{cause}"):
        read(*lines, **texts)


def test_early_information_is_limited(read, monkeypatch):
    lines = *late_demand("T2"), " BUY3 COST 5 T2 0.5", " BUY3 COST 6 T2 0.5"
    assert len(read(*lines)._periods[1].regimes) == 4
    monkeypatch.setattr(assembly, "MOST_STEPS", 3)
    with pytest.raises(sl.InputError, match=r"line 5: .* known ahead of its use"):
        read(*lines)


@pytest.mark.skipif(not (SHARED / "library").is_dir(), reason="../shared/library is absent")
@pytest.mark.parametrize("name", ["pltexpA3_6", "fxm3_6", "sgpf5y4", "lands3_dep", "wati_16"])
def test_public_instances(name):
    rows = csv.DictReader((SHARED / "library" / "index.csv").read_text().splitlines())
    row = next(row for row in rows if row["name"] == name)
    best = pytest.approx(float(row["optimum"]), rel=float(row["rtol"]))
    assert optimum(sl.read_smps(SHARED / "library" / name)) == best


@pytest.mark.skipif(not (SHARED / "smps").is_dir(), reason="../shared/smps is absent")
def test_a_public_tree_whose_rows_reach_back():
    assert optimum(sl.read_smps(SHARED / "smps" / "KandW3R")) == pytest.approx(2613)
