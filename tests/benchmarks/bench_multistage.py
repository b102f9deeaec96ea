"""Many stages: public instances against HiGHS, and SDDP against a textbook version.

    bench_multistage.py [library] [brazil3] [brazil12] [brazil120] [--peer-limit SECONDS]

With no names, everything runs. All need the files in ../shared/library.
"""

import argparse
import csv
import multiprocessing
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import highspy
import numpy as np
from harness import peak_megabytes, report, timed
from scipy import sparse

import stochlit as sl
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.linear.highs import HighsModel
from stochlit.multistage.model.branches import draw_tree
from stochlit.multistage.model.period import root
from stochlit.multistage.model.tree import Tree

sys.path.insert(0, str(Path(__file__).parents[1]))
from multistage_cases import BRAZIL, air_conditioning, brazil, brazil_months

LIBRARY = BRAZIL.parent
SEEDS = range(3)


def extensive_seconds(problem, value, limit):
    """The better time of simplex and interior point, and whether both ran out."""
    costs, region, _ = Tree(problem._periods, draw_tree(problem._periods)[1:], root()).form()
    best, finished = limit, False
    for solver in ("simplex", "ipm"):
        model = HighsModel(costs, region, solver=solver, run_crossover="choose")
        seconds, status = best, "time_limit"
        with suppress(OutOfTime), Deadline(best).enforced():
            seconds, status = timed(model.solve)
        if status == "optimal":
            print(f"  HiGHS's {solver} is {model.value / value - 1:.1e} from our value")
            best, finished = min(best, seconds), True
    return best, not finished


