"""A policy as plain data, and back. It holds the model and the rules, and no distribution.

Compiled code trusts its indices, so all that is read is checked before it is used.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Sparse
from stochlit.linear.cuts.compiled import check_bases
from stochlit.linear.cuts.pool import CutPool
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.model.period import Nodes, Noise, Period, linked
from stochlit.multistage.policy.cuts import CutRule, solver_for
from stochlit.multistage.policy.plan import PlanRule
from stochlit.multistage.policy.policy import Policy, Rule

ARRAYS = "c", "h", "low", "high", "row_low", "row_high", "integrality", "offsets", "kinds"
MATRICES = "W", "T", "transition"
LABELS = "names", "row_names", "regimes"


def _listed(A: Sparse) -> list[Any]:
    return [A.data, A.indices, A.indptr, tuple(map(int, A.shape))]


def _matrix(parts: list[Any]) -> Sparse:
    A = sparse.csr_array((parts[0].astype(float), *parts[1:3]), shape=parts[3])
    A.check_format()
    return A


def _period_data(period: Period) -> dict[str, Any]:
    data = {name: getattr(period, name) for name in (*ARRAYS, *LABELS)}
    data |= {name: _listed(getattr(period, name)) for name in MATRICES}
    noises = [[_listed(n.matrix), n.titles, dict(n.parts), n.zeros] for n in period.noises]
    return data | {"entries": list(map(list, period.entries)), "noises": noises}


def _rule_data(rule: Rule, branches: Branches | None) -> dict[str, Any]:
    if isinstance(rule, CutRule):
        return {
            "cuts": vars(rule.pool),
            "bases": rule.bases,
            "usual": rule.usual,
            "reach": rule.reach,
        }
    table = branches and [branches.regimes, branches.values, _listed(branches.chances)]
    return {"nodes": vars(rule.nodes), "x": rule.x, "duals": rule.duals, "branches": table}


def policy_data(policy: Policy) -> dict[str, Any]:
    first, later = policy._periods[0], getattr(policy._rules[0], "later", None)
    tree = [None, *(later or [None] * (len(policy) - 1))]
    return {
        "discount": first.discount,
        "maximize": first.sign < 0,
        "bound": policy._bound,
        "mark": policy._mark,
        "stages": list(map(_period_data, policy._periods)),
        "rules": [_rule_data(*pair) for pair in zip(policy._rules, tree, strict=True)],
    }


def _require(condition: Any) -> None:
    if not np.all(condition):
        raise ValueError("the policy's arrays do not fit together")


def _period(data: dict[str, Any], before: Period | None) -> Period:
    fields = {name: data[name] for name in (*ARRAYS, *LABELS)}
    fields |= {name: _matrix(data[name]) for name in MATRICES}
    noises = [
        Noise(_matrix(A), titles, parts, zeros=zeros) for A, titles, parts, zeros in data["noises"]
    ]
    period = Period(**fields, entries=list(map(tuple, data["entries"])), noises=noises)
    (m, n), count = period.W.shape, len(period.kinds)
    _require((period.c.shape, period.h.shape, period.integrality.shape) == ((n,), (m,), (n,)))
    _require(period.T.shape == (m, len(before.c) if before else 0))
    _require(period.offsets.shape == (count, len(period.entries)))
    _require((period.kinds >= 0) & (period.kinds < len(noises)))
    for name, size in (("low", n), ("high", n), ("row_low", m), ("row_high", m)):
        _require(fields[name].shape in ((1, size), (count, size)))
    for name, *place in period.entries:
        _require([0 <= i < size for i, size in zip(place, fields[name].shape, strict=True)])
    return period


def _cut_rules(periods: list[Period], stored: list[Any]) -> list[Rule]:
    rules = list[Rule]()
    for period, data in zip(periods, stored, strict=True):
        pool, solver = CutPool(**data["cuts"]), solver_for(period, data["usual"])
        _require(pool.normals.shape == (len(period.outgoing) + 1, len(pool)))
        _require(np.isfinite(np.vstack([pool.normals, pool.levels])))
        _require(pool.starts.shape == (len(period.kinds) + 1,) and pool.starts.dtype == np.intp)
        _require(np.r_[np.diff(pool.starts) >= 0, pool.starts[[0, -1]] == (0, len(pool))])
        _require(check_bases(solver.shape, pool, bases := data["bases"].astype(np.int32)))
        rules.append(CutRule(period, data["usual"], solver, pool, bases, float(data["reach"])))
    return rules


def _plan_rules(periods: list[Period], stored: list[Any]) -> list[Rule]:
    tables = (data["branches"] for data in stored[1:])
    later = [Branches(regimes, values, _matrix(chances)) for regimes, values, chances in tables]
    rules = list[Rule]()
    for t, (period, data) in enumerate(zip(periods, stored, strict=True)):
        nodes = Nodes(**data["nodes"])
        _require(
            (data["duals"].shape, data["x"].shape) == tuple((len(nodes), k) for k in period.W.shape)
        )
        rules.append(PlanRule(periods[t:], later[t:], nodes, data["x"], data["duals"]))
    return rules


def policy_from(data: dict[str, Any]) -> Policy:
    periods: list[Period] = []
    for stage in data["stages"]:
        periods.append(_period(stage, periods[-1] if periods else None))
    periods = linked(periods, float(data["discount"]), bool(data["maximize"]))
    read = _cut_rules if "cuts" in data["rules"][0] else _plan_rules
    return Policy(read(periods, data["rules"]), data["bound"], data["mark"])
