"""The table that `simulate` returns for a policy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Mask, describe
from stochlit.core.errors import InputError
from stochlit.core.outcomes.table import Outcomes
from stochlit.core.report import group_by_name

__all__ = ["Paths"]


class _Series(Mapping[str, Array]):
    """Columns by name, with an axis for the stages. Each is made when it is asked for."""

    def __init__(self, table: Array, names: Sequence[Sequence[str]]) -> None:
        self._table, self._stages, start = table, len(names), 0
        self._places: dict[str, dict[int, Any]] = {}
        self._singles: dict[str, dict[int, Any]] = {}  # such as "v[0]", which are not listed
        for t, own in enumerate(names):
            for k, name in enumerate(own):
                self._singles.setdefault(name, {})[t] = start + k
            for name, places in group_by_name(
                own, np.arange(start, start := start + len(own))
            ).items():
                self._places.setdefault(name, {})[t] = places

    def __getitem__(self, name: str) -> Array:
        if (found := self._places.get(name) or self._singles.get(name)) is None:
            raise KeyError(f"{name!r} is not one of {describe(list(self))}")
        places = {t: np.asarray(at) for t, at in found.items()}
        depth = max(at.ndim for at in places.values())
        places = {t: at.reshape(at.shape + (1,) * (depth - at.ndim)) for t, at in places.items()}
        shape = np.max([at.shape for at in places.values()], axis=0).astype(int)
        series = np.full((len(self._table), self._stages, *shape), np.nan)
        for t, at in places.items():
            corner: Any = (slice(None), t, *map(slice, at.shape))
            series[corner] = self._table[:, at]
        return series

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"<{len(self._table):,} paths by {self._stages} stages of {describe(list(self))}>"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Paths(Outcomes):
    """The `Outcomes` of a policy, with a row per path.

    `y`, `duals` and `data` have the columns of all stages side by side; `by_name` sorts them out.
    A dual is in the money of its own stage. Where a path has no decision, all are NaN from then on.

    Attributes
    ----------
    stage_costs : (N, stages), each stage's own cost or profit, before any discount.
    regimes : (N, stages), the regimes' labels; "" at a stage that has none.
    stage_names : for each of "y", "duals" and "data", the names of each stage's columns.
    """

    stage_costs: Array
    regimes: Any
    stage_names: Mapping[str, Sequence[Sequence[str]]]

    def by_name(self, table: str = "y") -> Any:
        """The columns of "y", "duals" or "data" by name, as arrays of shape (N, stages).

        Columns named "v[0]", "v[1]", ... come as one array "v" with more axes. A stage that lacks
        the name has NaN.
        """
        if table not in self.stage_names:
            raise InputError(f"table must be one of y, duals, data; got {describe(table)}")
        return _Series(getattr(self, table), self.stage_names[table])

    def columns(self) -> dict[str, Any]:
        """Every column, under a title of its own. That of "stock" in stage 2 is "stock at 2"."""
        labelled = [(t, own) for t, own in enumerate(self.regimes.T) if (own != "").any()]
        return super().columns() | {f"regime at {t}": own for t, own in labelled}

    def only(self, rows: Mask) -> "Paths":
        """Some of the paths, as if the others could not happen."""
        some: Any = super().only(rows)
        paths: Paths = replace(some, stage_costs=self.stage_costs[rows], regimes=self.regimes[rows])
        return paths

    def fan(self, name: str, *, table: str = "y", ax: Any = None) -> Any:
        """Draw one variable's median and its 50% and 90% ranges by stage; return the axes.

        `name` is that of a single column, such as "stock" or "volume[0]".
        """
        from stochlit.core.outcomes.plots import plot_fan

        self.by_name(table)
        names, columns = self.stage_names[table], getattr(self, table)
        starts = np.cumsum([0, *map(len, names)])
        places = {t: starts[t] + own.index(name) for t, own in enumerate(names) if name in own}
        if not places:
            known = describe(list(dict.fromkeys(label for own in names for label in own)))
            raise InputError(f"name must be one of {known}; got {describe(name)}")
        return plot_fan(list(places), columns[:, list(places.values())], self.weights, name, ax)
