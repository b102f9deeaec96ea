"""What each part of the format means."""

from math import inf

import numpy as np
import pytest
from smps_cases import BAKERY, BEST_COST, BEST_X, TEXTS, contents, edited, stoch

import stochlit as sl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOUND = " UP BND       SELLC     20.0"


def optimum(problem):
    return sl.solve(problem, "extensive", samples="all")


def outcomes(problem):
    return contents(problem)["random"]


def test_the_bakery_has_its_known_optimum():
    result = optimum(sl.read_smps(BAKERY))
    assert [*result.x, result.fun] == pytest.approx([*BEST_X, BEST_COST])
    assert result.names == ("BREAD", "CAKE")


@pytest.mark.parametrize(
    ("kind", "width", "limits"),
    [
        ("L", 5, (-5, 0)),
        ("L", -5, (-5, 0)),
        ("G", -5, (0, 5)),
        ("E", 5, (0, 5)),
        ("E", -5, (-5, 0)),
        ("G", 0, (0, 0)),
    ],
)
def test_ranges_in_both_stages(read, kind, width, limits):
    core = TEXTS["cor"].replace("L  DEMAND", f"{kind}  DEMAND").replace("L  OVEN", f"{kind}  OVEN")
    problem = read(cor=core.replace("BOUNDS", f"RANGES\n R DEMAND {width} OVEN {width}\nBOUNDS"))
    assert (problem.row_low[2], problem.row_high[2]) == limits
    low, high = np.add(limits, 1000)
    excess = [problem.region.violation(np.array([v, 0])) for v in (low - 1, low, high, high + 1)]
    assert excess == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("lines", "domain"),
    [
        ("UP B CAKE 4", (0, 4, False)),
        ("LO B CAKE -4", (-4, inf, False)),
        ("FX B CAKE 4", (4, 4, False)),
        ("FR B CAKE", (-inf, inf, False)),
        ("UP B CAKE 4\n MI B CAKE", (-inf, 4, False)),
        ("LO B CAKE 1\n UP B CAKE 4\n PL B CAKE", (1, inf, False)),
        ("UP B CAKE -4\n LO B CAKE -6", (-6, -4, False)),
        ("LO B CAKE -1e30\n UP B CAKE Infinity", (-inf, inf, False)),
        ("BV B CAKE", (0, 1, True)),
        ("BV B CAKE 1.0", (0, 1, True)),
        ("LI B CAKE 2", (2, inf, True)),
        ("UI B CAKE 7", (0, 7, True)),
        ("UP CAKE 4", (0, 4, False)),
        ("FR CAKE", (-inf, inf, False)),
        ("BV CAKE 1", (0, 1, True)),
    ],
)
def test_bound_types(read, lines, domain):
    problem = read(**edited("cor", BOUND, f" {lines}"))
    assert (problem.region.low[1], problem.region.high[1], problem.integrality[1]) == domain


@pytest.mark.parametrize(
    ("kind", "least", "baked"), [("SC", 30.5, 30.5), ("SI", 30.5, 31), ("SC", 50, 0)]
)
def test_a_semi_continuous_column_is_zero_or_within_its_bounds(read, kind, least, baked):
    # Cakes sell for 90 at most, which pays for 45 of them.
    problem = read(**edited("cor", BOUND, f"{BOUND}\n LO BND CAKE {least}\n {kind} BND CAKE 60"))
    assert problem.names == ("BREAD", "CAKE", "CAKE.on")
    assert optimum(problem).x == pytest.approx([100, baked, int(baked > 0)])


def test_a_negative_upper_bound_frees_the_lower_one(read):
    with pytest.warns(UserWarning, match="line 20: column 'SELLC' .* lower bound is -inf"):
        problem = read(**edited("cor", "20.0", "-20.0"))
    assert (problem.y_low[1], problem.y_high[1]) == (-inf, -20)


