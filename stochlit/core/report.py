"""Results as text, HTML and JSON."""

import dataclasses
import html
import importlib
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

Rows = list[tuple[str, str]]


def needed(module: str, user: str) -> Any:
    """An optional library, or an error that says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ImportError(f"{user} needs {module}: pip install {module}") from None


def interval_text(low: float, high: float) -> str:
    """An interval, with enough digits to show two of its width."""
    size, width = max(abs(low), abs(high)), high - low
    digits = 2 + math.ceil(math.log10(size / width)) if 0 < width < math.inf else 8
    digits = min(max(digits, 4), 12)
    return f"[{low:.{digits}g}, {high:.{digits}g}]"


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


def plain_fields(value: Any) -> dict[str, Any]:
    """A dataclass's fields, but for those that are marked as no plain data."""
    fields = (f for f in dataclasses.fields(value) if f.metadata.get("plain", True))
    return {f.name: getattr(value, f.name) for f in fields}


def as_json(value: Any) -> Any:
    """`value` in the types of strict JSON, where NaN and the infinities become None."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {name: as_json(item) for name, item in plain_fields(value).items()}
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
