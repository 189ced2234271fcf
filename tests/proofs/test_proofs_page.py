"""The page of proofs, the code that rests on it and its tests point at each other."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "proofs.md").read_text(encoding="utf-8")


def anchor_of(heading):
    return re.sub(r"[^a-z0-9 -]", "", heading.lower()).replace(" ", "-")


RESULTS = {
    anchor_of(heading): text
    for heading, text in re.findall(r"^### (.+)\n((?:(?!#).*\n)*)", PAGE, flags=re.M)
}


@cache
def parsed(file):
    return ast.parse(file.read_text(encoding="utf-8"))


def definitions_in(result, label, folder):
    """The functions and classes that the line with this label names."""
    line = re.search(rf"^- {label}: (.+(?:\n  .+)*)", result, flags=re.M)[1]
    for file, path in re.findall(r"`([\w/]+\.py)::([\w.]+)`", line):
        node = parsed(ROOT / folder / file)
        for name in path.split("."):
            (node,) = [each for each in node.body if getattr(each, "name", None) == name]
        yield node


@pytest.mark.parametrize("anchor", RESULTS)
def test_each_result_is_proven_used_and_tested(anchor):
    result = RESULTS[anchor]
    assert "**Statement.**" in result
    assert "**Proof.**" in result
    assert list(definitions_in(result, "Tested by", "tests"))
    users = list(definitions_in(result, "Used by", "robustnet"))
    assert users
    for user in users:
        assert anchor in re.findall(r"proofs\.md#([\w-]+)", ast.get_docstring(user) or ""), (
            user.name
        )


def test_each_pointer_in_the_code_leads_to_a_result():
    for file in (ROOT / "robustnet").rglob("*.py"):
        pointers = re.findall(r"proofs\.md#([\w-]+)", file.read_text(encoding="utf-8"))
        assert set(pointers) <= set(RESULTS), file.name


def test_no_two_results_share_a_name():
    assert len(RESULTS) == len(re.findall(r"^### ", PAGE, flags=re.M))
