"""Put rows in the order of their dates, however those are spelled.

A spelling such as 01/02/03 has several readings. All rows must share one, and the readings are
told apart only where they put the rows in different orders.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError

# How the names of the months begin in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|dic",
)
_IDLE_WORD = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|de|m")
_TIME = re.compile(
    r"[ t,]+(?P<hours>\d\d?):(?P<minutes>\d\d)(:(?P<seconds>\d\d(\.\d+)?))? ?(?P<half>[ap]m)?"
    r" ?[a-z]*([+-][\d:]+)?$"  # A time zone, which is passed over.
)
_PACKED = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_YEARS = range(1600, 2200)
_FIRST_OF_LAST_CENTURY = 69  # As in POSIX, the year 69 is 1969 and the year 68 is 2068.
_SPREADSHEET_DAYS = range(10_000, 80_000)  # A date that has lost its format: 1927 to 2119.
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SAMPLE_SIZE = 20  # About so many cells tell what kind a column holds.

READINGS = ("day first", "month first", "year first")
# What the parts of a date mean, under all readings or under each. A part is a year of four
# digits (Y), a small number (n), the name of a month (M), or Q, H or W with its number.
_LAYOUTS = {
    "Y": ["y"],
    "Yn": ["ym"],
    "nY": ["my"],
    "YM": ["ym"],
    "MY": ["my"],
    "Ynn": ["ymd"],
    "YMn": ["ymd"],
    "nMY": ["dmy"],
    "MnY": ["mdy"],
    "Mnn": ["mdy"],
    "nnY": ["dmy", "mdy", "dmy"],
    "nnn": ["dmy", "mdy", "ymd"],
    "nMn": ["dmy"],
    "Mn": ["my", "md", "my"],
    "nM": ["dm", "dm", "ym"],
    "YQn": ["y-q"],
    "QnY": ["-qy"],
    "Qnn": ["-qy"],
    "nQY": ["q-y"],
    "nQn": ["q-y"],
    "YHn": ["y-h"],
    "HnY": ["-hy"],
    "YWn": ["y-w"],
}


# What a label means under each reading, or None where it is no date.
_Moments: TypeAlias = list[datetime | None]


class Sorting(NamedTuple):
    """The positions of the rows from the oldest to the newest, and notices on what was assumed."""

    order: Indices
    notices: list[str]


def sample_of_rows(count: int) -> slice:
    return slice(None, None, count // _SAMPLE_SIZE + 1)


def is_date(label: object) -> bool:
    """Under any reading."""
    return any(_moments(label))


def are_dates(labels: Sequence[object]) -> bool:
    """Whether most of a sample of them are. Numbers that count rows from 0 or 1 are not."""
    sample = list(labels[sample_of_rows(len(labels))])
    if sample and str(sample[0]) in ("0", "1"):
        return False
    return 2 * sum(map(is_date, sample)) > len(sample)


def is_later(label: object, other: object) -> bool:
    """Whether both are dates, and the first is the later under some reading."""
    pairs = zip(_moments(label), _moments(other), strict=True)
    return any(one and another and one > another for one, another in pairs)


def days_between(labels: Sequence[object]) -> float | None:
    """The usual step from row to row in days, by the reading that makes it longest."""
    readings = _readings([_moments(label) for label in labels])
    steps = [np.median(np.abs(np.diff(days))) for days in readings.values() if len(days) > 1]
    return float(max(steps)) if steps else None


def oldest_first(labels: Sequence[object], subject: str) -> Sorting:
    """Where the readings order the rows differently, one that finds them in order is meant."""
    moments = [_moments(label) for label in _with_october(labels)]
    orders = _orders(labels, moments, subject)
    if _all_equal(orders.values()):
        reading, order = next(iter(orders.items()))
        if _is_monotone(order):
            return Sorting(order, [])
        if _are_half_swapped([found[READINGS.index(reading)] for found in moments]):
            raise InputError(
                f"{subject}: day and month seem to be swapped in the dates up to the 12th, as when "
                "a spreadsheet opens a file from another country. Import the dates again as text."
            )
        was_sorted = f"{subject}: the rows are not in the order of their dates, and were sorted."
        return Sorting(order, [was_sorted])

    example = next(row for row, found in enumerate(moments) if len({*found} - {None}) > 1)
    doubt = f"{subject}: day and month cannot be told apart in {str(labels[example])!r}"
    in_turn = {reading: order for reading, order in orders.items() if _is_monotone(order)}
    if not in_turn or not _all_equal(in_turn.values()):
        raise InputError(
            f"{doubt}, and the order of the rows depends on it. Write the dates as 2031-01-31."
        )
    reading, order = next(iter(in_turn.items()))
    meant = moments[example][READINGS.index(reading)]
    assumed = f"{doubt}. It is read as {meant:%d %B %Y}, since the rows are then in order."
    return Sorting(order, [assumed])


def _orders(labels: Sequence[object], moments: list[_Moments], subject: str) -> dict[str, Indices]:
    """The order of the rows, under each reading that gives every row a date of its own."""
    for label, found in zip(labels, moments, strict=True):
        if not any(found):
            raise InputError(f"{subject} has {str(label)!r} among its dates. Correct that row.")
    readings = _readings(moments)
    if not readings:
        raise InputError(
            f"{subject} has some dates with the day first, and some with the month first. "
            "Write them as 2031-01-31."
        )
    orders: dict[str, Indices] = {
        reading: np.argsort(days) for reading, days in readings.items() if _are_distinct(days)
    }
    if not orders:
        twice = pd.Index(next(iter(readings.values()))).duplicated().argmax()
        raise InputError(f"{subject} has two rows for the date {labels[twice]}. Keep one.")
    return orders


def _with_october(labels: Sequence[object]) -> Sequence[object]:
    """Beside 2031.09, the label 2031.1 is a number that has lost its last zero."""
    if not any(re.fullmatch(r"\d{4}\.0\d", str(label)) for label in labels):
        return labels
    return [re.sub(r"^(\d{4}\.1)$", r"\g<1>0", str(label)) for label in labels]


def _are_half_swapped(moments: list[datetime | None]) -> bool:
    """Whether the rows are in order once day and month change places wherever they can."""
    days = list(filter(None, moments))
    swapped = [
        each.replace(month=each.day, day=each.month) if each.day <= len(_MONTHS) else each
        for each in days
    ]
    has_later_days = any(each.day > len(_MONTHS) for each in days)
    return has_later_days and swapped in (sorted(swapped), sorted(swapped, reverse=True))


def _are_distinct(days: Floats) -> bool:
    return len(np.unique(days)) == len(days)


def _is_monotone(order: Indices) -> bool:
    return bool((np.abs(np.diff(order)) == 1).all())


def _all_equal(orders: Iterable[Indices]) -> bool:
    return len({order.tobytes() for order in orders}) == 1


def _readings(moments: list[_Moments]) -> dict[str, Floats]:
    """For each reading that suits every row, the rows' dates as numbers of days."""
    readings = {}
    for place, reading in enumerate(READINGS):
        column = [found[place] for found in moments]
        days = [(each - _SPREADSHEET_EPOCH) / timedelta(days=1) for each in column if each]
        if len(days) == len(column):
            readings[reading] = np.array(days)
    return readings


