"""Finds the header and the numbers in delimited text. Nothing doubtful is skipped in silence."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxbf.core.errors import InputError
from jaxbf.files import cells, rows
from jaxbf.files.rows import Row

_UNIT = re.compile(r"[\[(]?([cm]?m|met(er|re)s?|λ|wavelengths?|deg(rees)?|°|s|v|-|)[\])]?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_SUMMARY = re.compile(r"(grand )?(total|sum|summe|mean|average)s?:?", re.IGNORECASE)
_COUNTER = re.compile(
    r"#|(.*[ _])?(id|index|no\.?|nr\.?|number|name|label)"
    r"|(user|sample|snapshot|element|antenna|mic|sensor|row|date|time|timestamp|t)"
    r"([ _]?[\[(]?s[\])]?)?",
    re.IGNORECASE,
)


class Table(NamedTuple):
    """Rows of data. Columns are numbered from 0, as they stand in the file."""

    names: dict[int, str]
    """Each column that holds data, with its name in the header, or else with ""."""
    body: list[Row]
    decimal: str | None

    def without_counters(self) -> "Table":
        """Without any column that the header calls an id, a time or the like."""
        kept = {place: name for place, name in self.names.items() if not self._counts(place)}
        return self._replace(names=kept or self.names)

    def _counts(self, column: int) -> bool:
        """The numbers must agree, since a title such as "Sample data" can pass for a header."""
        if not _COUNTER.fullmatch(self.names[column]):
            return False
        values = [cells.number(_cell(row, column)) for row in self.body]
        reals = [value for value in values if isinstance(value, float)]
        orderly = all(map(float.is_integer, reals)) or reals == sorted(reals)
        return orderly and len(reals) == len(values)

    def numbers(self, columns: Iterable[int]) -> np.ndarray:
        """These columns as a matrix, which is complex if any of their cells is."""
        columns = list(columns)
        texts = [[_cell(row, column) for column in columns] for row in self.body]
        values = [list(map(cells.number, row)) for row in texts]
        for row, found in zip(self.body, values, strict=True):
            if None in found:
                column = columns[found.index(None)]
                raise InputError(f"{_place(row, column)} {cells.fault(_cell(row, column))}")
        self._require_one_mark(columns)
        return np.array(values)

    def _require_one_mark(self, columns: list[int]) -> None:
        def having(mark: str) -> Iterable[tuple[Row, int]]:
            return ((row, n) for row in self.body for n in columns if mark in row.cells[n])

        def show(found: tuple[Row, int]) -> str:
            return f"{_place(*found)} is {_cell(*found)[:30]!r}"

        comma, point = (next(iter(having(mark)), None) for mark in ",.")
        if comma and point:
            raise InputError(
                f"{show(comma)}, but {show(point)}. Save the numbers with one decimal mark and "
                "no thousands separators."
            )
        if stray := {".": comma, ",": point}.get(self.decimal or ""):
            raise InputError(
                f"{show(stray)}, but the decimal mark is to be {self.decimal!r}. Change that "
                "option, or save the numbers without thousands separators."
            )
        if comma and not self.decimal and all(_GROUPED.fullmatch(_cell(*f)) for f in having(",")):
            raise InputError(
                f"{show(comma)}, whose comma may mark decimals or thousands. Set the decimal "
                "option to ',', or save the numbers without thousands separators."
            )


def parse(text: str, decimal: str | None = None) -> Table:
    """The table in a file's text. `decimal` is the decimal mark, if the user has stated it."""
    found, delimiter = rows.split(text, decimal)
    # Between semicolons a comma is never a thousands separator.
    if (
        decimal is None
        and delimiter == ";"
        and any(_GROUPED.fullmatch(c) for r in found for c in r.cells)
    ):
        decimal = ","
    lines = [row for row in found if not row.is_comment]
    if not any(cells.number(cell) is not None for row in lines for cell in row.cells):
        example = f" Row {lines[-1].line} begins {lines[-1].cells[0][:30]!r}." if lines else ""
        raise InputError(f"it holds no numbers.{example} Save them as plain, delimited text.")
    sample = lines[-40:]
    model = max(reversed(sample), key=lambda row: sum(not cells.is_word(c) for c in row.cells))
    start = next(n for n, row in enumerate(lines) if row is model or not _is_text(row, model))
    start += _numbers_its_columns(lines[start:])
    above = [row for row in found if row.line < lines[start].line]
    header = _header(above, model, spaced=delimiter == " ")
    body = [row for row in lines[start:] if row.cells != header]
    if _SUMMARY.fullmatch(label := next(filter(None, body[-1].cells))):
        raise InputError(f"row {body[-1].line} begins {label!r}, so it is not data. Remove it.")
    return Table(_data_columns(header, body), body, decimal)


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _place(row: Row, column: int) -> str:
    return f"row {row.line}, column {column + 1}"


