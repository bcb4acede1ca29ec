"""Rows of cells from delimited text or a workbook."""

import csv
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeVar

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io._decoding import decoding
from farfield.io._names import tidy
from farfield.io._text import decode_file, guessed_code_page, to_number

T = TypeVar("T")

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r'\s*"?(#(?![A-Z/0]+[!?]|N/A)|//|%)')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_MISSING = {"", "n/a", "na", "nan", "-nan", "none", "null", "-", "--", "–", "—", "?", "#n/a", "."}
_DIGIT = re.compile(r"\d")
# Cells past this column are dropped.
_WIDEST = 1000
TITLE_LINES = 200
"""A table's header is sought within this many lines, which do not count towards a limit."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]
    is_comment: bool = False

    def __getitem__(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def heading(cell: str) -> str:
    """Normalize a column's title to lower case, with one space between its words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", cell))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def read_text(path: Path, encoding: str | None) -> str:
    """Read a text file within the limit on tables, detecting its encoding unless it is given."""
    with path.open("rb") as file:
        if file.read(4) == b"\xd0\xcf\x11\xe0":
            raise InputError("Excel's old .xls format is not read. Save it as .xlsx or as CSV.")
    _limits.TABLE_BYTES.check(
        path.stat().st_size, "The table has", "Check that it is the right file"
    )
    text = decode_file(path.read_bytes(), encoding)
    if not text.strip():
        raise InputError("The file is empty. Check the export, and send it again.")
    return text


def encoding_warnings(path: Path, encoding: str | None, texts: Iterable[str]) -> tuple[str, ...]:
    """Say so if names or labels rest on a guessed code page."""
    if encoding or all(text.isascii() for text in texts):
        return ()
    guess = guessed_code_page(path.read_bytes())
    return (f"The text was read as {guess}. If names look wrong, set `encoding`.",) * bool(guess)


def split_rows(text: str, limit: _limits.Limit, separator: str | None = None) -> list[Row]:
    """Split text into rows of cells.

    By default the separator is the one that yields most numbers in regular rows.
    """
    lines = text.split("\n")
    limit.check(sum(map(bool, map(_DIGIT.search, lines))) - TITLE_LINES, "The table lists at least")
    if separator:
        return _split(lines, separator)
    sample = [line[:5000] for line in lines[:2000] if line.strip() and not _COMMENT.match(line)]
    scores = {separator: _score(sample[:300], separator) for separator in _SEPARATORS}
    # Commas and spaces also stand inside cells, so a tab or a semicolon in most lines wins.
    strong = [s for s in _SEPARATORS[:3] if scores[s] > len(sample[:300]) / 3]
    return _split(lines, max(strong or _SEPARATORS, key=scores.__getitem__))


def _score(lines: Sequence[str], separator: str) -> float:
    """Score a separator by the numbers that it yields, and by how regular the rows are."""
    rows = [_cells(line, separator) for line in lines]
    rows = [row for row in rows if len(row) > 1]
    numbers = sum(to_number(cell) is not None or is_missing(cell) for row in rows for cell in row)
    widths = Counter(map(len, rows))
    # In `A1 1,5 2,5 3,5` the commas are decimal: splitting at them leaves cells like `5 2`.
    torn = sum(bool(re.fullmatch(r"\d+\s+[+-]?\d+", cell)) for row in rows for cell in row)
    return max(numbers - 2 * torn, 0) + max(widths.values(), default=0) / 4


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(line[: 2**17])]
    return _record([line], separator)


def _record(lines: Sequence[str], separator: str) -> list[str]:
    try:
        cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        raise InputError("The table has a cell too long to read. Check its quotes.") from None
    return [_unquoted(tidy(cell)) for cell in cells[:_WIDEST]]


def _unquoted(cell: str) -> str:
    """Undo a spreadsheet's `="text"`, and single quotes around a whole cell."""
    found = re.fullmatch(r"=\"(.*)\"|'(.+)'|'([+-]?[\d.,]+)", cell)
    return next(group for group in found.groups() if group is not None) if found else cell


def _split(lines: Sequence[str], separator: str) -> list[Row]:
    opens_cell = re.compile(rf'(?:^|{re.escape(separator)})\s*"(?:[^"]|"")*$')
    rows, number = [], 0
    while number < len(lines):
        line, first = lines[number], number + 1
        if not line.strip(f"{separator} "):
            number += 1
            continue
        comment = _COMMENT.match(line)
        if comment:
            line = line[: comment.start(1)] + line[comment.end() :].lstrip("#%/ ")
        elif line.count('"') % 2 and opens_cell.search(line[-5000:]):
            # A quoted cell may run over a few lines.
            rest = enumerate(lines[first : first + 20], first)
            number = next((k for k, later in rest if later.count('"') % 2), number)
            line = " ".join(lines[first - 1 : number + 1])
        number += 1
        if any(cells := _cells(line, separator)):
            rows.append(Row(first, tuple(cells), bool(comment)))
    return rows


def from_workbook(path: Path, read: Callable[[Sequence[Row]], T]) -> T:
    """Read the one sheet of an .xlsx file that holds such a table."""
    found, errors = [], [InputError("The workbook has no sheet with cells.")]
    for rows in sorted(filter(None, _sheets(path)), key=len):
        try:
            found.append(read(rows))
        except InputError as error:
            errors.append(error)
    if len(found) > 1:
        raise InputError(
            f"{len(found)} sheets of the workbook hold such a table. Save the right one on its own."
        )
    if not found:
        raise errors[-1]
    return found[0]


def _sheets(path: Path) -> list[list[Row]]:
    """Read the rows of each visible sheet of an .xlsx file."""
    import openpyxl  # Slow to import, and rarely needed.

    with decoding("workbook"), path.open("rb") as file:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
        _limits.TABLE_BYTES.check(unpacked, "The workbook unpacks to", "Save the sheet as CSV")
        sheets = []
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                values = islice(sheet.iter_rows(values_only=True), 2**20)
                rows = (_sheet_row(line, row) for line, row in enumerate(values, 1) if row)
                sheets.append([row for row in rows if any(row.cells)])
        return sheets


def _sheet_row(line: int, values: Sequence[object]) -> Row:
    cells = tuple("" if value is None else tidy(str(value)) for value in values[:_WIDEST])
    return Row(line, cells, bool(_COMMENT.match(cells[0])))
