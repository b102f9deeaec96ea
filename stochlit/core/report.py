"""Results as text, HTML and JSON."""

import dataclasses
import html
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from stochlit.core.results import Certificate, Result

Rows = list[tuple[str, str]]

# Entries of x that a summary shows.
_SHOWN = 20


def interval_text(low: float, high: float) -> str:
    """An interval, with enough digits to show two of its width."""
    size, width = max(abs(low), abs(high)), high - low
    digits = 2 + math.ceil(math.log10(size / width)) if 0 < width < math.inf else 8
    digits = min(max(digits, 4), 12)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


def certificate_rows(certificate: "Certificate") -> Rows:
    rows = [("confidence", f"{100 * certificate.confidence:g}%")]
    if certificate.objective is not None:
        rows.append(("true objective", f"in {interval_text(*certificate.objective)}"))
    for label, template, value in (
        ("optimality gap", "at most {:.3g}", certificate.gap),
        ("optimality function", "at least {:.3g}", certificate.theta),
        ("violation", "at most {:.3g}", certificate.psi),
        ("KKT test", "p = {:.2f} (compares the error in x with the noise)", certificate.p_value),
        ("infeasible recourse", "probability {:.3g}", certificate.infeasible_probability or None),
    ):
        if value is not None:
            rows.append((label, template.format(value + 0.0)))
    return rows + [("note", note) for note in certificate.notes]


def result_rows(result: "Result") -> Rows:
    rows = [
        ("status", f"{result.status}: {result.message}"),
        ("method", result.method),
        ("objective", f"{result.fun:.7g} ({result.fun_kind})"),
    ]
    if result.certificate is not None:
        rows += certificate_rows(result.certificate)
    x = result.x
    if np.isnan(x).any():
        return [*rows, ("x", "no point was found")]
    x = np.where(abs(x) <= 1e-12 * abs(x).max(initial=0.0), 0.0, x)
    shown = np.arange(len(x)) if len(x) <= _SHOWN else np.flatnonzero(x)[:_SHOWN]
    rows += [(result.names[j] if result.names else f"x[{j}]", f"{x[j]:.5g}") for j in shown]
    if hidden := len(x) - len(shown):
        nonzero = np.count_nonzero(x) - len(shown)
        rows.append(("others", f"{hidden} more entries of x, {nonzero} of them nonzero"))
    return rows


def group_by_name(names: Sequence[str], x: Any) -> dict[str, Any]:
    """Entries by name, where "v[0,0]", "v[0,1]", ... together become the array "v"."""
    groups: dict[str, dict[tuple[int, ...], float]] = {}
    for name, value in zip(names, x.tolist(), strict=True):
        match = re.fullmatch(r"(.+)\[(\d+(?:,\d+)*)\]", name)
        base, index = (match[1], tuple(map(int, match[2].split(",")))) if match else (name, ())
        groups.setdefault(base, {})[index] = value
    named: dict[str, Any] = {}
    for base, entries in groups.items():
        shape = tuple(i + 1 for i in max(entries))
        if math.prod(shape) != len(entries) or list(np.ndindex(shape)) != list(entries):
            return dict(zip(names, x.tolist(), strict=True))  # brackets that are not indices
        named[base] = np.reshape(list(entries.values()), shape) if shape else entries[()]
    return named


def as_text(rows: Rows) -> str:
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows)


def as_html(rows: Rows) -> str:
    left = 'style="text-align:left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(value)}</td></tr>"
        for label, value in rows
    )
    # The classes keep MathJax away from dollar signs in users' names.
    return f'<table class="stochlit tex2jax_ignore mathjax_ignore"><tbody>{body}</tbody></table>'


def as_json(value: Any) -> Any:
    """`value` in the types of strict JSON, where NaN and the infinities become None."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: as_json(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Report:
    """Gives a class that can list its rows a text form, an HTML form and `to_dict`."""

    def _rows(self) -> Rows:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._rows())

    def _repr_html_(self) -> str:
        return as_html(self._rows())

    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON data; NaN and the infinities become None."""
        fields: dict[str, Any] = as_json(self)
        return fields
