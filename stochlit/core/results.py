"""What the library returns."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.estimates import Estimate
from stochlit.core.report import Report, Rows, group_by_name, interval_text, needed


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Certificate(Report):
    """Statistical statements about one decision x. A field that does not apply is None.

    Attributes
    ----------
    confidence : the probability with which each statement holds.
    objective : (low, high) for the true objective at x.
    gap : an upper bound on the distance in objective between x and the optimum.
    local_gap : an estimate, and no bound, of what the best point near x would gain on it, in the
        objective's units. `details["local_gap_stderr"]` is its standard error.
    theta : a lower bound on the optimality function, which is zero at a stationary point.
    psi : an upper bound on the constraint violation.
    p_value : of the test that x meets the KKT conditions. A small value means that the sample
        can tell x from a stationary point, not that x is poor.
    infeasible_probability : the estimated probability that x has no feasible second stage.
    estimate : the `Estimate` behind `objective`.
    exact : whether the objective was computed without sampling. The gap may still be sampled.
    notes : limits of the statements above, in words.
    details : further quantities, by name.
    """

    confidence: float
    objective: tuple[float, float] | None = None
    gap: float | None = None
    local_gap: float | None = None
    theta: float | None = None
    psi: float | None = None
    p_value: float | None = None
    infeasible_probability: float | None = None
    estimate: Estimate | None = None
    exact: bool = False
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)

    def _rows(self) -> Rows:
        return certificate_rows(self) + diagnostic_rows(self)


class Iteration(dict[str, Any]):
    """One row of a history: `nit`, `x`, `fun`, `nfev` and the method's own columns.

    Read it by key or by attribute; a list of rows converts to a DataFrame.
    """

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


TAIL_HELPER = re.compile(r"z of (objective|inequality(\[\d+\])?)|\(helper \d+\)")


def own_count(names: Sequence[str]) -> int:
    """How many entries of x are the user's. Helpers, of a `CVaR` or of cvxpy, come last."""
    return next((j for j, name in enumerate(names) if TAIL_HELPER.fullmatch(name)), len(names))


