"""Delimited text cut into rows of cells, whichever delimiter it has."""

import csv
import re
from typing import NamedTuple

from jaxbf.core.errors import InputError
from jaxbf.files import cells

_DELIMITERS = "\t;|, "
_SAMPLE = 40
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff")
    | dict.fromkeys("−–", "-")
    | {chr(code + 0xFEE0): chr(code) for code in range(33, 127)}  # Full-width forms.
)
_DECLARED = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_COMMENT = re.compile(r"(#(?![A-Z/]+[!?]|N/A|DIV/0|[,;\t])|%|//|```)+")
_PART = r" *([+-]?[0-9.]+(?:[eEdD][+-]?[0-9]+)?) *"
_BRACKETED_PAIR = re.compile(rf"\({_PART},{_PART}\)")
"""How C++, Fortran and Octave write a complex number."""
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) ?([+-]) (?=[0-9.,eE+-]*[ijIJ])")
_ONE_COMMA = re.compile(r"[+-]?[0-9]+(,[0-9]+)?([eE][+-]?[0-9]+)?")


class Row(NamedTuple):
    """A line that is not blank. Its cells are trimmed, and the last is not empty."""

    line: int
    cells: list[str]
    is_comment: bool


def split(text: str, decimal: str | None) -> tuple[list[Row], str]:
    """A table's rows and delimiter. `decimal` is the decimal mark, if the user has stated it."""
    lines = list(enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1))
    lines = [(n, re.sub("  +", " ", line).strip(" ")) for n, line in lines if line.strip()]
    declared = _DECLARED.fullmatch(lines[0][1]) if lines else None
    if declared and declared[1] in _DELIMITERS:
        delimiter, lines = declared[1], lines[1:]
    else:
        delimiter = _detect([line for _, line in lines if not _COMMENT.match(line)], decimal)
    rows = []
    for number, line in lines:
        mark = _COMMENT.match(line)
        if found := _cut(line[mark.end() :] if mark else line, delimiter):
            rows.append(Row(number, found, bool(mark)))
    return rows, delimiter


def _cut(line: str, delimiter: str) -> list[str]:
    line = _BRACKETED_PAIR.sub(lambda pair: f"{pair[1]}+{pair[2].lstrip('+')}j", line)
    if delimiter == " ":
        line = _SPACED_SIGN.sub(r"\1", " ".join(line.split())).rstrip(";")
    if '"' in line:
        try:
            found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            found = [line]
    else:
        found = line.split(delimiter)
    found = [cell.strip() for cell in found]
    while found and not found[-1]:
        found.pop()
    return found


def _detect(lines: list[str], decimal: str | None) -> str:
    """The delimiter that leaves the fewest digits outside numbers, at the end of the file."""
    numeric = [line for line in lines if re.search(r"[0-9]|^[ijIJ+,;\t -]+$", line)]
    sample = [line for line in numeric[-_SAMPLE:] if not _is_prose(line)] or lines[-_SAMPLE:]
    present = [mark for mark in _DELIMITERS if any(mark in line for line in sample)]
    if "," in present and (decimal == "," or (decimal is None and _is_one_column(lines))):
        quoted = any('"' in line for line in sample)
        present = present if quoted else [mark for mark in present if mark != ","]

    def stray_digits(delimiter: str) -> int:
        found = (cell for line in sample for cell in _cut(line, delimiter))
        strays = (cell for cell in found if cells.number(cell) is None)
        return sum(1 if cells.has_thousands(c) else sum(map(str.isdigit, c)) for c in strays)

    # A single column has no delimiter, and an absent one leaves its lines whole.
    return min([*present, ";"], key=stray_digits)


def _is_prose(line: str) -> bool:
    words = re.findall(r"[^\t;|, ]+", line)
    return 2 * sum(map(cells.is_word, words)) > len(words)


def _is_one_column(lines: list[str]) -> bool:
    """Whether lines such as 1,5 are single numbers. Two of them are taken as a square matrix."""
    start = next((n for n, line in enumerate(lines) if _ONE_COMMA.fullmatch(line)), len(lines))
    body, above = lines[start:], lines[:start]
    if not body or not all(map(_ONE_COMMA.fullmatch, body)) or not all(map(_is_prose, above)):
        return False
    if (above and above[-1].count(",") == 1) or not any("," in line for line in body):
        return False
    if not above and len(body) <= 2 and not any(re.search(",0[0-9]", line) for line in body):
        return False
    example = next(line for line in body if "," in line)
    raise InputError(
        f"{example[:30]!r} may be one number with a decimal comma, or two numbers. "
        "State the decimal mark: set the decimal option to '.' or ','."
    )
