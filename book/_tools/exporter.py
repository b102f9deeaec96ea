"""Generate the package's modules from the notebooks' `#| export` cells.

A module gets the cells sent to it, in order, and whichever of the notebook's exported imports
it uses. A name that the notebook exports to another module is imported from there.
"""

import argparse
import ast
import json
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = "stochlit"
HEADER = "# Generated from "
DIRECTIVE = re.compile(r"#\s?\|\s*(\S+)\s*(.*?)\s*$")
KNOWN = ("default_exp", "export", "exporti", "hide")


class ExportError(Exception):
    """A notebook cannot be exported as written."""


@dataclass
class Module:
    docstring: str = ""
    code: list[str] = field(default_factory=list)
    defined: list[str] = field(default_factory=list)
    public: list[str] = field(default_factory=list)


def split_directives(source: str) -> tuple[dict[str, str], str]:
    """Separate a cell's leading `#| name argument` lines from its code."""
    lines = source.splitlines()
    directives = {}
    while lines and (match := DIRECTIVE.match(lines[0])):
        directives[match[1]] = match[2]
        del lines[0]
    return directives, "\n".join(lines).strip("\n")


def defined_names(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.Assign | ast.AnnAssign):
        names = (n for n in ast.walk(node) if isinstance(n, ast.Name))
        return [name.id for name in names if isinstance(name.ctx, ast.Store)]
    return []


def add_cell(module: Module, code: str, public: bool, imports: list[str]) -> None:
    """Add a cell to a module, lifting out its docstring and imports."""
    lines = code.splitlines()
    for node in reversed(ast.parse(code).body):
        span = slice(node.lineno - 1, node.end_lineno)
        if isinstance(node, ast.Import | ast.ImportFrom):
            imports.append("\n".join(lines[span]))
            del lines[span]
        elif isinstance(node, ast.Expr) and node.lineno == 1 and lines[0].startswith('"""'):
            module.docstring = "\n".join(lines[span])
            del lines[span]
        else:
            names = defined_names(node)
            module.defined += names
            module.public += [name for name in names if public and not name.startswith("_")]
    module.code.append("\n".join(lines))


def read_notebook(path: Path) -> tuple[dict[str, Module], list[str]]:
    """The modules that a notebook exports, and the imports of its exported cells."""
    modules: dict[str, Module] = {}
    imports: list[str] = []
    default = ""
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] != "code":
            continue
        directives, code = split_directives("".join(cell["source"]))
        if unknown := directives.keys() - set(KNOWN):
            raise ExportError(f"{path}: unknown directive {min(unknown)}; known are {KNOWN}")
        if any(DIRECTIVE.match(line) for line in code.splitlines()):
            raise ExportError(f"{path}: a directive must be at the top of its cell")
        default = directives.get("default_exp", default)
        for kind in directives.keys() & {"export", "exporti"}:
            name = directives[kind] or default
            if not re.fullmatch(r"\w+(\.\w+)*", name):
                raise ExportError(f"{path}: `#| {kind}` needs a module or an earlier default_exp")
            add_cell(modules.setdefault(name, Module()), code, kind == "export", imports)
    return modules, imports


def ruff(arguments: list[str], text: str, target: str) -> str:
    command = [sys.executable, "-m", "ruff", *arguments, "--quiet", "--stdin-filename", target]
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", cwd=ROOT)
    if done.returncode:
        raise ExportError(f"{target}: {done.stderr}")
    return done.stdout


def render(notebook: Path, root: Path) -> dict[Path, str]:
    """The text of each module of one notebook, by path."""
    modules, imports = read_notebook(notebook)
    rendered = {}
    for name, module in modules.items():
        if not module.docstring:
            raise ExportError(f"{notebook}: no cell of module {name} starts with a docstring")
        siblings = [
            f"from {PACKAGE}.{other} import {symbol}"
            for other in modules
            for symbol in modules[other].defined
            if symbol not in module.defined
        ]
        head = [
            f"{HEADER}{notebook.relative_to(root).as_posix()}; edit that, not this.",
            module.docstring,
            "",
            *sorted({*imports, *siblings}),
            "",
            f"__all__ = {sorted(set(module.public))}" if module.public else "",
        ]
        target = f"{PACKAGE}/{name.replace('.', '/')}.py"
        text = "\n\n".join(["\n".join(head), *module.code]) + "\n"
        text = ruff(["check", "--select", "I,F401,RUF022", "--fix-only"], text, target)
        rendered[root / target] = ruff(["format"], text, target)
    return rendered


def synchronize(root: Path, write: bool) -> list[str]:
    """List the generated modules that differ from their notebooks; mend them if `write`."""
    wanted: dict[Path, str] = {}
    for notebook in sorted(root.glob("book/*/*.ipynb")):
        for path, text in render(notebook, root).items():
            if path in wanted:
                raise ExportError(f"{path} is exported by two notebooks; one is {notebook}")
            wanted[path] = text
    present = {path: path.read_text(encoding="utf-8") for path in (root / PACKAGE).rglob("*.py")}
    generated = {path for path, text in present.items() if text.startswith(HEADER)}
    if clashes := wanted.keys() & present.keys() - generated:
        raise ExportError(f"{min(clashes)} was written by hand; exporting would overwrite it")
    findings = []
    for path in sorted(generated - wanted.keys()):
        findings.append(f"orphaned: {path.relative_to(root)}")
        if write:
            path.unlink()
    for path, text in wanted.items():
        if present.get(path) != text:
            findings.append(f"differs from its notebook: {path.relative_to(root)}")
            if write:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text, encoding="utf-8")
    return findings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; fail on differences")
    parser.add_argument("--root", type=Path, default=ROOT, help="the project's folder")
    arguments = parser.parse_args()
    try:
        findings = synchronize(arguments.root.resolve(), write=not arguments.check)
    except ExportError as error:
        print(error)
        return 1
    if arguments.check and findings:
        print(*findings, "Move any edit into the notebook, then run `make export`.", sep="\n")
        return 1
    print(f"{len(findings)} modules changed" if findings else "The modules match the notebooks.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
