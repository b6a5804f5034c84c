"""Read a cell as a year, or as some months of one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

from .cells import bare, label, plain_name
from .sheets import Value

MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
ETHIOPIAN = re.compile(r"(?<![a-z])(e\.? ?f\.? ?y|e\.? ?c|ethiopian)(?![a-z])\.?|ዓ[./ ]? ?ም\.?")
GREGORIAN = re.compile(r"(?<![a-z])(g\.? ?c|gregorian)(?![a-z])\.?|እ\.?ኤ\.?አ\.?")
ETHIOPIAN_MONTH = re.compile("meskerem|tikimt|hidar|tahsas|yekatit|megabit|miazia|ginbot|hamle")
_FISCAL = re.compile(r"(?<![a-z])(e?fy|fiscal|financial)(?![a-z])")
_FILLER = re.compile(
    r"\[yr\d+\]|\((provisional|preliminary|revised|final)\)|年度?|(?<![a-z])(yr|year|cy)(?![a-z])"
    r"|г(од)?\.?$|[ t]\d\d?:\d\d\S*( ?[ap]m| ?utc)?$|\( ?\)"
)
_YEAR = r"(?<!\d)((?:18|19|20|21)\d\d)(?!\d)"
_DAY = r"(\d\d?)(?:st|nd|rd|th|er)?"
_TO = r" ?(?:[-–—/]|\b(?:to|a|bis)\b) ?"
_MONTHS = [
    "january janvier enero janeiro januar januari gennaio",
    "february fevrier febrero fevereiro februar februari febbraio",
    "march mars marzo marco marz maart maret",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin junio junho juni giugno",
    "july juillet julio julho juli luglio",
    "august aout agosto augustus agustus",
    "september septembre septiembre setembro settembre",
    "october octobre octubre outubro oktober ottobre",
    "november novembre noviembre novembro",
    "december decembre diciembre dezembro dezember dicembre desember",
]
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "i": 1, "ii": 2, "iii": 3, "iv": 4}
_PARTS = {3: "q|qtr|quarter|t|trim|trimestre|quartal|季度", 6: "h|s|half|semester", 1: "m|month|月"}


@dataclass(frozen=True)
class Period:
    """`months` months, the `first` of them counted from 0. `day` is set if the cell was a date."""

    year: int
    first: int = 0
    months: int = 12
    day: int = 0
    ethiopian: bool = False
    fiscal: bool = False
    by_name: bool = False  # its months are the calendar's, not the first quarter of whatever year

    @property
    def start(self) -> int:
        return 12 * self.year + self.first

    @property
    def end(self) -> int:
        return self.start + self.months


def is_period(value: Value) -> bool:
    return bool(periods_in(value))


@lru_cache(maxsize=8192)
def periods_in(value: Value) -> Mapping[str, Period]:
    """What the cell means, under "" or else under each convention that it can be read with.

    The conventions are "span" and "month" for 2011-12, and "day first" and "month first".
    """
    if isinstance(value, date):
        return {"": Period(value.year, value.month - 1, 1, value.day)}
    text = plain_name(bare(value)) if len(label(value)) < 70 else ""
    if not re.search(r"\d\d", text):
        return {}
    ethiopian, fiscal = bool(ETHIOPIAN.search(text)), bool(_FISCAL.search(text))
    for pattern in (ETHIOPIAN, GREGORIAN, _FISCAL, _FILLER):
        text = pattern.sub(" ", text)
    text = " ".join(text.split())
    return {
        way: replace(found, ethiopian=ethiopian, fiscal=fiscal or found.fiscal)
        for way, found in (_in_figures(text) or _in_words(text)).items()
        if 1800 <= found.year < 2200 and 0 <= found.first < 12 and found.day < 32
    }


def _in_figures(text: str) -> dict[str, Period]:
    if match := re.fullmatch(r"([12])[,. ]?(\d\d\d)(?:[.,]0+)?", text):  # also 2,013 and 2013.0
        return {"": Period(int(match[1] + match[2]))}
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?|(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)", text):
        year, month, *day = (int(number) for number in match.groups() if number)
        return {"": Period(year, month - 1, 1, *day)}  # type: ignore[arg-type]
    if match := re.fullmatch(r"(\d\d?)[-/. ](\d\d?)[-/. ](\d{4})", text):
        a, b, year = map(int, match.groups())
        return {"day first": Period(year, b - 1, 1, a), "month first": Period(year, a - 1, 1, b)}
    if match := re.fullmatch(r"(\d\d?)[-/. ](\d{4})", text):
        return {"": Period(int(match[2]), int(match[1]) - 1, 1)}
    found = {}
    if match := re.fullmatch(r"(\d{4})(?: ?[-/–—] ?| |\.(?=\d\d))(\d\d?|\d{4})", text):
        year, after = map(int, match.groups())
        found["month"] = Period(year, after - 1, 1)
        if len(match[2]) > 1 and after in (year + 1, (year + 1) % 100):
            found["span"] = Period(year, fiscal=True)
    return found


def _in_words(text: str) -> dict[str, Period]:
    """A year, and beside it what `part_of_year` reads or a month with its day."""
    span = re.search(rf"{_YEAR} ?[-/–—] ?(\d\d|\d{{4}})(?!\d)", text)
    if span and (int(span[1]) + 1 - int(span[2])) % 100 == 0:
        years, rest = [int(span[1])], text.replace(span[0], " ")
    elif short := re.fullmatch(r"([a-z]{3,10}\.?|q[1-4])[-/ '’]+(\d\d)", text):
        span, years, rest = None, [int(short[2]) + (2000 if short[2] < "50" else 1900)], short[1]
    else:
        span, years, rest = None, list(map(int, re.findall(_YEAR, text))), re.sub(_YEAR, " ", text)
    rest = " ".join(re.sub(r"[(),:]", " ", rest).split()).strip("-–/._ ")
    if not years:
        return {}
    if dated := re.fullmatch(rf"{_DAY}\W*([a-z]+)|([a-z]+)\W*{_DAY}|(\d\d?)月 ?(\d\d?)日", rest):
        month = int(dated[5]) - 1 if dated[5] else _month(dated[2] or dated[3])
        if month is not None and len(years) == 1:
            return {"": Period(years[0], month, 1, int(dated[1] or dated[4] or dated[6]))}
    part = part_of_year(rest) if rest else Period(0)
    if part is None or (len(years) > 1 and years != [years[0], years[0] + (part.end > 12)]):
        return {}
    if len(years) > 1 and part.months == 1:
        return {}
    return {"": within(Period(years[0], fiscal=bool(span)), part)}


def within(year: Period, part: Period) -> Period:
    """That part of that year. Twelve months are the year, whichever comes first."""
    if part.months == 12:
        return year
    return replace(year, first=part.first, months=part.months, by_name=part.by_name)


@lru_cache(maxsize=1024)
def part_of_year(value: Value, unit: int | None = None) -> Period | None:
    """Q2, Mar or Jan-Jun, as a period of the year 0. A bare number counts in `unit` months."""
    text = " ".join(re.sub(r"[().,:第]", " ", plain_name(value)).split())
    if len(text) > 50:
        return None
    if names := re.fullmatch(rf"([a-z]+)(?:{_TO}([a-z]+))?", text):
        first, last = _month(names[1]), _month(names[2] or names[1])
        if first is not None and last is not None:
            return Period(0, first, (last - first) % 12 + 1, by_name=True)
    number = rf"(\d\d?|{'|'.join(_ORDINALS)})(?:st|nd|rd|th|er|e|o)?"
    for months, word in _PARTS.items():
        forms = f"(?:{word})[- ]?{number}|{number}[- ]?(?:{word})" + f"|{number}" * (months == unit)
        if match := re.fullmatch(rf"(?:{forms})(?:[- ]+(?P<names>[a-z]+{_TO}[a-z]+))?", text):
            given = next(filter(None, match.groups()))
            first = months * ((_ORDINALS.get(given) or int(given)) - 1)
            named = part_of_year(match["names"]) if match["names"] else Period(0, first, months)
            if 0 <= first < 12 and named and named.months == months:
                return Period(0, first, months, by_name=months == 1)
    return None


def _month(word: str) -> int | None:
    found = [i for i, names in enumerate(_MONTHS) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) > 2 else None
