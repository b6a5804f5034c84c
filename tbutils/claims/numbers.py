"""Printed numbers, compared with ours to the precision that they were printed with.

A paper may have rounded or truncated. So ours agrees if its magnitude is from half a unit in the last
place (ulp) below the printed one to just under one ulp above it: "159" stands for 158.5 up to 160.
"""

from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from ..errors import InputError

# Relative. It lets a value on an end of the interval count as on it, despite floating-point error.
_ROUNDING_SLACK = 1e-13
_LOG_SLACK = 1e-9  # so that 999.9999999999, which is shown as 1,000, counts as four digits

# The significant digits of our number in the table: enough to compare, and short of its noise.
_MIN_DIGITS = 3
_MAX_DIGITS = 10
_DIGITS_BESIDE_NONE = 6


def agrees(printed: str, ours: Any, digits: int | None) -> bool:
    """Whether each of our numbers, rounded or truncated, is the one printed in its place."""
    entries = _split(printed)
    values = _as_list(ours)
    if len(entries) != len(values):
        return False
    return all(_matches(entry, value, digits) for entry, value in zip(entries, values, strict=True))


def format_like(printed: str, ours: Any) -> str:
    """Our numbers, a little more precise than the printed ones. Any extra ones follow the last."""
    entries = _split(printed)
    last = len(entries) - 1
    texts = [_format(value, entries[min(i, last)]) for i, value in enumerate(_as_list(ours))]
    return ", ".join(texts)


def _split(printed: str) -> list[str]:
    if not isinstance(printed, str):
        raise InputError("give the printed number as text, so that its precision is known")
    return printed.split(", ")


def _as_list(ours: Any) -> list[float | None]:
    values = np.ravel(np.array(ours, object))
    return [None if value is None else float(value) for value in values]


def _parse(entry: str) -> Decimal | None:
    """A printed number with its precision, which a float would lose."""
    if entry == "none":
        return None
    try:
        return Decimal(entry.replace(",", "").replace("−", "-"))
    except InvalidOperation:
        raise InputError(f'{entry!r} is not a printed number, or "none"') from None


def _last_place(printed: Decimal) -> int:
    """The power of ten of the last digit printed: -2 for 0.70."""
    return int(printed.as_tuple().exponent)


def _matches(entry: str, value: float | None, digits: int | None) -> bool:
    printed = _parse(entry)
    if printed is None or value is None or not np.isfinite(value):
        return printed is None and value is None
    first_place = printed.adjusted()
    last_place = first_place - digits + 1 if digits else _last_place(printed)
    ulp = 10.0**last_place
    slack = _ROUNDING_SLACK * abs(value)
    excess = value - float(printed)
    if printed.is_signed():  # truncation is towards zero
        excess = -excess
    return -ulp / 2 - slack <= excess < max(ulp - slack, slack)


def _format(value: float | None, entry: str) -> str:
    """A value with one more decimal than the printed entry, within the limits on its digits."""
    if value is None:
        return "none"
    if value == 0:
        return "0"
    if not np.isfinite(value):
        return f"{value:g}"
    printed = _parse(entry)
    whole_digits = int(np.floor(np.log10(abs(value)) + _LOG_SLACK)) + 1  # -1 for 0.02
    decimals = _DIGITS_BESIDE_NONE - whole_digits if printed is None else 1 - _last_place(printed)
    decimals = max(decimals, _MIN_DIGITS - whole_digits)
    decimals = min(decimals, _MAX_DIGITS - whole_digits)
    if decimals <= 0:
        return f"{value:,.0f}"
    return f"{value:,.{decimals}f}".rstrip("0").rstrip(".")
