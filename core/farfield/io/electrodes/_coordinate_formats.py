"""Coordinate files of other programs: 3D Slicer, GARDEL, ASA, EEGLAB and MNE."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._bids import parse_json
from farfield.io._decoding import decoding
from farfield.io._limits import CONTACTS
from farfield.io._names import tidy
from farfield.io._tables import Row, split_rows
from farfield.io._text import to_number
from farfield.io.electrodes._coordinate_tables import (
    CoordinateTable,
    Entry,
    Point,
    read_coordinate_table,
)
from farfield.io.recordings._fif_tags import outline_fif

_STANDARD_HEAD_MM = 95.0
_FIF_FRAMES = {
    FIFF.FIFFV_COORD_HEAD: "head",
    FIFF.FIFFV_COORD_MRI: "surface",
    FIFF.FIFFV_MNE_COORD_RAS: "scanner",
    FIFF.FIFFV_MNE_COORD_MNI_TAL: "mni",
}
_SLICER_SIGNS = {"RAS": 1, "0": 1, "LPS": -1, "1": -1}
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID"


def parse_coordinates(text: str, frame: str | None) -> CoordinateTable:
    """Parse the text of any coordinate file. `frame` chooses among a table's sets of columns."""
    if text.lstrip().startswith("{"):
        return _slicer_json(text)
    if re.search(
        r"(?i)(Markups\s+fiducial|Fiducial\s+List)\s+file|\bow\W+ox\W+oy\W+oz\b", text[:2000]
    ):
        return _slicer_csv(text)
    if re.search(r"(?im)^[ \t]*NumberPositions", text[:2000]):
        return _elc(text)
    if start := re.search(r"(?m)^[#\s]{0,4}MRI_voxel.*", text):
        return _gardel(text, start.end())
    rows = split_rows(text, CONTACTS)
    return _locs(rows) if _is_locs(rows) else read_coordinate_table(rows, frame)


def _point(cells: Sequence[Any], line: int, sign: int = 1, shift: float = 0.0) -> Point:
    numbers = [number for cell in cells if (number := to_number(str(cell))) is not None]
    if len(numbers) != 3 or len(cells) != 3:
        raise InputError(f"Row {line} does not hold three coordinates. Export the file again.")
    return sign * numbers[0] + shift, sign * numbers[1] + shift, numbers[2] + shift


def _slicer_sign(system: object) -> int:
    if str(system).upper() not in _SLICER_SIGNS:
        raise InputError(
            "The Slicer file does not say whether it is LPS or RAS, so left cannot be told from "
            "right. Save it again from Slicer."
        )
    return _SLICER_SIGNS[str(system).upper()]


def _objects(value: object) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _slicer_json(text: str) -> CoordinateTable:
    """Parse Slicer's point lists, or else its lines and curves, which mark trajectories."""
    markups = _objects(parse_json(text, "file").get("markups"))
    if not markups:
        raise InputError("This JSON file is not a 3D Slicer markups file. Send a table instead.")
    entries: list[Entry] = []
    for markup in [m for m in markups if m.get("type") == "Fiducial"] or markups:
        sign = _slicer_sign(markup.get("coordinateSystem"))
        for control in _objects(markup.get("controlPoints")):
            number, position = len(entries) + 1, control.get("position")
            placed = control.get("positionStatus", "defined") == "defined" and position
            cells = position if isinstance(position, list) else []
            point = _point(cells, number, sign) if placed else None
            entries.append(Entry(number, tidy(str(control.get("label") or "")), point))
    return CoordinateTable(tuple(entries), "mm")


def _slicer_csv(text: str) -> CoordinateTable:
    system = re.search(r"(?i)CoordinateSystem\s*=\s*(\w+)", text[:2000])
    # Slicer 3 wrote lists in RAS without saying so.
    sign = _slicer_sign(system[1] if system else "RAS" if "Fiducial List" in text[:200] else None)
    stated = re.search(r"(?i)columns\s*=(.*)", text[:2000])
    titles = re.findall(r"\w+", (stated[1] if stated else _FCSV_COLUMNS).lower())
    if not {"label", "x", "y", "z"} <= set(titles):
        raise InputError("The Slicer file lacks one of the columns label, x, y and z.")
    entries = []
    for row in (row for row in split_rows(text, CONTACTS) if not row.is_comment):
        # Slicer 5 adds the point's status, in which 2 means placed.
        placed = row[len(titles)] in ("", "2")
        point = _point([row[titles.index(a)] for a in "xyz"], row.line, sign) if placed else None
        entries.append(Entry(row.line, row[titles.index("label")], point))
    return CoordinateTable(tuple(entries), "mm")


