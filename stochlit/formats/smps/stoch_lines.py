"""A problem's random data as the lines of a stoch file."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stochlit.core.errors import InputError
from stochlit.core.random_data.vectors import RandomVector
from stochlit.formats.smps.core_lines import PERIODS, Model, data_line

Target = tuple[str, str, float]  # a column, a row, and what is added to the entry's values
Lines = Iterator[tuple[str, str]]  # each line, after the header of its section


def _targets(model: Model, entries: Sequence[tuple[Any, ...]]) -> dict[int, Target]:
    targets = {}
    for k, entry in enumerate(entries):
        if (shift := model.shift(entry)) is not None:
            row, column = model.place(entry)
            targets[k] = model.columns[column], model.rows[row], shift
    return targets


def _finite(law: RandomVector, targets: dict[int, Target], block: str | None) -> Lines:
    """One entry as INDEP, several as a block, or without a block's name as SCENARIOS."""
    outcomes = zip(*law.outcomes(np.arange(law.count or 0)), strict=True)
    for number, (values, probability) in enumerate(outcomes, 1):
        rows = [(column, row, values[k] + shift) for k, (column, row, shift) in targets.items()]
        if len(rows) == 1:
            yield "INDEP         DISCRETE", data_line(*rows[0], PERIODS[1], probability)
            continue
        if block is None:
            header = "SCENARIOS     DISCRETE"
            yield header, data_line(f"S{number}", "ROOT", probability, PERIODS[1], code="SC")
        else:
            header = "BLOCKS        DISCRETE"
            yield header, data_line(block, PERIODS[1], probability, code="BL")
        yield from ((header, data_line(*row)) for row in rows)


def _uniform_ends(law: RandomVector) -> Any:
    """Each entry's ends, if the law is one of SciPy's two uniform distributions."""
    source: Any = getattr(law, "law", None)
    kind = getattr(getattr(source, "dist", None), "name", type(source).__name__)
    return np.reshape(source.support(), (2, -1)).T if kind in ("uniform", "Uniform") else None


def _continuous(law: RandomVector, targets: dict[int, Target]) -> Lines:
    normal, ends = law.gaussian(np.arange(law.size)), _uniform_ends(law)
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
        yield f"INDEP         {kind}", data_line(column, row, first, PERIODS[1], second)


def stoch_lines(model: Model, parts: Sequence[RandomVector]) -> Iterator[str]:
    """The sections for independent `parts`, which cover the problem's entries in order."""
    start, section = 0, ""
    for number, law in enumerate(parts, 1):
        targets = _targets(model, model.problem.entries[start : start + law.size])
        start += law.size
        if not targets:
            continue
        block = f"B{number}" if len(parts) > 1 else None
        lines = _continuous(law, targets) if law.count is None else _finite(law, targets, block)
        for header, line in lines:
            if header != section:
                yield (section := header)
            yield line
