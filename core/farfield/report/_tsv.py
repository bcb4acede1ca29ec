"""Tables that a spreadsheet opens without running anything."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

Cell = str | float | None


def write_tsv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerows([_cell(value) for value in row] for row in (header, *rows))


def _cell(value: Cell) -> str:
    if value is None:
        return "n/a"
    if not isinstance(value, str):
        return f"{value:.10g}"
    text = " ".join(value.split())
    return f"'{text}" if text.lstrip('"').startswith(("=", "+", "-", "@")) else text
