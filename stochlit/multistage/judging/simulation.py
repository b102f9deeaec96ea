"""A policy's paths, block by block: listed, drawn, or given as data."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.outcomes.table import MOST_LISTED, MOST_NUMBERS, gathered
from stochlit.core.results import TAIL_HELPER, own_count
from stochlit.core.run.progress import progress_bar
from stochlit.core.run.settings import Run
from stochlit.core.sampling import Sample
from stochlit.multistage.judging.data import index_of, read_paths
from stochlit.multistage.judging.paths import Paths
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.model.period import Period
from stochlit.multistage.problem import MultistageProblem

LISTING_WORK = 3e7  # rough microseconds


def _rows(period: Period) -> Sequence[str]:
    return period.row_names or [f"h[{i}]" for i in range(len(period.h))]


def _own_rows(period: Period) -> list[int]:
    return [i for i, name in enumerate(_rows(period)) if not TAIL_HELPER.fullmatch(name)]


def _stage_names(problem: MultistageProblem) -> dict[str, list[list[str]]]:
    names: dict[str, list[list[str]]] = {"y": [], "duals": [], "data": []}
    for period in problem._periods:
        names["y"].append(list(period.variables[: own_count(period.variables)]))
        names["duals"].append([_rows(period)[i] for i in _own_rows(period)])
        names["data"].append(
            list(dict.fromkeys(a for noise in period.noises for a in noise.titles))
        )
    return names


def _tables(job: tuple[PolicySimulator, Any], task: tuple[Array, Array]) -> dict[str, Any]:
    (simulator, names), (paths, weights) = job, task
    problem, count, steps = simulator.problem, len(paths), list(simulator.steps(paths))
    y, duals, data = ([np.full((count, len(own)), np.nan) for own in names[key]] for key in names)
    costs, labels = np.full((count, len(y)), np.nan), np.full((count, len(y)), "", object)
    for t, step in enumerate(steps):
        y[t][step.paths], costs[step.paths, t] = (
            step.x[:, : y[t].shape[1]],
            problem.sign * step.costs,
        )
        duals[t][step.paths] = problem.sign * step.duals[:, _own_rows(problem._periods[t])]
    for t, period in enumerate(problem._periods):
        regimes, draws = problem.distribution.at(t, paths)
        labels[:, t] = np.array(period.regimes, object)[regimes] if period.regimes else ""
        for kind, noise in enumerate(period.noises):
            mine, at = (
                period.kinds[regimes] == kind,
                list(map(names["data"][t].index, noise.titles)),
            )
            data[t][np.ix_(mine, np.array(at, np.intp))] = draws[mine, : len(at)]
    tables = {"y": np.hstack(y), "duals": np.hstack(duals), "data": np.hstack(data)}
    tables |= {"costs": simulator.totals(count, steps), "held": np.empty((count, 0), bool)}
    return tables | {"weights": weights, "stage_costs": costs, "regimes": labels}


class PathSimulation:
    """The paths of one call. `size` counts them."""

    def __init__(self, simulator: PolicySimulator, data: Any, run: Run) -> None:
        self.simulator, self.run, problem = simulator, run, simulator.problem
        self._names, law, samples = _stage_names(problem), problem.distribution, run.samples
        self.names = {
            key: [f"{name} at {t}" for t, own in enumerate(stages) for name in own]
            for key, stages in self._names.items()
        }
        self.width = 2 + 2 * len(problem._periods) + sum(map(len, self.names.values()))
        self.block = max(1, min(simulator.block, 2**22 // self.width))
        self.given = None if data is None else read_paths(problem, data, run)
        most = min(MOST_NUMBERS // self.width, max(LISTING_WORK // simulator.price, 200))
        if samples is None:
            samples = (
                "all" if (law.count or math.inf) <= min(most, MOST_LISTED) else int(min(most, 1000))
            )
        self.sample = Sample(law, 1 if self.given else samples, run.rng, block_size=self.block)
        self.size = len(self.given[0]) if self.given else self.sample.size
        self._index = index_of(data)

    def _tasks(self) -> Iterator[tuple[Array, Array]]:
        if not self.given:
            yield from (block.load(self.sample.distribution) for block in self.sample)
            return
        paths, weights = self.given
        weights = np.full(self.size, 1 / self.size) if weights is None else weights
        for start in range(0, self.size, self.block):
            yield paths[start : start + self.block], weights[start : start + self.block]

    def _blocks(self) -> Iterator[dict[str, Any]]:
        with progress_bar(self.run.progress, "simulate", "paths", self.size) as bar:
            for tables in self.run.pool.map(_tables, (self.simulator, self._names), self._tasks()):
                yield tables
                bar.update(len(tables["costs"]))

    def _paths(self, tables: dict[str, Any], index: Any = None) -> Paths:
        tables = tables | {"names": self.names, "stage_names": self._names}
        return Paths(**tables, maximize=self.simulator.maximize, index=index)

    def __iter__(self) -> Iterator[Paths]:
        return map(self._paths, self._blocks())

    def collect(self) -> Paths:
        return self._paths(gathered(self._blocks(), self.size, self.width), self._index)
