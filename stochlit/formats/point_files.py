"""Read a decision from a file, in the forms that solvers and people write."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from stochlit.core.checks import Array, as_vector, describe
from stochlit.core.errors import InputError
from stochlit.formats.text_files import TextFile, parse_number

_WORD = re.compile(r"[^\s,;\[\]]+")


def _from_json(file: TextFile, text: str, names: Sequence[str] | None) -> list[float]:
    try:
        data = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{file.name}, line {error.lineno}: not JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{file.name}: the JSON is nested too deeply") from None
    if isinstance(data, dict):
        if "x" not in data:
            raise InputError(f'{file.name}: the JSON object has no "x"')
        if names and data.get("names") not in (None, list(names)):
            raise InputError(f"{file.name}: the names of x are not those of this problem")
        data = data["x"]
    if isinstance(data, list) and None in data:
        raise InputError(f"{file.name}: x holds null, as when a run finds no point")
    if not isinstance(data, list) or not all(isinstance(value, float) for value in data):
        raise InputError(f"{file.name}: x must be a list of numbers, got {describe(data)}")
    return data


def _from_words(file: TextFile) -> list[float]:
    numbers = []
    for line, text in enumerate(file, 1):
        for word in _WORD.findall(text.partition("#")[0]):
            if (value := parse_number(word)) is None:
                raise InputError(
                    f"{file.name}, line {line}: expected a number, got {describe(word)}"
                )
            numbers.append(value)
    return numbers


def read_point(path: Path, size: int, names: Sequence[str] | None = None) -> Array:
    """x from a result's JSON, a JSON list, plain numbers, or a count followed by the numbers."""
    file = TextFile(path)
    text = "".join(file)
    # NumPy prints "[170.  80.]", which is no JSON but is plain numbers.
    if re.match(r'\s*(\{|\[[^\]]*(null|"|\[|\Z))', text):
        numbers = _from_json(file, text, names)
    elif (numbers := _from_words(file))[:1] == [size] and len(numbers) == size + 1:
        del numbers[0]
    elif numbers and ".sol" in map(str.lower, path.suffixes):
        # Taking the count for a value would hide a file that is one line short.
        found = f"{numbers[0]:g} and {len(numbers) - 1} values"
        raise InputError(f"{file.name}: expected the count {size} and {size} values, got {found}")
    if len(numbers) != size:
        raise InputError(f"{file.name}: x must have {size} entries, got {len(numbers)}")
    return as_vector(f"{file.name}: x", numbers)
