"""The currency and the multiple that a header states, as in "Sum of amount (EUR m)"."""

import re
import unicodedata
from typing import NamedTuple

_CODES = "eur usd gbp jpy chf cny cad aud sek nok dkk pln czk huf inr brl mxn zar krw hkd sgd"
_CURRENCIES = {"€": "eur", "euro": "eur", "euros": "eur", "$": "usd", "£": "gbp", "¥": "jpy"}
_CURRENCIES |= {code: code for code in _CODES.split()}
_MULTIPLES = {
    **dict.fromkeys(["k", "000", "000s", "thousand", "thousands", "tsd"], "thousands"),
    **dict.fromkeys(["m", "mm", "mn", "mln", "mio", "mil", "million", "millions"], "millions"),
    **dict.fromkeys(["b", "bn", "bln", "mrd", "billion", "billions"], "billions"),
}
_CURRENCY = "|".join(map(re.escape, _CURRENCIES))
_MULTIPLE = "|".join(map(re.escape, _MULTIPLES))
_GAP = r"(?:[\s_.,'’()\[\]]|\b(?:in|of)\b)*"
_NAME_AND_UNIT = re.compile(
    rf"(?P<name>.+?)[\s_.,(\[]{_GAP}"
    rf"(?:(?P<first>{_CURRENCY}){_GAP})?"
    rf"(?:(?P<multiple>{_MULTIPLE}){_GAP})?"
    rf"(?(first)|(?:(?P<last>{_CURRENCY}){_GAP})?)",  # The currency stands first or last.
    re.I,
)
_LONGEST_HEADER = 80  # Characters. A longer text is a sentence, on which that pattern is slow.
PIVOTED = re.compile(r"(?:sum of|summe von|somme de|suma de) (.+)", re.I)  # By a pivot table.


class SplitHeader(NamedTuple):
    """What is not stated is None."""

    name: str
    currency: str | None = None
    multiple: str | None = None


def split_header(text: str) -> SplitHeader:
    text = unicodedata.normalize("NFKC", text)
    pivoted = PIVOTED.fullmatch(text)
    if pivoted:
        text = pivoted[1]
    found = _NAME_AND_UNIT.fullmatch(text) if len(text) <= _LONGEST_HEADER else None
    if found is None:
        return SplitHeader(text)
    currency = (found["first"] or found["last"] or "").lower()
    multiple = (found["multiple"] or "").lower()
    return SplitHeader(found["name"], _CURRENCIES.get(currency), _MULTIPLES.get(multiple))


def without_unit(text: str) -> str:
    return split_header(text).name
