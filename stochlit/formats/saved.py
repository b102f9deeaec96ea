"""Results as JSON files, and back.

Version 1 is what `to_dict` and the command's --json give: plain data, with null for NaN and the
infinities. Version 2 is what `Result.save` writes. It has "format" and "version", and marks what
JSON lacks by an object with one key that starts with "$". Version 3 adds "policy", and is written
only for a result that has one. A policy by itself has a format of its own, with the same marks.
"""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from stochlit.core.checks import describe
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.report import plain_fields
from stochlit.core.results import Certificate, Iteration, Result
from stochlit.formats.atomic_write import as_file, write_all
from stochlit.formats.policies import policy_data, policy_from
from stochlit.formats.text_files import MOST_BYTES, TextFile
from stochlit.multistage.policy.policy import Policy

FORMAT, VERSION = "stochlit result", 3
POLICY = {"format": "stochlit policy", "version": 1}
CLASSES: dict[str, Any] = {"$Result": Result, "$Certificate": Certificate, "$Estimate": Estimate}
KINDS = {"f": float, "i": int, "u": int, "b": bool}


def _fields(value: Any) -> dict[str, Any]:
    return {name: _encoded(item) for name, item in plain_fields(value).items()}


def _encoded(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in KINDS:
        kind = KINDS[value.dtype.kind].__name__
        return {"$array": [kind, list(value.shape), _encoded(value.ravel().tolist())]}
    if isinstance(value, np.ndarray | np.generic):
        return _encoded(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return {"$number": str(value)}
    if dataclasses.is_dataclass(value):
        key = f"${type(value).__name__}"
        return {key: _fields(value)} if key in CLASSES else _fields(value)
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _encoded(item) for key, item in value.items()}
        return {"$pairs": [[_encoded(key), _encoded(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = list(map(_encoded, value))
        return items if isinstance(value, list) else {"$tuple": items}
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"a result with {describe(value)} among its details cannot be saved")


def save(result: Result, path: str | os.PathLike[str]) -> None:
    # x and names stay plain lists, so that other programs can read the decision.
    plain = {"x": _encoded(result.x.tolist()), "names": result.names and list(result.names)}
    head = {"format": FORMAT, "version": 3 if result.policy else 2, "success": result.success}
    policy = {"policy": _encoded(policy_data(result.policy))} if result.policy else {}
    _write(head | _fields(result) | plain | policy, path)


def save_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    _write(POLICY | {"policy": _encoded(policy_data(policy))}, path)


def _write(data: dict[str, Any], path: str | os.PathLike[str]) -> None:
    text = json.dumps(data, allow_nan=False) + "\n"
    if len(text) > MOST_BYTES:
        raise InputError(f"the file would be too large to open again: over {MOST_BYTES >> 20} MiB")
    write_all({as_file(path): text})


def _decoded(data: dict[str, Any]) -> Any:
    if len(data) != 1 or not (key := next(iter(data))).startswith("$"):
        return data
    match key, data[key]:
        case "$array", [kind, shape, numbers] if kind in ("float", "int", "bool"):
            return np.array(numbers, dtype=kind).reshape(shape)
        case "$number", "inf" | "-inf" | "nan":
            return float(data[key])
        case "$tuple", list(items):
            return tuple(items)
        case "$pairs", list(pairs):
            return dict(pairs)
        case _, dict(fields) if key in CLASSES:
            return _built(CLASSES[key], fields)
    raise ValueError(f"{describe(data)} is not understood")


def _real(value: Any) -> float:
    if isinstance(value, bool | str):
        raise ValueError(f"{describe(value)} is not a number")
    return math.nan if value is None else float(value)


def _vector(values: Any) -> Any:
    return np.array([_real(value) for value in values])


def _pair(ends: Any) -> tuple[float, float]:
    low, high = map(_real, ends)
    return low, high


def _texts(items: Any) -> tuple[str, ...]:
    if isinstance(items, str) or not all(isinstance(item, str) for item in items):
        raise ValueError(f"{describe(items)} is not a list of texts")
    return tuple(items)


def _row(row: dict[str, Any]) -> Iteration:
    return Iteration(row, x=_vector(row["x"]), fun=_real(row["fun"]))


def _restored(value: Any) -> Any:
    """Version 1 wrote results and estimates among the details as plain objects."""
    if not isinstance(value, dict):
        return value
    if {"x", "fun", "status", "message", "method"} <= value.keys():
        return _built(Result, value)
    if {"value", "stderr", "interval", "samples"} <= value.keys():
        return _built(Estimate, value)
    return {key: _restored(item) for key, item in value.items()}


def _nested(kind: Any, value: Any) -> Any:
    return value if isinstance(value, kind) else _built(kind, value)


READERS: dict[str, Any] = {
    "x": _vector,
    "policy": policy_from,
    "history": lambda rows: list(map(_row, rows)),
    "certificate": lambda value: _nested(Certificate, value),
    "estimate": lambda value: _nested(Estimate, value),
    "details": lambda details: {key: _restored(item) for key, item in details.items()},
    **dict.fromkeys(["objective", "interval"], _pair),
    **dict.fromkeys(["names", "notes"], _texts),
    **dict.fromkeys(["confidence", "gap", "local_gap", "theta", "psi", "p_value"], _real),
    **dict.fromkeys(["status", "message", "method", "fun_kind"], lambda text: _texts([text])[0]),
}


def _built(kind: Any, data: dict[str, Any]) -> Any:
    fields: dict[str, Any] = {}
    for name, value in data.items():
        if name in ("fun", "value", "stderr"):
            fields[name] = _real(value)
        elif name != "success":
            fields[name] = value if value is None else READERS.get(name, lambda same: same)(value)
    built = kind(**fields)
    if kind is Result and (built.x is None or len(built.names or built.x) != len(built.x)):
        raise ValueError("x and names do not match")
    return built


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved `Result` or `Policy`, or the JSON of `to_dict` or of ``solve --json``.

    The latter two have null for NaN and for the infinities, which all come back as NaN. Nothing in
    the file is run.
    """
    file = TextFile(as_file(path))
    text = "".join(file)
    try:
        data = json.loads(text)
        if isinstance(data, dict) and data.get("format") == POLICY["format"]:
            if data["version"] != POLICY["version"]:
                found = f"version {describe(data['version'])} of a policy"
                raise ValueError(f"it is {found}; a newer stochlit may open it")
            return policy_from(json.loads(text, object_hook=_decoded)["policy"])
        if not isinstance(data, dict) or not {"x", "status"} <= data.keys():
            version = data.get("version") if isinstance(data, dict) else None
            if not (isinstance(version, int) and version > VERSION):
                raise ValueError('it has no "x" and "status"')
        if "version" in data:
            if data.get("format") != FORMAT or data["version"] not in (2, VERSION):
                found = f"{describe(data.get('format'))}, version {describe(data['version'])}"
                raise ValueError(f"it is {found}; a newer stochlit may open it")
            data = json.loads(text, object_hook=_decoded)
            del data["format"], data["version"]
        result: Result = _built(Result, data)
    except json.JSONDecodeError as error:
        raise InputError(f"{file.name}, line {error.lineno}: not JSON ({error.msg})") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as e:
        raise InputError(f"{file.name} is not a result that can be opened: {e}") from None
    return result
