"""What each command does. Each returns the exit status."""

import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import robustnet as rn
from robustnet.cli import output
from robustnet.cli.setup import Setup, failures_before_any_shock, inspected
from robustnet.display import printable
from robustnet.errors import InputError, InputNotice, SolverError, copying_notices
from robustnet.report.overview import Overview

# A command's answer: its text, and its keys for JSON.
Answer = tuple[list[str], dict[str, Any]]


def _on_a_network(command: Callable[[Namespace, Setup], Answer]) -> Callable[[Namespace], int]:
    """Read the network, gather every notice, and print the answer as text or as JSON."""

    @wraps(command)
    def run(arguments: Namespace) -> int:
        notices: list[str] = []
        with (
            copying_notices(notices),
            warnings.catch_warnings(action="ignore", category=InputNotice),
        ):
            setup = Setup(arguments, notices)
            try:
                paragraphs, keys = command(arguments, setup)
            finally:
                setup.tell()
        if arguments.json:
            output.print_json(setup, **keys)
        else:
            print(*paragraphs, sep="\n\n")
        _require_agreement(keys.get("tests", []))
        return 0

    return run


@_on_a_network
def analyze(arguments: Namespace, setup: Setup) -> Answer:
    options = arguments.eps, arguments.time_limit, not arguments.no_cross_check
    overviews = [Overview.of(name, test, *options) for name, test in setup.tests.items()]
    return [output.heading(setup), *map(output.overview_text, overviews)], {"tests": overviews}


@_on_a_network
def reverse(arguments: Namespace, setup: Setup) -> Answer:
    test = setup.only_test[1]
    case = test.reverse(arguments.loss, time_limit=arguments.time_limit)
    ranking = test.bank_margins()
    keys = {"target": arguments.loss, "worst_case": case, "bank_margins": ranking}
    return _of_one_test(setup, output.reverse_text(arguments.loss, case, ranking), **keys)


@_on_a_network
def buffers(arguments: Namespace, setup: Setup) -> Answer:
    test = setup.only_test[1]
    costs = None if arguments.costs is None else setup.column(arguments.costs)
    if arguments.objective == "loss" and arguments.eps is None:
        raise InputError("The objective loss needs the size of the shocks: pass --eps.")
    solve = test.allocate_buffers if arguments.target is None else test.least_budget
    amount = arguments.budget if arguments.target is None else arguments.target
    allocation = solve(
        amount, arguments.objective, arguments.eps, costs, time_limit=arguments.time_limit
    )
    return _of_one_test(setup, output.result_text(allocation), allocation=allocation)


@_on_a_network
def scenarios(arguments: Namespace, setup: Setup) -> Answer:
    test, shocks = setup.only_test[1], setup.scenarios(arguments.scenarios)
    table = test.clear_scenarios(shocks, with_worst_case=True, time_limit=arguments.time_limit)
    return _of_one_test(
        setup, output.scenarios_text(table), scenarios=table.reset_index().to_dict("records")
    )


@_on_a_network
def links(arguments: Namespace, setup: Setup) -> Answer:
    if arguments.output and Path(arguments.output).exists() and not arguments.overwrite:
        raise InputError(f"{arguments.output} exists. Pass --overwrite to replace it.")
    found = setup.only_test[1].worst_links(
        arguments.eps, limits=arguments.limits, time_limit=arguments.time_limit
    )
    if arguments.output:
        found.network.write(arguments.output, overwrite=arguments.overwrite)
    return _of_one_test(setup, output.result_text(found), worst_links=found)


@_on_a_network
def report(arguments: Namespace, setup: Setup) -> Answer:
    from robustnet.report.content import Request, report_on, titles_of
    from robustnet.report.record import files_record
    from robustnet.report.writer import check_target, save

    check_target(target := Path(arguments.output), arguments.overwrite)
    tests = setup.tests
    same = ("eps", "unit", "note", "reverse", "budget", "links", "limits", "by", "time_limit")
    request = Request(
        title=arguments.title or f"Stress test: {setup.source}",
        models=arguments.compare and list(map(setup.model, arguments.compare)),
        scenarios=None if arguments.scenarios is None else setup.scenarios(arguments.scenarios),
        cross_check=not arguments.no_cross_check,
        **{name: getattr(arguments, name) for name in same},
    )
    origin = [("Command", shlex.join(["robustnet", *arguments.words])), *files_record(setup.files)]
    if setup.read:
        origin.append(("How the tables were read", "\n".join(dict.fromkeys(setup.read))))
    made, overviews = report_on(tests, titles_of(tests), request, setup.notices, origin)
    save(made, target, arguments.overwrite)
    findings = [
        {"about": each.about, "statement": words}
        for each in made.sections
        for words in each.findings
    ]
    keys = {
        "output": arguments.output,
        "findings": findings,
        "cautions": made.cautions,
        "tests": overviews,
    }
    return [f"Wrote {printable(arguments.output)}"], keys


def _of_one_test(setup: Setup, words: str, **keys: Any) -> Answer:
    name, test = setup.only_test
    return [output.heading(setup), output.shocks_line(name, test), words], {"shocks": name, **keys}


def check(arguments: Namespace) -> int:
    network, findings = inspected(arguments)
    if network is not None:
        findings.notices += failures_before_any_shock(network.clear())
    for title, lines in (
        ("Read", findings.read),
        (
            "Assets, with the total held of each",
            [] if network is None else output.asset_lines(network),
        ),
        ("Notices", findings.notices),
        ("Problems", findings.problems),
    ):
        if lines:
            print(title, *(f"  {printable(line)}" for line in lines), sep="\n")
    if network is not None:
        print(network, "No problems.", sep="\n")
    return int(network is None)


def example(arguments: Namespace) -> int:
    rn.examples.eight_banks().write(arguments.path, overwrite=arguments.overwrite)
    print(f"Wrote {arguments.path}. Edit it, and then run: robustnet analyze {arguments.path}")
    return 0


def _require_agreement(overviews: list[Overview]) -> None:
    if not all(overview.agrees for overview in overviews):
        raise SolverError(
            "The primal, the dual and the direct clearing disagree. Do not rely on the rows "
            "marked so."
        )
