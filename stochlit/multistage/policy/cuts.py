"""The rule that minimizes a stage's own cost plus the cuts' model of the future."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Mask
from stochlit.linear.cuts.pool import CutPool
from stochlit.linear.cuts.programs import Bases, Batch, Shape, Solutions
from stochlit.linear.cuts.solver import CutSolver
from stochlit.multistage.model.period import Nodes, Period

FIRST_REACH = 100.0  # times a state's typical size


def solver_for(period: Period, usual: Array) -> CutSolver:
    """`usual` has the sizes of the stage's random entries."""
    c, W = period.placed["c"], period.placed["W"]
    costs, fixed = period.sign * period.c, period.W.tocoo()
    costs[c.rows], cells = usual[c.source], (np.r_[fixed.row, W.rows], np.r_[fixed.col, W.columns])
    # A random entry keeps its place in the matrix even if it is usually zero.
    A = sparse.csr_array((np.r_[fixed.data, usual[W.source]], cells), period.W.shape)
    nothing = Nodes(np.zeros(1, np.intp), np.zeros((1, len(period.incoming))), usual[None])
    rows = period.side_terms(nothing)[0], np.union1d(period.T.nonzero()[0], period.placed["T"].rows)
    limits = period.low, period.high, period.row_low, period.row_high
    places = c.rows.copy(), W.rows.copy(), W.columns.copy()
    return CutSolver(Shape(costs, A, *limits, period.outgoing, period.discount, *places, *rows))


@dataclass(frozen=True, eq=False)
class CutRule:
    """A stage with its cuts, a group for each regime.

    Of decisions that the cuts cannot tell apart, one may be worse in truth. So each solve starts
    from its regime's row of `bases`, and the decision is the one that the certificate has seen.
    """

    period: Period
    usual: Array
    solver: CutSolver
    pool: CutPool
    bases: Bases
    reach: float = FIRST_REACH
    relaxed: bool = False

    @property
    def is_whole(self) -> bool:
        return not self.relaxed and bool(self.period.integrality.any())

    @property
    def price(self) -> float:
        """What one decision costs, in rough microseconds."""
        return self.solver.price(self.pool, self.is_whole)

    def decide(self, nodes: Nodes, chained: bool = False) -> Solutions:
        """`chained` is faster for similar nodes, but lets each one break the next one's ties."""
        period, (c, W) = self.period, (self.period.placed[name].source for name in "cW")
        own = period.sign * nodes.values[:, c], nodes.values[:, W]
        batch = Batch(nodes.regimes, period.sides(nodes), period.side_terms(nodes), *own)
        if self.is_whole:
            return self.solver.solve_whole(self.pool, batch, period.integrality, self.reach)
        return self.solver.solve(self.pool, batch, self.bases, self.reach, chained)

    def without(self, dropped: Mask) -> "CutRule":
        """The rule less some cuts. Those in its bases stay."""
        pool, bases, width = self.pool, self.bases.copy(), len(self.pool.normals)
        held = bases[:, -width:]
        groups, places = np.nonzero((held >= 0) & (bases[:, :1] >= 0))
        kept = ~dropped
        kept[numbers := pool.starts[groups] + held[groups, places]] = True
        before = np.r_[0, np.cumsum(kept)]
        held[groups, places] = before[numbers] - before[pool.starts[groups]]
        return replace(self, pool=pool.only(kept), bases=bases)
