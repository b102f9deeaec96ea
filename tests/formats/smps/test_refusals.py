"""What is wrong or unsupported is refused with its file, line and cause."""

import gzip
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from smps_cases import TEXTS, edited, save, stoch

import stochlit as sl
from stochlit.formats.smps import stoch_file

EXPLICIT = "TIME\nPERIODS EXPLICIT\n A\n B\nROWS\n OVEN A\n HASBREAD B\n HASCAKE B\n DEMAND B\n"
EXPLICIT += "COLUMNS\n BREAD A\n CAKE A\n SELLB B\n SELLC B\nENDATA"

REFUSALS = [
    ({"cor": ""}, 1, "is empty"),
    ({"cor": "version https://git-lfs"}, 1, "expected a section of a core file"),
    ({"cor": "x" * 20_000}, 1, "more than 10,000 characters"),
    ({"cor": TEXTS["sto"]}, 1, "a core file has no STOCH section"),
    (edited("cor", "ENDATA\n", ""), 20, "without ENDATA"),
    (edited("cor", "ENDATA", "ENDATA\nQMATRIX"), 22, "follows ENDATA"),
    (edited("cor", "BOUNDS", "QUADOBJ"), 19, "quadratic terms"),
    (edited("cor", "BOUNDS", "LIMITS"), 19, "unknown section 'LIMITS'"),
    (edited("cor", "ROWS", "OBJSENSE UP\nROWS"), 3, "MIN or MAX"),
    (edited("cor", "ROWS", "OBJNAME OVEN\nROWS"), 3, "row of type N"),
    (edited("cor", " N  COST", " L  COST"), 21, "no objective"),
    (edited("cor", " L  OVEN", " X  OVEN"), 5, "N, E, L or G"),
    (edited("cor", " L  HASCAKE", " L  OVEN"), 7, "'OVEN' is declared twice"),
    (edited("cor", "HASBREAD  -1.0", "HASBRED   -1.0"), 11, "unknown row 'HASBRED'"),
    (edited("cor", "HASBREAD  -1.0", "OVEN      1.0"), 11, "already has a value .* line 10"),
    (edited("cor", "HASBREAD  -1.0", "HASBREAD"), 11, "pairs of row and value"),
    (edited("cor", "HASBREAD  -1.0", "'MARKER' 'SOSORG'"), 11, "INTORG or INTEND"),
    (edited("cor", "-4.5", "-4,5"), 16, "decimal point"),
    (edited("cor", "-4.5", "nan "), 16, "expected a number"),
    (edited("cor", "-4.5", "4_5 "), 16, "expected a number"),
    (edited("cor", "-4.5", "1e999"), 16, "finite number"),
    (edited("cor", "1000.0", "-1e30 "), 18, "right-hand side of -inf"),
    (edited("cor", "BOUNDS", " OTHER OVEN 1\nBOUNDS"), 19, "only one RHS set"),
    (edited("cor", "20.0", "20.0\n UP OTHER SELLC 9"), 21, "upper bound .* only one BOUNDS set"),
    (edited("cor", "ROWS", "*SENSE:Maximize\nOBJSENSE MIN\nROWS"), 4, "contradicts line 3"),
    (edited("cor", "RHS\n", " #sales\nRHS\n"), 17, "a blank after a #"),
    (edited("cor", "BOUNDS", "RANGES\n R COST 1\nBOUNDS"), 20, "takes no range"),
    (edited("cor", " UP ", " XX "), 20, "bound's type"),
    (edited("cor", "SELLC     20.0", "SELLC"), 20, "a column and a value"),
    (edited("cor", "SELLC     20.0", "SELLD 1"), 20, "unknown column 'SELLD'"),
    (edited("cor", "20.0", "20.0\n LO BND SELLC 30"), 21, "leave no value"),
    (edited("cor", "20.0", "20.0\n SC BND CAKE 1e30"), 21, "needs finite bounds"),
    (edited("cor", "SELLB     DEMAND", "SELLB     OVEN  "), 15, "'OVEN' in the first stage"),
    (edited("tim", "ENDATA", " CAKE DEMAND LATER\nENDATA"), 5, "third period must start after"),
    (edited("tim", "    SELLB", "*"), 5, "one stage"),
    (edited("tim", "SELLB", "BREAD"), 4, "must start after the first"),
    (edited("tim", "HASBREAD", "NOWHERE "), 4, "unknown row"),
    ({"tim": EXPLICIT.replace(" CAKE A", " CAKE C")}, 12, "unknown period 'C'"),
    ({"tim": EXPLICIT.replace(" CAKE A", " BREAD B")}, 12, "two periods"),
    ({"tim": EXPLICIT.replace(" CAKE A", "")}, 15, "'CAKE' is given no period"),
    (edited("sto", "0.5", "0.48"), 3, "sum to 0.98"),
    (edited("sto", "0.5", "-0.5"), 4, "between 0 and 1"),
    (edited("sto", "LIMITS", "SELLX "), 3, "unknown column 'SELLX'"),
    (stoch("CHANCE JOINT", " G C DEMAND 0.9"), 2, "individual rows only"),
    (stoch("INDEP GAMMA"), 2, "'GAMMA' is not supported"),
    (stoch("BLOCKS LINTR"), 2, "'LINTR' is not supported"),
    (stoch("INDEP NORMAL", " RHS DEMAND 1 -1"), 3, "variance"),
    (stoch("INDEP UNIFORM", " RHS DEMAND 2 1"), 3, "lower end"),
    (stoch("INDEP NORMAL", " RHS DEMAND 1 1", " RHS DEMAND 2 1"), 4, "two distributions"),
    (stoch("INDEP", " RHS DEMAND 1 1", "BLOCKS", " BL B 1", " RHS DEMAND 2"), 6, "two distrib"),
    (stoch("INDEP NORMAL", " RHS OVEN 1 1"), 3, "first stage and cannot be random"),
    (stoch("INDEP NORMAL", " RHS COST 1 1"), 3, "random objective constant"),
    (stoch("INDEP", " BV BND SELLC 1 T 1"), 3, "cannot be random"),
    (stoch("INDEP", " UP BND SELLX 1 T 1"), 3, "unknown column 'SELLX'"),
    (stoch("INDEP", " PL BND SELLC T 1"), 3, "a bound with a value"),
    (stoch("INDEP", " SELLB BND 1 T 1"), 3, "which bound of 'SELLB' .* write UP, LO or FX"),
    (stoch("INDEP", " LO BND SELLC 30 T 1"), 3, "leave no value"),
    (stoch("INDEP", " LO BND SELLC 1e30 T 1"), 3, "infinite in some outcomes"),
    (stoch("INDEP UNIFORM ADD", " UP BND SELLB 1 T 2"), 3, "ADD needs a finite value"),
    (stoch("SCENARIOS", " SC A ROOT 1 T low"), 3, "expected a number, got 'low'"),
    (stoch("INDEP", " SELLC OVEN 1 T 1"), 3, "'OVEN' in the first stage"),
    (stoch("BLOCKS", " RHS DEMAND 1"), 3, "starts with BL"),
    (stoch("BLOCKS", " BL B T 1", " RHS DEMAND 1 DEMAND 2"), 4, "two values"),
    (stoch("SCENARIOS", " SC A B 1 T"), 3, "parent 'B'"),
    (stoch("SCENARIOS", " SC A ROOT .5 T", " SC A ROOT .5 T"), 4, "declared twice"),
]


