"""The default solver on the public instances in ../shared/smps, with two workers.

    bench_instances.py [NAME ...]

Instances with a known optimum are solved on all scenarios. storm, 20term and ssn get two minutes.
"""

import csv
import re
import sys
import warnings
from pathlib import Path

from harness import timed

import stochlit as sl

FOLDER = Path(__file__).parents[3] / "shared" / "smps"
TIME_LIMIT = 120


def exactly(problem, optimum):
    seconds, result = timed(lambda: sl.solve(problem, samples="all", rng=0, workers=2))
    error = abs(result.fun / optimum - 1)
    assert result.success and error < 1e-6
    return seconds, f"{result.method} | {problem.distribution.count:,} scenarios, error {error:.0e}"


def by_sampling(problem, published):
    seconds, result = timed(lambda: sl.solve(problem, rng=0, workers=2, time_limit=TIME_LIMIT))
    (low, high), gap = result.certificate.objective, result.certificate.gap
    lower, below, upper, above = map(float, re.findall(r"\d+\.\d+", published))
    # Our interval for the optimum must meet the published one.
    assert low - gap <= upper + above and high >= lower - below
    found = f"objective in [{low:.6g}, {high:.6g}], gap at most {100 * gap / result.fun:.2g}%"
    return seconds, f"{result.method} | {result.status}, {found}"


def main():
    if not FOLDER.is_dir():
        print("the public instances are skipped, since ../shared/smps is absent")
        return
    warnings.filterwarnings("ignore", ".*probabilities")
    for row in csv.DictReader((FOLDER / "index.csv").read_text().splitlines()):
        name, optimum, note = row["name"], row["optimum"], row["note"]
        if name in (sys.argv[1:] or [name]) and not note.startswith("refuse"):
            problem = sl.read_smps(FOLDER / name)
            seconds, text = (
                exactly(problem, float(optimum)) if optimum else by_sampling(problem, note)
            )
            print(f"| {name} | {text} | {seconds:.3g} s |", flush=True)


if __name__ == "__main__":
    main()
