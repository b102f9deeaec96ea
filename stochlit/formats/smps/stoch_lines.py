"""A problem's random data as the lines of a stoch file."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from stochlit.core.errors import InputError
from stochlit.core.random_data.vectors import RandomVector
from stochlit.formats.smps.core_lines import Model, Place, Target, data_line, period_name
from stochlit.formats.text_files import MOST_BYTES

Lines = Iterator[tuple[str, str]]  # each line, after the header of its section
Contents = tuple[Model, dict[Place, float], Iterable[tuple[str, str]]]  # with means, and lines

TREE = "SCENARIOS     DISCRETE"
SHORTEST = len(data_line("", "", 0.0))  # of a line with a value


def check_size(characters: float, cause: str) -> None:
    """Refuse a file that could not be read again."""
    if characters > MOST_BYTES:
        limit = f"the limit of {MOST_BYTES / 2**20:g} MiB"
        raise InputError(f"{cause} makes the stoch file larger than {limit}")


def targets_of(model: Model, places: Sequence[Place]) -> dict[int, Target]:
    return {k: target for k, place in enumerate(places) if (target := model.target(place))}


def finite(law: RandomVector, targets: dict[int, Target], block: str | None, stage: int) -> Lines:
    """One entry as INDEP, several as a block, or without a block's name as SCENARIOS."""
    outcomes, period = (
        zip(*law.outcomes(np.arange(law.count or 0)), strict=True),
        period_name(stage),
    )
    for number, (values, probability) in enumerate(outcomes, 1):
        rows = [(column, row, values[k] + shift) for k, (column, row, shift) in targets.items()]
        if len(rows) == 1:
            yield "INDEP         DISCRETE", data_line(*rows[0], period, probability)
            continue
        if block is None:
            header = TREE
            yield header, data_line(f"S{number}", "ROOT", probability, period, code="SC")
        else:
            header = "BLOCKS        DISCRETE"
            yield header, data_line(block, period, probability, code="BL")
        yield from ((header, data_line(*row)) for row in rows)


def uniform_ends(law: RandomVector) -> Any:
    """Each entry's ends, if the law is one of SciPy's two uniform distributions."""
    source: Any = getattr(law, "law", None)
    kind = getattr(getattr(source, "dist", None), "name", type(source).__name__)
    return np.reshape(source.support(), (2, -1)).T if kind in ("uniform", "Uniform") else None


def continuous(law: RandomVector, ends: Any, targets: dict[int, Target], stage: int) -> Lines:
    """Independent normal entries, or uniform ones with these `ends`."""
    normal, period = law.gaussian(np.arange(law.size)), period_name(stage)
    if ends is None and (normal is None or np.triu(normal[1], 1).any()):
        raise InputError(
            "write_smps writes finite, uniform and independent normal distributions, and the "
            "problem has another; give samples=N to write N drawn scenarios instead"
        )
    for k, (column, row, shift) in targets.items():
        if normal is None:
            kind, first, second = "UNIFORM", ends[k, 0] + shift, ends[k, 1] + shift
        else:
            kind, first, second = "NORMAL", normal[0][k] + shift, normal[1][k, k]
        yield f"INDEP         {kind}", data_line(column, row, first, period, second)


def with_headers(lines: Iterable[tuple[str, str]]) -> Iterator[str]:
    section = ""
    for header, line in lines:
        if header != section:
            yield (section := header)
        yield line
