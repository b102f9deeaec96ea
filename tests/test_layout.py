"""Imports run one way, and the heavy ones wait until they are needed."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import stochlit

FAMILIES = ("twostage", "expectation", "probability")


@pytest.mark.parametrize("folder", ["core", *FAMILIES])
def test_a_family_imports_only_itself_and_core(folder):
    for path in (Path(stochlit.__file__).parent / folder).rglob("*.py"):
        imported = re.findall(r"^\s*(?:from|import) stochlit\.(\w+)", path.read_text("utf-8"), re.M)
        assert set(imported) <= {"core", folder}, path


def test_importing_the_package_is_light():
    heavy = {"cvxpy", "matplotlib", "pandas", "scipy.stats", "distributed", "numba"}
    script = f"import sys, stochlit; print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
