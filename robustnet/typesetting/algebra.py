"""Expressions as sums of products, with their terms collected. Every vector is a column."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

from robustnet.typesetting.formula import (
    DOTS,
    NOTHING,
    ONES,
    Binding,
    Formula,
    coefficient,
    enclosed,
    entrywise,
    exact_number,
    joined,
    number,
    quotient,
)


@dataclass(frozen=True)
class Product:
    """A number, times scalars, times a chain of matrices and vectors whose order matters."""

    number: float = 1.0
    scalars: tuple[Formula, ...] = ()
    chain: tuple[Formula, ...] = ()

    def __mul__(self, other: Product) -> Product:
        scalars = self.scalars + other.scalars
        return Product(self.number * other.number, scalars, self.chain + other.chain)

    @property
    def is_uniform(self) -> bool:
        """Whether all its entries are one scalar."""
        return self.chain in ((), (ONES,), (ONES.T,), (ONES, ONES.T))


Sum: TypeAlias = list[Product]


def single(formula: Formula, is_scalar: bool) -> Sum:
    return [Product(scalars=(formula,)) if is_scalar else Product(chain=(formula,))]


def ones(shape: tuple[int, ...]) -> Product:
    """1, 1ᵀ or 11ᵀ. With more than two axes it is left to broadcasting."""
    if len(shape) > 2:
        return Product()
    height, width = (*shape, 1, 1)[:2]
    column = (ONES,) if height > 1 else ()
    row = (ONES.T,) if width > 1 else ()
    return Product(chain=column + row)


def scaled(terms: Sum, factor: float) -> Sum:
    return [replace(term, number=factor * term.number) for term in terms if factor]


def as_factor(terms: Sum, is_scalar: bool = False) -> Product:
    """One product: the sum in brackets, if it has several terms."""
    if len(terms) == 1:
        return terms[0]
    if not terms:
        return Product(0.0)
    whole = written(terms)
    return single(replace(enclosed(whole), inside=whole), is_scalar)[0]


def as_scalar(terms: Sum) -> Product:
    """A scalar that multiplies a vector: an inner product then needs brackets, as in (1ᵀx)1."""
    product = as_factor(terms, is_scalar=True)
    if len(product.chain) <= 1:
        return Product(product.number, product.scalars + product.chain)
    return Product(product.number, (*product.scalars, enclosed(side_by_side(product.chain))))


def bare(product: Product) -> Formula:
    """The chain alone, as one formula."""
    return side_by_side(product.chain or (ONES,))


def transposed(terms: Sum) -> Sum:
    product = as_factor(terms)
    return [replace(product, chain=tuple(each.T for each in reversed(product.chain)))]


def row_vector(terms: Sum) -> Product:
    """aᵀ, for an inner product. (Sδ)ᵀ stays whole."""
    product = as_factor(terms)
    return replace(product, chain=(bare(product).T,))


def times(left_terms: Sum, right_terms: Sum, is_scalar: bool) -> Sum:
    """a∘b, which is an ordinary product if either is a scalar."""
    left = as_factor(left_terms, is_scalar)
    right = as_factor(right_terms, is_scalar)
    if is_scalar and left.chain and right.chain:
        return [as_scalar([left]) * as_scalar([right])]
    if left.is_uniform and (right.chain or not left.chain):
        return [replace(left, chain=()) * right]
    if right.is_uniform:
        return [replace(right, chain=()) * left]
    return [replace(left * right, chain=(entrywise(bare(left), bare(right)),))]


def divided(above_terms: Sum, below_terms: Sum, is_scalar: bool) -> Sum:
    above = as_factor(above_terms, is_scalar)
    below = as_factor(below_terms, is_scalar)
    if below.number == 0:
        return single(quotient(written([above]), number(0)), is_scalar)
    if below.is_uniform:
        below = replace(below, chain=())
    if not below.scalars and not below.chain:
        return [replace(above, number=above.number / below.number)]
    sign = -1.0 if above.number < 0 else 1.0
    top = (written_in_full if below.is_uniform else written)(scaled([above], sign))
    return scaled(single(quotient(top, written([below])), is_scalar), sign)


def collected(terms: Sum) -> Sum:
    """With like terms added up."""
    numbers: dict[Product, float] = {}
    for place, term in enumerate(terms):
        key = replace(term, number=float(place) if DOTS in term.scalars else 1.0)
        numbers[key] = numbers.get(key, 0.0) + term.number
    return [replace(term, number=total) for term, total in numbers.items() if total != 0]


def factored(terms: Sum, identity: Formula, is_matrix: bool) -> Sum:
    """With a shared factor taken out: (I − A)λ, Aᵀ(λ − μ), and for matrices X(I − A)."""
    terms = _with_end_shared(terms, -1, identity)
    return _with_end_shared(terms, 0, identity if is_matrix else None)


def _with_end_shared(terms: Sum, end: int, identity: Formula | None) -> Sum:
    groups: dict[object, Sum] = {}
    for place, term in enumerate(terms):
        shared = term.chain[end] if term.chain else ONES
        may_stand_alone = identity is not None and shared.is_unknown
        can_share = shared not in (ONES, ONES.T) and (len(term.chain) > 1 or may_stand_alone)
        groups.setdefault(shared if can_share else place, []).append(term)
    result: Sum = []
    for group in groups.values():
        if len(group) == 1 or all(len(term.chain) == 1 for term in group):
            result += group
            continue
        sign = 1.0 if group[0].number > 0 else -1.0
        rests = [term.chain[:-1] if end else term.chain[1:] for term in group]
        inside = [
            Product(sign * term.number, term.scalars, rest or (identity or NOTHING,))
            for term, rest in zip(group, rests, strict=True)
        ]
        rest = _in_brackets(_with_end_shared(inside, end, identity))
        shared_end = Product(sign, (), (group[0].chain[end],))
        result.append(rest * shared_end if end else shared_end * rest)
    return result


def _in_brackets(terms: Sum) -> Product:
    """Dᵀ − Cᵀ is (D − C)ᵀ."""
    if len(terms) > 1 and all(len(t.chain) == 1 and t.chain[0].is_transposed for t in terms):
        return Product(chain=(written([transposed([each])[0] for each in terms]).T,))
    return as_factor(terms)


def written(terms: Sum) -> Formula:
    whole = joined(signed_terms(terms))
    is_negative = len(terms) == 1 and terms[0].number < 0
    return replace(whole, binding=Binding.SUM) if is_negative else whole


def written_in_full(terms: Sum) -> Formula:
    """With the ones of a constant vector or matrix, if no other term tells its shape."""
    if len(terms) == 1 and terms[0].is_uniform:
        (term,) = terms
        return written([Product(term.number, term.scalars + term.chain)])
    return written(terms)


def signed_terms(terms: Sum) -> list[Formula]:
    """Each term with the sign before it. A long sum may be broken between these."""
    pieces = []
    for place, term in enumerate(terms):
        if place == 0:
            sign = [Formula("-", "−")] if term.number < 0 else []
        else:
            sign = [Formula(" - ", " − ") if term.number < 0 else Formula(" + ", " + ")]
        pieces.append(joined([*sign, _unsigned(term)]))
    return pieces or [number(0)]


def _unsigned(term: Product) -> Formula:
    size = abs(term.number)
    if term.is_uniform and not term.scalars:
        return exact_number(size)  # x ≤ 4, and not 4·1.
    factors = term.scalars + term.chain
    return side_by_side(factors if size == 1 else (coefficient(size), *factors))


def side_by_side(factors: tuple[Formula, ...]) -> Formula:
    """A product, with a space or a dot only where two factors would run together."""
    if len(factors) == 1:
        return factors[0]
    factors = tuple(each.at_least(Binding.PRODUCT) for each in factors)
    parts = [factors[0]]
    for left, right in pairwise(factors):
        parts += [_gap(left, right), right]
    return replace(joined(parts, binding=Binding.PRODUCT), is_word=factors[0].is_word)


def _gap(left: Formula, right: Formula) -> Formula:
    if (left, right) == (ONES, ONES.T):
        return NOTHING
    if right.text[0].isdecimal() and (left.text[-1].isdecimal() or left.text[-1] in "½⅓⅔¼⅙⅛"):
        return Formula(r" \cdot ", "·")
    if left.text.endswith("ᵀ"):
        return NOTHING
    is_spelled_power = "^" in left.text and not left.text.endswith(")")
    if left.is_word or right.is_word or is_spelled_power:
        return Formula(r"\,", " ")
    return NOTHING
