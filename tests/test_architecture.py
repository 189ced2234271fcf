"""Imports run one way, and the public names exist."""

import ast
from pathlib import Path

import robustnet as rn

LAYERS = [
    {"errors", "inputs", "progress", "display"},
    {"clearing", "solvers", "arrays"},
    {"network", "shocks", "results"},
    {"problems", "search"},
    {"models"},
    {"analysis"},
    {"stress_test"},
    {"io", "examples", "plots", "estimation"},
    {"report"},
    {"cli", "__main__", "__init__"},
]
LAYER_OF = {name: number for number, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(rn.__file__).parent


def imports_of(file):
    for node in ast.parse(file.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


def test_imports_run_one_way():
    for file in PACKAGE.rglob("*.py"):
        part = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports_of(file):
            root, _, rest = name.partition(".")
            if root == "robustnet" and rest not in ("", "__version__"):
                assert LAYER_OF[rest.split(".")[0]] <= LAYER_OF[part], f"{file.name} imports {name}"
            assert part != "clearing" or root not in ("pandas", "cvxpy"), (
                f"{file.name} imports {name}"
            )


def test_every_public_name_exists_and_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    for module in (rn, rn.shocks, rn.models, rn.problems, rn.examples):
        for name in module.__all__:
            assert getattr(module, name).__doc__ and name in reference, name
    for front_door in (rn.Network, rn.StressTest):
        assert [name for name in dir(front_door) if name[0] != "_" and name not in reference] == []