class _Decision(dict[str, Any]):
    helpers: dict[str, float]

    def __missing__(self, name: str) -> float:
        return self.helpers[name]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Report):
    """A decision, and how it was found.

    Attributes
    ----------
    x : the decision; the best so far if a limit was hit, and NaN if there is none.
    fun : the objective at x.
    fun_kind : "exact", "fresh" (from draws that played no part in finding x) or "in-sample".
    status : "converged", "infeasible", "unbounded", "stalled", "time_limit", "max_iter" or
        "interrupted".
    message : the reason for stopping, in words. For an infeasible two-stage problem it names the
        rows and draws that conflict.
    method : the method's name.
    nit, nfev : the numbers of iterations, and of the search's evaluations on a single draw.
    history : one `Iteration` per iteration.
    certificate : a `Certificate`, or None if none was asked for or there is no x.
    names : the names of x's entries, if the problem has them.
    details : what only this method reports, by name.
    policy : for many stages, the `Policy` that x begins. `fun` and the certificate are about it.
    """

    x: Array
    fun: float
    fun_kind: str = "in-sample"
    status: str
    message: str
    method: str
    nit: int = 0
    nfev: int = 0
    history: list[Iteration] = field(default_factory=list)
    certificate: Certificate | None = None
    names: tuple[str, ...] | None = None
    details: dict[str, Any] = field(default_factory=dict)
    policy: Any = field(default=None, metadata={"plain": False})

    @property
    def success(self) -> bool:
        """Whether the method met its stopping rule."""
        return self.status == "converged"

    def by_name(self) -> dict[str, Any]:
        """The decision by variable. Entries named "v[0]", "v[1]", ... come as one array "v".

        The helper variable of a `CVaR` is not listed, though it can be asked for by its name.
        """
        names = self.names or [f"x[{j}]" for j in range(len(self.x))]
        count = own_count(names)
        named = _Decision(group_by_name(names[:count], self.x[:count]))
        named.helpers = dict(zip(names[count:], self.x[count:].tolist(), strict=True))
        return named if named.helpers else dict(named)

    def to_dict(self) -> dict[str, Any]:
        """The fields but `policy`, as strict JSON data; NaN and the infinities become None."""
        return {"success": self.success, **super().to_dict()}

    def to_frame(self) -> Any:
        """The decision as a pandas DataFrame, with a row per variable and the column "value"."""
        pandas, names = needed("pandas", "to_frame"), self.names
        names = names[: own_count(names)] if names else tuple(f"x[{j}]" for j in range(len(self.x)))
        index = pandas.Index(names, name="variable")
        return pandas.DataFrame({"value": self.x[: len(names)]}, index)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as JSON, for `load`. If that fails, an old file stays whole."""
        from stochlit.formats.saved import save

        save(self, path)

    def plot(self, ax: Any = None) -> Any:
        """Plot the objective against the iteration, and return the matplotlib axes."""
        from stochlit.core.plotting import plot_history

        points = [(row["nit"], row["fun"]) for row in self.history] or [(self.nit, self.fun)]
        return plot_history(
            points, self.method, self.certificate and self.certificate.objective, ax
        )

    def _rows(self) -> Rows:
        return result_rows(self)


# Entries of x that a summary shows.
_SHOWN = 20


def certificate_rows(certificate: Certificate) -> Rows:
    rows = [("confidence", f"{100 * certificate.confidence:g}%")]
    if certificate.objective is not None:
        rows.append(("true objective", f"in {interval_text(*certificate.objective)}"))
    local_gap = certificate.local_gap if certificate.gap is None else None
    for label, template, value in (
        ("optimality gap", "at most {:.3g}", certificate.gap),
        ("local gap", "about {:.2g} (an estimate, not a bound)", local_gap),
        ("violation", "at most {:.3g}", certificate.psi),
        ("infeasible recourse", "probability {:.3g}", certificate.infeasible_probability or None),
    ):
        if value is not None:
            rows.append((label, template.format(value + 0.0)))
    return rows + [("note", note) for note in certificate.notes]


def diagnostic_rows(certificate: Certificate) -> Rows:
    """What depends on units or on the number of draws, and so does not say whether x will do."""
    theta, p_value, rows = certificate.theta, certificate.p_value, []
    if theta is not None:
        rows.append(("optimality function", f"at least {theta + 0.0:.3g} (depends on the units)"))
    if p_value is not None:
        told = "can" if p_value < 1 - certificate.confidence else "cannot"
        meaning = f"the fresh draws {told} tell x from an exact solution"
        rows.append(("KKT test", f"p = {p_value:.2f} ({meaning})"))
    return rows


def result_rows(result: Result) -> Rows:
    rows = [
        ("status", f"{result.status}: {result.message}"),
        ("method", result.method),
        ("objective", f"{result.fun:.7g} ({result.fun_kind})"),
    ]
    count = own_count(result.names) if result.names else None
    decision = decision_rows(result.x[:count], result.names)
    if (certificate := result.certificate) is None:
        return rows + decision
    return rows + certificate_rows(certificate) + decision + diagnostic_rows(certificate)


def decision_rows(x: Array, names: Sequence[str] | None) -> Rows:
    if np.isnan(x).any():
        return [("x", "no point was found")]
    x = np.where(abs(x) <= 1e-12 * abs(x).max(initial=0.0), 0.0, x)
    shown = np.arange(len(x)) if len(x) <= _SHOWN else np.flatnonzero(x)[:_SHOWN]
    rows = [(names[j] if names else f"x[{j}]", f"{x[j]:.5g}") for j in shown]
    if hidden := len(x) - len(shown):
        nonzero = np.count_nonzero(x) - len(shown)
        rows.append(("others", f"{hidden} more entries of x, {nonzero} of them nonzero"))
    return rows