@pytest.mark.parametrize(("texts", "line", "cause"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_refusal(read, texts, line, cause):
    with pytest.raises(
        sl.InputError, match=rf"bakery\.{next(iter(texts))}, line {line}: .*{cause}"
    ):
        read(**texts)


def test_an_error_in_a_fixed_file_is_not_blamed_on_its_blanks(read):
    with pytest.raises(sl.InputError, match="line 16: expected a number"):
        read(cor=TEXTS["cor"].replace("DEMAND", "DEM ND").replace("-4.5", "oops"))


def test_the_table_of_outcomes_is_limited(read, monkeypatch):
    monkeypatch.setattr(stoch_file, "MOST_TABULATED", 2)
    with pytest.raises(sl.InputError, match=r"line 3: .* limit of 2"):
        read()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_truncation_is_refused(read, pack):
    whole = pack(TEXTS["sto"].rstrip().encode())
    for length in range(len(whole)):
        with pytest.raises(sl.InputError, match=r"bakery\.sto"):
            read(sto=whole[:length])


# Every section of the format, so that damage reaches every part of the reader.
FULL = {
    "cor": TEXTS["cor"]
    .replace("ROWS", "OBJSENSE\n MIN\nOBJNAME COST\nROWS")
    .replace("    SELLC ", " M 'MARKER' 'INTORG'\n    SELLC ", 1)
    .replace("BOUNDS", "RANGES\n RNG OVEN 9\nBOUNDS\n SC BND CAKE 9\n FR BND BREAD"),
    "tim": TEXTS["tim"],
    **stoch(
        "INDEP NORMAL ADD\n RHS DEMAND 1 T 2\nINDEP UNIFORM MULTIPLY\n SELLB COST 1 T 2",
        "INDEP DISCRETE\n CAKE COST 1 T .5\n CAKE COST 2 T .5",
        "BLOCKS DISCRETE\n BL B T .5\n RHS HASCAKE 1 HASBREAD 2\n BL B T .5\n RHS HASBREAD 3",
        "SCENARIOS\n SC A ROOT .5 T\n CAKE HASCAKE -2\n SC B A .5 T\n CAKE HASCAKE -3",
        " UP BND SELLB 70\n SELLC BND 9",
    ),
}
WORDS = sorted({word for text in (*FULL.values(), EXPLICIT) for word in text.split()})
WORDS += ["", "\n", "\n ", "0", "-1", "1e30", "-inf", "9e29", "1e-320", "$", "*", "\x1b[2J", "E"]
PLACES = st.integers(0, 10**6)


def read_or_refuse(folder, texts):
    try:
        assert isinstance(sl.read_smps(save(folder, **texts)), sl.TwoStageProblem)
    except sl.InputError as error:
        assert re.search(r"bakery\.\w+(, line \d+)?: ", str(error)) and str(error).isprintable()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    assert len(sl.read_smps(save(folder, **FULL)).entries) == 8
    return folder


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=400)
@given(
    st.sampled_from(list(FULL)),
    st.booleans(),
    st.lists(st.tuples(PLACES, st.sampled_from(WORDS)), min_size=1, max_size=3),
)
def test_changed_words_raise_only_input_errors(folder, kind, explicit, changes):
    texts = FULL | ({"tim": EXPLICIT} if explicit else {})
    pieces = re.split(r"(\S+)", texts[kind])
    for place, word in changes:
        pieces[2 * place % (len(pieces) - 1) + 1] = word
    read_or_refuse(folder, texts | {kind: "".join(pieces)})


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=200)
@given(st.sampled_from(list(FULL)), st.lists(st.tuples(PLACES, PLACES), min_size=1, max_size=3))
def test_lost_and_repeated_lines_raise_only_input_errors(folder, kind, copies):
    lines = FULL[kind].split("\n")
    for source, target in copies:
        lines[target % len(lines)] = lines[source % len(lines)]
    read_or_refuse(folder, FULL | {kind: "\n".join(lines)})


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=200)
@given(
    st.sampled_from(list(FULL)),
    st.sampled_from(["utf-8", "utf-16", "gzip"]),
    PLACES,
    st.integers(0, 9),
    st.binary(max_size=9),
)
def test_changed_bytes_raise_only_input_errors(folder, kind, form, place, lost, added):
    text = FULL[kind]
    data = bytearray(gzip.compress(text.encode(), mtime=0) if form == "gzip" else text.encode(form))
    data[place % len(data) : place % len(data) + lost] = added
    read_or_refuse(folder, FULL | {kind: bytes(data)})
