"""Keep the rows that `country` and `where` ask for, looking no further into the others."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from operator import itemgetter
from typing import Any

from ..errors import InputError, TableError, nearest
from .cells import has_number, numbers_in, plain_name, shown
from .header import Heading
from .headings import is_place
from .periods import is_period
from .sheets import Row, Test, Value, filled

_SHORTEST_PART = 3  # letters; a shorter name is a code, and no part of a longer one
_MAX_COMPARED = 20_000  # names among which the nearest is sought


@dataclass
class _Condition:
    """One of `columns` must hold one of `wanted`. `seen` has the answer for each text met."""

    columns: list[int]
    wanted: list[Any]
    seen: dict[Value, bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._names = {plain_name(str(value)) for value in self.wanted}
        self._numbers = {float(value) for value in self.wanted if isinstance(value, Real)}

    def accepts(self, cell: Value) -> bool:
        if cell not in self.seen:
            self.seen[cell] = plain_name(cell) in self._names or bool(
                self._numbers and numbers_in(cell).get(".") in self._numbers
            )
        return self.seen[cell]

    def may_accept(self, cell: Value) -> bool:
        return self.accepts(cell) or not shown(cell).strip()


class Selection:
    """The conditions of `country` and `where`.

    After `rows`: `unplaced` rows name no place, `continuing` ones may be a merged cell's, and `lines`
    hold only words, as a footnote does.
    """

    def __init__(
        self,
        headings: list[Heading],
        sample: Sequence[Row],
        country: str | None,
        where: Mapping[str, Any],
    ) -> None:
        self._headings = headings
        self._country = country
        self._where = dict(where)
        self._conditions = [
            _Condition([column_named(headings, name, "where")], _listed(values))
            for name, values in where.items()
        ]
        self.fixed = {c.columns[0] for c in self._conditions if len(c.wanted) == 1}
        if country is not None:
            if not plain_name(str(country)):
                raise TableError("country= is empty; name one, or leave it out")
            self._conditions.append(_Condition(_place_columns(headings, sample), [country]))
        self.unplaced: list[Row] = []
        self.continuing: list[Row] = []
        self.lines: list[Row] = []

    def __bool__(self) -> bool:
        return bool(self._conditions)

    def tests(self, is_kept_anyway: Callable[[Value], bool]) -> list[Test]:
        """What a row must pass to be worth a look."""

        def test(condition: _Condition) -> Test:
            return (
                condition.columns,
                lambda cell: condition.may_accept(cell) or is_kept_anyway(cell),
            )

        return [test(condition) for condition in self._conditions]

    def as_argument(self, more: Mapping[str, str]) -> str:
        """The `where=` that the user gave, with these choices in it."""
        chosen = set(map(plain_name, more))
        kept = {
            name: value
            for name, value in self._where.items()
            if plain_name(str(name)) not in chosen
        }
        return f"where={kept | dict(more)}"

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows that meet every condition, trimmed."""
        return filled(self._meeting(rows) if self else rows)

    def _meeting(self, rows: Iterable[Row]) -> Iterator[Row]:
        columns = [i for condition in self._conditions for i in condition.columns]
        key = itemgetter(*columns)
        width = max(columns) + 1
        verdicts: dict[Any, bool | None] = {}
        last: Row = (-1, [])  # the last row kept, numbered as the last that may continue it
        for number, given in rows:
            cells = given + [""] * (width - len(given)) if len(given) < width else given
            try:
                verdict = verdicts[key(cells)]
            except KeyError:
                verdict = verdicts[key(cells)] = self._verdict(cells)
            if verdict:
                last = (number, cells)
                yield number, given
            elif _is_line(given):
                self.lines += filled([(number, given)])
            elif verdict is False:
                continue
            elif self._country and not any(map(plain_name, self._places(cells))):
                self.unplaced += filled([(number, given)])
            elif number == last[0] + 1 and self._verdict(list(map(_either, cells, last[1]))):
                last = number, last[1]
                self.continuing += filled([(number, given)])
        if not last[1]:
            raise TableError(self._why_none())

    def _places(self, cells: list[Value]) -> list[Value]:
        return [cells[i] for i in self._conditions[-1].columns]

    def _verdict(self, cells: list[Value]) -> bool | None:
        """None if an empty cell may be all that keeps the row out."""
        failed = []
        for condition in self._conditions:
            answers = [condition.accepts(cells[i]) for i in condition.columns]  # all, to note them
            if not any(answers):
                failed.append(condition)
        if not failed:
            return True
        has_empty_cells = all(any(not plain_name(cells[i]) for i in c.columns) for c in failed)
        return None if has_empty_cells else False

    def _why_none(self) -> str:
        for condition in self._conditions:
            if any(condition.seen.values()):
                continue
            known = [name for cell in condition.seen if (name := shown(cell).strip())]
            wanted = str(condition.wanted[0])
            holding = [name for name in known if plain_name(wanted) in plain_name(name)]
            if len(wanted) < _SHORTEST_PART or not holding:
                holding = known
            offer = nearest(wanted, holding[:_MAX_COMPARED])
            if self._country and condition is self._conditions[-1]:
                return f"there is no country {self._country!r}. {offer}"
            heading = self._headings[condition.columns[0]].name
            return f"column {heading!r} has no {wanted!r}. {offer}"
        return "each value asked for is in the table, but no row has them all"


def _is_line(cells: list[Value]) -> bool:
    return not any(cells[1:]) and not has_number(cells[:1])


def _either(cell: Value, above: Value) -> Value:
    return cell if plain_name(cell) else above


def _listed(values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    if not (listed := list(values) if several else ["" if values is None else values]):
        raise InputError("where= has an empty list of values")
    return listed


def column_named(headings: list[Heading], name: str, argument: str) -> int:
    wanted = plain_name(str(name))
    found = [i for i, h in enumerate(headings) if wanted in map(plain_name, (h.name, h.own))]
    if len(found) != 1:
        problem = "stands twice" if found else "is no column"
        names = [heading.name for heading in headings if heading.name]
        raise TableError(f"{argument}: {name!r} {problem}. {nearest(name, names)}")
    return found[0]


def _place_columns(headings: list[Heading], sample: Sequence[Row]) -> list[int]:
    """The columns headed as places, or failing those, all columns of text."""
    columns = [i for i, heading in enumerate(headings) if is_place(heading.own)]
    if columns:
        return columns
    for i, heading in enumerate(headings):
        cells = [row[i] for _, row in sample[:3] if i < len(row) and row[i] != ""]
        if cells and not any(numbers_in(cell) or is_period(cell) for cell in (*cells, heading.own)):
            columns.append(i)
    if not columns:
        raise TableError("no column names a country or district; give country=None")
    return columns
