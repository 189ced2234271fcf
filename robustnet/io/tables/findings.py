"""What reading turned up, gathered so that all of it can be told at once."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from robustnet.errors import InputError

# One kind of fault in one table is listed this many times, and then counted.
MOST_OF_A_KIND = 25


@dataclass
class Findings:
    """`read` says what was understood, `notices` what was assumed, `problems` what is wrong."""

    read: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note an error that ends work on one table, and go on with the others."""
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))

    def error(self, subject: str) -> InputError:
        if len(self.problems) == 1:
            return InputError(self.problems[0])
        return InputError("\n  ".join([f"{subject} has these problems:", *self.problems]))


def option(name: str, value: object) -> str:
    """How to pass an option, from Python and from the command line."""
    flag, words = name.replace("_", "-"), [str(value)]
    if isinstance(value, dict | list):
        flag, words = flag.removesuffix("s"), list(map(str, value))
    if isinstance(value, dict):
        words = [f"{each}={meaning}" for each, meaning in value.items()]
    return f"{name}={value!r} ({' '.join(f'--{flag} {shlex.quote(each)}' for each in words)})"
