"""What a problem with many stages has for an answer."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_count
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.report import group_by_name
from stochlit.core.results import own_count
from stochlit.multistage.model.period import Nodes
from stochlit.multistage.policy.cuts import CutRule
from stochlit.multistage.policy.inputs import read_outcomes, read_regime, read_state
from stochlit.multistage.policy.plan import PlanRule

__all__ = ["Policy"]

Rule = CutRule | PlanRule


class Policy:
    """The decision at each stage, from the state and from that stage's outcome.

    It comes from `solve`, as `Result.policy`, or from `load`. Its length is the number of stages.
    The same arguments always give the same decision.
    """

    def __init__(self, rules: Sequence[Rule], bound: Estimate | None = None, mark: int = 0) -> None:
        # The bound is on the optimum of the problem with that mark, signed for minimization.
        self._rules, self._bound, self._mark = tuple(rules), bound, mark
        self._periods = [rule.period for rule in rules]

    def __len__(self) -> int:
        return len(self._rules)

    def __call__(
        self, stage: int, state: Any = None, outcome: Any = None, regime: Any = None
    ) -> Array:
        """The decision at a stage, counted from 0.

        Parameters
        ----------
        state : the decision of the stage before, as an array, a `Result`, or by name. It may be cut
            down to the entries that this stage sees.
        outcome : this stage's random numbers, in the order in which the `Stage` has them, or by
            name. It need not be one that the law can draw.
        regime : the label of the Markov chain's state, or of the tree's node.

        Raises
        ------
        InputError : if the policy has no feasible decision there.
        """
        if (t := as_count("stage", stage, 0)) >= len(self):
            raise InputError(f"stage must be below {len(self)}, as the first is 0; got {t}")
        period = self._periods[t]
        regimes = np.array([read_regime(t, period, regime)])
        noise = period.noises[period.kinds[regimes[0]]]
        draws = read_outcomes(f"outcome at stage {t}", noise, outcome)
        values = period.offsets[regimes] + noise.moves(draws)
        nodes = Nodes(regimes, read_state(t, self._periods, state)[None], values)
        if not period.admits(nodes, x := self._rules[t].decide(nodes).x)[0]:
            raise InputError(
                f"from this state and outcome, stage {t} has no decision that meets its rows and "
                "keeps the later stages feasible"
            )
        return np.asarray(x[0] + 0.0)

    def by_name(
        self, stage: int, state: Any = None, outcome: Any = None, regime: Any = None
    ) -> dict[str, Any]:
        """The same decision by variable, as in `Result.by_name`. It can be the next `state`."""
        x, names = self(stage, state, outcome, regime), self._periods[int(stage)].variables
        return group_by_name(names[: own_count(names)], x[: own_count(names)])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the policy as JSON, for `load`. It then works without the problem."""
        from stochlit.formats.saved import save_policy

        save_policy(self, path)

    def __repr__(self) -> str:
        cuts = [len(rule.pool) for rule in self._rules if isinstance(rule, CutRule)]
        held = f"{sum(cuts):,} cuts" if cuts else "a solved tree"
        return f"<Policy: {len(self)} stages, from {held}>"
