"""Each public function and class is documented in full, and its example runs."""

import dataclasses
import doctest
import inspect
import re

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import robustnet as rn

IMPORTED = {"rn": rn, "cp": cp, "np": np, "pd": pd}  # As the reference says.
OWN_USE = "For the package's own use."


def public_objects():
    """By name: what the modules export, and each class's methods. An inherited one counts once."""
    found = {}
    for module in (rn, rn.shocks, rn.models, rn.problems, rn.examples):
        further = ["solve", "dual_of", "typeset"] if module is rn.problems else []
        for name in [*module.__all__, *further]:
            each = getattr(module, name)
            if callable(each):
                found[each] = name
            for method, function in inspect.getmembers(each) if inspect.isclass(each) else []:
                function = getattr(function, "__func__", function)
                is_ours = inspect.isfunction(function) and "robustnet" in function.__module__
                if is_ours and method[0] != "_" and OWN_USE not in (inspect.getdoc(function) or ""):
                    found.setdefault(function, f"{name}.{method}")
    return {name: each for each, name in found.items()}


PUBLIC = public_objects()


def is_only_read(each):
    """The package makes these, so they have no arguments to explain."""
    is_result = each.__module__.startswith("robustnet.results") or each in (rn.Spread,)
    return inspect.isclass(each) and (
        is_result or issubclass(each, Exception) or inspect.isabstract(each)
    )


def section(docstring, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", docstring, flags=re.M)
    return found[1] if found else ""


def arguments_of(each):
    given = {} if is_only_read(each) else inspect.signature(each).parameters
    return {name: one for name, one in given.items() if name not in ("self", "cls")}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_gives_arguments_result_and_errors(name):
    each = PUBLIC[name]
    docstring = inspect.cleandoc(each.__doc__ or "")
    arguments = arguments_of(each)
    explained = re.findall(r"^    \**(\w+):", section(docstring, "Args"), flags=re.M)
    assert explained == list(arguments)
    if set(arguments) - {"ax"}:
        assert section(docstring, "Raises")
    if inspect.isfunction(each) and each.__annotations__["return"] not in (None, "None"):
        assert section(docstring, "Returns")
    if dataclasses.is_dataclass(each) and is_only_read(each):
        described = set(re.findall(r"^    (\w+):", section(docstring, "Attributes"), flags=re.M))
        assert {
            field.name for field in dataclasses.fields(each) if field.name[0] != "_"
        } <= described
    for argument in arguments.values():
        assert not re.fullmatch(r"(typing\.)?Any( \| None)?", str(argument.annotation)), argument


@pytest.mark.parametrize("name", PUBLIC)
def test_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = section(inspect.cleandoc(PUBLIC[name].__doc__ or ""), "Examples")
    test = doctest.DocTestParser().get_doctest(examples, dict(IMPORTED), name, None, None)
    assert any(example.want for example in test.examples)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    plt.close("all")
    assert not outcome.failed
