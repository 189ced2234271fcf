"""Lay out problems side by side, with a key beneath them."""

import unicodedata
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from robustnet.display import for_console
from robustnet.typesetting.formula import NOTHING, Formula, joined

# In characters of the plain text, which takes about as much room as the typeset formula.
_WIDEST_ROW = 56
_WIDEST_PAGE = 100
_NARROWEST_KEY = 64
_INDENT = Formula(r"\qquad {}", "   ")
_BETWEEN_ENTRIES = Formula(r",\quad ", ",  ")


class Line(NamedTuple):
    """`min` or `s.t.`, the formula, and what it is paired with."""

    head: Formula = NOTHING
    body: Formula = NOTHING
    tag: Formula = NOTHING


@dataclass(frozen=True, repr=False)
class Page:
    """Typeset mathematics. A notebook shows it typeset, and `str` gives it as plain text.

    Attributes:
        latex: For a display such as `\\[ … \\]`, with the packages amsmath and amssymb.
    """

    latex: str
    _text: str

    def __str__(self) -> str:
        return for_console(self._text)

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex}\n$$"


def broken(head: Formula, pieces: list[Formula], tag: Formula = NOTHING) -> list[Line]:
    """A row on as many lines as it needs."""
    first, *rest = _filled(pieces, NOTHING, _WIDEST_ROW)
    return [Line(head, first, tag), *(Line(body=joined([_INDENT, each])) for each in rest)]


def laid_out(columns: list[list[Line]], key: list[list[Formula]]) -> Page:
    """The columns side by side or, if that is too wide, one above the other.

    Each paragraph of the key starts a line.
    """
    text = _text_beside(columns)
    if len(columns) > 1 and max(map(_width, text)) > _WIDEST_PAGE:
        columns = [[*columns[0], Line(), *columns[1]]]
        text = _text_beside(columns)
    latex = _latex_beside(columns)
    if key:
        width = max(_NARROWEST_KEY, *map(_width, text))
        lines = [line for entries in key for line in _filled(entries, _BETWEEN_ENTRIES, width)]
        text += ["", *(line.text for line in lines)]
        small = " \\\\\n".join(rf"{{\scriptstyle {line.latex}}}" for line in lines)
        latex = f"\\begin{{array}}{{l}}\n{latex} \\\\\n\\\\\n{small}\n\\end{{array}}"
    return Page(latex, "\n".join(text))


def _filled(pieces: list[Formula], between: Formula, width: int) -> list[Formula]:
    lines = [pieces[0]]
    for piece in pieces[1:]:
        longer = joined([lines[-1], piece], between)
        if _width(longer.text) <= width:
            lines[-1] = longer
        else:
            lines.append(piece)
    return lines


def _text_beside(columns: list[list[Line]]) -> list[str]:
    blocks = [_text_of(column) for column in columns]
    width = max(map(_width, blocks[0])) + 6
    rows = zip_longest(*blocks, fillvalue="")
    return [(_padded(first, width) + "".join(rest)).rstrip() for first, *rest in rows]


def _text_of(column: list[Line]) -> list[str]:
    width = max((_width(line.body.text) for line in column if line.tag.text), default=0) + 3
    return [
        (_padded(line.head.text, 5) + _padded(line.body.text, width) + line.tag.text).rstrip()
        for line in column
    ]


def _latex_beside(columns: list[list[Line]]) -> str:
    """One array: it is the only layout that LaTeX, MathJax, KaTeX and MathML all set alike."""
    rows = []
    columns = [[line for line in each if line.body.latex or not line.body.text] for each in columns]
    for lines in zip_longest(*columns, fillvalue=Line()):
        cells = (" & ".join(part.latex.strip() for part in line) for line in lines)
        rows.append(r" & \qquad & ".join(cells).strip())
    alignment = "c".join(["cll"] * len(columns))
    body = " \\\\[2pt]\n".join(rows)
    return f"\\begin{{array}}{{{alignment}}}\n{body}\n\\end{{array}}"


def _padded(text: str, width: int) -> str:
    return text + " " * (width - _width(text))


def _width(text: str) -> int:
    """In a terminal, where an accent takes no room and some scripts take double."""
    visible = (each for each in text if not unicodedata.combining(each))
    return sum(2 if unicodedata.east_asian_width(each) in "WF" else 1 for each in visible)
