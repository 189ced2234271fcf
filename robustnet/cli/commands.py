"""What each command does. Each returns the exit status."""

import sys
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

import robustnet as rn
from robustnet.cli import output
from robustnet.display import printable, text
from robustnet.errors import InputError, SolverError, closest, some
from robustnet.io.options import Options
from robustnet.io.reader import inspect
from robustnet.io.tables.findings import Findings
from robustnet.network import Network
from robustnet.report.overview import Overview


def analyze(arguments: Namespace) -> int:
    source, network, notices = _load(arguments)
    overviews = _overviews(network, arguments)
    if arguments.json:
        output.print_json(source, network, notices, tests=overviews)
    else:
        print(output.heading(source, network), *map(output.overview_text, overviews), sep="\n\n")
    _require_agreement(overviews)
    return 0


def reverse(arguments: Namespace) -> int:
    source, network, notices = _load(arguments)
    test = rn.StressTest(network, arguments.shocks)
    case = test.reverse(arguments.loss, time_limit=arguments.time_limit)
    ranking = test.bank_margins()
    if arguments.json:
        answers = {"target": arguments.loss, "worst_case": case, "bank_margins": ranking}
        output.print_json(source, network, notices, shocks=arguments.shocks, **answers)
    else:
        words = output.reverse_text(arguments.shocks, arguments.loss, case, ranking)
        print(output.heading(source, network), words, sep="\n\n")
    return 0


def buffers(arguments: Namespace) -> int:
    source, network, notices = _load(arguments)
    test, details, costs = rn.StressTest(network, arguments.shocks), network.details, None
    if arguments.costs is not None:
        if arguments.costs not in details:
            raise InputError(
                "The banks table has no column "
                f"{arguments.costs!r}.{closest(arguments.costs, details)}"
            )
        costs = details[arguments.costs]
    if arguments.objective == "loss" and arguments.eps is None:
        raise InputError("The objective loss needs the size of the shocks: pass --eps.")
    solve = test.allocate_buffers if arguments.target is None else test.least_budget
    amount = arguments.budget if arguments.target is None else arguments.target
    allocation = solve(
        amount, arguments.objective, arguments.eps, costs, time_limit=arguments.time_limit
    )
    if arguments.json:
        output.print_json(source, network, notices, shocks=arguments.shocks, allocation=allocation)
    else:
        words = output.result_text(arguments.shocks, allocation)
        print(output.heading(source, network), words, sep="\n\n")
    return 0


def links(arguments: Namespace) -> int:
    if arguments.output and Path(arguments.output).exists() and not arguments.overwrite:
        raise InputError(f"{arguments.output} exists. Pass --overwrite to replace it.")
    source, network, notices = _load(arguments)
    test = rn.StressTest(network, arguments.shocks)
    found = test.worst_links(
        arguments.eps, limits=arguments.limits, time_limit=arguments.time_limit
    )
    if arguments.json:
        output.print_json(source, network, notices, shocks=arguments.shocks, worst_links=found)
    else:
        print(
            output.heading(source, network), output.result_text(arguments.shocks, found), sep="\n\n"
        )
    if arguments.output:
        found.network.write(arguments.output, overwrite=arguments.overwrite)
    return 0


def report(arguments: Namespace) -> int:
    from robustnet.report.writer import check_target, write_report

    target = Path(arguments.output)
    check_target(target, arguments.overwrite)
    source, network, notices = _load(arguments)
    overviews = _overviews(network, arguments)
    write_report(target, source, notices, overviews, arguments.time_limit, arguments.overwrite)
    print(f"Wrote {arguments.output}")
    _require_agreement(overviews)
    return 0


def check(arguments: Namespace) -> int:
    network, findings = _inspect(arguments)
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


def _inspect(arguments: Namespace) -> tuple[Network | None, Findings]:
    given = {each.name: getattr(arguments, each.name) for each in fields(Options)}
    given["columns"], given["where"] = dict(given["columns"] or ()), {}
    for header, value in arguments.where or ():
        given["where"].setdefault(header, []).append(value)
    network, findings = inspect(arguments.path, Options(**given))
    if network is not None and (unshocked := network.clear()).defaulted:
        findings.notices.append(
            f"In default before any shock: {some(unshocked.defaulted)}. With no shock, "
            f"{text(unshocked.loss)} is lost."
        )
    return network, findings


def _load(arguments: Namespace) -> tuple[str, Network, list[str]]:
    if arguments.path is None and arguments.banks is None:
        if any(getattr(arguments, each.name) != each.default for each in fields(Options)):
            raise InputError("The options for reading files need a PATH, or --banks.")
        return "Built-in example", rn.examples.eight_banks(), []
    network, findings = _inspect(arguments)
    if network is None:
        raise findings.error("The network")
    for notice in findings.notices:
        stream = sys.stderr if getattr(arguments, "json", False) else sys.stdout
        print(f"Note: {printable(notice)}", file=stream)
    return Path(arguments.path or arguments.banks).resolve().name, network, findings.notices


def _overviews(network: Network, arguments: Namespace) -> list[Overview]:
    norms = dict.fromkeys(arguments.shocks or ("linf", "l1"))
    options = arguments.eps, arguments.time_limit, not arguments.no_cross_check
    return [Overview.of(network, norm, *options) for norm in norms]


def _require_agreement(overviews: list[Overview]) -> None:
    if not all(overview.agrees for overview in overviews):
        raise SolverError(
            "The primal, the dual and the direct clearing disagree. Do not rely on the rows "
            "marked so."
        )
