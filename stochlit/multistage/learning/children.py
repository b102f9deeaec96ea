"""Solve all that can follow some states, as one batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices
from stochlit.linear.cuts.programs import Solutions
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.period import Nodes
from stochlit.multistage.model.trials import Trials
from stochlit.multistage.policy.cuts import CutRule


class Unbounded(Exception):
    """A cost can fall without end, if the problem is feasible. The message says where."""


@dataclass(frozen=True, eq=False)
class Children:
    """A row for each child of each trial. A trial's children begin at its entry of `starts`."""

    starts: Indices
    chances: Array
    values: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Findings:
    """What the children of some trials say.

    Attributes
    ----------
    trials, values, slopes : the optimality cuts. A value that is not finite gives none.
    failed, depths, normals : the feasibility cuts, and `rows`, the rows in them.
    far : the children's own states, where their cuts did not stop those.
    regimes, bases : where the next solves can start.
    """

    trials: Trials
    values: Array
    slopes: Array
    failed: Trials
    depths: Array
    normals: Array
    rows: Indices
    far: Trials
    regimes: Indices
    bases: Any
    solved: int
    extra_work: float


def sharers_of(table: Branches) -> Branches | None:
    """For each regime, the regimes that have no other children, and so get a cut for free."""
    pattern = sparse.csr_array(table.chances != 0, dtype=np.intp)
    if pattern.sum(axis=0).max() <= 1 or pattern.shape[0] > 200:
        return None
    covers = (pattern @ pattern.T).toarray() == np.diff(pattern.indptr)
    return Branches(table.regimes[:0], table.values[:0], sparse.csr_array(covers, dtype=float))


def handed_on(rule: CutRule, nodes: Nodes, found: Solutions, which: Any) -> Trials:
    if (found.lacking & (found.values == -np.inf)).any():
        raise Unbounded
    regimes = nodes.regimes[which]
    states = found.x[which][:, rule.period.outgoing]
    return Trials(regimes, states, np.ones(len(regimes)))


Formula = Callable[[Children], tuple[Array, Array]]


def examine(job: tuple[CutRule, Branches, Branches | None, Formula], trials: Trials) -> Findings:
    rule, table, sharers, formula = job
    parents, outcomes, chances = table.children(trials.regimes)
    nodes, places = trials.nodes(table, parents, outcomes), np.arange(len(parents))
    found = rule.decide(nodes, chained=True)
    slopes, bad = rule.period.slopes(nodes, found.duals), np.flatnonzero(found.depths)
    if sharers:
        keys = parents * len(table.regimes) + outcomes
        origins, regimes, _ = sharers.children(trials.regimes)
        trials = Trials(regimes, trials.states[origins], trials.weights[origins])
        parents, outcomes, chances = table.children(regimes)
        places = np.searchsorted(keys, origins[parents] * len(table.regimes) + outcomes)
    starts = np.searchsorted(parents, np.arange(len(trials)))
    with np.errstate(invalid="ignore"):  # children may be infeasible and unbounded
        cuts = formula(Children(starts, chances, found.values[places], slopes[places]))
    failing = np.flatnonzero(found.depths[places])
    last = np.flatnonzero(np.diff(nodes.regimes, append=-1))
    return Findings(
        trials,
        *cuts,
        trials[parents[failing]],
        found.depths[places[failing]],
        slopes[places[failing]],
        np.flatnonzero(found.duals[bad].any(axis=0)),
        handed_on(rule, nodes, found, np.flatnonzero(found.far)[:4]),
        nodes.regimes[last],
        None if found.bases is None else found.bases[last],
        len(nodes),
        float(found.work.sum()),
    )
