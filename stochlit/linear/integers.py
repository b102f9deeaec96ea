"""Mixed-integer programs, with each point rounded and checked.

HiGHS calls a variable whole if it is within 10⁻⁶ of a whole number, and a big-M turns that into a
free amount. So a point counts only after rounding, and where that costs too much, the search goes
on with tighter tolerances, and with branches of our own on the variable that leaks.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Mask
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import Deadline, OutOfTime, in_force
from stochlit.linear.highs import TIGHT, HighsModel, Watcher
from stochlit.linear.optimality import AIM, TOLERANCE, Data, Point
from stochlit.linear.scaling import typical_size

MOST_BRANCHES = 200
BIG_M = 1e6  # from here on, one search's word for its bound is not enough
CAREFUL = TIGHT | {"mip_feasibility_tolerance": 1e-9}
LAST_SECONDS = 0.3  # for mending the best point of a search that was cut short


class IntegerSearch:
    """The `best` checked point and a `bound`, which are kept however the search ends.

    `continuous` solves a linear program with checks: it returns a status and a point.
    """

    def __init__(
        self,
        data: Data,
        whole: Mask,
        continuous: Callable[[Data], tuple[str, Point]],
        options: dict[str, Any],
        watcher: Watcher | None,
    ) -> None:
        self.data, self.whole, self.continuous, self.watcher = data, whole, continuous, watcher
        self.options = {
            "mip_rel_gap": AIM,
            "mip_abs_gap": 0.0,
            "small_matrix_value": 1e-12,
        } | options
        self.A, self.unit = sparse.csr_array(data.A), typical_size(data.c)
        largest = abs(self.A).max(axis=0).toarray() if self.A.shape[0] else 0.0
        self.leverage = largest + abs(data.c) / self.unit * AIM
        self.best: Point | None = None
        self.start: Array | None = None
        self.pivots, self._bounds = 0, list[float]()

    @property
    def bound(self) -> float:
        """The best bound of the searches that no checked point refutes."""
        top = np.inf if self.best is None else self.best.value
        slack = 0.0 if self.best is None else self._allowed(self.best)
        return min(max((b for b in self._bounds if b <= top + slack), default=-np.inf), top)

    def _allowed(self, point: Point) -> float:
        rounding = 10 * TOLERANCE * point.cost_terms + AIM * self.unit
        return float(1.01 * self.options["mip_rel_gap"] * abs(point.value) + rounding)

    def solve(self) -> str:
        """ "optimal", "infeasible", "unbounded", "max_iter", or "stalled" short of the gap."""
        doubtful = (self.leverage[self.whole] > BIG_M * self.data.typical).any()
        attempts = [CAREFUL, CAREFUL | {"presolve": "off"}]
        for count, options in enumerate(attempts if doubtful else [{}, *attempts]):
            status = self._search(options)
            while self._needs_smaller_unit():
                self._bounds.clear()
                status = self._search(options)
            if status in ("max_iter", "unbounded"):
                return status
            closed = self.best and self.best.value - self.bound <= self._allowed(self.best)
            if count and status == "infeasible" and self.best is None:
                return status
            if closed and (count or not doubtful):
                return "optimal"
        return "stalled"

    def _needs_smaller_unit(self) -> bool:
        """Costs that are too small for HiGHS to see would make its bound wrong."""
        if self.best is None or not self.data.c.any():
            return False
        least = max(abs(self.data.c[self.data.c != 0]).min(), 1e-14 * abs(self.data.c).max())
        needed = max(self.best.cost_terms / self.best.usual, least)
        if too_large := self.unit > 1e3 * needed:
            self.unit = typical_size(np.array([needed]))
        return bool(too_large)

    def _offer(self, x: Array, mend: bool = True) -> None:
        """Round a point; if that breaks a row, fix the integers and solve for the rest."""
        data, x = self.data, np.where(self.whole, x.round(), x)
        point = Point(data, x)
        if mend and (
            point.error > AIM
            or self.leverage.max() > BIG_M
            or abs(data.c).max() > BIG_M * self.unit
        ):
            low, high = (np.where(self.whole, x, side) for side in (data.low, data.high))
            with suppress(SolverError):
                if (found := self.continuous(replace(data, low=low, high=high)))[0] == "optimal":
                    point = found[1]
        feasible = (
            point.error <= (TOLERANCE if mend else AIM) and not (point.x % 1)[self.whole].any()
        )
        if feasible and (self.best is None or point.value < self.best.value):
            self.best = point
            if self.watcher:
                self.watcher(point.x, point.value)

    def _search(self, options: dict[str, Any]) -> str:
        """One search by HiGHS, and if it is careful, more for the branches on leaking variables."""
        data, outcome, self._bounds = self.data, "infeasible", [*self._bounds, -np.inf]
        low, high = np.where(self.whole, np.ceil(data.low - AIM), data.low), data.high.copy()
        high[self.whole] = np.floor(high[self.whole] + AIM)
        nodes, ends = [(low, high, -np.inf)], list[float]()
        for _ in range(MOST_BRANCHES if options else 1):
            low, high, floor = nodes.pop()
            region = Polyhedron(self.A, data.row_low, data.row_high, low, high)
            model = HighsModel(data.c, region, self.whole, unit=self.unit, **self.options | options)
            if self.start is not None:
                model.suggest(self.start)
            status, bound = "stalled", floor
            try:
                with suppress(SolverError):
                    status = model.solve(watcher=lambda x, _: self._offer(x, mend=False))
            except (OutOfTime, KeyboardInterrupt):
                status = "max_iter"
                with suppress(OutOfTime), Deadline(LAST_SECONDS).enforced():
                    if model.has_point:
                        self._offer(model.x)
                raise
            finally:
                self.pivots += model.pivots
                if status != "stalled":
                    bound = np.inf if status == "infeasible" else max(model.bound, floor)
                self._bounds[-1] = min(bound, *ends, *(node[2] for node in nodes), np.inf)
            if model.has_point and status != "unbounded":
                self._offer(model.x)
            if status in ("max_iter", "unbounded"):
                return status
            x = model.x.clip(low, high) if status == "optimal" else 0 * data.c
            leaks = np.where(self.whole, abs(x - x.round()) * self.leverage, 0.0)
            if leaks.any() and not (
                self.best and self.best.value - bound <= self._allowed(self.best)
            ):
                at = np.arange(len(x)) == leaks.argmax()
                nodes += [(low, np.where(at, np.floor(x), high), bound)]
                nodes += [(np.where(at, np.ceil(x), low), high, bound)]
            else:
                outcome, ends = outcome if status == "infeasible" else status, [*ends, bound]
            if not nodes:
                return outcome
            in_force().check()
        return "stalled"
