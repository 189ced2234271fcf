"""The errors and the one warning that robustnet raises."""

import codecs
import inspect
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

SPELLED_OUT = "robustnet.spell_out"  # What to do with a character that an encoding lacks.
_SPELLINGS = {"ε": "eps", "δ": "delta", "λ": "lambda", "β": "beta", "∞": "inf", "−": "-", "×": "x"}
_SPELLINGS |= {"≤": "<=", "≥": ">=", "ł": "l", "Ł": "L", "\u0304": "_bar"}
_NOT_THE_USER = ("robustnet.", "functools")  # A deferred field is read through the second.
_listeners = ContextVar[tuple[list[str], ...]]("listeners", default=())
_held = ContextVar[list[str] | None]("held", default=None)


class RobustnetError(Exception):
    """Base of every error that robustnet raises on purpose.

    Examples:
        >>> try:
        ...     rn.examples.four_banks().bank_index("Oak")
        ... except rn.RobustnetError as error:
        ...     print(error)
        There is no bank 'Oak'.
    """


class InputError(RobustnetError, ValueError):
    """An argument or a file is wrong. The message names the entry and the remedy.

    Examples:
        >>> try:
        ...     rn.examples.four_banks().clear({"Asset1": -0.1})
        ... except rn.InputError as error:
        ...     print(error)
        shock names an unknown asset, 'Asset1'. The closest is 'Asset 1'.
    """


class InsolvencyError(RobustnetError):
    """A linear program was asked for where some bank cannot pay its outside creditors.

    Examples:
        >>> test = rn.StressTest(rn.examples.eight_banks())
        >>> try:
        ...     test.worst_case(1, method="primal")
        ... except rn.InsolvencyError as error:
        ...     print(str(error).partition(":")[0])
        At eps=1 the linear programs have no solution
    """


class SolverError(RobustnetError):
    """A solver failed, or gave an answer that a direct clearing contradicts.

    It is also raised where the time runs out before there is anything to return.

    Examples:
        >>> test = rn.StressTest(rn.examples.eight_banks(), solver="CLARABEL")
        >>> try:
        ...     case = test.worst_case(0.1, method="dual")
        ... except rn.SolverError:
        ...     case = test.worst_case(0.1)  # The direct engine needs no solver.
        >>> round(case.loss, 2)
        26.04
    """


class InputNotice(UserWarning):
    """The input was accepted, and something was done to it that you should know.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True, action="always") as notices:
        ...     rn.examples.four_banks().netted().write("netted")
        >>> notices[0].category is rn.InputNotice
        True
    """


def notice(words: str) -> None:
    """Warn, at the user's own line."""
    held = _held.get()
    if held is not None:
        held.append(words)
        return
    for notices in _listeners.get():
        notices.append(words)
    warnings.warn(words, InputNotice, stacklevel=_levels_to_the_user())


def _levels_to_the_user() -> int:
    """The `stacklevel` of the first caller outside the package, as seen from our own caller.

    Python shows a warning once for each line, so it must be the user's line. Before Python 3.12
    there is no way to name that but to count the frames.
    """
    frame = inspect.currentframe()
    level = 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_NOT_THE_USER):
        frame = frame.f_back
        level += 1
    return level


@contextmanager
def copying_notices(notices: list[str]) -> Iterator[None]:
    """Add each notice within the block to this list. It is still a warning, too."""
    token = _listeners.set((*_listeners.get(), notices))
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def holding_notices() -> Iterator[list[str]]:
    """Collect the notices within the block, for the caller to give. None is a warning yet."""
    notices: list[str] = []
    token = _held.set(notices)
    try:
        yield notices
    finally:
        _held.reset(token)


def closest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the known name most like `name`, or nothing."""
    by_text = {str(each).casefold(): each for each in known}
    matches = get_close_matches(str(name).casefold(), by_text, n=1, cutoff=0.5)
    return f" The closest is {by_text[matches[0]]!r}." if matches else ""


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and a count of the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return "; ".join(listed[:most]) + rest if listed else "none"


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start]
    without_accents = unicodedata.normalize("NFKD", lacking).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(lacking) or without_accents or ascii(lacking)[1:-1], error.start + 1


codecs.register_error(SPELLED_OUT, _spell_out)
