"""Keep the rows that `country` and `where` ask for, looking no further into the others."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from operator import itemgetter
from typing import Any

from ..errors import TableError, nearest
from .cells import numbers_in, plain_name, shown
from .header import Heading
from .headings import is_place
from .periods import is_period
from .sheets import Row, Test, Value, filled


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
    """After `rows`: `unplaced` rows name no place, and `continuing` ones may be a merged cell's."""

    def __init__(
        self,
        headings: list[Heading],
        sample: Sequence[Row],
        country: str | None,
        where: Mapping[str, Any],
    ) -> None:
        self._headings, self._country = headings, country
        self._conditions = [
            _Condition([_column(headings, name)], _listed(values)) for name, values in where.items()
        ]
        self.fixed = {c.columns[0] for c in self._conditions if len(c.wanted) == 1}
        if country is not None:
            if not plain_name(str(country)):
                raise TableError("country= is empty; name one, or leave it out")
            self._conditions.append(_Condition(_place_columns(headings, sample), [country]))
        self.unplaced: list[Row] = []
        self.continuing: list[Row] = []

    def __bool__(self) -> bool:
        return bool(self._conditions)

    @property
    def tests(self) -> list[Test]:
        """What a row must pass to be worth a look."""
        return [(c.columns, c.may_accept) for c in self._conditions]

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows that meet every condition, trimmed."""
        return filled(self._meeting(rows) if self else rows)

    def _meeting(self, rows: Iterable[Row]) -> Iterator[Row]:
        columns = [i for condition in self._conditions for i in condition.columns]
        key, width = itemgetter(*columns), max(columns) + 1
        verdicts: dict[Any, bool | None] = {}
        last: Row = (-1, [])  # the last row kept, numbered as the last that may continue it
        for number, given in rows:
            cells = given + [""] * (width - len(given)) if len(given) < width else given
            try:
                verdict = verdicts[key(cells)]
            except KeyError:
                verdict = verdicts[key(cells)] = self._verdict(cells)
            if verdict:
                last = number, cells
                yield number, given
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
        failed = [c for c in self._conditions if not any([c.accepts(cells[i]) for i in c.columns])]  # noqa: C419
        if not failed:
            return True
        return (
            None if all(any(not plain_name(cells[i]) for i in c.columns) for c in failed) else False
        )

    def _why_none(self) -> str:
        for condition in self._conditions:
            if any(condition.seen.values()):
                continue
            known = [name for cell in condition.seen if (name := shown(cell).strip())]
            wanted = str(condition.wanted[0])
            holding = [name for name in known if plain_name(wanted) in plain_name(name)][:5]
            offer = nearest(wanted, (len(wanted) > 2 and holding) or known[:20_000])
            if self._country and condition is self._conditions[-1]:
                return f"there is no country {self._country!r}. {offer}"
            return (
                f"column {self._headings[condition.columns[0]].name!r} has no {wanted!r}. {offer}"
            )
        return "each value asked for is in the table, but no row has them all"


def _either(cell: Value, above: Value) -> Value:
    return cell if plain_name(cell) else above


def _listed(values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    if not (listed := list(values) if several else ["" if values is None else values]):
        raise ValueError("where= has an empty list of values")
    return listed


def _column(headings: list[Heading], name: str) -> int:
    wanted = plain_name(str(name))
    found = [i for i, h in enumerate(headings) if wanted in map(plain_name, (h.name, h.own))]
    if len(found) != 1:
        problem = "stands twice" if found else "is no column"
        names = [heading.name for heading in headings if heading.name]
        raise TableError(f"where: {name!r} {problem}. {nearest(name, names)}")
    return found[0]


def _place_columns(headings: list[Heading], sample: Sequence[Row]) -> list[int]:
    """The columns headed as places, or failing those, all columns of text."""
    columns = [i for i, heading in enumerate(headings) if is_place(heading.own)] or [
        i
        for i, heading in enumerate(headings)
        for cells in [[row[i] for _, row in sample[:3] if i < len(row) and row[i] != ""]]
        if cells and not any(numbers_in(c) or is_period(c) for c in (*cells, heading.own))
    ]
    if not columns:
        raise TableError("no column names a country or district; leave out country=")
    return columns
