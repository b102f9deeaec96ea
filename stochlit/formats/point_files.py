"""Read a decision from a file, in the forms that solvers and people write."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from stochlit.core.checks import Array, as_vector, describe
from stochlit.core.errors import InputError
from stochlit.formats.point_tables import Names, Table
from stochlit.formats.text_files import TextFile, inert


def _load(file: str, text: str) -> Any:
    def distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value:
                raise InputError(f"{file}: {describe(key)} is given twice; keep one")
        return found

    try:
        return json.loads(text, parse_int=float, object_pairs_hook=distinct)
    except json.JSONDecodeError as error:
        raise InputError(f"{file}, line {error.lineno}: not JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{file}: the JSON is nested too deeply") from None


def _entries(name: str, value: Any, index: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
    """An array "v", as `Result.by_name` gives it, stands for "v[0]", "v[1]", ..."""
    if isinstance(value, list) and len(index) < 32:
        for k, item in enumerate(value):
            yield from _entries(name, item, (*index, k))
    else:
        yield f"{name}[{','.join(map(str, index))}]" if index else name, value


def _from_json(file: str, data: Any, names: Names, named: bool) -> list[float]:
    labels = None
    if isinstance(data, dict):
        entries = [entry for item in data.items() for entry in _entries(*item)]
        # A variable may itself be called "x".
        if "x" in data and not all(label in names for label, _ in entries):
            labels = data.get("names") if named else None
            data = data if isinstance(data["x"], float) else data["x"]
        elif not any(label in names for label, _ in entries):
            raise InputError(f'{file}: the JSON object has no "x", and none of the names of x')
    if isinstance(data, dict):
        entries = [entry for item in data.items() for entry in _entries(*item)]
        labels, data = [label for label, _ in entries], [value for _, value in entries]
    if isinstance(data, list) and None in data:
        raise InputError(f"{file}: x holds null, as when a run finds no point")
    if not isinstance(data, list) or not all(isinstance(value, float) for value in data):
        raise InputError(f"{file}: x must be a list of numbers, got {describe(data)}")
    if labels is None or labels == list(names.names):
        return data
    if not isinstance(labels, list) or len(labels) != len(data):
        raise InputError(f'{file}: "names" must list one name for each entry of "x"')
    return names.arrange(file, ((file, str(n), v) for n, v in zip(labels, data, strict=True)))


def _from_table(file: TextFile, names: Names, needs_count: bool) -> list[float]:
    table, size = Table(file, names), len(names.names)
    if (numbers := table.by_name()) is not None:
        return numbers
    numbers, may_be_counted = table.in_order()
    if may_be_counted and numbers[:1] == [size] and len(numbers) == size + 1:
        return numbers[1:]
    if numbers and needs_count:
        # Taking the count for a value would hide a file that is one line short.
        found = f"{numbers[0]:g} and {len(numbers) - 1} values"
        raise InputError(f"{file.name}: expected the count {size} and {size} values, got {found}")
    return numbers


def holds_policy(path: Path) -> bool:
    """Whether a file says that it is a saved policy, or a saved result that has one."""
    text = "".join(TextFile(path))
    if not re.match(r"\s*\{", text):
        return False
    data = _load(inert(path), text)
    return data.get("format") == "stochlit policy" or isinstance(data.get("policy"), dict)


def read_point(path: Path, size: int, names: Sequence[str] | None = None) -> Array:
    """x from JSON, a table or plain numbers; by name wherever the file has names."""
    file, known = TextFile(path), Names(names or [f"x[{j}]" for j in range(size)])
    text = "".join(file)
    if text.startswith(("PK\x03\x04", "\xd0\xcf\x11\xe0")):
        raise InputError(f"{file.name}: this is a workbook or an archive; save the sheet as CSV")
    # NumPy prints "[170.  80.]", which is no JSON but is plain numbers.
    if re.match(r'\s*(\{|\[[^\]]*(null|"|\[|\Z))', text):
        numbers = _from_json(file.name, _load(file.name, text), known, bool(names))
    else:
        numbers = _from_table(file, known, ".sol" in map(str.lower, path.suffixes))
    if len(numbers) != size:
        found = f"got {len(numbers)}: {describe(numbers)}"
        raise InputError(f"{file.name}: x must have {size} entries, {found}")
    return as_vector(f"{file.name}: x", numbers)
