"""What the benchmarks share."""

import resource
import time
from pathlib import Path


def timed(function, repeats=1):
    """The least wall time of some calls, and the last call's result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return min(times), result


def report(work, peer, ours, theirs, target=None, at_least=False):
    """Print one comparison as a row of the performance page's table."""
    more = "over " if at_least else ""
    goal = f"{target:g}×" if target else "–"
    times = f"{ours:.3g} s | {more}{theirs:.3g} s | {more}{theirs / ours:.3g}×"
    print(f"| {work} | {peer} | {times} | {goal} |", flush=True)


def peak_megabytes():
    status = Path("/proc/self/status")  # on Linux, getrusage would count the parent's peak too
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
