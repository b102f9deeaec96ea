"""The long run of the calibration chapter: the coverage of the library's intervals and tests.

It rewrites book/practice/calibration.csv, which the chapter shows. The seeds are fixed, so the
file changes only when the library does; then rerun the chapter and check what it says.
"""

import csv
import time
from pathlib import Path

from stochlit.problems._calibration import STUDY, Row, is_short, replicate

RUNS = 1000
STORED = Path(__file__).parents[2] / "book" / "practice" / "calibration.csv"


def main():
    rows = []
    for experiment, case, samples in STUDY:
        started = time.process_time()
        rows += replicate(experiment, case, samples, RUNS)
        seconds = time.process_time() - started
        print(f"{experiment.__name__}, {case}, {samples} draws: {seconds:.0f} s", flush=True)
    with STORED.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([Row._fields, *rows])
    short = [row for row in rows if is_short(row.held, row.runs, len(rows))]
    print(f"{len(short)} of {len(rows)} rows fall short of 95%:")
    for row in short:
        print(*row[:4], f"{row.held / row.runs:.1%}", sep=" | ")


if __name__ == "__main__":
    main()
