"""The commands and their options."""

from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

from robustnet import __version__

_NORMS = ("linf", "l1", "l2")


def parser() -> ArgumentParser:
    """The parser for all commands."""
    main = ArgumentParser(
        prog="robustnet",
        description="Worst-case stress tests of financial networks.",
        epilog="Start with `robustnet analyze`, which runs a built-in example.",
        allow_abbrev=False,
    )
    main.add_argument("--version", action="version", version=f"robustnet {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    analyze = command("analyze", "Give both margins and cross-checked worst-case losses.")
    reverse = command("reverse", "Find the smallest shock that causes a given loss.")
    buffers = command(
        "buffers", "Spend a budget on capital buffers, or find the least that is enough."
    )
    links = command("links", "Find the worst case over all networks with the same totals.")
    report = command("report", "Write a self-contained HTML page, or its tables as a workbook.")
    check = command("check", "Say what was read, and list every problem.")
    example = command("example", "Write a sample network to edit.")

    for each in (analyze, reverse, buffers, links, report):
        path = "a folder of CSV files or a workbook (default: a built-in example)"
        each.add_argument("path", nargs="?", metavar="PATH", help=path)
        limit = "for each search (default: 30)"
        each.add_argument("--time-limit", type=float, default=30, metavar="SECONDS", help=limit)
    check.add_argument(
        "path", nargs="?", metavar="PATH", help="a folder of CSV files or a workbook"
    )
    example.add_argument(
        "path", metavar="DIR", help="the folder to make, or a name that ends in .xlsx"
    )

    for each in (analyze, report):
        norms = "may be repeated (default: linf and l1)"
        each.add_argument("--shocks", choices=_NORMS, action="append", help=norms)
        sizes = "sizes of shock (default: a grid up to the insolvency margin)"
        each.add_argument("--eps", type=_sizes, nargs="+", action="extend", help=sizes)
        skip = "skip the linear programs, which are slow on large networks"
        each.add_argument("--no-cross-check", action="store_true", help=skip)
    for each in (reverse, buffers, links):
        each.add_argument("--shocks", choices=_NORMS, default="linf", help="(default: linf)")
    for each in (analyze, reverse, buffers, links):
        each.add_argument("--json", action="store_true", help="print JSON instead of a table")

    reverse.add_argument("--loss", type=float, required=True, help="the interbank loss to reach")
    links.add_argument("--eps", type=float, required=True, help="the size of the shocks")
    limit = "the part of a creditor's equity that one link may reach"
    links.add_argument("--limits", type=float, metavar="PART", help=limit)
    links.add_argument("-o", "--output", metavar="PATH", help="write the worst network there")
    goal = buffers.add_mutually_exclusive_group(required=True)
    goal.add_argument("--budget", type=float, help="the amount to spend")
    goal.add_argument("--target", type=float, help="the loss or the margin to reach at least cost")
    objectives = ("loss", "default_margin", "insolvency_margin")
    buffers.add_argument("--objective", choices=objectives, default="loss", help="(default: loss)")
    buffers.add_argument("--eps", type=float, help="the size of shock, for the objective loss")
    costs = "the column of the banks table with each bank's cost of a unit of buffer"
    buffers.add_argument("--costs", metavar="COLUMN", help=costs)
    report.add_argument(
        "-o", "--output", required=True, metavar="FILE", help="a name that ends in .html or .xlsx"
    )
    for each in (report, example, links):
        each.add_argument("--overwrite", action="store_true", help="replace what is there")
    for each in (analyze, reverse, buffers, links, report, check):
        _add_reading_options(each)
    return main


def _add_reading_options(command: ArgumentParser) -> None:
    add = command.add_argument_group("reading the files").add_argument

    def choose(flag: str, words: str, meaning: str, default: str | None = None) -> None:
        add(flag, choices=words.split(), default=default, help=meaning)

    for table in ("banks", "liabilities", "holdings"):
        add(f"--{table}", metavar="FILE", help=f"the file with the {table}, if it has another name")
    pairs: Any = {"type": _pair, "action": "append"}
    meaning = "what a header means, such as CET1=equity, or =ignore. May be repeated"
    add("--column", dest="columns", metavar="HEADER=MEANING", help=meaning, **pairs)
    add("--where", metavar="HEADER=VALUE", help="read only such rows. May be repeated", **pairs)
    assets = "a column to shock, of the banks or the holdings. May be repeated"
    add(
        "--asset-column",
        "--asset-columns",
        dest="asset_columns",
        metavar="HEADER",
        action="append",
        help=assets,
    )
    add("--encoding", help="the code page of files that are not Unicode, such as cp1250")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    choose("--rows", "debtor creditor", "who the rows of a matrix are, if it does not say")
    positions = "net_external external_assets equity"
    choose("--position", positions, "the column to trust where several disagree")
    choose("--totals", "auto none", "none: a row named Total is a bank", "auto")
    choose("--seniority", "senior equal", "of outside creditors (default: senior)", "senior")
    methods = "max_entropy min_density random"
    choose("--reconstruct", methods, "estimate the links from each bank's totals")
    choose("--balance", "scale rest", "for --reconstruct, where the totals do not match")
    add("--density", type=float, help="the part of all pairs that --reconstruct random links")
    add("--seed", type=int, default=0, help="for --reconstruct (default: 0)")


def _pair(word: str) -> tuple[str, str]:
    header, sign, value = word.partition("=")
    if not (header and sign):
        raise ArgumentTypeError(f"{word!r} needs an equals sign, as in CET1=equity.")
    return header, value


def _sizes(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise ArgumentTypeError(
            f"{word!r} is not a number. Write sizes as in --eps 0.04 0.05, after PATH."
        ) from None
