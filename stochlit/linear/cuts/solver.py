"""Solve a batch of programs with cuts, whatever becomes of each."""

import copy
import importlib.util
from dataclasses import replace

import numpy as np

from stochlit.core.checks import Array, Indices, Mask
from stochlit.core.errors import SolverError
from stochlit.linear.cuts.checked import solve_each
from stochlit.linear.cuts.compiled import CompiledPrograms
from stochlit.linear.cuts.pool import CutPool, split_by
from stochlit.linear.cuts.programs import Bases, Batch, Shape, Solutions
from stochlit.linear.packing import MOST_COMPILED_ROWS

MISSED = 1e-8  # of a row's terms: a state on a feasibility cut may be so far outside it
STEP = 8  # powers of two between the units that a program can have
WIDER = 1.0, 1e2, 1e4, 1e7, 1e10  # boxes to try, since the first may hold no feasible point


class CutSolver:
    """The compiled method does what it can prove, and HiGHS does the rest."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.plain = shape, CompiledPrograms(shape)
        small = len(shape.sizes) + 2 * len(shape.state) <= MOST_COMPILED_ROWS
        self.compiled = small and importlib.util.find_spec("numba") is not None
        limits = shape.low[:, shape.state], shape.high[:, shape.state]
        self._can_run_away = not np.isfinite(np.vstack(limits)).all()
        self._factor, self._first, self._made = 1.0, self.plain, dict[str, CompiledPrograms]()

    def price(self, pool: CutPool, whole: bool = False) -> float:
        """What one program costs, in rough microseconds."""
        (m, n), cuts = self.shape.A.shape, len(pool) / (len(pool.starts) - 1)
        size = m + n + self.shape.A.nnz / 4
        if whole or not self.compiled:
            return float((100 if whole else 2) * (50 + size + cuts))
        return float(3 + size / 25 + m**2 / 500 + cuts * len(pool.normals) / 1000)

    @property
    def _elastic(self) -> CompiledPrograms:
        if not self._made:
            self._made["elastic"] = CompiledPrograms(self.shape.elastic(1 / self._first.row_scales))
        return self._made["elastic"].magnified(self._factor)

    def _levels(self, batch: Batch) -> Indices:
        """By how many steps each program's quantities differ from the usual ones.

        A state such as wealth can grow or shrink without end, and tolerances must follow it. Sides
        of the stage's own set a scale that is left only downwards, and not far.
        """
        rows, plain = self.shape.linked, self.plain
        sizes = (batch.terms[:, rows] * plain.row_scales[rows]).max(axis=1, initial=0.0)
        levels = np.trunc(np.log2(np.where(sizes > 0, sizes / plain.typical, 1.0)) / STEP)
        return np.asarray(levels.clip(*(-3, 0) if self.shape.sizes.any() else (-30, 30)), np.intp)

    def _at(self, level: int) -> "CutSolver":
        twin = copy.copy(self)
        twin._factor = 2.0 ** (STEP * level)
        twin.plain = self.plain.magnified(twin._factor)
        return twin

    def _quickly(
        self,
        programs: CompiledPrograms,
        pool: CutPool,
        batch: Batch,
        bases: Bases | None = None,
        chained: bool = False,
    ) -> Solutions:
        if self.compiled:
            return programs.solve(pool, batch, bases, chained)
        return solve_each(programs.shape, pool, batch, chained)

    def solve(
        self, pool: CutPool, batch: Batch, bases: Bases, reach: float, chained: bool
    ) -> Solutions:
        """The solutions. Unless `chained`, each depends on its own program and `bases` alone.

        If the cuts are too few to stop the state, it stays within `reach` times its usual size.
        """
        if not (levels := self._levels(batch)).any():
            return self._solve(pool, batch, bases, reach, chained)
        ends = np.full((len(batch), bases.shape[1]), -1, np.int32)
        found = replace(Solutions.blank(len(batch), *self.shape.A.shape), bases=ends)
        for mine in split_by(levels):
            part = self._at(int(levels[mine[0]]))._solve(pool, batch[mine], bases, reach, chained)
            for name, table in vars(part).items():
                if table is not None:
                    getattr(found, name)[mine] = table
        return found

    def _solve(
        self, pool: CutPool, batch: Batch, bases: Bases, reach: float, chained: bool
    ) -> Solutions:
        found = self._quickly(self.plain, pool, batch, bases, chained)
        if not (places := np.flatnonzero(found.lacking)).size:
            return found
        found.work[places] += 10 * self.price(pool)
        places, batch = self._find_infeasible(pool, batch[places], found, places)
        for factor in WIDER if self._can_run_away else ():
            if places.size:
                rest = self._solve_in_box(pool, batch, factor * reach, found, places)
                places, batch = places[rest], batch[rest]
        found.work[places] += self.price(pool, whole=True) / 2
        found.take(places, solve_each(self.shape, pool, batch, chained))
        if (found.values[places] == np.inf).any():
            raise SolverError("a stage is infeasible, though it breaks no row")
        self._box_the_unbounded(pool, batch, WIDER[2] * reach, found, places)
        return found

    def solve_whole(self, pool: CutPool, batch: Batch, whole: Mask, reach: float) -> Solutions:
        """The solutions with integers. They have no duals and no depths."""
        found = solve_each(self.shape, pool, batch, False, whole)
        self._box_the_unbounded(pool, batch, reach, found, np.arange(len(batch)), whole)
        return found

    def _find_infeasible(
        self, pool: CutPool, batch: Batch, found: Solutions, places: Indices
    ) -> tuple[Indices, Batch]:
        """Settle the infeasible programs. The others are returned with any rounding forgiven."""
        cuts, n, elastic = pool.feasibility_cuts(), len(self.shape.c), self._elastic
        least = self._quickly(elastic, cuts, batch)
        again = np.flatnonzero(np.isnan(least.values))
        least.take(again, solve_each(elastic.shape, cuts, batch[again], False))
        units, hopeless = 1 / self._first.row_scales, least.lacking
        up, down = np.split(least.x[:, n:], 2, axis=1)
        misses: Array = (up - down) * units
        terms = batch.terms + (abs(self.shape.A) @ abs(least.x[:, :n]).T).T
        noise = self.plain.typical / self.plain.row_scales / 10
        bad = hopeless | (abs(misses) > MISSED * (terms + noise)).any(axis=1)
        # If the cuts and the bounds leave no point, no side can help: the depth is 1 everywhere.
        found.values[places[bad]] = np.inf
        found.depths[places[bad]] = np.where(hopeless, 1.0, least.values)[bad]
        found.duals[places[bad]] = np.where(hopeless[:, None], 0.0, least.duals)[bad]
        return places[~bad], replace(batch, sides=batch.sides - misses)[~bad]

    def _solve_in_box(
        self, pool: CutPool, batch: Batch, reach: float, found: Solutions, places: Indices
    ) -> Mask:
        """Settle what can be solved in a box, and return which are left.

        The value is convex in the box's size. If doubling that gains nothing, the box is idle.
        """
        near, wide = (
            self._quickly(self.plain.boxed(size), pool, batch) for size in (reach, 2 * reach)
        )
        done = ~(near.lacking | wide.lacking)
        with np.errstate(invalid="ignore"):
            far = ~(near.values - wide.values <= 1e-13 * abs(wide.values))
        found.take(places[done & ~far], wide, done & ~far)
        found.take(away := places[done & far], near, done & far)
        found.values[away], found.far[away] = -np.inf, np.isfinite(near.values[done & far])
        return np.asarray(~done)

    def _box_the_unbounded(
        self,
        pool: CutPool,
        batch: Batch,
        reach: float,
        found: Solutions,
        places: Indices,
        whole: Mask | None = None,
    ) -> None:
        lost = found.lacking[places] & (found.values[places] == -np.inf)
        if lost.any() and self._can_run_away:
            boxed = solve_each(self.plain.boxed(reach).shape, pool, batch[lost], False, whole)
            if (boxed.values == np.inf).any():
                raise SolverError("a stage's state is too large beside its data; give it bounds")
            found.x[places[lost]], found.far[places[lost]] = boxed.x, ~boxed.lacking