def _gardel(text: str, start: int) -> CoordinateTable:
    """Parse GARDEL's rows of shaft, number and MATLAB's voxel indices, up to the next block."""
    block = re.split(r"(?m)^[#\s]{0,4}MRI_\w+", text[start:])[0]
    rows = split_rows("\n" * text.count("\n", 0, start) + block, CONTACTS)
    entries = (
        Entry(row.line, row[0] + " " * row[0][-1:].isdigit() + row[1], point)
        for row in rows
        if not row.is_comment and any(to_number(cell) is not None for cell in row.cells)
        for point in [_point(row.cells[2:5], row.line, shift=-1.0)]
    )
    warning = (
        "GARDEL's voxel indices were taken to count from 1 along the anatomy's own axes. Check a "
        "contact's position against the image."
    )
    return CoordinateTable(tuple(entries), "voxel", warnings=(warning,))


def _elc(text: str) -> CoordinateTable:
    unit = re.search(r"(?i)UnitPosition[\s=]+(mm|cm|m)\b", text)
    points: list[Entry] = []
    labels: list[str] = []
    section = ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        if re.match(r"(?i)(positions|labels|polygons)$|(number|unit|type|head)[a-z]{4}", line):
            section = line.lower()
        elif section == "positions":
            name, _, numbers = line.rpartition(":")
            points.append(Entry(number, tidy(name), _point(numbers.split(), number)))
        elif section == "labels":
            labels.append(line)
    if points and all(entry.name for entry in points):
        labels = [entry.name for entry in points]
    for separator in ("\t", None):
        if len(labels) < len(points):
            labels = [word for line in labels for word in line.split(separator)]
    if len(labels) != len(points):
        raise InputError(f"The .elc file has {len(points)} positions and {len(labels)} labels.")
    entries = (Entry(e.line, tidy(name), e.point) for e, name in zip(points, labels, strict=True))
    return CoordinateTable(tuple(entries), unit[1].lower() if unit else None)


def _is_locs(rows: Sequence[Row]) -> bool:
    """Whether each row has a number, an angle, a radius within the head's disc, and a name."""
    cells = [" ".join(row.cells).split() for row in rows if not row.is_comment]
    return len(cells) > 1 and all(
        len(row) >= 4
        and row[0].isdigit()
        and to_number(row[1]) is not None
        and 0 <= (-1 if (radius := to_number(row[2])) is None else radius) <= 1
        and to_number(row[3]) is None
        for row in cells
    )


def _locs(rows: Sequence[Row]) -> CoordinateTable:
    """Place EEGLAB's polar coordinates on a sphere.

    The angle turns from the nose to the right, and a radius of 0.5 is the ears' level.
    """
    entries = []
    for row in (row for row in rows if not row.is_comment):
        _, angle, radius, *name = " ".join(row.cells).split()
        turn, tilt = math.radians(to_number(angle) or 0), math.pi * (to_number(radius) or 0)
        across = _STANDARD_HEAD_MM * math.sin(tilt)
        point = across * math.sin(turn), across * math.cos(turn), _STANDARD_HEAD_MM * math.cos(tilt)
        entries.append(Entry(row.line, " ".join(name).rstrip("."), point))
    warning = "The file gives angles only; the electrodes were placed on a sphere of 95 mm radius."
    return CoordinateTable(tuple(entries), "mm", warnings=(warning,))


def fif_coordinates(path: Path) -> CoordinateTable:
    """Read the electrodes of a recording's header, or of a digitisation."""
    blocks = outline_fif(path).blocks
    found = []
    with decoding("FIF file"):
        if FIFF.FIFFB_MEAS_INFO in blocks:
            found = mne_positions(mne.io.read_info(path))
        elif FIFF.FIFFB_ISOTRAK in blocks:
            found = mne_positions(mne.channels.read_dig_fif(path))
    return listed_positions(found, "This FIF file")


def mne_positions(source: mne.Info | mne.channels.DigMontage) -> list[tuple[str, Floats, int]]:
    """List each electrode's name, position in metres, and MNE's number for its frame."""
    if isinstance(source, mne.Info):
        picks = mne.pick_types(source, eeg=True, seeg=True, ecog=True, dbs=True, exclude=())
        sensors = [source["chs"][pick] for pick in picks]
        return [(s["ch_name"], s["loc"][:3], s["coord_frame"]) for s in sensors]
    points = [point for point in source.dig if point["kind"] == FIFF.FIFFV_POINT_EEG]
    named = zip(source.ch_names, points, strict=True)
    return [(name, point["r"], point["coord_frame"]) for name, point in named]


def listed_positions(found: Sequence[tuple[str, Floats, int]], holder: str) -> CoordinateTable:
    """`holder` names, for an error, what the positions were found in."""
    placed = {
        name: (xyz, frame) for name, xyz, frame in found if np.isfinite(xyz).all() and any(xyz)
    }
    frames = {frame for _, frame in placed.values()}
    if len(frames) != 1:
        raise InputError(f"{holder} holds no electrode positions, or has them in two frames.")
    entries = (
        Entry(k, name, _point(placed[name][0].tolist(), k) if name in placed else None)
        for k, (name, *_) in enumerate(found, 1)
    )
    return CoordinateTable(tuple(entries), "m", _FIF_FRAMES.get(frames.pop()))
