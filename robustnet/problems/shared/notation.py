"""The paper's letters for our names, and display through them."""

from collections.abc import Mapping

from robustnet.typesetting import typeset

# By the name of a constant, a Parameter or a Variable. A row's label names its multiplier.
LETTERS = {
    "owed": r"\bar p",
    "shares": "A",
    "holdings": "S",
    "net_external": r"\bar c",
    "shock": "delta",
    "eps": r"\varepsilon",
    "weights": "w",
    "payments": "p",
    "means": "lambda",
    "cap": "beta",
}


class Typeset:
    """Shows as mathematics, in a notebook and in a terminal."""

    default_symbols: Mapping[str, str] = LETTERS

    def __str__(self) -> str:
        return str(typeset(self))

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return typeset(self)._repr_latex_()
