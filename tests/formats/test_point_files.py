"""A decision is read as it was meant, or refused with the cause."""

import pandas as pd
import pytest

import stochlit as sl
from stochlit.formats.point_files import read_point

NAMES = ["OATS", "RYE"]


@pytest.fixture
def read(tmp_path):
    def read(text, names=NAMES, size=None):
        (path := tmp_path / "x.csv").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_point(path, size or len(names), names).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1250.5,7",
        "[1250.5,7]",
        "1250,5\n7\n",
        "1250,5;7",
        "1250,5\t7,0",
        "1250,5 7",
        "1.250,5;7",
        "1\xa0250,5;7;;\n;;;\n",
        '"1,250.5","7"',
        '"1250,5",7',
        "2\n1250,5\n7",
        "2 1250.5 7",
        "tons\n1250,5\n7",
        "Plan for 2031, final\n\ntons\n1250,5\n7",
        "index,tons\n1,1250.5\n2,7",
        "crop,tons\nRYE,7\nOATS,1250.5",
        'RYE,7\n"OATS","1,250.50"',
        "sep=;\r\nPlan;;\r\n;;\r\n;crop;tons\r\n; rye ;7\r\n;Oats;1 250,5\r\n",
        "'RYE','7'\n'OATS',1250.5",
        "RYE;OATS\n7;1250,5",
        "plan,RYE,OATS\nbest,7,1250.5",
        "crop,cost,value,unit\nOATS,3,1250.5,t\nRYE,4,7,t\nSource: our plan",
        "crop,x,value\nOATS,1250.5,3\nRYE,7,4",
        "7\tRYE\n1250.5\tOATS",
        "# Objective value = 3\nRYE   7  # tons\nOATS 1250,5",
        "RYE = 7\nOATS = 1250.5",
        "RYE: 7\nOATS: 1'250.5",
        "| crop | tons |\n|---|---|\n| RYE | 7 |\n| OATS | 1250.5 |",
        "RYE\t7\nOATS\t1250,5".encode("utf-16"),
        '{"RYE": 7, "OATS": 1250.5}',
        '{"x": {"RYE": 7, "OATS": 1250.5}, "fun": 3}',
        '{"x": [7, 1250.5], "names": ["RYE", "OATS"]}',
    ],
)
def test_forms_of_one_decision(read, text):
    assert read(text) == [1250.5, 7]


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}, {"decimal": ","}])
@pytest.mark.parametrize("labels", [NAMES, None])
def test_what_pandas_saves(read, style, labels):
    series = pd.Series([0.5, -7.25], labels)
    for table in (series, series.to_frame("x").reset_index(), series.to_frame().T):
        if labels or table is series:
            assert read(table.to_csv(**style)) == [0.5, -7.25]
    assert read(series.to_frame().T.to_csv(index=False, **style)) == [0.5, -7.25]


@pytest.mark.parametrize(
    ("text", "names", "x"),
    [
        ("3,25", ["a", "b"], [3, 25]),
        ("1,25", ["a"], [1.25]),
        ("[3,250]", ["a", "b"], [3, 250]),
        ("a\n4", ["a"], [4]),
        ("a,4", ["a"], [4]),
        ("3,250;0,5", ["a", "b"], [3.25, 0.5]),
        ("3.250 4", ["a", "b"], [3.25, 4]),
        ("A,1\na,2", ["a", "A"], [2, 1]),
        ("x\n1\n2", ["x", "y"], [1, 2]),
        ('{"y": 1, "x": 2}', ["x", "y"], [2, 1]),
        ('{"v": [[1, 2]], "w": 3}', ["w", "v[0,0]", "v[0,1]"], [3, 1, 2]),
        ('"v[0,1]",1\nlot #2,2\n#3,4', ["#3", "lot #2", "v[0,1]"], [4, 2, 1]),
        ("2 1", ["1", "2"], [2, 1]),
        ("name,value\n2,8\n1,9", ["1", "2"], [9, 8]),
        ("Œuf;1\nBlé;2".encode("cp1252"), ["Blé", "Œuf"], [2, 1]),
    ],
)
def test_the_problem_settles_the_meaning(read, text, names, x):
    assert read(text, names) == x


