"""Shock sets, models and measures in a supervisor's words."""

from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from robustnet import models, shocks
from robustnet.display import moves
from robustnet.models.base import Model
from robustnet.network import arrays_of
from robustnet.problems.shared.editable import EditableProblem
from robustnet.stress_test import StressTest

_NORMS = {
    np.inf: ("All prices move at once", "every price may move by up to ε"),
    1.0: ("One move, shared among the prices", "the price moves add up to at most ε"),
    2.0: ("Prices move within a sphere", "the squares of the price moves add up to at most ε²"),
}
WITHOUT_SIZE = "A scenario without a size is no shock of this set, however large ε is."
_LOSSES = {  # What it is called, how it is suffered, and what it is.
    "debts": (
        "Unpaid debt",
        "leaves {} of debt unpaid",
        "all debts that go unpaid, to banks and to outside creditors",
    ),
    "interbank": (
        "Interbank loss",
        "leaves {} of interbank debt unpaid",
        (
            "all debts between banks that go unpaid. Money that is lost along a chain of banks "
            "counts at each link"
        ),
    ),
    "outside": (
        "Outside creditors' loss",
        "costs outside creditors {}",
        "what the banks fail to pay to creditors that are not banks",
    ),
    "equity": (
        "Equity lost",
        "destroys {} of equity",
        "the fall in the banks' equity, which may go below zero",
    ),
    "defaults": ("Banks in default", "brings down {}", "the number of banks in default"),
}


def set_words(given: shocks.ShockSet) -> tuple[str, str]:
    """A title, and what holds of a shock of size ε."""
    match given:
        case shocks.Ball(p=p, scale=scale):
            title, meaning = _NORMS.get(
                p,
                (
                    f"Prices move within an ℓ{p:g} ball",
                    f"the ℓ{p:g} norm of the price moves is at most ε",
                ),
            )
            return title, meaning + ", each on its own scale" * (scale is not None)
        case shocks.Budget(k=k):
            return (
                f"About {k:g} prices move at once",
                f"no price moves by more than ε, and all together by at most {k:g}ε",
            )
        case shocks.Ellipsoid(hold_others=hold_others):
            meaning = "prices move by at most ε standard deviations, given their covariance"
            return (
                "Prices move as their covariance allows",
                meaning + "; those that it leaves out stay still" * hold_others,
            )
        case shocks.Factors(base=shocks.ShockSet() as base):
            return (
                "Prices follow common factors",
                "for the factors behind the prices, " + set_words(base)[1],
            )
        case shocks.Bounded(base=shocks.ShockSet() as base, lower=lower, upper=upper):
            title, meaning = set_words(base)
            only_falls = lower is None and np.ndim(upper) == 0 and upper == 0
            return title, meaning + (
                "; no price rises" if only_falls else "; each price keeps within its limits"
            )
    return "Your own set of shocks", "the price moves meet your own constraints at ε"


def size_unit(given: shocks.ShockSet, prices: Any) -> str:
    """A percent sign if ε is a part of today's prices, "sd" for standard deviations, or none."""
    match given:
        case shocks.Bounded(base=shocks.ShockSet() as base):
            return size_unit(base, prices)
        case shocks.Ball() | shocks.Budget():
            scale = given.bind(prices.index).scale if len(prices) else prices
            return "%" * bool(np.all((scale == prices) | (scale == 0)))
    return " sd" * isinstance(given, shocks.Ellipsoid)


def model_name(model: Any) -> str:
    """With those parameters that are one number."""
    if isinstance(model, EditableProblem):
        return Model.title
    values = {each.name: getattr(model, each.name) for each in fields(model)}
    listed = ", ".join(
        f"{word.replace('_', ' ')} {value:g}"
        for word, value in values.items()
        if isinstance(value, Real)
    )
    within = f" with {model_name(values['clearing'])}" if values.get("clearing") else ""
    return model.title + f" ({listed})" * bool(listed) + within


def model_meaning(model: Any) -> str:
    if isinstance(model, EditableProblem):
        return Model.meaning
    within = (
        f" {model_meaning(model.clearing or models.EisenbergNoe())}"
        if isinstance(model, models.FireSales)
        else ""
    )
    return model.meaning + within


def ranks_equally(test: StressTest) -> bool:
    """Do outside creditors share pro rata with the banks?"""
    return not arrays_of(test.network).is_bank.all()


def loss_words(test: StressTest) -> tuple[str, str, str]:
    """What the loss is called, a phrase with a place for an amount, and what it is."""
    if isinstance(test.model, EditableProblem):
        return "Loss", "causes a loss of {}", "what your own model minimises"
    is_interbank = test.measure == "debts" and not ranks_equally(test)
    name, phrase, meaning = _LOSSES["interbank" if is_interbank else test.measure]
    if (test.weights == 1).all():
        return name, phrase, meaning
    return (
        "Weighted loss",
        "causes a weighted loss of {}",
        f"{meaning}. Each bank counts by its weight",
    )


def setting_lines(test: StressTest) -> dict[str, str]:
    """What sets a test apart from the plainest one."""
    lines = {"model": model_name(test.model)} if test.model != models.EisenbergNoe() else {}
    if ranks_equally(test):
        lines["seniority"] = "equal, so a bank is insolvent only when it has nothing left"
    if test.measure != "debts" or (test.weights != 1).any():
        lines["loss"] = loss_words(test)[2]
    return lines | ({"baseline": moves(test.baseline)} if test.baseline.any() else {})
