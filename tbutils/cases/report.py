"""Keep account of what a reading leaves out. A number is never left out without a warning."""

from collections.abc import Iterable, Sequence

from ..errors import shorten
from .cells import numbers_in, shown
from .sheets import Row, Value


class Report:
    """Notes, and among them the doubts that a user is warned of."""

    def __init__(self) -> None:
        self._entries: list[tuple[str, bool, Sequence[Value]]] = []

    def note(self, text: str) -> None:
        self._entries.append((text, False, ()))

    def warn(self, text: str) -> None:
        self._entries.append((text, True, ()))

    def leave_row(self, row: Row, why: str, accounted_for: bool = False) -> None:
        """A row is `accounted_for` if its numbers are checked against, or repeat, those kept."""
        cells = [cell for cell in row[1] if cell != ""]
        text = f"Row {row[0]} was left out ({why}): {shorten(' '.join(map(shown, cells)))}"
        self._entries.append((text, False, () if accounted_for else cells))

    def leave_column(self, name: str, why: str, cells: Iterable[Value]) -> None:
        number = next((cell for cell in cells if numbers_in(cell)), None)
        held = "" if number is None else f", though it holds {shown(number)}"
        self._entries.append((f"Column {name} was left out ({why}){held}.", bool(held), ()))

    def close(self, years: Sequence[float]) -> tuple[list[str], list[str]]:
        """All notes, and the doubts. A year near the table's, beside words, is a title's."""

        def lost(cells: Sequence[Value]) -> bool:
            numbers = [next(iter(found.values())) for found in map(numbers_in, cells) if found]
            dated = all(min(years) - 5 <= n <= max(years) + 5 and n % 1 == 0 for n in numbers)
            return bool(numbers) and not (dated and len(numbers) < len(cells))

        doubts = [text for text, doubt, cells in self._entries if doubt or lost(cells)]
        notes = (text for text, _, _ in self._entries)
        return list(dict.fromkeys(notes)), list(dict.fromkeys(doubts))