def _is_text(row: Row, model: Row) -> bool:
    """Whether a row is a title or a header, judged where a row of data has its numbers."""
    filled = [cell for cell in row.cells if cell]
    places = [n for n, cell in enumerate(model.cells) if cell and not cells.is_word(cell)]
    judged = [cell for n in places if (cell := _cell(row, n))]
    if len(filled) > 1 and all(map(_UNIT.fullmatch, filled)):
        return True
    words = sum(map(cells.is_word, judged))
    if words:
        words += sum(bool(re.fullmatch("[ijIJ][0-9]*", cell)) for cell in judged)
    spare = len(filled) - sum(map(bool, model.cells))
    prose = spare > 0 and 2 * sum(map(cells.is_word, filled)) > len(filled)
    if (spare < 0 or prose) and cells.is_word(filled[0]):
        # Where rows of data have labels too, a label and some numbers are a row with a gap.
        labelled = cells.is_word(next(filter(None, model.cells)))
        return not labelled or words > 0 or not judged
    return 2 * words > len(judged)


def _numbers_its_columns(lines: Sequence[Row]) -> bool:
    """Whether the first row is the header 0, 1, 2, … that pandas writes unasked."""
    first = lines[0].cells
    counts = first[1:] if not first[0] else first
    if len(lines) < 2 or counts != [str(n) for n in range(len(counts))]:
        return False
    if not first[0]:
        return bool(lines[1].cells[0])
    if all(cell.endswith(("j)", "j")) for row in lines[1:] for cell in row.cells):
        return True
    # A program that writes 1.0 for the other rows' whole numbers would have done so in this one.
    if len(counts) > 1 and all(re.search("[.,]", c) for row in lines[1:] for c in row.cells):
        raise InputError(
            f"row {lines[0].line} counts from 0, so it may be a header or data. Delete it if it "
            "is a header, and otherwise write its 0 as 0.0."
        )
    return False


def _header(above: list[Row], model: Row, spaced: bool) -> list[str]:
    """The last row that names every column of numbers, with any row of units below it."""
    places = [n for n, cell in enumerate(model.cells) if cells.number(cell) is not None]
    # In a table without delimiters, "x (m)" falls into two cells.
    joined = [row._replace(cells=_with_units(row.cells)) for row in above]
    fitting = [
        row
        for row in joined
        if len(row.cells) > max(places, default=0)
        and (len(row.cells) == len(model.cells) or not (row.is_comment or spaced))
    ]
    if not fitting:
        return []
    *earlier, last = [row for row in fitting if not row.is_comment] or fitting
    if earlier and all(map(_UNIT.fullmatch, last.cells)):
        return [f"{name} {_cell(last, n)}".strip() for n, name in enumerate(earlier[-1].cells)]
    return last.cells


def _with_units(names: list[str]) -> list[str]:
    joined: list[str] = []
    for name in names:
        if joined and re.fullmatch(r"\w+", joined[-1]) and re.fullmatch(r"[\[(]\w+[\])]", name):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _data_columns(header: list[str], body: list[Row]) -> dict[int, str]:
    """All but the margins: blank columns, labels, remarks and a data frame's unnamed index."""
    width = max(len(header), *(len(row.cells) for row in body))
    names = dict(enumerate((header + [""] * width)[:width]))

    def is_margin(column: int) -> bool:
        filled = [cell for row in body if (cell := _cell(row, column))]
        if not header and len(body) == 1:
            return False
        if not filled:
            return not names[column] or bool(_COUNTER.fullmatch(names[column]))
        if header and column == 0 and re.fullmatch("|Unnamed: 0", names[0]):
            return True
        if _COUNTER.fullmatch(names[column]):
            return any(cells.number(cell) is None for cell in filled)
        return all(cell[0].isalpha() and cells.is_word(cell) for cell in filled)

    for side in (min, max):
        while len(names) > 1 and is_margin(side(names)):
            del names[side(names)]
    return names
