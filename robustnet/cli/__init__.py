"""The `robustnet` command. Until a command runs, it imports nothing heavy."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from robustnet.cli.arguments import parser
from robustnet.errors import SPELLED_OUT, RobustnetError

# The statuses that a shell gives a program which one of these signals has ended.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELLED_OUT)  # A console may lack ε, or a script.
    arguments = parser().parse_args(argv)
    arguments.words = list(sys.argv[1:] if argv is None else argv)
    if arguments.command == "scenarios":
        _place_scenarios(arguments)
    if arguments.command == "check" and not (arguments.path or arguments.banks):
        parser().error("check needs a PATH, or --banks")
    try:
        from robustnet.cli import commands

        status = int(getattr(commands, arguments.command)(arguments))
        sys.stdout.flush()
        return status
    except RobustnetError as error:
        print(f"robustnet: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("robustnet: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # The reader has left, as `head` does.
        # Python flushes once more as it exits, and must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


def _place_scenarios(arguments: Namespace) -> None:
    """They come last, so that one name alone is the scenarios, for the built-in network."""
    if arguments.scenarios is None and arguments.table is None:
        arguments.table = arguments.path
        arguments.path = None
    if (arguments.scenarios is None) == (arguments.table is None):
        parser().error("scenarios needs one table of them, as in: robustnet scenarios PATH FILE")
    arguments.scenarios = arguments.scenarios or arguments.table
