"""The cuts of all stages while they are being made, with the books on work and on failures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochlit.core.checks import Array, Indices
from stochlit.core.run.deadline import in_force
from stochlit.core.run.workers import Pool
from stochlit.linear.cuts.compiled import no_bases
from stochlit.linear.cuts.pool import CutPool
from stochlit.linear.cuts.programs import Bases
from stochlit.multistage.learning.children import Findings, Formula, examine, handed_on, sharers_of
from stochlit.multistage.learning.selection import FEWEST_PRUNED, dominated, with_cuts
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.period import Period, root
from stochlit.multistage.model.trials import CALL_WORK, Trials
from stochlit.multistage.policy.cuts import FIRST_REACH, CutRule, solver_for
from stochlit.twostage.oracle.units import usual_sizes

LAST_REACH = 1e6 * FIRST_REACH


def _least_cost(period: Period, table: Branches) -> float:
    """A bound on a stage's cost from its variables' bounds alone."""
    at, fixed = period.placed["c"], period.sign * period.c
    own, ends = period.sign * table.values[:, at.source], [fixed.copy(), fixed.copy()]
    ends[0][at.rows], ends[1][at.rows] = own.min(axis=0), own.max(axis=0)
    limits = period.low.min(axis=0), period.high.max(axis=0)
    corners = [c * np.where(c != 0, limit, 0.0) for c in ends for limit in limits]
    return float(np.min(corners, axis=0).sum())


def _first_rules(
    periods: Sequence[Period], tree: Sequence[Branches], like: Sequence[CutRule]
) -> list[CutRule]:
    rules, floor = [], 0.0
    for t, period in reversed(list(enumerate(periods))):
        in_force().check()
        usual, count = like[t].usual if like else usual_sizes(tree[t].values), len(period.kinds)
        solver = like[t].solver if like else solver_for(period, usual)
        pool = CutPool.empty(count, len(period.outgoing), floor)
        rules.append(
            CutRule(period, usual, solver, pool, no_bases(solver.shape, count), relaxed=True)
        )
        floor = _least_cost(period, tree[t]) + period.discount * floor
    return rules[::-1]


class Learner:
    """Rules for a tree's stages, with integers relaxed. All values are signed for minimization.

    `like` are rules for another tree of the same stages, whose solvers it can use.

    Attributes
    ----------
    bound : the best lower bound on the tree's optimum; inf once it is proved infeasible.
    work, solved, added : in rough microseconds, from counts; in programs; and in cuts.
    strayed : whether a state has run into its box since `widen` was last called.
    conflict : the stages and rows that could not be met, in the latest pass that had any.
    """

    def __init__(
        self,
        periods: Sequence[Period],
        tree: Sequence[Branches],
        workers: Pool,
        like: Sequence[CutRule] = (),
    ) -> None:
        self.tree, self.workers, self.rules = tree, workers, _first_rules(periods, tree, like)
        self.bound, self.work, self.solved, self.strayed = -np.inf, 0.0, 0, False
        self.added = 0
        self.conflict: dict[int, Indices] = {}
        self._sharers = list(map(sharers_of, tree))
        self._cut_at: list[list[Trials]] = [[] for _ in periods]
        self._prune_at = [2.0 * FEWEST_PRUNED * len(period.kinds) for period in periods]
        self._far: dict[int, Trials] = {}

    def _book(self, t: int, programs: int, extra_work: float) -> None:
        self.solved += programs
        self.work += CALL_WORK + programs * self.rules[t].price + extra_work
        in_force().check()

    def paths(self, k: int) -> int:
        """How many paths iteration k takes.

        A cut gains most from those before it if they come one by one. But early cuts are poor
        anyway, and a batch of small programs costs hardly more than one.
        """
        pairs = zip(self.rules[1:], self.tree[1:], strict=True)
        each = [rule.price * table.chances.nnz / table.chances.shape[0] for rule, table in pairs]
        cheap = 2 * CALL_WORK / max(np.mean(each or [1.0]), 1.0)
        return int(min(max(cheap, 2) * (1 + k / 10), max(cheap, 8), 64))

    def start(self) -> Array:
        """Solve the first stage, which raises the bound. Returns its x."""
        found = self.rules[0].decide(root())
        self._note(0, np.zeros(1, np.intp), found.bases)
        handed_on(self.rules[0], root(), found, [])
        self.bound, self.strayed = max(self.bound, found.values[0]), self.strayed | found.far[0]
        self._book(0, 1, found.work[0])
        return np.asarray(found.x[0])

    def advance(self, t: int, trials: Trials, outcomes: Indices) -> Trials:
        """Decide after an outcome for each trial. A failure ends a path; a far state adds one."""
        rule, nodes = self.rules[t], trials.nodes(self.tree[t], slice(None), outcomes)
        found = rule.decide(nodes)
        self._book(t, len(nodes), found.work.sum())
        self.strayed |= bool(found.far.any())
        onward = handed_on(rule, nodes, found, ~found.lacking)
        return Trials.joined([onward, self._far.pop(t)]) if t in self._far else onward

    def look_ahead(self, t: int, trials: Trials, formula: Formula) -> list[Findings]:
        """Solve stage t + 1 for every child of stage t's trials."""
        rule, table = self.rules[t + 1], self.tree[t + 1]
        job, blocks = (rule, table, self._sharers[t + 1], formula), trials.blocks(table, rule.price)
        findings = []
        for found in (self.workers if len(blocks) > 1 else Pool()).map(examine, job, blocks):
            findings.append(found)
            self._book(t + 1, found.solved, found.extra_work)
            if len(found.far):
                self._far[t + 1], self.strayed = found.far, True
            if len(found.failed):
                self.conflict = {s: rows for s, rows in self.conflict.items() if s > t}
                self.conflict[t + 1] = found.rows
        if findings and findings[0].bases is not None:
            regimes = np.concatenate([found.regimes for found in findings])
            self._note(t + 1, regimes, np.concatenate([found.bases for found in findings]))
        return findings

    def _note(self, t: int, regimes: Indices, ends: Bases | None) -> None:
        if ends is not None:
            bases, good = self.rules[t].bases.copy(), ends[:, 0] >= 0
            bases[regimes[good]] = ends[good]
            self.rules[t] = replace(self.rules[t], bases=bases)

    def add(self, t: int, findings: list[Findings]) -> int:
        """Give stage t the cuts that gain on its own, and count them."""
        pool = self.rules[t].pool
        size = len(pool)
        for optimality, parts in (
            (True, [(f.trials, f.values, f.slopes) for f in findings]),
            (False, [(f.failed, f.depths, f.normals) for f in findings if len(f.failed)]),
        ):
            if parts:
                trials, values, slopes = zip(*parts, strict=True)
                cuts = Trials.joined(trials), np.concatenate(values), np.concatenate(slopes)
                pool, used = with_cuts(pool, *cuts, optimality)
                self._cut_at[t] += [used] * bool(len(used))
        self.rules[t] = replace(self.rules[t], pool=pool)
        if len(pool) >= self._prune_at[t]:
            self._cut_at[t] = [visited := Trials.joined(self._cut_at[t])]
            self.rules[t] = self.rules[t].without(dominated(pool, visited))
            self._prune_at[t] = len(self.rules[t].pool) + len(visited) / 3
        self.added += len(pool) - size
        return len(pool) - size

    @property
    def at_last_reach(self) -> bool:
        return self.rules[0].reach >= LAST_REACH

    def widen(self, added: int) -> bool:
        """After a pass: if states ran into their boxes and no cut came of it, enlarge the boxes."""
        wanted, self.strayed = self.strayed and not added, False
        if wanted and not self.at_last_reach:
            self.rules = [replace(rule, reach=100 * rule.reach) for rule in self.rules]
        return wanted
