"""The default solver on the hard public two-stage instances, against HiGHS's extensive form.

    bench_library.py [NAME ...] [--peer-limit SECONDS]

We have two workers. A name such as sslp_10_50_500:2000 means that model with 2,000 scenarios of
our own drawing, since its larger siblings are not in ../shared/library.
"""

import argparse
import csv
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from harness import timed

import stochlit as sl
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.linear.branching.batch import ready_search
from stochlit.linear.compiling import ready_simplex
from stochlit.linear.highs import HighsModel
from stochlit.linear.scaling import typical_size
from stochlit.twostage.forms import draw_scenarios, extensive_form

FOLDER = Path(__file__).parents[3] / "shared" / "library"
# The gap that both solvers aim for, and our time limit.
GOALS = {
    "sslp_15_45_10": (1e-7, 60),
    "sslp_10_50_50": (1e-7, 60),
    "sslp_10_50_500": (1e-7, 60),
    "sslp_10_50_500:2000": (1e-7, 180),
    "dcap233_200": (5e-3, 60),
    "dcap342_200": (5e-3, 60),
    "dcap342_200:500": (5e-3, 60),
    "sizes_10": (1e-4, 60),
    "rand1_4000": (1e-7, 60),
    "rand2_2000": (1e-7, 60),
    "rand2_2000:10000": (1e-7, 60),
    "saphir_50": (1e-7, 60),
}


def load(name):
    """The problem, and its published optimum with that figure's tolerance, if it has one."""
    base, _, count = name.partition(":")
    problem = sl.read_smps(FOLDER / base, maximize=base.startswith("saphir") or None)  # a profit
    if not count:
        index = csv.DictReader((FOLDER / "index.csv").read_text().splitlines())
        row = next(row for row in index if row["name"] == base)
        return problem, (problem.sign * float(row["optimum"]), float(row["rtol"]))
    # Each entry is drawn from its own values; entries that are always equal stay so.
    table, rng = draw_scenarios(problem, "all", 0)[0], np.random.default_rng(0)
    distinct, copies = np.unique(table, axis=1, return_inverse=True)
    drawn = np.column_stack([rng.choice(column, int(count)) for column in distinct.T])
    return problem.with_law(sl.Scenarios(drawn[:, copies])), None


def outcome(seconds, value, bound):
    if not np.isfinite(value):
        return f"unfinished after {seconds:.0f} s"
    gap = (value - bound) / abs(value)
    return f"{seconds:.3g} s, " + ("proved" if gap <= 2e-7 else f"gap {100 * gap:.2g}%")


def highs(problem, rtol, limit):
    """The time, the best value and the bound. A linear form goes to the interior point method."""
    draws, weights = draw_scenarios(problem, "all", 0)
    costs, region = extensive_form(problem, draws, weights)
    whole = np.r_[problem.integrality, np.tile(problem.y_integrality, len(draws))]
    options = {"mip_rel_gap": rtol} if whole.any() else {"solver": "ipm", "run_crossover": "choose"}
    program = HighsModel(costs, region, whole, unit=typical_size(costs), **options)
    seconds, status, threads = limit, "time_limit", threading.active_count()
    with suppress(OutOfTime), Deadline(limit).enforced():
        seconds, status = timed(lambda: program.solve(long=True))
    while threading.active_count() > threads:  # a search that was left behind must not run on
        time.sleep(0.1)
    if whole.any():
        return seconds, program.value if program.has_point else np.inf, program.bound
    return (
        (seconds, program.value, program.value) if status == "optimal" else (limit, np.inf, -np.inf)
    )


def compare(name, peer_limit):
    (problem, published), (rtol, limit) = load(name), GOALS[name]
    seconds, result = timed(
        lambda: sl.solve(problem, rng=0, workers=2, rtol=rtol, time_limit=limit)
    )
    value = problem.sign * result.fun
    bound = value - result.certificate.gap
    slack, off = 2e-6 * abs(value), ""
    if published:
        assert (
            bound - published[1] * abs(value) <= published[0] <= value + published[1] * abs(value)
        )
        off = f"{100 * abs(value / published[0] - 1):.1g}% from the published value"
    theirs = highs(problem, rtol, peer_limit) if peer_limit else (0, np.inf, -np.inf)
    assert (
        bound <= theirs[1] + problem.sign * problem.constant + slack
        and theirs[2] + problem.sign * problem.constant <= value + slack
    )
    print(f"| {name} | {outcome(seconds, value, bound)} | {outcome(*theirs)} | {off}", flush=True)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--peer-limit", type=float, default=30)
    arguments = parser.parse_args()
    if not FOLDER.is_dir():
        print("the hard instances are skipped, since ../shared/library is absent")
        return
    warnings.filterwarnings("ignore", ".*probabilities")
    ready_simplex()
    ready_search()
    for name in arguments.names or GOALS:
        compare(name, arguments.peer_limit)


if __name__ == "__main__":
    main()