def test_a_point_between_tabs_warns_only_if_it_may_set_thousands_apart(read, recwarn):
    assert read("RYE\t0.5\nOATS\t1.250") == [1.25, 0.5]
    assert read("RYE\t12\nOATS\t1.25") == [1.25, 12]
    assert not recwarn
    for text in ("RYE\t12\nOATS\t1.250", "1.250\t12"):
        with pytest.warns(UserWarning, match="may be 1.25 or 1250"):
            assert read(text) == [1.25, 12]


def test_a_problem_without_names_has_the_printed_ones(read):
    assert read("x[1],5\nx[0],6", None, 2) == [6, 5]
    with pytest.raises(sl.InputError, match="not one of the names"):
        read("b,5\na,6", None, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7\n1,250", "line 2: '1,250' may be 1250 or 1.25"),
        ("OATS;1.250\nRYE;7", "line 1: '1.250' may be 1.25 or 1250"),
        ("2,5;0.5", "line 1: .* decimal comma and .* a point"),
        ("0,5\n1,7", "line 1: '0,5' may be one number or two"),
        ("1,0\n12,90", "line 1: .* may number x out of order"),
        ("1,12\n0,90", "line 1: .* may number x out of order"),
        ("crop,Quantity,Value\nRYE,12,24\nOATS,9,9", r"line 2: .* got \['12', '24'\]"),
        ("crop,value,tons\nRYE,12,24\nOATS,9,9", "line 2: expected one number"),
        ("Rye (tons),Oats (tons)\n12,90", r"line 1: 'Rye \(tons\)' is not one of the names"),
        ("Rye (tons),12\nOats (tons),90", r"line 1: 'Rye \(tons\)' is not one of the names"),
        ("2,5,7", "2 entries, got 3"),
        ("NaN\n1\n2", "line 1: expected a number, got 'NaN'"),
        ("1;2;#DIV/0!", "line 1: expected a number, got '#DIV/0!'"),
        ('{"OATS": NaN, "RYE": 2}', "finite"),
        ("crop,value,unit\nOATS,2,5,t\nRYE,7,t", "line 2: expected one number"),
        ("2 500\n7", "2 entries, got 3"),
        ("crop,value\nOATS,2,5\nRYE,7", "line 2: expected one number for 'OATS'.* quotes"),
        ("OATS,RYE\n2,5,7", "line 1: '' is not one of the names"),
        ("OATS,RYE\n1,2\n3,4", "expected one number"),
        ("OATS,1\nRYE,", "line 2: expected a number, got ''"),
        ("OATS,1\nRYE,5%", "line 2: expected a number, got '5%'"),
        ("OATS,1\nRYE,2\nTotal,3", "line 3: 'Total' is not one of the names"),
        ("CORN,3\nOATS,1\nRYE,2", "line 1: 'CORN' is not one of the names"),
        ("CORN,RICE\n1,2", "line 1: 'CORN' is not one of the names"),
        ("CORN,1\nRICE,2", "is not one of the names"),
        ("OATS,1\nRYE,2\nOATS,3", "line 3: 'OATS' is given twice"),
        ("OATS,1", r"no value for \['RYE'\]"),
        ('{"OATS": 1, "RYE": 2, "OATS": 3}', "given twice"),
        ('{"OATS": 1, "RYE": 2, "CORN": 3}', "'CORN' is not one of the names"),
        ('{"x": [1, 2], "names": ["RYE"]}', "one name for each"),
        (b"PK\x03\x04\x14\x00", "save the sheet as CSV"),
    ],
)
def test_doubt_is_refused(read, text, cause):
    with pytest.raises(sl.InputError, match=f"x.csv.*{cause}"):
        read(text)
