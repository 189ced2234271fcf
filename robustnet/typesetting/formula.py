"""A piece of mathematics, written at once in LaTeX and in plain text."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import IntEnum
from fractions import Fraction
from math import isclose

import numpy as np

_LOWERED = dict(
    zip("0123456789+−,aehijklmnoprstuvx", "₀₁₂₃₄₅₆₇₈₉₊₋,ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", strict=True)
)
_LOWERED |= {"∞": "∞", "*": "*", "F": "_F"}
_RAISED = dict(zip("0123456789+−nk*", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿᵏ*", strict=True))
_FRACTIONS = {"1/2": "½", "1/3": "⅓", "2/3": "⅔", "1/4": "¼", "1/6": "⅙", "1/8": "⅛"}
_LARGEST_DENOMINATOR = 999  # Of a number that is shown as a fraction.
_ROUNDING = 1e-14  # A number this close to a fraction, as a part of it, is that fraction.
_BRACKETS = {
    "()": ("(", ")"),
    "{}": (r"\{", r"\}"),
    "||": (r"\lvert ", r"\rvert "),
    "‖‖": (r"\lVert ", r"\rVert "),
    "⟨⟩": (r"\langle ", r"\rangle "),
    "⌈⌉": (r"\lceil ", r"\rceil "),
    "⌊⌋": (r"\lfloor ", r"\rfloor "),
}


class Binding(IntEnum):
    """How tightly a formula holds together. It gets brackets where a tighter one is needed."""

    SUM = 0
    ENTRYWISE = 1  # a∘b, a/b
    PRODUCT = 2
    SUPERSCRIPTED = 3
    SUBSCRIPTED = 4
    ATOM = 5


@dataclass(frozen=True)
class Formula:
    """The same mathematics as `latex` and as `text`.

    Attributes:
        is_word: Whether it needs a space beside it in a product, as "aid" does and "a" does not.
        is_unknown: Whether it is a variable's symbol.
        transpose: Its transpose, where that is simpler than a raised T.
        halves: a and b, if it is a∘b.
        inside: The sum, if it is one in brackets.
    """

    latex: str
    text: str
    binding: Binding = Binding.ATOM
    is_word: bool = field(default=False, compare=False)
    is_unknown: bool = field(default=False, compare=False)
    transpose: Formula | None = field(default=None, compare=False)
    halves: tuple[Formula, Formula] | None = field(default=None, compare=False)
    inside: Formula | None = field(default=None, compare=False)

    def at_least(self, binding: Binding) -> Formula:
        return self if self.binding >= binding else enclosed(self)

    @property
    def T(self) -> Formula:
        if self.transpose is not None:
            return self.transpose
        base = self.at_least(Binding.SUBSCRIPTED)
        latex = rf"{base.latex}^\top "
        text = f"{base.text}ᵀ"
        return Formula(latex, text, Binding.SUPERSCRIPTED, base.is_word, self.is_unknown, self)

    @property
    def is_transposed(self) -> bool:
        return self.transpose is not None and self.text.endswith("ᵀ")

    def sub(self, index: Formula) -> Formula:
        base = self.at_least(Binding.ATOM)
        text = base.text + _script(index.text, _LOWERED, f"[{index.text}]")
        latex = f"{base.latex}_{{{index.latex}}}"
        return Formula(latex, text, Binding.SUBSCRIPTED, base.is_word, self.is_unknown)

    def sup(self, power: Formula) -> Formula:
        base = self.at_least(Binding.SUBSCRIPTED)
        is_simple = power.text.replace(".", "").isalnum()
        spelled = f"^{power.text}" if is_simple else f"^({power.text})"
        text = base.text + _script(power.text, _RAISED, spelled)
        latex = f"{base.latex}^{{{power.latex}}}"
        return Formula(latex, text, Binding.SUPERSCRIPTED, base.is_word)


def plain(text: str) -> Formula:
    """Characters that mean the same in both, such as digits."""
    return Formula(text.replace("−", "-"), text)


NOTHING = plain("")
ONES = Formula(r"\mathbf{1}", "1")
DOTS = Formula(r"\cdots ", "⋯")
COMMA = Formula(", ", ", ")
TIMES = Formula(r"\times ", "×")
INFINITY = Formula(r"\infty ", "∞")


def joined(
    parts: Iterable[Formula], between: Formula = NOTHING, binding: Binding = Binding.SUM
) -> Formula:
    parts = list(parts)
    if len(parts) == 1:
        return parts[0]
    latex = between.latex.join(part.latex for part in parts)
    return Formula(latex, between.text.join(part.text for part in parts), binding)


def enclosed(inside: Formula, brackets: str = "()") -> Formula:
    left, right = _BRACKETS[brackets]
    return Formula(left + inside.latex + right, brackets[0] + inside.text + brackets[1])


def operator(name: str) -> Formula:
    """A function's name, of ASCII letters, digits and underscores."""
    escaped = name.replace("_", r"\_")
    return Formula(rf"\mathrm{{{escaped}}}", name, is_word=True)


