"""The L-shaped method against HiGHS on the extensive form, on two workers, and in memory.

    bench_two_stage.py [1998] [storm] [20term] [ssn] [workers] [memory] [--peer-limit SECONDS]

With no names, everything runs. All but 1998 need the instances in ../shared/smps.
"""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
from harness import peak_megabytes, report, timed

import stochlit as sl
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.core.run.workers import Pool
from stochlit.linear.highs import HighsModel
from stochlit.linear.scaling import typical_size
from stochlit.twostage.forms import draw_scenarios, extensive_form
from stochlit.twostage.lshaped import l_shaped
from stochlit.twostage.oracle import RecourseOracle

FOLDER = Path(__file__).parents[3] / "shared" / "smps"
RTOL = 1e-6


def ours(problem, samples, workers):
    result = l_shaped(problem, samples=samples, sampling="plain", rng=0, rtol=RTOL, workers=workers)
    assert result.success
    return result


def highs(problem, samples, result, limit):
    """The better time of simplex and interior point on our draws, and whether both ran out."""
    draws, weights = draw_scenarios(problem, samples, 0, "plain")
    costs, region = extensive_form(problem, draws, weights)
    unit, best, finished = typical_size(costs), limit, False
    for solver in ("ipm", "simplex"):
        program = HighsModel(costs / unit, region, solver=solver, run_crossover="choose")
        seconds, status = best, "time_limit"
        with suppress(OutOfTime), Deadline(best).enforced():
            seconds, status = timed(program.solve)
        if status == "optimal":
            np.testing.assert_allclose(unit * program.value + problem.constant, result.fun, RTOL)
            best, finished = min(best, seconds), True
    if not finished:  # HiGHS can still confirm our value, one scenario at a time
        total = problem.c @ result.x + problem.constant
        values = RecourseOracle(problem).solve(result.x, draws).values
        np.testing.assert_allclose(total + weights @ values, result.fun, 1e-8)
    return best, not finished


def against_highs(name, limit):
    small = name == "1998"
    problem = sl.problems.shapiro_homem_de_mello() if small else sl.read_smps(FOLDER / name)
    samples, workers, target = (5000, 1, 100) if small else (1000, 2, 100)
    seconds, result = timed(lambda: ours(problem, samples, workers), repeats=3)
    theirs, ran_out = highs(problem, samples, result, limit)
    label = "1998 problem" if small else name
    work = f"{label}, {samples:,} scenarios, to 10⁻⁶" + ("" if small else ", two workers")
    report(work, "HiGHS, extensive form", seconds, theirs, target, at_least=ran_out)


class TimedPool(Pool):
    """One worker, which adds up the time spent in tasks that could have been shared."""

    seconds = 0.0

    def map(self, function, shared, tasks):
        for task in tasks:
            seconds, outcome = timed(lambda: function(shared, task))  # noqa: B023
            self.seconds += seconds
            yield outcome


def two_workers():
    problem = sl.read_smps(FOLDER / "ssn")
    for samples in (1000, 5000):
        (two, second), (one, first) = (
            timed(lambda: ours(problem, samples, workers), repeats=2)  # noqa: B023
            for workers in (2, 1)
        )
        assert first.to_dict() == second.to_dict()
        report(f"ssn, {samples:,} scenarios, two workers", "one worker", two, one, 1.6)
        pool = TimedPool()
        seconds, _ = timed(lambda: ours(problem, samples, pool))  # noqa: B023
        share = 1 - pool.seconds / seconds
        print(f"serial share {share:.0%}: no number of workers gains more than {1 / share:.1f}×")


def _solve_large_ssn():
    started = time.perf_counter()
    ours(sl.read_smps(FOLDER / "ssn"), 10_000, 2)
    return time.perf_counter() - started, peak_megabytes()


def memory():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        seconds, peak = fresh.submit(_solve_large_ssn).result()
    assert peak < 2000
    print(f"ssn, 10,000 scenarios, two workers: {seconds:.3g} s, {peak:.0f} MB at the peak")


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--peer-limit", type=float, default=200, help="for each HiGHS solver")
    arguments = parser.parse_args()
    for name in arguments.names or ["1998", "storm", "20term", "ssn", "workers", "memory"]:
        if name != "1998" and not FOLDER.is_dir():
            print(f"{name}: skipped, since ../shared/smps is absent")
        elif name == "workers":
            two_workers()
        elif name == "memory":
            memory()
        else:
            against_highs(name, arguments.peer_limit)


if __name__ == "__main__":
    main()
