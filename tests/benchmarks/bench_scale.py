"""How evaluation scales with the number of draws, and how long the import takes."""

import subprocess
import sys
import tracemalloc

from harness import timed

import stochlit as sl


def measure(problem, x, samples):
    """Seconds, and peak megabytes in a second, traced run."""
    seconds, _ = timed(lambda: sl.evaluate(problem, x, rng=0, samples=samples), repeats=2)
    tracemalloc.start()
    sl.evaluate(problem, x, rng=0, samples=samples)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return seconds, peak


def main():
    for name in ("shapiro_homem_de_mello", "royset_quadratic"):
        problem = getattr(sl.problems, name)()
        x = sl.solve(problem, rng=0, samples=1000, certify=False).x
        (short, small), (long, large) = (measure(problem, x, N) for N in (10**6, 10**7))
        print(
            f"{name}, 10⁶ to 10⁷ draws: {long / short:.1f}× the time, {small:.0f} to {large:.0f} MB"
        )
    seconds, _ = timed(lambda: subprocess.run([sys.executable, "-c", "import stochlit"]), repeats=5)
    print(f"import stochlit, with the interpreter's start: {seconds:.2f} s")


if __name__ == "__main__":
    main()