def call(name: str | Formula, *arguments: Formula) -> Formula:
    head = operator(name) if isinstance(name, str) else name
    whole = joined([head, enclosed(joined(arguments, COMMA))], binding=Binding.SUBSCRIPTED)
    return replace(whole, is_word=True)


def entrywise(left: Formula, right: Formula) -> Formula:
    factors = [
        each if each.halves else each.at_least(Binding.SUPERSCRIPTED) for each in (left, right)
    ]
    whole = joined(factors, Formula(r" \circ ", "∘"), Binding.ENTRYWISE)
    return replace(whole, halves=(left, right))


def quotient(above: Formula, below: Formula) -> Formula:
    sides = above.at_least(Binding.PRODUCT), below.at_least(Binding.SUPERSCRIPTED)
    return joined(sides, plain("/"), Binding.ENTRYWISE)


def number(value: float) -> Formula:
    """To six digits."""
    if value < 0:
        size = number(-value)
        return Formula(f"-{size.latex}", f"−{size.text}", Binding.SUM)
    if not np.isfinite(value):
        return INFINITY if value > 0 else operator("NaN")
    digits, _, exponent = f"{value + 0.0:.6g}".partition("e")
    if not exponent:
        return plain(digits)
    power = plain("10").sup(plain(str(int(exponent)).replace("-", "−")))
    return power if digits == "1" else joined([plain(digits), power], TIMES, Binding.PRODUCT)


def coefficient(value: float) -> Formula:
    """A positive number in front of a product, where ¼ reads better than 0.25."""
    if np.isfinite(value):
        ratio = Fraction(value).limit_denominator(8)
        if float(ratio) == value and str(ratio) in _FRACTIONS:
            latex = rf"\tfrac{{{ratio.numerator}}}{{{ratio.denominator}}}"
            return Formula(latex, _FRACTIONS[str(ratio)])
    size = exact_number(value)
    return replace(size, text=f"({size.text})", binding=Binding.ATOM) if "/" in size.text else size


def exact_number(value: float) -> Formula:
    """A positive number, as a fraction such as 1/30 if it is one and six digits would cut it."""
    if np.isfinite(value) and not isclose(float(f"{value:.6g}"), value, rel_tol=_ROUNDING):
        ratio = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        is_short = ratio.denominator > 1 and ratio.numerator <= _LARGEST_DENOMINATOR
        if is_short and isclose(ratio, value, rel_tol=_ROUNDING):
            latex = rf"\tfrac{{{ratio.numerator}}}{{{ratio.denominator}}}"
            return Formula(latex, str(ratio), Binding.ENTRYWISE)
    return number(value)


def dimensions(shape: tuple[int, ...]) -> Formula:
    return joined((plain(str(length)) for length in shape), TIMES, Binding.ATOM)


def _script(text: str, small: dict[str, str], otherwise: str) -> str:
    return "".join(small[each] for each in text) if set(text) <= set(small) else otherwise
