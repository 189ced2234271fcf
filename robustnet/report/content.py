"""Put a report together: what was asked for, what matters most, and what is assumed."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date
from itertools import chain
from typing import Any

import numpy as np

from robustnet import __version__, inputs
from robustnet.errors import InputError, closest, copying_notices
from robustnet.estimation.signature import looks_estimated
from robustnet.models.base import Model
from robustnet.network import OUTSIDE_CREDITORS, Network, arrays_of
from robustnet.problems.shared.editable import EditableProblem
from robustnet.report import record
from robustnet.report.detail import detail
from robustnet.report.extras import Extras
from robustnet.report.findings import cautions, interbank_debts
from robustnet.report.glossary import DEFINITIONS
from robustnet.report.overview import Overview
from robustnet.report.parts import Column, Report, Section, Table
from robustnet.report.units import Units
from robustnet.report.wording import loss_words, model_meaning, model_name, ranks_equally, set_words
from robustnet.stress_test import StressTest, notices_of

_LOOK_ESTIMATED = (
    "The links between banks have the form of a maximum-entropy estimate: each bank owes every "
    "other in proportion to their sizes. If they are estimates, the results illustrate a method, "
    "and say little about any named bank. Real links can lose far more."
)


@dataclass(frozen=True)
class Request:
    """The arguments of `write_report` that say what goes into it."""

    eps: Any = None
    title: str | None = None
    unit: str | None = None
    note: Any = None
    models: Any = None
    scenarios: Any = None
    reverse: float | None = None
    budget: float | None = None
    links: bool = False
    limits: Any = None
    by: Any = None
    cross_check: bool = True
    time_limit: float = 30

    def check(self, first: StressTest) -> None:
        """Refuse what can be seen to be wrong before the long work begins."""
        for name, value in (
            ("title", self.title),
            ("unit", self.unit),
            *(("note", each) for each in self.notes),
        ):
            if not isinstance(value, str | None):
                raise InputError(f"{name} must be text, not {value!r}.")
        for name in ("reverse", "budget"):
            if getattr(self, name) is not None:
                inputs.amount(getattr(self, name), name)
        if self.limits is not None and not self.links:
            raise InputError(
                "limits is for the range over unknown links: pass links=True (--links)."
            )
        if self.by is not None and self.by not in (details := first.network.details):
            raise InputError(
                f"The banks table has no column {self.by!r}.{closest(self.by, details)}"
            )
        if self.scenarios is not None:
            first.clear_scenarios(self.scenarios)

    @property
    def notes(self) -> list[str]:
        return [] if self.note is None else inputs.listed(self.note)

    def overviews(self, tests: Mapping[str, StressTest]) -> list[Overview]:
        sizes = None if self.eps is None else inputs.grid(self.eps, "eps").tolist()
        return [
            Overview.of(name, test, sizes, self.time_limit, self.cross_check)
            for name, test in tests.items()
        ]


def report_on(
    tests: Mapping[str, StressTest],
    titles: list[str],
    request: Request,
    notices: list[str],
    origin: list[tuple[str, str]],
) -> tuple[Report, list[Overview]]:
    """`notices` and `origin` are what only the caller knows: the latter, its command and files."""
    told = [words for test in tests.values() for words in _about_links(test.network)]
    told += [*notices, *(words for test in tests.values() for words in notices_of(test))]
    request.check(next(iter(tests.values())))
    with copying_notices(told):
        overviews = request.overviews(tests)
        return _assembled(overviews, titles, request, told, origin), overviews


def _assembled(
    overviews: list[Overview],
    titles: list[str],
    request: Request,
    told: list[str],
    origin: list[tuple[str, str]],
) -> Report:
    first, tests = overviews[0], [each.test for each in overviews]
    units = [Units.of(test, request.unit or "") for test in tests]
    details = [
        detail(*each, request.time_limit) for each in zip(overviews, titles, units, strict=True)
    ]
    about = f"For the test “{titles[0]}”."
    extras = _extras(Extras(first, about, units[0], request.time_limit), request)
    found = [words for pair in zip(overviews, units, strict=True) for words in cautions(*pair)]
    glance = [_glance(overviews, titles, units)] if len(overviews) > 1 else []
    lead = details[0]
    return Report(
        title=request.title or "Stress test",
        facts=_facts(first.test, units[0]),
        notes=request.notes,
        opening=Section(
            "Main findings",
            first.name,
            f"{titles[0]}. {lead.meaning}",
            units[0],
            lead.findings,
            tables=glance,
        ),
        cautions=list(dict.fromkeys([*told, *found])),
        sections=[*extras, *details],
        assumptions=list(dict.fromkeys(chain(*zip(*map(_assumptions, tests, units), strict=True)))),
        definitions={loss_words(test)[0]: _as_sentence(loss_words(test)[2]) for test in tests}
        | DEFINITIONS,
        record=[
            ("Made", f"on {date.today()}, with robustnet {__version__}"),
            *origin,
            *_record(overviews, request),
        ],
    )


def _as_sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def _extras(extras: Extras, request: Request) -> list[Section]:
    others = request.models
    if others is not None and not isinstance(others, Mapping):
        listed = inputs.listed(others)
        others = dict(zip(distinct(list(map(_named, listed))), listed, strict=True))
    asked: Any = (
        (others, extras.models),
        (request.scenarios, extras.scenarios),
        (request.reverse, extras.reverse),
        (request.budget, extras.buffers),
        (request.links or None, lambda _: extras.links(request.limits)),
        (request.by, extras.groups),
    )
    return [section(given) for given, section in asked if given is not None]


def _named(model: Any) -> str:
    if not isinstance(model, Model | EditableProblem):
        raise InputError(f"models holds {model!r}; use those from rn.models.")
    return model_name(model)


def distinct(names: list[str]) -> list[str]:
    """A name that stands twice gets a number."""
    return [
        f"{name} {names[: place + 1].count(name)}" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]


def _about_links(network: Network) -> list[str]:
    arrays = arrays_of(network)
    banks = np.flatnonzero(arrays.is_bank)
    is_told = any("estimated" in each for each in network.assumptions)
    looks_so = not is_told and looks_estimated(arrays.liabilities[banks][:, banks])
    return [*network.assumptions, *[_LOOK_ESTIMATED] * looks_so]


def _facts(test: StressTest, units: Units) -> list[tuple[str, str]]:
    arrays = arrays_of(test.network)
    return [
        ("Banks", f"{arrays.is_bank.sum():,}"),
        ("Assets", f"{len(arrays.assets):,}"),
        ("Links between banks", f"{arrays.is_bank[arrays.liabilities.indices].sum():,} links"),
        ("Owed between banks", units.amount(interbank_debts(test), "money")),
        ("Equity", units.amount(float(arrays.ledger.worth @ arrays.is_bank), "money")),
        ("Model", model_name(test.model)),
    ]


def _glance(overviews: list[Overview], titles: list[str], units: list[Units]) -> Table:
    """The tests may differ in their units, so each cell carries its own."""
    rows = [
        (
            title,
            *(
                "at least " * (not margin.exact) + own.eps(margin.value)
                for margin in (each.default, each.insolvency)
            ),
            own.eps(each.focus.eps),
            "at least " * (not each.focus.exact) + own.amount(each.focus.loss),
        )
        for each, title, own in zip(overviews, titles, units, strict=True)
    ]
    names = "Test", "Default margin", "Insolvency margin", "Size ε", "Worst loss there"
    columns = [
        Column(name, "text", values)
        for name, values in zip(names, zip(*rows, strict=True), strict=True)
    ]
    return Table("All tests at a glance", "At a glance", units[0], columns)


def _assumptions(test: StressTest, units: Units) -> list[str]:
    return [
        (
            "Outside creditors rank equally with banks. They appear as one bank, "
            f"“{OUTSIDE_CREDITORS}”."
        )
        if ranks_equally(test)
        else "Each bank pays its outside creditors first. What they lose is shown apart.",
        f"{model_name(test.model)}: {model_meaning(test.model)}",
        f"Amounts are in {units.money}."
        if units.money
        else "Amounts are in the unit of the input, which was not named.",
        "Holdings are market values, so a price move is a part of today's value."
        if units.move
        else "Holdings are quantities, so a price move is in the same units as the prices.",
        "The shock happens once, and nobody steps in unless the model says so. Where several "
        "outcomes are possible, banks pay the most that they can.",
        "A worst case says what can happen, and not how likely it is.",
    ]


def _record(overviews: list[Overview], request: Request) -> list[tuple[str, str]]:
    network = overviews[0].test.network
    options = [
        f"{each.name} = {record.spelled(value, network)}"
        for each in fields(request)
        if (value := getattr(request, each.name)) is not None and each.name not in ("title", "note")
    ]
    tests = [line for each in overviews for line in record.test_record(each.name, each.test)]
    return [*tests, ("Options", "\n".join(options))]


def titles_of(tests: Mapping[str, StressTest]) -> list[str]:
    """For tests that the user has not named."""
    differ = len({model_name(test.model) for test in tests.values()}) > 1
    return distinct(
        [
            set_words(test.shocks)[0] + f": {model_name(test.model)}" * differ
            for test in tests.values()
        ]
    )
