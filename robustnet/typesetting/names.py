"""From a name to its symbol: "mu" is μ, "x_1" is x₁, and any other name stays text."""

import re
import unicodedata
from dataclasses import replace
from itertools import groupby

from robustnet.errors import InputError
from robustnet.typesetting.formula import NOTHING, Binding, Formula, joined, plain

_SMALL = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_COMMANDS = dict(
    zip(
        f"{_SMALL} {_CAPITAL} ell epsilon phi".split(),
        "αβγδεζηθικλμνξπρστυφχψω" + "ΓΔΘΛΞΠΣΥΦΨΩ" + "ℓεφ",
        strict=True,
    )
)
_GREEK = {name: Formula(rf"\{name} ", letter) for name, letter in _COMMANDS.items()}
_BY_LETTER = {each.text: each for each in reversed(_GREEK.values())}
_ALIASES = {"eps": "ε", "epsilon": "ε", "phi": "φ", "lam": "λ", "lambd": "λ", "lambda_": "λ"}
_LETTERS = _GREEK | _BY_LETTER | {name: _BY_LETTER[letter] for name, letter in _ALIASES.items()}

_ACCENTS = {"bar": "\u0304", "hat": "\u0302", "tilde": "\u0303", "dot": "\u0307"}
_FONTS = {"mathbf", "mathrm", "mathit", "mathsf", "mathcal", "mathbb", "boldsymbol", "text"}
_MARKS = {"star": "*", "ast": "*", "prime": "′", "infty": "∞", "max": "max", "min": "min"}

# Outside \text, where LaTeX, MathJax and KaTeX agree on them. Braces part each from its
# neighbours, so that no two make a tag, a link or an entity.
_ESCAPES = {each: rf"{{\{each}}}" for each in "#$%&_{}"}
_ESCAPES |= {each: f"{{{each}}}" for each in "<>[]*|"}
_ESCAPES |= {"\\": r"{\backslash}", "^": r"{\wedge}", "~": r"{\sim}", "`": "{'}", '"': "{''}"}
_ESCAPES |= {letter: f"{{{each.latex}}}" for letter, each in _BY_LETTER.items()}
_LONGEST_NAME = 40


def words(text: str) -> Formula:
    """Text that stays text, whatever its characters."""
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    latex = ""
    for is_special, run in groupby(text, _ESCAPES.__contains__):
        characters = "".join(run)
        latex += "".join(map(_ESCAPES.__getitem__, characters)) if is_special else _text(characters)
    return Formula(f"{{{latex}}}", text, is_word=True)


def name_as_text(name: str) -> Formula:
    return words(name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "...")


def symbol_for(name: str) -> Formula:
    """A name's letter if it has one. Otherwise the name, in quotes if it could be a formula."""
    symbol = letter_for(name)
    if symbol is not None:
        return symbol
    text = name_as_text(name)
    if re.fullmatch(r"[^\W\d]\w*", name):
        return text
    is_phrase = re.fullmatch(r"[^\W\d][\w ]*\w", name)
    latex = text.latex if is_phrase else rf"{{\text{{“}}{text.latex}\text{{”}}}}"
    return replace(text, latex=latex, text=f"“{text.text}”")


def letter_for(name: str) -> Formula | None:
    """For a name such as x, mu, μ, p_bar, p̄, x2 or x_max."""
    if re.fullmatch(r"[A-Za-z]", name):
        return plain(name)
    if name in _LETTERS:
        return _LETTERS[name]
    decomposed = unicodedata.normalize("NFD", name)
    for command, mark in _ACCENTS.items():
        stem = decomposed.removesuffix(mark).removesuffix(f"_{command}")
        base = letter_for(stem) if stem != decomposed else None
        if base is not None and base.binding == Binding.ATOM:
            return _accented(base, command)
    match = re.fullmatch(r"([^\W\d_]+)(?:_([A-Za-z0-9]{1,8})|([0-9]{1,8}))", name)
    if match is None:
        return None
    base = letter_for(match[1])
    return None if base is None else base.sub(subscript_for(match[2] or match[3]))


def subscript_for(name: str) -> Formula:
    if re.fullmatch(r"[0-9]+|[A-Za-z]", name):
        return plain(name)
    return _GREEK.get(name) or name_as_text(name)


def chosen_symbol(given: object) -> Formula:
    """A symbol that the user chose: a name, or a little LaTeX such as `\\bar p_0`."""
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"A symbol must be text, such as 'a' or r'\\mu', not {given!r}.")
    if not re.search(r"[\\^{']", given):
        return symbol_for(given)
    tokens = re.findall(r"\\[A-Za-z]+|\S", given)[::-1]
    try:
        return _sequence(tokens, until=None)
    except (KeyError, IndexError):
        raise InputError(
            f"The symbol {given!r} cannot be read. It may have letters, digits, Greek letters, "
            r"scripts, fonts such as \mathbf, and \bar, \hat, \tilde or \dot."
        ) from None


def _sequence(tokens: list[str], until: str | None) -> Formula:
    """Read from the end of `tokens`, up to the closing token."""
    parts: list[Formula] = []
    while (tokens[-1] != until) if until else tokens:
        if tokens[-1] == "'":
            tokens.pop()
            parts.append(primed(parts.pop(), 1))
        elif tokens[-1] in ("_", "^"):
            attach = Formula.sub if tokens.pop() == "_" else Formula.sup
            base = parts.pop()
            if base.binding == Binding.SUPERSCRIPTED:
                base = replace(base, latex=f"{{{base.latex}}}", binding=Binding.ATOM)
            parts.append(attach(base, _item(tokens)))
        else:
            parts.append(_item(tokens))
    return joined(parts, NOTHING, Binding.ATOM)


def _item(tokens: list[str]) -> Formula:
    token = tokens.pop()
    if token == "{":
        group = _sequence(tokens, until="}")
        tokens.pop()
        return group
    if re.fullmatch(r"[A-Za-z0-9,*+()-]", token):
        return plain(token.replace("-", "−"))
    if not token.startswith("\\"):
        return _BY_LETTER[token]
    command = token[1:]
    if command in _ACCENTS:
        return _accented(_item(tokens), command)
    if command in _FONTS:
        inside = _item(tokens)
        return replace(inside, latex=f"{token}{{{inside.latex}}}", is_word=len(inside.text) > 1)
    return _GREEK.get(command) or Formula(f"{token} ", _MARKS[command])


def primed(symbol: Formula, count: int) -> Formula:
    """x, x′, x″, x⁽³⁾: for things that would otherwise share a symbol."""
    if count == 0:
        return symbol
    if count <= 2:
        marks = Formula("'" * count, "′″"[count - 1])
    else:
        marks = Formula(f"^{{({count})}}", f"⁽{NOTHING.sup(plain(str(count))).text}⁾")
    binding = Binding.ATOM if symbol.binding == Binding.ATOM else Binding.SUBSCRIPTED
    latex = f"{{{{{symbol.latex}}}{marks.latex}}}"
    return Formula(latex, symbol.text + marks.text, binding, symbol.is_word)


def _accented(base: Formula, command: str) -> Formula:
    return Formula(rf"\{command}{{{base.latex}}}", base.text + _ACCENTS[command])


def _text(characters: str) -> str:
    return rf"\text{{{characters}}}"
