"""The package's shape: imports run one way, folders stay small, and notebooks hide little."""

import ast
import graphlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

import stochlit

PACKAGE = Path(stochlit.__file__).parent
# A layer may import those after it. Families in one tuple know nothing of each other.
LAYERS = [
    ("__main__",),
    ("cli",),
    ("__init__",),
    ("api",),
    ("formats",),
    ("problems",),
    ("papers",),
    ("multistage",),
    ("twostage", "expectation", "probability"),
    ("linear",),
    ("core",),
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
# These import their target when called: a constructor's reader, a result's writer, and the
# released published=True.
DOORS = {
    ("twostage.problem", "formats.cvxpy_models.__init__"),
    ("twostage.problem", "formats.models.__init__"),
    ("multistage.problem", "formats.cvxpy_models.__init__"),
    ("multistage.problem", "formats.cvxpy_models.multistage.__init__"),
    ("core.results", "formats.saved"),
    ("multistage.policy.policy", "formats.saved"),
    ("expectation.penalty.method", "papers.krklec_jerinkic_roznjik"),
}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


TREES = {name_of(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def imported(node):
    """The dotted names that a statement imports."""
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def needs(module):
    """The package's modules that a module imports, anywhere in its text.

    Python runs a folder's __init__ before its modules, so that counts too when coming from outside.
    """
    found = set()
    for name in (name for node in ast.walk(TREES[module]) for name in imported(node)):
        top, *parts = name.split(".")
        if top == "stochlit":
            prefixes = [".".join(parts[:k]) for k in range(1, len(parts) + 1)]
            found |= {p for p in prefixes if p in TREES}
            folders = {p for p in prefixes if f"{p}.__init__" in TREES}
            inside = {p for p in folders if module.startswith(f"{p}.")}
            found |= {f"{p}.__init__" for p in folders - inside}
            if not any(p in TREES for p in prefixes):
                found.add(f"{max(folders, key=len)}.__init__" if folders else "__init__")
    return found


def through_a_door(module, target):
    return any(module == a and target in (b, f"{b.split('.')[0]}.__init__") for a, b in DOORS)


GRAPH = {m: {target for target in needs(m) if not through_a_door(m, target)} for m in TREES}


def test_imports_run_down_the_layers():
    assert "core.errors" in GRAPH["core.checks"]
    for module, targets in GRAPH.items():
        own = module.split(".")[0]
        for layer in {target.split(".")[0] for target in targets} - {own}:
            assert RANK[layer] > RANK[own], f"{module} imports {layer}"


def test_there_is_no_circle():
    graphlib.TopologicalSorter(GRAPH).prepare()  # names the circle, if there is one
    assert all(target in needs(module) for module, target in DOORS)


def reached(module):
    return GRAPH[module].union(*map(reached, GRAPH[module]))


@pytest.mark.parametrize("family", ["twostage", "expectation", "probability", "multistage"])
def test_a_problem_class_depends_on_no_method(family):
    assert "core.monitor" in GRAPH["twostage.extensive"]
    assert "core.monitor" not in reached(f"{family}.problem")


def users(predicate):
    return {module for module, tree in TREES.items() if any(map(predicate, ast.walk(tree)))}


def test_highs_has_one_door():
    solvers = ("highspy", "scipy.optimize.linprog", "scipy.optimize.milp")
    assert users(lambda node: any(n.startswith(solvers) for n in imported(node))) == {
        "linear.highs"
    }
    names = ("_highs", "linprog", "milp")
    assert users(lambda node: getattr(node, "attr", None) in names) == {"linear.highs"}


def test_results_have_one_way_out():
    def builds_a_result(node):
        return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Result"

    def vouches(node):
        named = isinstance(node, ast.keyword) and node.arg in ("exact", "psi")
        return named and isinstance(node.value, ast.Constant)

    assert users(builds_a_result) == users(vouches) == {"core.finish"}


def test_folders_stay_small():
    for folder in {path.parent for path in PACKAGE.rglob("*.py")}:
        assert len(list(folder.glob("*.py"))) <= 16, folder


def test_at_most_a_tenth_of_the_exported_lines_are_folded():
    exported = folded = 0
    for notebook in (Path(__file__).parents[1] / "book").glob("*/*.ipynb"):
        for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
            lines = cell["source"] if cell["cell_type"] == "code" else []
            if any(line.startswith("#| export") for line in lines):
                exported += len(lines)
                tags = " ".join(cell["metadata"].get("tags", []))
                if "hide" in tags or "remove" in tags or "#| hide\n" in lines:
                    folded += len(lines)
    assert 0 < folded <= exported / 10, (folded, exported)


def test_importing_the_package_is_light():
    heavy = {
        "cvxpy",
        "matplotlib",
        "pandas",
        "scipy.stats",
        "distributed",
        "numba",
        "pyomo",
        "pulp",
    }
    script = f"import sys, stochlit; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
