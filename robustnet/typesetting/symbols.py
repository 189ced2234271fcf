"""Which symbol stands for each variable, Parameter and constant. No two things share one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import count
from typing import NamedTuple

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import MulExpression

from robustnet.errors import InputError
from robustnet.solvers.expressions.trees import nodes as every_node
from robustnet.typesetting.constants import (
    MOST_ENTRIES_LISTED,
    described,
    fingerprint,
    is_patterned,
)
from robustnet.typesetting.formula import Binding, Formula, plain
from robustnet.typesetting.key import Key
from robustnet.typesetting.leaves import Name, is_leaf, name_of
from robustnet.typesetting.names import (
    letter_for,
    name_as_text,
    primed,
    subscript_for,
    symbol_for,
)

# The letters for things without one, for a scalar, a vector and a matrix.
_VARIABLES = "tsrxyzuv", "xyzuvqst", "XYZUVW"
_HELPERS = "ystrzuv", "yzuvqst", "YZUVWX"
_DATA = "γθκρστ", "bdghfqrac", "ABCDFGHMNQR"
_MULTIPLIERS = "λμνβαηκρστξωπ", "λμνβαηκρστξωπ", "ΛΓΘΞΩΦΨΠ"
_FIRST_FOR_COSTS = "c"
_FIRST_FOR_LIMITS = "BRK"
_FIRST_FOR_EQUATIONS = "ν"
_MOST_LETTERS_FOR_ROWS = 4  # More rows without a label get λ₀, λ₁, …, by their places.


class _Claim(IntEnum):
    """Who gets a symbol that two things would like."""

    CHOSEN = 0
    DEFAULT = 1
    OWN_NAME = 2
    ROW_LABEL = 3
    NONE = 4


class _Wish(NamedTuple):
    """The symbol that a thing would like, if any, and how strong its claim is."""

    claim: _Claim
    symbol: Formula | None


@dataclass
class _Thing:
    """What has one symbol. Copies such as p₀ and p₁ are one `family`, and share a letter."""

    leaf: cp.Expression
    name: Name
    family: Hashable
    symbol: Formula | None = None


@dataclass
class _Block:
    """The copy of a row that stands for all: its number, the index for that, and its own data."""

    copy: str
    index: Formula
    varying: dict[int, _Thing]


class Symbols:
    """The symbols of one page.

    Args:
        nodes: Every node that may be shown. The first is the objective.
        chosen, defaults: Symbols by name, from the user and from the statement.
        multipliers, helpers: A dual's variables. Their names come second to any other thing's.
    """

    def __init__(
        self,
        nodes: list[cp.Expression],
        chosen: Mapping[str, Formula],
        defaults: Mapping[str, Formula],
        multipliers: Sequence[cp.Variable] = (),
        helpers: Iterable[cp.Variable] = (),
    ) -> None:
        self._chosen = chosen
        self._defaults = defaults
        self._multipliers = set(map(id, multipliers))
        unlabelled = [y for y in multipliers if name_of(y).place is not None]
        is_many = len({y.name() for y in unlabelled}) > _MOST_LETTERS_FOR_ROWS
        self._numbered = set(map(id, unlabelled)) if is_many else set()
        self._helpers = set(map(id, helpers))
        self._first_choices = _first_choices(nodes)
        self._things: dict[int, _Thing] = {}
        self._constants: dict[Hashable, _Thing] = {}
        self._namesakes: dict[tuple[bool, str | None, str | None], int] = {}
        self._letters: dict[Hashable, Formula] = {}
        self._taken: dict[str, Hashable] = {}
        self.key = Key()
        self._varying: dict[Hashable, list[_Thing]] = {}
        self._block: _Block | None = None

        leaves = [node for node in nodes if is_leaf(node)]
        self._ours = self._multipliers | self._helpers
        self._their_names = {name_of(x).stem for x in leaves if id(x) not in self._ours}
        things = [self._thing(leaf) for leaf in leaves if name_of(leaf).stem is not None]
        for thing in sorted(things, key=lambda each: self._wish(each).claim):
            if self._wish(thing).claim < _Claim.NONE:
                self._settle(thing)
        self.identity = plain("I") if "I" not in self._taken else Formula(r"\mathrm{Id}", "Id")
        self._taken.setdefault("I", "identity")

    def of(self, leaf: cp.Expression) -> Formula:
        """The symbol of a leaf, which then has its entry in the key."""
        thing, is_turned = self._find(leaf)
        symbol = self._settle(thing)
        if self._block and (self.varies(leaf) or name_of(leaf).copy == self._block.copy):
            symbol = _subscripted(self._letters[thing.family], self._block.index)
        self._explain(thing)
        symbol = replace(symbol, is_unknown=isinstance(leaf, cp.Variable))
        return symbol.T if is_turned else symbol

    def letter_of(self, leaf: cp.Expression) -> Formula:
        """The symbol that its copies share."""
        thing, _ = self._find(leaf)
        self._settle(thing)
        return self._letters[thing.family]

    def has_symbol(self, constant: cp.Constant) -> bool:
        """Whether it is shown by a symbol, and not as a number or as I."""
        return id(constant) in self._things or not (constant.size == 1 or is_patterned(constant))

    def of_row(self, label: str) -> Formula:
        """How a row is marked where no dual is shown: by its multiplier's symbol, or its label."""
        name = Name.parsed(label)
        is_free = name.stem not in self._their_names
        given = {**self._defaults, **self._chosen}.get(name.stem or "") if is_free else None
        index = self._block.index if self._block and name.copy == self._block.copy else None
        if given is not None and name.stem in self._chosen:
            given = self._free(("row", name.stem), given)
        elif given is None or self._taken.setdefault(given.text, name.stem) != name.stem:
            return name_as_text(label if index is None else f"{name.stem}[{index.text}]")
        self.key.name_row(name.stem, given, name_as_text(name.stem or ""))
        if name.copy is None:
            return given
        return _subscripted(given, index or subscript_for(name.copy))

    def abbreviation(self, label: str | None) -> Formula | None:
        """The symbol that the user chose for a labelled expression, unless a leaf has that name."""
        is_leafs = any(label == stem for _, stem, _ in self._namesakes)
        if label not in self._chosen or is_leafs:
            return None
        return self._free(("label", label), self._chosen[label or ""])

    def vary(self, constants: Mapping[str, cp.Constant]) -> None:
        """Give one letter to the constants that stand in one place in each copy of a row."""
        family = _family_of(constants)
        if family in self._varying:
            return
        self._varying[family] = []
        for copy, constant in constants.items():
            name = replace(name_of(constant), copy=copy, is_transposed=False)
            thing = _Thing(constant, name, family)
            self._varying[family].append(thing)
            known = self._things.get(id(constant))
            if known is None or known.family not in self._varying:
                self._things[id(constant)] = thing

    @contextmanager
    def any_copy(
        self, copy: str, index: Formula, varying: list[dict[str, cp.Constant]]
    ) -> Iterator[None]:
        """Within this, a copy of a row is written with an index in place of its number."""
        firsts = (self._varying[_family_of(constants)][0] for constants in varying)
        self._block = _Block(copy, index, {id(thing.leaf): thing for thing in firsts})
        try:
            yield
        finally:
            self._block = None

    def varies(self, leaf: cp.Expression) -> bool:
        """Whether it is another constant in the other copies of the row that is being written."""
        return self._block is not None and id(leaf) in self._block.varying

    def spare(self, owner: Hashable, letters: str) -> Formula:
        """The first of these letters that is free, for something that is no leaf."""
        if owner not in self._letters:
            self._letters[owner] = next(each for each in _pool(letters) if self._is_free(each))
            self._taken[self._letters[owner].text] = owner
        return self._letters[owner]

    def is_taken(self, symbol: Formula) -> bool:
        return symbol.text in self._taken

    def _find(self, leaf: cp.Expression) -> tuple[_Thing, bool]:
        """The thing, and whether the leaf is its transpose. Equal numbers are one constant."""
        if self._block and self.varies(leaf):
            return self._block.varying[id(leaf)], False
        if id(leaf) in self._things:
            thing = self._things[id(leaf)]
            return thing, name_of(leaf).is_transposed and thing.family not in self._varying
        if isinstance(leaf, cp.Constant):
            for is_turned in (False, True)[: leaf.ndim]:
                known = self._constants.get(fingerprint(leaf, is_turned))
                if known:
                    return known, is_turned
        return self._thing(leaf), False

    def _thing(self, leaf: cp.Expression) -> _Thing:
        name = name_of(leaf)
        numbers = None
        if isinstance(leaf, cp.Constant):
            numbers = fingerprint(leaf, name.is_transposed)
            known = self._constants.get((name.stem, name.copy, numbers))
            if known:
                return self._things.setdefault(id(leaf), known)
        full_name = id(leaf) in self._ours, name.stem, name.copy
        namesakes = self._namesakes.get(full_name, 0) + 1
        self._namesakes[full_name] = namesakes
        thing = _Thing(leaf, name, (*full_name[:2], namesakes))
        self._things[id(leaf)] = thing
        if id(leaf) in self._numbered and name.stem not in self._chosen:
            thing.name = replace(name, copy=name.place)
            thing.family = "numbered", self._letters_for(leaf)
        if numbers is not None:
            self._constants[name.stem, name.copy, numbers] = thing
            self._constants.setdefault(numbers, thing)
        return thing

    def _wish(self, thing: _Thing) -> _Wish:
        stem = thing.name.stem
        key = id(thing.leaf)
        if stem is None or (key in self._ours and stem in self._their_names):
            return _Wish(_Claim.NONE, None)
        if stem in self._chosen:
            return _Wish(_Claim.CHOSEN, self._chosen[stem])
        if stem in self._defaults and key not in self._helpers:
            return _Wish(_Claim.DEFAULT, self._defaults[stem])
        if key in self._helpers or thing.name.is_automatic:
            return _Wish(_Claim.NONE, None)
        if key not in self._multipliers:
            return _Wish(_Claim.OWN_NAME, symbol_for(stem))
        letter = letter_for(stem)
        return _Wish(_Claim.NONE if letter is None else _Claim.ROW_LABEL, letter)

    def _settle(self, thing: _Thing) -> Formula:
        if thing.symbol is not None:
            return thing.symbol
        copy = thing.name.copy
        for letter in self._candidates(thing):
            symbol = letter if copy is None else _subscripted(letter, subscript_for(copy))
            is_ours = self._taken.get(letter.text, thing.family) == thing.family
            if is_ours and (copy is None or self._is_free(symbol)):
                break
        self._taken[letter.text] = thing.family
        self._taken[symbol.text] = thing.family
        self._letters.setdefault(thing.family, letter)
        thing.symbol = symbol
        return symbol

    def _candidates(self, thing: _Thing) -> Iterator[Formula]:
        claim, wish = self._wish(thing)
        if thing.family in self._letters:
            wish = self._letters[thing.family]
        if wish is None:
            letters = _pool(self._letters_for(thing.leaf))
            return (each for each in letters if each not in self._chosen.values())
        rival = self._taken.get(wish.text)
        if claim == _Claim.CHOSEN and isinstance(rival, tuple) and rival[1] != thing.name.stem:
            raise InputError(f"{rival[1]!r} and {thing.name.stem!r} cannot both be {wish.text}.")
        return (primed(wish, primes) for primes in count())

    def _letters_for(self, leaf: cp.Expression) -> str:
        rank = 0 if leaf.size == 1 else 1 if leaf.size == max(leaf.shape) else 2
        if id(leaf) in self._multipliers:
            is_free = rank < 2 and not leaf.is_nonneg()
            return _FIRST_FOR_EQUATIONS * is_free + _MULTIPLIERS[rank]
        if isinstance(leaf, cp.Variable):
            return (_HELPERS if id(leaf) in self._helpers else _VARIABLES)[rank]
        return self._first_choices.get(id(leaf), "") + _DATA[rank]

    def _free(self, owner: Hashable, wish: Formula) -> Formula:
        if owner not in self._letters:
            candidates = (primed(wish, primes) for primes in count())
            self._letters[owner] = next(filter(self._is_free, candidates))
            self._taken[self._letters[owner].text] = owner
        return self._letters[owner]

    def _is_free(self, symbol: Formula) -> bool:
        return symbol.text not in self._taken

    def _explain(self, thing: _Thing) -> None:
        letter = self._letters[thing.family]
        name = thing.name
        leaf = thing.leaf
        if name.stem is None or name.is_automatic:
            if not isinstance(leaf, cp.Variable):
                self._describe(thing)
        elif id(leaf) in self._helpers or letter == symbol_for(name.stem):
            return
        elif id(leaf) in self._multipliers:
            self.key.name_row(thing.family, letter, name_as_text(name.stem))
        else:
            self.key.explain(thing.family, letter, name_as_text(name.stem))

    def _describe(self, thing: _Thing) -> None:
        """Data without a name. A few numbers that vary from copy to copy are each given."""
        letter = self._letters[thing.family]
        copies = self._varying.get(thing.family)
        if copies is None:
            self.key.note(thing.family, described(letter, thing.leaf, has_one_value=True))
        elif thing.leaf.size == 1 and len(copies) <= MOST_ENTRIES_LISTED:
            for each in copies:
                entry = described(self._settle(each), each.leaf, has_one_value=True)
                self.key.note((each.family, each.name.copy), entry)
        else:
            any_of_them = _subscripted(letter, plain("i"))
            self.key.note(thing.family, described(any_of_them, thing.leaf, has_one_value=False))


def _family_of(constants: Mapping[str, cp.Constant]) -> Hashable:
    return frozenset((copy, id(constant)) for copy, constant in constants.items())


def _subscripted(letter: Formula, index: Formula) -> Formula:
    if letter.binding < Binding.ATOM:
        letter = replace(letter, latex=f"{{{letter.latex}}}", binding=Binding.ATOM)
    return letter.sub(index)


def _pool(letters: str) -> Iterator[Formula]:
    """These letters, and then the first of them with primes."""
    symbols = [symbol_for(each) for each in letters]
    for primes in count():
        yield from (primed(symbol, primes) for symbol in symbols)


def _first_choices(nodes: list[cp.Expression]) -> dict[int, str]:
    """The customary letters: c in an objective cᵀx, and B for a scalar side of a row."""
    choices: dict[int, str] = {}
    for node in every_node(nodes[:1]):
        if type(node) is MulExpression and node.size == 1:
            choices |= {id(each): _FIRST_FOR_COSTS for each in node.args if each.ndim == 1}
    for node in nodes:
        if isinstance(node, cp.Constraint):
            choices |= {id(each): _FIRST_FOR_LIMITS for each in node.args if each.size == 1}
    return choices
