"""Turn `--model default-costs:alpha=0.9,beta=0.9` into a model."""

import re
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any

from robustnet import models
from robustnet.cli.arguments import number
from robustnet.errors import InputError, closest
from robustnet.models.catalogue import models_by_flag

# Each gives the values that a word stands for, or raises: a column of the banks, and a file.
Lookup = Callable[[str], Any]


def model_of(words: str, column: Lookup, depths: Lookup, depth_file: str | None) -> Any:
    """A value is a number, or a column of the banks table. A depth is a number, or a file."""
    name, _, rest = words.partition(":")
    values: dict[str, str] = {}
    for pair in re.split(r",(?=\s*[\w-]+\s*=)", rest) if rest.strip() else ():
        word, sign, value = (each.strip() for each in pair.partition("="))
        if not (sign and value) or (word := word.replace("-", "_")) in values:
            raise InputError(f"In the model {words!r}, write each parameter once, as in alpha=0.9.")
        values[word] = value
    kinds = [_class_of(name)]
    if kinds[0] is models.FireSales:
        values = ({} if depth_file is None else {"depth": depth_file}) | values
        kinds += [_class_of(values.pop("clearing"))] if "clearing" in values else []
    known = {each.name: each for kind in kinds for each in fields(kind)}
    if strangers := [word for word in values if word not in known]:
        raise InputError(
            f"The model {name} has no parameter {strangers[0]!r}. It takes "
            f"{', '.join(known) or 'none'}."
        )
    for word, each in known.items():
        if each.default is MISSING and word not in values:
            how = "--depth FILE" if word == "depth" else f"{words}{',' if rest else ':'}{word}=…"
            raise InputError(f"The model {name} needs {word}, as in {how}")
    given = {
        word: _number_or(value, depths if word == "depth" else column)
        for word, value in values.items()
    }
    for kind in reversed(kinds):  # The model within fire sales comes first.
        given["clearing"] = kind(
            **{each.name: given[each.name] for each in fields(kind) if each.name in given}
        )
    return given["clearing"]


def _class_of(name: str) -> Any:
    known = models_by_flag()
    by_letters = {flag.replace("-", ""): kind for flag, kind in known.items()}
    kind = by_letters.get(re.sub(r"[-_ ]", "", name.lower()))
    if kind is None:
        raise InputError(
            f"There is no model {name!r}.{closest(name, known)} Choose from {', '.join(known)}."
        )
    return kind


def _number_or(word: str, lookup: Lookup) -> Any:
    try:
        return float(number(word))
    except ValueError:
        return lookup(word)
