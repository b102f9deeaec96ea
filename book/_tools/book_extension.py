"""Sphinx extension: hide the exporter's directives, and bracket the book's equation numbers."""

import json
import re
from typing import Any

from exporter import split_directives

QUOTED = "application/papermill.record/text/plain"


def prepare_notebook(app: Any, docname: str, source: list[str]) -> None:
    """Drop `#| hide` cells and `#|` lines, and keep quoted numbers as they were formatted."""
    if not str(app.env.doc2path(docname)).endswith(".ipynb"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            directives, cell["source"] = split_directives("".join(cell["source"]))
            if "hide" in directives:
                cell["metadata"].setdefault("tags", []).append("remove-cell")
            # The glue role evaluates its text as Python: "1,150" would become a tuple.
            for data in (output.get("data", {}) for output in cell["outputs"]):
                if QUOTED in data:
                    data[QUOTED] = repr("".join(data[QUOTED]))
    source[0] = json.dumps(notebook)


def bracket_equation_numbers(
    app: Any, page: str, template: str, context: dict[str, Any], doctree: Any
) -> None:
    """Number the book's equations as [3], since (3) refers to an equation of a paper."""
    if "body" in context:
        context["body"] = re.sub(r'(class="eqno">)\((\d+)\)', r"\1[\2]", context["body"])


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", prepare_notebook)
    app.connect("html-page-context", bracket_equation_numbers)
    return {"parallel_read_safe": True}