def library(limit):
    with open(LIBRARY / "index.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "multistage"]
    for row in rows:
        with warnings.catch_warnings(action="ignore"):  # some files' probabilities are rounded
            problem = sl.read_smps(LIBRARY / row["name"])
        seconds, result = timed(lambda: sl.solve(problem, rng=0))  # noqa: B023
        assert result.success and result.certificate.exact
        np.testing.assert_allclose(result.fun, float(row["optimum"]), float(row["rtol"]))
        work = f"{row['name']}, {problem.distribution.count:,} scenarios, `{result.method}`"
        theirs, ran_out = extensive_seconds(problem, result.fun, limit)
        report(work, "HiGHS, extensive form", seconds, theirs, at_least=ran_out)


def three_stages():
    seconds, result = timed(lambda: sl.solve(brazil(3), rng=0))
    print(f"Brazil, 3 stages: {result.fun:,.2f}, gap {result.certificate.gap:.2g}, {seconds:.2g} s")
    model = HighsModel(*_three_stage_form(), unit=1e-3)
    seconds, status = timed(model.solve)
    print(f"  HiGHS, extensive form: {model.value:,.2f}, {seconds:.2g} s")
    assert status == "optimal" and abs(model.value - result.fun) <= 1e-7 * result.fun


def _three_stage_form():
    """Built here, so that it shares nothing with the library's."""
    months, water = brazil_months()
    (c, _, W, _, _), years = months[0], len(months[0][4])
    carry = sparse.csr_array(-np.eye(9, len(c)) * (np.arange(9) < 4)[:, None])
    counts, blocks = [1, years, years**2], [[None] * 3 for _ in range(3)]
    costs, sides, bounds = [], [], []
    for t, (count, (c, limits, W, h, inflows)) in enumerate(zip(counts, months, strict=False)):
        blocks[t][t] = sparse.kron(sparse.eye_array(count), sparse.csr_array(W))
        if t:
            parents = sparse.kron(sparse.eye_array(counts[t - 1]), np.ones((years, 1)))
            blocks[t][t - 1] = sparse.kron(parents, carry)
        inflow = np.tile(inflows, (count // years, 1)) if t else water[None]
        sides.append(np.hstack([inflow, np.tile(h[4:], (count, 1))]).ravel())
        costs.append(np.tile(0.9906**t * c / count, count))
        bounds.append(np.tile(limits, (count, 1)))
    A, h = sparse.block_array(blocks, format="csr"), np.concatenate(sides)
    A.eliminate_zeros()
    return np.concatenate(costs), Polyhedron(A, h, h, *np.vstack(bounds).T)


def _stage_model(c, bounds, W, h):
    model, A = highspy.Highs(), sparse.csr_array(W)
    model.setOptionValue("output_flag", False)
    model.setOptionValue("presolve", "off")
    model.addVars(len(c) + 1, np.r_[bounds[:, 0], 0], np.r_[bounds[:, 1], np.inf])
    model.changeColsCost(len(c) + 1, np.arange(len(c) + 1), np.r_[c, 0.9906])
    model.addRows(len(h), h, h, A.nnz, A.indptr[:-1], A.indices, A.data)
    return model


def textbook(stages, iterations, seed):
    """The lower bound from one path an iteration, with one warm highspy model for each stage."""
    (months, start), rng, rows = brazil_months(), np.random.default_rng(seed), np.arange(4)
    models = [_stage_model(*months[t % 12][:4]) for t in range(stages)]
    cut_columns = np.r_[rows, len(months[0][0])]

    def solve(t, water):
        models[t].changeRowsBounds(4, rows, water, water)
        models[t].run()
        if models[t].getModelStatus() != highspy.HighsModelStatus.kOptimal:
            models[t].clearSolver()
            models[t].run()
        assert models[t].getModelStatus() == highspy.HighsModelStatus.kOptimal
        return models[t].getObjectiveValue(), models[t].getSolution()

    for _ in range(iterations):
        states = [np.array(solve(0, start)[1].col_value[:4])]
        for t in range(1, stages - 1):
            water = states[-1] + rng.choice(months[t % 12][4])
            states.append(np.array(solve(t, water)[1].col_value[:4]))
        for t in range(stages - 1, 0, -1):
            found = [solve(t, states[t - 1] + inflow) for inflow in months[t % 12][4]]
            value = np.mean([value for value, _ in found])
            slope = np.mean([solution.row_dual[:4] for _, solution in found], axis=0)
            level = value - slope @ states[t - 1]
            models[t - 1].addRow(level, np.inf, 5, cut_columns, np.r_[-slope, 1])
    return solve(0, start)[0]


def _reach(stages, bound, workers):
    """The seconds to reach a bound, for each seed, and the process's peak memory."""
    sl.solve(air_conditioning(), "sddp")

    def run(seed):
        common = {"rng": seed, "rtol": 1e-6, "max_iter": 10**6, "workers": workers}
        return sl.solve(brazil(stages), "sddp", callback=lambda row: row.bound >= bound, **common)

    runs = [timed(lambda: run(seed)) for seed in SEEDS]  # noqa: B023
    assert all(result.details["bound"] >= bound for _, result in runs)
    return [seconds for seconds, _ in runs], peak_megabytes()


def against_textbook(stages):
    theirs, bound = timed(lambda: textbook(stages, 200, 0))
    for workers in (1, 2):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            times, peak = fresh.submit(_reach, stages, bound, workers).result()
        work = f"Brazil, {stages} stages, to {bound:,.0f}, {workers} workers, {peak:.0f} MB"
        report(work, "200 textbook iterations", np.median(times), theirs, 10)
        print("  seconds by seed:", *(f"{seconds:.3g}" for seconds in times), flush=True)
        assert peak < 1000


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--peer-limit", type=float, default=40, help="for each HiGHS solver")
    arguments = parser.parse_args()
    if not LIBRARY.is_dir():
        return print("skipped, since ../shared/library is absent")
    sl.solve(air_conditioning(), "sddp")  # loads the compiled solver
    for name in arguments.names or ["library", "brazil3", "brazil12", "brazil120"]:
        if name == "library":
            library(arguments.peer_limit)
        elif name == "brazil3":
            three_stages()
        else:
            against_textbook(int(name.removeprefix("brazil")))


if __name__ == "__main__":
    main()
