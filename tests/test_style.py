"""What keeps the source readable, as far as a program can tell."""

import ast
from pathlib import Path

import pytest

import robustnet as rn

LARGEST_TOLERANCE = 0.01


def is_packed(node):
    """Several things set in one statement. A swap is one idea."""
    if isinstance(node, ast.NamedExpr):
        return True
    if not isinstance(node, ast.Assign):
        return False
    if len(node.targets) > 1:
        return True
    sides = node.targets[0], node.value
    if not all(isinstance(side, ast.Tuple) for side in sides):
        return False
    left, right = (sorted(map(ast.unparse, side.elts)) for side in sides)
    return left != right


def floats_in(nodes):
    constants = (each for node in nodes for each in ast.walk(node) if type(each) is ast.Constant)
    return [each.value for each in constants if isinstance(each.value, float)]


def has_unnamed_tolerance(node):
    is_function = isinstance(node, ast.FunctionDef)
    return is_function and any(0 < each <= LARGEST_TOLERANCE for each in floats_in(node.body))


def is_unnamed_time_share(node):
    is_share = isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "share"
    return is_share and bool(floats_in(node.args))


def swallows_an_exception(node):
    """A context manager that catches an exception of its block, and raises none."""
    if not isinstance(node, ast.FunctionDef):
        return False
    if "contextmanager" not in map(ast.unparse, node.decorator_list):
        return False
    for part in ast.walk(node):
        has_block = any(isinstance(each, ast.Yield) for each in ast.walk(part))
        if has_block and isinstance(part, ast.With) and "suppress(" in ast.unparse(part):
            return True
        for handler in part.handlers if has_block and isinstance(part, ast.Try) else []:
            if not isinstance(handler.body[-1], ast.Raise):
                return True
    return False


EXAMPLES = {
    is_packed: "a, b = 1, 2",
    has_unnamed_tolerance: "def f(x): return x < 1e-9",
    is_unnamed_time_share: "deadline.share(0.3)",
    swallows_an_exception: "@contextmanager\ndef f():\n with suppress(E): yield",
}


@pytest.mark.parametrize("is_fault", EXAMPLES)
def test_each_fault_is_noticed(is_fault):
    assert any(map(is_fault, ast.walk(ast.parse(EXAMPLES[is_fault]))))


def test_the_source_has_none():
    faults = [
        f"{file.name}:{node.lineno} {is_fault.__name__}"
        for file in Path(rn.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        for is_fault in EXAMPLES
        if is_fault(node)
    ]
    assert faults == []