def test_markers_make_integers_that_are_binary_without_bounds(read):
    core = TEXTS["cor"].replace("    CAKE ", " M 'MARKER' 'INTORG'\n    CAKE ", 1)
    core = core.replace("    SELLC ", " M 'MARKER' 'INTEND'\n    SELLC ", 1)
    with pytest.warns(UserWarning, match="'CAKE' is integer with no bounds, so it is binary"):
        problem = read(cor=core.replace(BOUND, " LO BND SELLB 2"))
    assert [*problem.integrality, *problem.y_integrality] == [False, True, True, False]
    assert [*problem.region.high, *problem.y_high] == [inf, 1, inf, inf]


@pytest.mark.parametrize("lines", ["OBJSENSE MAX", "OBJSENSE\n    MAXIMIZE", "objsense\nmax"])
def test_maximizing(read, lines):
    assert read(**edited("cor", "ROWS", f"{lines}\nROWS")).maximize


def test_the_objective_constant_is_minus_its_right_hand_side(read):
    problem = read(**edited("cor", "BOUNDS", " LIMITS COST 35\nBOUNDS"))
    assert optimum(problem).fun == pytest.approx(BEST_COST - 35)


def test_other_free_rows_are_dropped_unless_named_as_the_objective(read):
    core = TEXTS["cor"].replace(" L  DEMAND", " N  FLOUR\n L  DEMAND")
    core = core.replace("RHS\n", " BREAD FLOUR 7\nRHS\n")
    assert contents(read(cor=core)) == contents(read())
    assert read(cor=core.replace("ROWS", "OBJNAME FLOUR\nROWS")).c.tolist() == [7, 0]


def test_an_infinite_right_hand_side_frees_its_row(read):
    problem = read(**edited("cor", "BOUNDS", " LIMITS HASCAKE 1e30\nBOUNDS"))
    assert optimum(problem).fun == pytest.approx(BEST_COST - 40)


def test_fixed_columns_allow_blanks_in_names(read):
    texts = {k: t.replace("DEMAND", "DEM ND").replace("BREAD", "B EAD") for k, t in TEXTS.items()}
    problem = read(**texts)
    assert problem.names == ("B EAD", "CAKE")
    assert contents(problem) == contents(read())


def test_the_right_hand_side_needs_no_name_and_may_repeat_a_value(read):
    core = TEXTS["cor"].replace("LIMITS", "      ").replace("BOUNDS", " OVEN 1000\nBOUNDS")
    assert contents(read(cor=core, sto=TEXTS["sto"].replace("LIMITS", "rhs"))) == contents(read())


def test_an_explicit_time_file_needs_no_order_in_the_core(read):
    core = TEXTS["cor"].replace(" L  OVEN\n", "").replace("COLUMNS", " L  OVEN\nCOLUMNS")
    core = core.replace("    SELLB     DEMAND    1.0\n", "")
    core = core.replace("COLUMNS", "COLUMNS\n SELLB DEMAND 1")
    rows = "ROWS\n HASBREAD B\n HASCAKE B\n DEMAND B\n OVEN A"
    columns = "COLUMNS\n SELLB B\n BREAD A\n CAKE A\n SELLC B"
    time = f"TIME\nPERIODS EXPLICIT\n A\n B\n{rows}\n{columns}\nENDATA"
    assert contents(read(cor=core, tim=time)) == contents(read())


def test_a_second_stage_without_rows(read):
    core = "NAME\nROWS\n L R\n N C\nCOLUMNS\n X C -1 R 1\n Y C 1\nRHS\n B R 3\nBOUNDS\n LO B Y 1"
    time = "TIME\nPERIODS\n X R A\n Y C B\nENDATA"
    problem = read(cor=f"{core}\nENDATA", tim=time, **stoch("INDEP", " Y C 2 .5", " Y C 8 .5"))
    assert optimum(problem).fun == pytest.approx(5 - 3)


def test_each_coefficient_finds_its_array(read):
    places = ["CAKE COST", "SELLC COST", "CAKE DEMAND", "SELLC HASCAKE", "RHS HASBREAD"]
    problem = read(**stoch("INDEP DISCRETE", *(f" {p} {v} .5" for v in (1, 2) for p in places)))
    assert problem.entries == [("c", 1), ("q", 1), ("T", 2, 1), ("W", 1, 1), ("h", 0)]
    assert problem.distribution.count == 32


