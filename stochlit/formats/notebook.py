"""Tables, figures and quoted numbers for the book's notebooks. Not a public interface.

It ships with the package so that a downloaded chapter runs by itself.
"""

import html
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl

from stochlit.core.plotting import STYLE

_GLUE_PREFIX = "application/papermill.record/"


def use_style() -> None:
    """Draw this notebook's figures in the book's style."""
    mpl.rcParams.update(STYLE)


def quote(**texts: object) -> None:
    """Store formatted numbers for the prose, which cites them with the `glue:text` role."""
    from IPython.display import display

    for name, text in texts.items():
        metadata = {"scrapbook": {"name": name, "mime_prefix": _GLUE_PREFIX}}
        display({f"{_GLUE_PREFIX}text/plain": str(text)}, raw=True, metadata=metadata)


def _cell(value: object, spec: str) -> str:
    if value is None:
        return "–"
    if isinstance(value, str):
        return value
    text = format(value, spec)
    # The sign of a rounded zero depends on the processor.
    return text.lstrip("-") if not text.strip("-0.%e+") else text.replace("-", "−")


class Table:
    """A table that is never truncated, so that nbval compares every entry.

    `formats` has one format specification per column, or one for all. Strings are left as
    they are, and None is a dash.
    """

    def __init__(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        formats: str | Sequence[str] = ".4g",
        caption: str = "",
    ) -> None:
        specs = [formats] * len(header) if isinstance(formats, str) else formats
        self.header, self.caption = list(header), caption
        self.rows = [[_cell(*pair) for pair in zip(row, specs, strict=True)] for row in rows]

    def __repr__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.rjust, line, widths)) for line in lines]
        return "\n".join([self.caption, *text] if self.caption else text)

    def _repr_html_(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            sides = ["left"] + ["right"] * (len(cells) - 1)
            inner = "".join(
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{inner}</tr>\n"

        caption = f"<caption>{html.escape(self.caption)}</caption>" if self.caption else ""
        body = "".join(line(row, "td") for row in self.rows)
        head = line(self.header, "th")
        return (
            f'<table class="stochlit">{caption}<thead>{head}</thead><tbody>{body}</tbody></table>'
        )


def compare(
    rows: Iterable[tuple[str, float, float, float]],
    spec: str = ".4f",
    caption: str = "",
    header: Sequence[str] = ("", "printed", "ours", "tolerance"),
) -> Table:
    """A table of (label, reference, ours, tolerance) that fails its cell on a mismatch."""
    rows = list(rows)
    for label, reference, ours, tolerance in rows:
        if not abs(ours - reference) <= tolerance:
            raise AssertionError(f"{label}: {ours} is not within {tolerance} of {reference}")
    return Table(header, rows, spec, caption)
