"""Read one cell of a table as a label or a number, however it was typed."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from .sheets import Value

_DASHES_AND_DOTS = {"-", "--", "–", "—", "−", ":", "..", "...", "…"}
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", *_DASHES_AND_DOTS}
_INVISIBLE = dict.fromkeys([*range(0x200B, 0x2010), 0xFEFF])
_FOOTNOTE = re.compile(r"(?<=\S)\s*(?:[*†‡§¹²³⁴-⁹ᵃᵇᶜᵈ]+|\[\w\]|\([a-z]\))$")
# After a number: Eurostat's flags, as in 118 e, or figures in brackets, as in 140 (34.0%).
_ANNEX = re.compile(r"(?<=[\d:])(?: +[bcdefnprsuz]{1,3}| *[(\[][-–\d.,;%± ]*\d[ %]*[)\]])$")
LONGEST_NUMBER = 50  # characters


class Merged(float):
    """A number in a range of merged cells. Each cell of the range holds the same object."""


@dataclass(frozen=True)
class Cell:
    """A value, and where a message says it stands."""

    value: Value
    row: int
    column: str

    def __str__(self) -> str:
        return f"row {self.row}, column {self.column}"


def shown(value: Value) -> str:
    """The cell as it was typed."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


@lru_cache(maxsize=4096)
def label(value: Value) -> str:
    """Text as it is compared: lower case, single spaces, no footnote mark."""
    text = _FOOTNOTE.sub("", shown(value).translate(_INVISIBLE).strip())
    if not text.isascii():
        text = re.sub(r"\d", lambda digit: str(int(digit[0])), unicodedata.normalize("NFKC", text))
    return " ".join(text.casefold().split())


def plain_name(value: Value) -> str:
    """A label without its accents, for a name that a user has to type."""
    text = label(value)
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text.replace("’", "'"))
        text = "".join(c for c in letters if not unicodedata.combining(c))
        text = unicodedata.normalize("NFC", text)  # Korean syllables were taken apart too
    return text.strip(".,; ")


def is_missing(value: Value) -> bool:
    """Whether the cell says that there is no number."""
    return isinstance(value, str) and _ANNEX.sub("", label(value)) in _MISSING


def bare(value: Value) -> str:
    """Without the marks that keep a spreadsheet from converting text: '2013 and ="2013"."""
    return re.sub(r'^="(.*)"$|^\'', r"\1", label(value))


def mark_on(value: Value) -> str:
    """The footnote mark, the flag or the figures in brackets that a cell ends with, if any."""
    if not isinstance(value, str):
        return ""
    found = _FOOTNOTE.search(value) or _ANNEX.search(value)
    return found[0].strip() if found else ""


@lru_cache(maxsize=4096)
def numbers_in(value: Value) -> Mapping[str, float]:
    """What the cell means under each decimal mark, "." and ",", leaving aside any mark on it."""
    if isinstance(value, str):
        if value.isascii() and value.isdigit() and len(value) < LONGEST_NUMBER:
            return dict.fromkeys(".,", float(value))
        value = _ANNEX.sub("", label(value))
    return plain_numbers_in(value)


def plain_numbers_in(value: Value) -> Mapping[str, float]:
    """The same for a cell that may have no flag, and nothing in brackets."""
    if isinstance(value, float):
        return dict.fromkeys(".,", float(value)) if math.isfinite(value) else {}
    text = bare(value).replace("−", "-")
    if len(text) >= LONGEST_NUMBER or not re.match(r"[-+.,]{0,2}\d", text):
        return {}
    found = {}
    for decimal, thousands in ((".", "[, '’٬]"), (",", "[. '’]")):
        in_threes = rf"[1-9]\d{{0,2}}(?:{thousands}\d\d\d)+"
        in_lakhs = rf"[1-9]\d?(?:{thousands}\d\d)+{thousands}\d\d\d"
        whole = rf"[-+]?(?:{in_threes}|{in_lakhs}|\d+|(?=[{decimal}]\d))"
        match = re.fullmatch(rf"({whole})(?:[{decimal}](\d*))?(e[-+]?\d{{1,2}})?", text)
        # 1.259E+03 has no thousands: a number with an exponent is never grouped.
        if match and not (match[3] and re.search(thousands, match[1])):
            digits = re.sub(thousands, "", match[1])
            found[decimal] = float(f"{digits}.{match[2] or 0}{match[3] or ''}")
    return found


def has_number(cells: Iterable[Value]) -> bool:
    return any(map(numbers_in, cells))


def first_filled(cells: Iterable[Value]) -> Value:
    return next((cell for cell in cells if cell != ""), "")


def joined(cells: Iterable[Value]) -> str:
    """A row's text."""
    return " ".join(shown(cell) for cell in cells if cell != "")


def decimal_marks(meanings: Iterable[Mapping[str, float]]) -> set[str]:
    """Given each cell's `numbers_in`, the marks that some cell can only be read with, as 12,5 can."""
    return {next(iter(found)) for found in meanings if len(found) == 1}


def which_decimal_mark(cell: Cell, text: str, found: Mapping[str, float]) -> str:
    """The question to ask about a number that either mark can read."""
    return (
        f"{cell}: {text!r} could be {found['.']:g} or {found[',']:g}. "
        'Say which mark begins the decimals: decimal="." or decimal=","'
    )