@pytest.mark.parametrize(
    ("mode", "values"), [("REPLACE", [1, 2]), ("ADD", [-2, -1]), ("MULTIPLY", [-3, -6])]
)
@pytest.mark.parametrize(
    "section",
    [
        "INDEP DISCRETE {}\n SELLB COST 1 T .5\n SELLB COST 2 T .5",
        "BLOCKS DISCRETE {}\n BL B T .5\n SELLB COST 1\n BL B T .5\n SELLB COST 2",
        "SCENARIOS DISCRETE {}\n SC A ROOT .5 T\n SELLB COST 1\n SC B A .5 T\n SELLB COST 2",
    ],
)
def test_modes_act_on_the_core_value(read, section, mode, values):
    assert outcomes(read(**stoch(section.format(mode))))[1] == [[value] for value in values]


@pytest.mark.parametrize(
    ("header", "mean", "variance"),
    [
        ("NORMAL", 1, 4),
        ("NORMAL ADD", -2, 4),
        ("NORMAL MULTIPLY", -3, 36),
        ("UNIFORM", 2.5, 0.75),
        ("UNIFORM ADD", -0.5, 0.75),
        ("UNIFORM MULTIPLY", -7.5, 6.75),
    ],
)
def test_continuous_distributions(read, header, mean, variance):
    law = read(**stoch(f"INDEP {header}", " SELLB COST 1 TOMORROW 4")).distribution
    quantiles = law.transform((np.arange(10_000)[:, None] + 0.5) / 10_000)
    assert (law.mean()[0], quantiles.var()) == pytest.approx((mean, variance), rel=1e-3)


@pytest.mark.parametrize("lines", ["NORMAL\n RHS DEMAND 70 0", "UNIFORM\n RHS DEMAND 70 70"])
def test_a_distribution_without_spread_is_fixed_data(read, lines):
    problem = read(**stoch(f"INDEP {lines}"))
    assert (problem.entries, problem.h[2]) == ([], 70)


def test_a_block_inherits_from_its_first_outcome(read):
    first = " BL B T .5\n RHS DEMAND 1 HASCAKE 2"
    problem = read(
        **stoch("BLOCKS", first, " BL B T .25\n RHS DEMAND 3\n BL B .25\n RHS HASCAKE 4")
    )
    assert outcomes(problem)[1:] == ([[1, 2], [3, 2], [1, 4]], [0.5, 0.25, 0.25])


def test_a_scenario_inherits_from_its_parent_even_an_impossible_one(read):
    lines = [" SC A 'ROOT' 0 T\n RHS DEMAND 1 HASCAKE 2", " SC B A .5 T\n RHS DEMAND 3"]
    lines += [" SC C B .25 T\n RHS HASCAKE 4", " SC D ROOT .25 T"]
    assert outcomes(read(**stoch("SCENARIOS", *lines)))[1] == [[3, 2], [3, 4], [90, 0]]


def test_scenarios_may_restate_first_stage_data(read):
    lines = " SC A ROOT .5 T\n RHS OVEN 500 DEMAND 1\n SC B A .5 T\n RHS DEMAND 2"
    problem = read(**stoch("SCENARIOS", lines))
    assert (problem.entries, problem.region.row_high.tolist()) == ([("h", 2)], [500])


def test_a_column_may_be_named_like_a_code(read):
    texts = {kind: text.replace("SELLB", "SC") for kind, text in TEXTS.items()}
    texts |= stoch("SCENARIOS", " SC A ROOT .5 T\n SC COST 1\n SC B ROOT .5 T")
    assert outcomes(read(**texts))[:2] == ([("q", 0)], [[1], [-3]])


@pytest.mark.parametrize("middle", [0.49, 0.499, 0.51])
def test_probabilities_within_one_percent_are_normalized_with_a_warning(read, middle):
    with pytest.warns(UserWarning, match=f"sto, line 3: .* sum to {middle + 0.5:g}"):
        problem = read(**edited("sto", "0.5", str(middle)))
    assert outcomes(problem)[2] == pytest.approx(np.array([0.25, middle, 0.25]) / (middle + 0.5))


def test_rounded_probabilities_need_no_warning(read):
    assert sum(outcomes(read(**edited("sto", "0.5", "0.499999")))[2]) == pytest.approx(1, abs=1e-12)
