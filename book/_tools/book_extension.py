"""Sphinx extension: keep the exporter's directives out of the pages."""

import json
from typing import Any

from exporter import split_directives


def strip_directives(app: Any, docname: str, source: list[str]) -> None:
    """Drop `#| hide` cells, and the `#|` lines of all others, before a notebook is parsed."""
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            directives, cell["source"] = split_directives("".join(cell["source"]))
            if "hide" in directives:
                cell["metadata"].setdefault("tags", []).append("remove-cell")
    source[0] = json.dumps(notebook)


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", strip_directives)
    return {"parallel_read_safe": True}
