"""A new model is one file in `models/`, and every way in then takes it."""

import importlib
import json
import sys
from pathlib import Path

import pytest
from pytest import approx

import robustnet as rn
from robustnet.models.catalogue import models_by_flag

# Each bank has a net worth of 2, holds one asset, and owes 10 to the next.
NETWORK = rn.Network(
    [[0, 10, 0], [0, 0, 10], [0, 0, 0]], [12, 2, 5], [[1, 0], [0, 1], [0, 0]], prices=[100, 100]
)


@pytest.fixture
def model(monkeypatch):
    """The file is found as if it lay in the package's folder."""
    folders = [*rn.models.__path__, str(Path(__file__).parent / "another")]
    monkeypatch.setattr(rn.models, "__path__", folders)
    yield importlib.import_module("robustnet.models.no_contagion").NoContagion(cover=0.5)
    del sys.modules["robustnet.models.no_contagion"], rn.models.no_contagion


def test_a_network_clears_by_it(model):
    clearing = NETWORK.clear([-8, 0], model=model)
    assert clearing.loss == 3
    assert clearing.defaulted == ("Bank 1",)
    assert clearing.unique is None
    with pytest.raises(rn.InputError, match="NoContagion has no least clearing"):
        NETWORK.clear([-8, 0], "least", model=model)


def test_the_analyses_take_it(model):
    test = rn.StressTest(NETWORK, "linf", model=model)
    assert (test.default_margin().value, test.insolvency_margin().value) == (2, 12)
    assert list(test.bank_margins()[:2]) == [2, 2]
    case = test.worst_case(8)
    assert (case.loss, case.upper_bound, case.exact) == (3, 6, False)
    assert case.shadow_prices.isna().all()
    assert list(test.clear_scenarios([[-8, -4], [0, -13]])["loss"]) == [4, 5]
    assert list(test.clear_scenarios([[-8, -4], [0, -13]])["insolvencies"]) == [0, 1]
    assert test.reverse(3).eps == approx(8)


@pytest.mark.parametrize(
    "question",
    [
        lambda test: test.worst_case(8).attribution(),
        lambda test: test.worst_case(8, "dual"),
        lambda test: test.cross_check(8),
        lambda test: test.allocate_buffers(1, eps=8),
    ],
)
def test_what_takes_a_protocol_that_it_lacks_is_refused(model, question):
    with pytest.raises(rn.InputError, match="cannot offer"):
        question(rn.StressTest(NETWORK, model=model))


def test_the_command_line_takes_it(model, run, tmp_path):
    NETWORK.write(tmp_path / "net")
    words = "--model no-contagion:cover=0.5 --shocks l1 --eps 8 --json"
    status, printed, _ = run("analyze", tmp_path / "net", *words.split())
    answer = json.loads(printed)
    assert status == 0
    assert answer["settings"]["model"] == "No contagion (cover 0.5)"
    assert answer["tests"][0]["worst_cases"][0]["loss"] == 3


def test_the_report_takes_it(model, tmp_path):
    one_asset = rn.Network(NETWORK.liabilities, NETWORK.net_external, [[1], [1], [0]], prices=[100])
    test = rn.StressTest(one_asset, model=model)
    rn.write_report(test, tmp_path / "report.html", eps=[8], models=[rn.models.EisenbergNoe()])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No contagion (cover 0.5): A default harms the bank" in page
    assert "leaves 6" in page
    assert "your model" not in page and "did not finish" not in page


def test_a_measure_that_it_would_ignore_is_refused(model):
    for make in (rn.StressTest, rn.Network.clear):
        with pytest.raises(rn.InputError, match="NoContagion cannot measure 'defaults'"):
            make(NETWORK, model=model, measure="defaults")


def test_a_bound_below_a_loss_is_not_taken_for_exact(model, monkeypatch):
    test = rn.StressTest(NETWORK, model=model)
    found = test._stressed.search(8, 0, None, None, [])
    monkeypatch.setattr(type(test._stressed), "search", lambda *_: found._replace(bound=1.5))
    with pytest.raises(rn.SolverError, match=r"bound of 1\.5, and yet a shock that loses 3"):
        test.worst_case(8)


def test_it_cannot_take_the_flag_of_another(model, monkeypatch):
    monkeypatch.setattr(type(model), "flag", "cascade")
    with pytest.raises(rn.InputError, match="Cascade and NoContagion share a flag"):
        models_by_flag()
