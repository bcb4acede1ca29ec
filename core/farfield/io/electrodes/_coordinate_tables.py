"""Names and coordinates from a table, with or without a header."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from farfield._errors import InputError
from farfield.io._names import listing
from farfield.io._tables import TITLE_LINES, Row, heading, is_missing
from farfield.io._text import to_number

Point = tuple[float, float, float]

_AXES = (("xyz", 1), ("ras", 1), ("lps", -1), ("ijk", 1))
_UNITS = {"mm": "mm", "cm": "cm", "m": "m", "vox": "voxel", "voxel": "voxel", "voxels": "voxel"}
_FRAMES = {
    **dict.fromkeys(("mni", "mni152"), "mni"),
    **dict.fromkeys(("scanner", "scanras"), "scanner"),
    **dict.fromkeys(("tkr", "tkras", "tkrras", "surface"), "surface"),
    "acpc": "acpc",
}
_NAMES = (
    *("name", "contact name", "channel name", "ch name", "label", "contact label", "channel label"),
    *("contact", "channel", "electrode name", "electrode label", "electrode", "nom", "ch", "id"),
)
_TURNED = "The file names LPS above the table, so x and y were negated to give RAS."
_SHAFTS = ("electrode", "electrode name", "shaft", "lead", "group", "name", "label")
_NUMBERS = ("contact", "contact number", "contact no", "number", "plot", "num", "no")


@dataclass(frozen=True)
class Entry:
    line: int
    name: str
    point: Point | None


@dataclass(frozen=True)
class CoordinateTable:
    """Contacts as a file lists them, turned to RAS, with what it states about them."""

    entries: tuple[Entry, ...]
    unit: str | None = None
    frame: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Columns:
    axes: tuple[int, int, int]
    sign: int = 1
    """-1 turns LPS into RAS."""
    unit: str | None = None
    frame: str | None = None
    letters: str = "xyz"


def read_coordinate_table(rows: Sequence[Row], frame: str | None) -> CoordinateTable:
    """Read names and coordinates from rows. `frame` chooses among several sets of columns."""
    for k, row in enumerate(rows[:TITLE_LINES]):
        if found := _axis_columns(row):
            columns, warnings = _choose(found, frame)
            if columns.letters == "xyz" and _says_lps(rows[:k]):
                columns, warnings = replace(columns, sign=-1), (*warnings, _TURNED)
            body = [r for r in rows[k + 1 :] if not r.is_comment and r.cells != row.cells]
            entries = _entries([_realigned(r, row, columns) for r in body], row, columns)
            return CoordinateTable(entries, columns.unit, columns.frame, warnings)
    first = next((k for k, row in enumerate(rows) if _shape(row) and not row.is_comment), 0)
    return _without_header([row for row in rows if not row.is_comment], _says_lps(rows[:first]))


def _says_lps(preamble: Sequence[Row]) -> bool:
    """Whether the lines above a table name LPS, in which x and y run the other way."""
    said = set(re.findall(r"\b(LPS|RAS)\b", " ".join(" ".join(row.cells) for row in preamble)))
    if len(said) > 1:
        raise InputError(
            "The lines above the table name both LPS and RAS. Head the columns R, A, S or L, P, S."
        )
    return said == {"LPS"}


def _axis_columns(row: Row) -> list[_Columns]:
    """Find each set of three columns whose titles differ only in the axis, as `MNI x (mm)`."""
    found = []
    titles = [re.sub(r"^(mni|vox|pos|coord|loc)([xyz])$", r"\1 \2", heading(c)) for c in row.cells]
    for letters, sign in _AXES:
        sets: dict[tuple[str, ...], dict[str, int]] = {}
        for column, title in enumerate(titles):
            words = title.split()
            if len(axis := [word for word in words if word in tuple(letters)]) == 1:
                rest = tuple(word for word in words if word != axis[0])
                sets.setdefault(rest, {}).setdefault(axis[0], column)
        for rest, axes in sets.items():
            if len(axes) == 3:
                unit = next((_UNITS[w] for w in rest if w in _UNITS), None)
                x, y, z = (axes[letter] for letter in letters)
                found.append(
                    _Columns(
                        (x, y, z),
                        -1 if "lps" in rest else sign,
                        "voxel" if letters == "ijk" else unit,
                        next((_FRAMES[w] for w in rest if w in _FRAMES), None),
                        letters,
                    )
                )
    return found


def _choose(found: list[_Columns], frame: str | None) -> tuple[_Columns, tuple[str, ...]]:
    def merit(columns: _Columns) -> tuple[bool, bool, bool]:
        return (
            frame is not None and columns.frame == frame,
            columns.unit != "voxel",
            not columns.frame,
        )

    best = max(found, key=merit)
    if len(found) == 1:
        return best, ()
    numbers = listing(column + 1 for column in best.axes)
    return best, (f"The table has several sets of coordinates; columns {numbers} were read.",)


def _realigned(row: Row, header: Row, columns: _Columns) -> Row:
    """Mend a row that is longer than the header, or refuse it if its numbers may have slipped."""
    width = len(header.cells)
    if not any(row.cells[width:]):
        return row
    if min(columns.axes) == 0 and to_number(row[0]) is None:
        # The header has no title over the names.
        return replace(row, cells=(*row.cells[1:], row[0]))
    if min(columns.axes) == 1 and to_number(row[1]) is None and not is_missing(row[1]):
        # A row number came first, or a space split a name such as `POL A1`.
        return replace(
            row, cells=(row[1] if row[0].isdigit() else f"{row[0]} {row[1]}", *row.cells[2:])
        )
    fourth = row[max(columns.axes) + 1]
    split_name = min(columns.axes) == 1 and row[1].isdigit() and not row[0][-1:].isdigit()
    if split_name and (to_number(fourth) is not None or is_missing(fourth)):
        return replace(row, cells=(f"{row[0]} {row[1]}", *row.cells[2:]))
    if to_number(fourth) is not None and any(to_number(c) is not None for c in row.cells[width:]):
        raise InputError(
            f"Row {row.line} has more cells than the header. If its commas are decimal, save the "
            "table with tabs or semicolons between the cells."
        )
    return row


def _entries(body: Sequence[Row], header: Row, columns: _Columns) -> tuple[Entry, ...]:
    located = [row for row in body if to_number(row[columns.axes[0]]) is not None]
    naming = _name_columns(located, header, columns)
    entries, shaft = [], ""
    for row in body:
        parts = [row[column] for column in naming]
        if len(parts) == 2:
            # A spreadsheet's merged cell gives the shaft once, on its first contact.
            shaft = parts[0] or shaft
            parts = [shaft + " " * shaft[-1:].isdigit(), parts[1].removesuffix(".0")]
        if entry := _entry(row, "".join(parts), columns):
            entries.append(entry)
    return tuple(entries)


def _name_columns(rows: Sequence[Row], header: Row, columns: _Columns) -> tuple[int, ...]:
    """Find the column of names, or those of the shaft and the number."""
    titles = [heading(cell) for cell in header.cells]
    width = max((len(row.cells) for row in rows), default=0)
    free = [column for column in range(max(width, len(titles))) if column not in columns.axes]

    def titled(wanted: Sequence[str]) -> list[int]:
        return [c for title in wanted for c in free if c < len(titles) and titles[c] == title]

    def is_text(column: int) -> bool:
        texts = [r for r in rows if not is_missing(r[column]) and to_number(r[column]) is None]
        return len(texts) > len(rows) / 2

    def is_distinct(column: int) -> bool:
        return len({row[column] for row in rows}) > len(rows) / 2

    for column in titled(_NAMES):
        if is_text(column) and is_distinct(column):
            return (column,)
    shafts = [column for column in titled(_SHAFTS) if is_text(column)]
    numbers = [column for column in titled(_NUMBERS) if not is_text(column)]
    if shafts and numbers:
        return shafts[0], numbers[0]
    others = [column for column in free if is_text(column) and is_distinct(column)]
    if choices := titled(_NAMES[:1]) or others or titled(_NAMES):
        return (choices[0],)
    raise InputError("The table has coordinates but no names. Add a column headed `name`.")


def _entry(row: Row, name: str, columns: _Columns) -> Entry | None:
    cells = [row[column] for column in columns.axes]
    x, y, z = numbers = [to_number(cell) for cell in cells]
    if x is not None and y is not None and z is not None:
        return Entry(row.line, name[:100], (columns.sign * x, columns.sign * y, z))
    if all(is_missing(c) or n is not None for c, n in zip(cells, numbers, strict=True)):
        # Lone text under the table is a footnote, and may name the patient.
        is_note = not any(cells) and not re.fullmatch(r"\S{1,4}|\S{0,11}[^\d\s] ?\d{1,3}", name)
        return None if is_note or not name else Entry(row.line, name[:100], None)
    if not any(re.search(r"\d", cell) for cell in cells):
        return (
            None
            if len(row.cells) <= max(columns.axes)
            else Entry(row.line, f"row {row.line}", None)
        )
    bad = next(k for k in range(3) if numbers[k] is None and not is_missing(cells[k]))
    raise InputError(
        f"Row {row.line}, column {columns.axes[bad] + 1} is not a number. Write a plain number "
        "without a unit or a thousands separator, or n/a."
    )


def _without_header(rows: Sequence[Row], is_lps: bool) -> CoordinateTable:
    """Read a table that has no header.

    A name and three numbers in each row. A whole number after a bare shaft is its contact.
    """
    shapes = [_shape(row) for row in rows]
    counts = Counter(shape[1] for shape in shapes if shape)
    if not counts or counts.total() < len(rows) / 4:
        raise InputError(
            "No coordinates were found. Give a table with the columns name, x, y and z, or one "
            "of the other listed formats."
        )
    width = counts.most_common(1)[0][0]
    if width > 4:
        raise InputError(
            f"The table has no header and {width} numbers in a row, so the coordinates cannot be "
            "told from the rest. Add a header that names the columns name, x, y and z."
        )
    first = next(k for k, shape in enumerate(shapes) if shape)
    entries = []
    for k, (row, shape) in enumerate(zip(rows, shapes, strict=True)):
        if shape and shape[1] <= max(width, 4):
            start = shape[0]
            words = row.cells[:start] or row.cells[shape[1] :][:1]
            name = " ".join(words[1:] if len(words) > 1 and words[0].isdigit() else words).strip()
            entries.append(
                _entry(row, name, _Columns((start, start + 1, start + 2), -1 if is_lps else 1))
            )
        elif len(row.cells) >= 4 and all(map(is_missing, row.cells[-3:])) and any(row.cells[-3:]):
            entries.append(Entry(row.line, " ".join(row.cells[:-3])[:100], None))
        elif k > first and sum(to_number(cell) is not None for cell in row.cells) >= 2:
            raise InputError(
                f"Row {row.line} does not hold a name and three numbers, as others do."
            )
    note = "The table has no header; the first three numbers of each row were read as x, y and z."
    return CoordinateTable(
        tuple(filter(None, entries)), warnings=(note,) * (width > 3) + (_TURNED,) * is_lps
    )


def _shape(row: Row) -> tuple[int, int] | None:
    """Find where a row's run of three or more numbers starts, and how many it has."""
    pattern = "".join("t" if to_number(cell) is None else "n" for cell in row.cells)
    run = re.search("n{3,}", pattern)
    if not run or not any(c and kind == "t" for c, kind in zip(row.cells, pattern, strict=True)):
        return None
    start, count = run.start(), len(run[0])
    if count > 3 and start and row[start].isdigit() and not row[start - 1][-1:].isdigit():
        return start + 1, count - 1
    return start, count