def _moments(label: object) -> _Moments:
    if isinstance(label, pd.Period):
        label = label.start_time
    if isinstance(label, datetime) and label is not pd.NaT:
        return [pd.Timestamp(label).tz_localize(None).to_pydatetime(warn=False)] * len(READINGS)
    text = _plain(str(label))
    counted = _counted(text)
    if counted:
        return [counted] * len(READINGS)

    time = timedelta()
    clock = _TIME.search(text)
    if clock:
        time = _time_of_day(clock)
        text = text[: clock.start()]
    packed = _PACKED.fullmatch(text)
    words = filter(None, packed.groups()) if packed else re.findall(r"[0-9]+|[a-z]+", text)
    parts = [_part(word) for word in words if not _IDLE_WORD.fullmatch(word)]
    layouts = _LAYOUTS.get("".join(part.kind for part in parts))
    if layouts is None:
        return [None] * len(READINGS)
    values = [part.value for part in parts]
    days = [_day(dict(zip(layout, values, strict=True))) for layout in layouts]
    moments = [None if day is None else day + time for day in days]
    return moments * len(READINGS) if len(layouts) == 1 else moments


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hours = int(clock["hours"])
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"] == "pm" else 0)
    seconds = float(clock["seconds"] or 0)
    return timedelta(hours=hours, minutes=int(clock["minutes"]), seconds=seconds)


def _plain(text: str) -> str:
    """In lower case, without accents, and without the ".0" of a whole number."""
    letters = (
        each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each)
    )
    return re.sub(r"^(\d+)\.0$", r"\1", "".join(letters).strip().lower())


def _counted(text: str) -> datetime | None:
    """A date as a spreadsheet's count of days, or as Unix time in seconds or milliseconds."""
    if re.fullmatch(r"[0-9]{5}(\.[0-9]+)?", text) and int(text[:5]) in _SPREADSHEET_DAYS:
        return _SPREADSHEET_EPOCH + timedelta(days=float(text))
    if re.fullmatch(r"[0-9]{9,10}|[0-9]{12,13}", text):
        seconds = int(text) / (1000 if len(text) > 10 else 1)
        return datetime(1970, 1, 1) + timedelta(seconds=seconds)
    return None


class _Part(NamedTuple):
    """A word of a date: its kind, as in `_LAYOUTS`, and its value."""

    kind: str
    value: int = 0


def _part(word: str) -> _Part:
    if word.isdecimal():
        return _Part("n", int(word)) if len(word) <= 2 else _Part("Y", int(word[:5]))
    if word == "t":  # A trimestre.
        return _Part("Q")
    if word in ("q", "h", "w"):
        return _Part(word.upper())
    for month, beginnings in enumerate(_MONTHS, 1):
        if re.match(beginnings, word):
            return _Part("M", month)
    return _Part("?")


def _day(parts: dict[str, int]) -> datetime | None:
    """The first day of the period, given its year, half, quarter, month, week or day."""
    year = parts.get("y", 2000)  # A leap year, for dates that have none.
    if year < 100:
        year += 1900 if year >= _FIRST_OF_LAST_CENTURY else 2000
    if year not in _YEARS:
        return None
    month = parts.get("m", 1) + 3 * (parts.get("q", 1) - 1) + 6 * (parts.get("h", 1) - 1)
    try:
        if "w" in parts:
            return datetime.fromisocalendar(year, parts["w"], 1)
        return datetime(year, month, parts.get("d", 1))
    except ValueError:
        return None
