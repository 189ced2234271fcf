"""What a released program may rely on. The lists in released/, and these tests, only ever grow."""

import argparse
import dataclasses
import importlib
import inspect
import json
from functools import reduce
from pathlib import Path

import cvxpy as cp
import pytest
from networks import chain
from pytest import approx

import robustnet as rn
from robustnet.cli import main
from robustnet.cli.arguments import parser


def released(name):
    return (Path(__file__).parent / "released" / name).read_text(encoding="utf-8").splitlines()


def break_between(old, new):
    """Why a call that fits the signature `old` might not mean the same under `new`."""
    for place, (name, was) in enumerate(old.parameters.items()):
        now = new.parameters.get(name)
        if now is None or now.kind not in (was.kind, was.POSITIONAL_OR_KEYWORD):
            return f"{name} is gone"
        if was.kind == was.POSITIONAL_OR_KEYWORD and list(new.parameters).index(name) != place:
            return f"{name} has moved"
        if was.default is not was.empty and now.default != was.default:
            return f"{name} has another default"
    for name, now in new.parameters.items():
        if name not in old.parameters and name[0] != "_" and now.default is now.empty:
            return f"{name} is new and required"
    return None


def signature(arguments):
    return inspect.signature(eval(f"lambda {arguments}: None"))


@pytest.mark.parametrize("new", ["b=1, a=0", "a", "a, b=2", "a, *, b=1", "a, b=1, *, c", "a, b"])
def test_a_changed_signature_is_noticed(new):
    assert break_between(signature("a, b=1"), signature(new))
    assert not break_between(signature("a, *, b=1"), signature("a, b=1, *, c=2"))


@pytest.mark.parametrize("line", released("python.txt"))
def test_names_arguments_and_positions(line):
    path, _, arguments = line.partition("(")
    *owners, name = path.split(".")
    owner = reduce(getattr, owners, rn)
    found = getattr(owner, name)
    if inspect.ismodule(owner):
        assert name in importlib.import_module(owner.__name__).__all__
    if arguments:
        if inspect.isclass(owner) and inspect.isfunction(found):
            found = found.__get__(object())
        assert break_between(signature(arguments[:-1]), inspect.signature(found)) is None
    if arguments and dataclasses.is_dataclass(found):
        assert set(signature(arguments[:-1]).parameters) <= set(found.__dataclass_fields__)


def test_public_imports():
    from robustnet import InputError, InputNotice, InsolvencyError, RobustnetError, SolverError
    from robustnet.examples import four_banks
    from robustnet.problems import ClearingProblem
    from robustnet.shocks import Ball, ShockSet

    assert isinstance(Ball(2), ShockSet) and ClearingProblem(four_banks()).solve() == approx(0)
    assert all(issubclass(e, RobustnetError) for e in (InputError, InsolvencyError, SolverError))
    assert issubclass(InputError, ValueError) and issubclass(InputNotice, UserWarning)


BUFFERS = "buffers cost value level"


@pytest.mark.parametrize(
    ("name", "parameters", "expressions"),
    [
        ("ClearingProblem", "shock", "recovery payments loss"),
        ("MaxMinProblem", "eps", "level loss"),
        ("DualProblem", "eps exposure", "shadow_prices cap_prices loss"),
        ("LossBufferProblem", "budget eps", BUFFERS),
        ("InsolvencyMarginBufferProblem", "budget", BUFFERS),
        ("DefaultMarginBufferProblem", "budget", BUFFERS),
    ],
)
def test_members_of_the_problems(name, parameters, expressions):
    statement = getattr(rn.problems, name)(chain())
    assert isinstance(statement.problem, cp.Problem) and isinstance(statement.constraints, list)
    assert isinstance(statement.objective, cp.Minimize | cp.Maximize)
    for each in ["net_external", *parameters.split()]:
        assert isinstance(getattr(statement, each), cp.Parameter)
    for each in expressions.split():
        assert isinstance(getattr(statement, each), cp.Expression)


def test_what_the_problems_give_after_a_solve():
    clearing = rn.problems.ClearingProblem(chain())
    max_min, dual = rn.problems.MaxMinProblem(chain(), "l1"), rn.problems.DualProblem(chain(), "l1")
    for statement, at in ((clearing, [-8, 0]), (max_min, 8), (dual, 8)):
        assert statement.solve(at) == approx(13)
        assert (statement.problem.value * statement.loss_unit, statement.loss.value) == approx(
            (13, 13)
        )
    assert list(clearing.recovery.value[:2]) == approx([0.3, 0.4])
    assert clearing.shadow_prices["Bank 1"] == approx(2)
    assert isinstance(max_min.payments, list) and max_min.payments[0].value == approx([3, 4, 0])
    assert max_min.level.value * max_min.loss_unit == approx(13)
    assert max_min.worst_shock["Asset 1"] == dual.worst_shock["Asset 1"] == -8


@pytest.mark.parametrize("line", released("flags.txt"))
def test_command_line_flags(line):
    command, names, was = line.split(" | ")
    was, subparsers = json.loads(was), argparse._SubParsersAction
    commands = next(each for each in parser()._actions if isinstance(each, subparsers)).choices
    (now,) = (
        each
        for each in commands[command]._actions
        if set(names.split()) <= set(each.option_strings or [each.dest])
    )
    is_optional_now = not now.option_strings and (was["nargs"], now.nargs) == (None, "?")
    assert now.default == was["default"] and (now.nargs == was["nargs"] or is_optional_now)
    assert now.choices is None or set(was["choices"]) <= set(now.choices)
    assert was["required"] or not now.required


def key_paths(value, path=""):
    if isinstance(value, list):
        return {path}.union(*(key_paths(each, path) for each in value))
    items = value.items() if isinstance(value, dict) else ()
    return {path}.union(*(key_paths(each, f"{path}/{key}") for key, each in items))


JSON_KEYS = [line.split(" | ") for line in released("json_keys.txt")]


@pytest.mark.parametrize("command", dict(JSON_KEYS))
def test_json_keys(command, capsys):
    assert main([*command.split(), "--json"]) == 0
    printed = key_paths(json.loads(capsys.readouterr().out))
    assert {path for each, path in JSON_KEYS if each == command} - printed == set()
