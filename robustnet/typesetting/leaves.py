"""What the name of a variable, a Parameter or a constant says about it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

import cvxpy as cp

# The last part is the number that `solvers.rows.distinct` gives a name that is taken.
_PARTS = re.compile(
    r"(?P<stem>.+?)(?P<turned>\.T)?(\[(?P<copy>[\w ]+)\])?(?P<again> \(\d+\))?", re.S
)
_AUTOMATIC = re.compile(r"(var|param)\d+|constraints\[(?P<place>\d+)\]")


@dataclass(frozen=True)
class Name:
    """`payments[3]` is the copy "3" of the stem "payments". `shares.T` is "shares", transposed."""

    stem: str | None = None
    copy: str | None = None
    is_transposed: bool = False

    @classmethod
    def parsed(cls, name: str | None, may_be_transposed: bool = False) -> Name:
        return _parsed(name, may_be_transposed)

    @property
    def is_automatic(self) -> bool:
        """Whether cvxpy made it up, or it is the place of a row without a label."""
        return self.stem is None or bool(_AUTOMATIC.fullmatch(self.stem))

    @property
    def place(self) -> str | None:
        """The "3" of `constraints[3]`, which names the multiplier of a row without a label."""
        match = _AUTOMATIC.fullmatch(self.stem or "")
        return match["place"] if match else None


def is_leaf(node: object) -> bool:
    """Whether it is shown by a symbol or a number. A leaf that stands for a formula is not."""
    is_formula = getattr(node, "is_formula", False)
    return isinstance(node, cp.Variable | cp.Parameter | cp.Constant) and not is_formula


def name_of(leaf: cp.Expression) -> Name:
    name = leaf._name
    is_matrix = isinstance(leaf, cp.Constant) and leaf.ndim == 2
    return Name.parsed(None if name is None else str(name), is_matrix)


@lru_cache(maxsize=4096)
def _parsed(name: str | None, may_be_transposed: bool) -> Name:
    match = _PARTS.fullmatch(name or "")
    if match is None:
        return Name()
    if _AUTOMATIC.fullmatch(match[0]):
        return Name(name)
    is_transposed = may_be_transposed and bool(match["turned"])
    kept = "" if is_transposed else match["turned"] or ""
    return Name(match["stem"] + kept + (match["again"] or ""), match["copy"], is_transposed)
