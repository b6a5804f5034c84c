"""Read one cell of a table as a label or a number, however it was typed."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from .sheets import Value

_MISSING = {
    "",
    "-",
    "--",
    "–",
    "—",
    "−",
    "..",
    "...",
    "…",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
}
_INVISIBLE = dict.fromkeys([*range(0x200B, 0x2010), 0xFEFF])
_FOOTNOTE = re.compile(r"(?<=\S)\s*(?:[*†‡§¹²³⁴-⁹ᵃᵇᶜᵈ]+|\[\w\]|\([a-z]\))$")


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
    return text.strip(".,; ")


def is_missing(value: Value) -> bool:
    """Whether the cell says that there is no number."""
    return isinstance(value, str) and label(value) in _MISSING


def bare(value: Value) -> str:
    """Without the marks that keep a spreadsheet from converting text: '2013 and ="2013"."""
    return re.sub(r'^="(.*)"$|^\'', r"\1", label(value))


@lru_cache(maxsize=4096)
def numbers_in(value: Value) -> Mapping[str, float]:
    """What the cell means under each decimal mark, "." and ",", that it can be read with."""
    if isinstance(value, float):
        return dict.fromkeys(".,", value) if math.isfinite(value) else {}
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 50:
        return dict.fromkeys(".,", float(value))
    text, found = bare(value).replace("−", "-"), {}
    if len(text) >= 50 or not re.match(r"[-+.,]{0,2}\d", text):
        return {}
    for decimal, thousands in ((".", "[, '’٬]"), (",", "[. '’]")):
        grouped = (
            rf"[1-9]\d{{0,2}}(?:{thousands}\d\d\d)+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d\d\d"
        )
        form = rf"([-+]?(?:{grouped}|\d+|(?=[{decimal}]\d)))(?:[{decimal}](\d*))?(e[-+]?\d{{1,2}})?"
        match = re.fullmatch(form, text)
        # 1.259E+03 has no thousands: a number with an exponent is never grouped.
        if match and not (match[3] and re.search(thousands, match[1])):
            whole = re.sub(thousands, "", match[1])
            found[decimal] = float(f"{whole}.{match[2] or 0}{match[3] or ''}")
    return found
