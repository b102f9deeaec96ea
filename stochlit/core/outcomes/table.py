"""The table that `simulate` returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Mask, as_array, as_between, describe
from stochlit.core.errors import InputError
from stochlit.core.report import Report, Rows, group_by_name, needed

# What stands before the name of each table's column, in a DataFrame or a file.
PREFIXES = {"data": "", "y": "", "duals": "dual of ", "held": "held: "}
MOST_NUMBERS = 2**26  # in one `Outcomes`: half a gigabyte
MOST_LISTED = 10**6


def gathered(blocks: Iterable[dict[str, Any]], size: int, width: int) -> dict[str, Any]:
    """Blocks of tables as whole tables, of `size` rows and `width` numbers a row in all."""
    if size * width > MOST_NUMBERS:
        raise InputError(
            f"{size:,} scenarios of {width:,} numbers each would fill the memory; take at most "
            f"{MOST_NUMBERS // width:,} at a time. `evaluate`, `compare` and the command "
            "`stochlit simulate` stream any number"
        )
    whole, start = dict[str, Any](), 0
    for tables in blocks:
        for name, part in tables.items():
            if name not in whole:
                whole[name] = np.empty((size, *part.shape[1:]), part.dtype)
            whole[name][start : start + len(part)] = part
        start += len(tables["costs"])
    return whole


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Outcomes(Report):
    """What happens to one decision in each of N scenarios, in the model's own signs and units.

    Attributes
    ----------
    weights : each scenario's probability.
    costs : its objective, both stages together: a profit, if the problem maximizes. It is
        infinitely bad where the second stage is infeasible.
    y : the second-stage decisions, a column per variable. NaN where there are none.
    duals : the change in `costs` per unit of each row's right side. NaN with integer recourse.
    held : for the other problem classes, whether each random constraint held.
    data : the scenarios themselves, a column per random number.
    names : for each of "y", "duals", "held" and "data", the names of its columns.
    index : the labels of the scenarios, if their table had any.
    held_out : for a `History`, the rows that `solve` keeps out of its decision.
    """

    weights: Array
    costs: Array
    y: Array
    duals: Array
    held: Mask
    data: Array
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    maximize: bool = False
    index: Any = None
    held_out: Mask | None = None

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def feasible(self) -> Mask:
        """For each scenario, whether it has a second stage and all random constraints held."""
        return np.asarray(self.held.all(axis=1) & (self._losses < np.inf))

    @property
    def _losses(self) -> Array:
        return -self.costs if self.maximize else self.costs

    def mean(self) -> float:
        """The weighted mean of `costs`. `evaluate` gives it an interval."""
        possible = self.weights > 0
        worst = self._losses[possible].max()
        if worst == np.inf:
            return -np.inf if self.maximize else np.inf
        return float(self.weights[possible] @ self.costs[possible])

    def quantile(self, q: Any) -> Any:
        """The least of `costs` that is not exceeded with probability q; q may be an array."""
        levels, possible = as_array("q", q), self.weights > 0
        if ((levels < 0) | (levels > 1)).any():
            raise InputError(f"q must be between 0 and 1, got {describe(q)}")
        order = np.argsort(self.costs[possible], kind="stable")
        reached = np.cumsum(self.weights[possible][order])
        places = np.searchsorted(reached, levels * reached[-1] * (1 - 1e-12))
        found = self.costs[possible][order[places]]
        return float(found) if levels.ndim == 0 else found

    def cvar(self, level: float = 0.95) -> float:
        """The mean of the worst ``1 - level`` share: the highest costs, or the lowest profits."""
        share = 1.0 if level == 0 else 1 - as_between("level", level, 0, 1)
        order = np.argsort(-self._losses, kind="stable")
        inside = np.diff(np.minimum(np.cumsum(self.weights[order]), share), prepend=0.0)
        worst = self.costs[order][inside > 0]
        return float(
            inside[inside > 0] @ worst / inside.sum() if np.isfinite(worst[0]) else worst[0]
        )

    def by_name(self, table: str = "y") -> dict[str, Any]:
        """The columns of "y", "duals", "held" or "data" by name, each with a row per scenario.

        Columns named "v[0]", "v[1]", ... come as one array "v". A problem without a second stage
        gives `held` in place of `y`.
        """
        if table not in PREFIXES:
            raise InputError(f"table must be one of {', '.join(PREFIXES)}; got {describe(table)}")
        table = "held" if table == "y" and not self.y.size else table
        names = self.names.get(table, ())
        places = group_by_name(names, np.arange(len(names)))
        return {name: getattr(self, table)[:, place] for name, place in places.items()}

    def columns(self) -> dict[str, Any]:
        """Every column, under a title of its own."""
        found: dict[str, Any] = {"weight": self.weights, self._word: self.costs}
        found |= {} if self.held_out is None else {"held out": self.held_out}
        for table in ("y", "duals", "held", "data"):
            for name, column in zip(self.names.get(table, ()), getattr(self, table).T, strict=True):
                title = PREFIXES[table] + name
                while title in found:
                    title += f" ({table})"
                found[title] = column
        return found

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per scenario."""
        frame = needed("pandas", "to_frame").DataFrame(self.columns(), index=self.index)
        return frame.rename_axis("scenario") if self.index is None else frame

    def plot(
        self,
        other: "Outcomes | None" = None,
        *,
        level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the distribution of `costs` with its mean and CVaR, and return the matplotlib axes.

        `other` is another plan's outcomes, which are drawn over these. `labels` names the plans.
        """
        from stochlit.core.outcomes.plots import plot_costs

        if not isinstance(other, Outcomes | None):
            raise InputError(f"other must come from simulate, got {describe(other)}")
        plans = [self] if other is None else [self, other]
        labels = ["this plan", "other plan"][: len(plans)] if labels is None else labels
        if isinstance(labels, str) or len(labels) != len(plans):
            raise InputError(f"labels must list {len(plans)} names, got {describe(labels)}")
        return plot_costs(plans, list(map(str, labels)), self._word, level, ax)

    def only(self, rows: Mask) -> "Outcomes":
        """Some of the scenarios, as if the others could not happen."""
        tables = ("costs", "y", "duals", "held", "data", "index", "held_out")
        kept = {name: v[rows] for name in tables if (v := getattr(self, name)) is not None}
        return replace(self, weights=self.weights[rows] / self.weights[rows].sum(), **kept)

    @property
    def _word(self) -> str:
        return "profit" if self.maximize else "cost"

    def _rows(self) -> Rows:
        low, median, high = self.quantile([0.05, 0.5, 0.95])
        rows = [
            ("scenarios", f"{len(self):,}"),
            (f"mean {self._word}", f"{self.mean():.6g}"),
            ("5%, 50%, 95% quantiles", f"{low:.6g}, {median:.6g}, {high:.6g}"),
            ("mean of the worst 5%", f"{self.cvar():.6g}"),
        ]
        if self.held.size or not self.feasible.all():
            rows.append(("feasible", f"with probability {self.weights @ self.feasible:.4g}"))
        return rows
