"""The sidecars of a BIDS recording or coordinate table."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield.io._archive import Archive, Member
from farfield.io._limits import CHANNELS, EVENTS
from farfield.io._names import listing
from farfield.io._options import RecordingOptions
from farfield.io._tables import heading, read_text, split_rows
from farfield.io._text import volts_per_unit
from farfield.io.electrodes._coordinate_tables import CoordinateTable
from farfield.io.events._event_tables import read_event_table
from farfield.io.recordings._corrections import correct, stated_types
from farfield.io.recordings._gaps import marked_bad
from farfield.io.recordings._recording import Recording

_UNITS = {1.0: "V", 1e-3: "mV", 1e-6: "uV", 1e-9: "nV"}
_FRAMES = {
    **dict.fromkeys(("mni", "icbm", "ixi549", "fsaverage"), "mni"),
    **dict.fromkeys(("captrak", "elektaneuromag", "neuromagelektamegin"), "head"),
    "scanras": "scanner",
    "acpc": "acpc",
}
# In these systems x points to the nose and y to the left ear.
_NOSE_FIRST = ("ctf", "4dbti", "kityokogawa", "eeglab")


def _entities(member: Member) -> set[str]:
    return {part for part in member.name.name.split("_")[:-1] if "-" in part}


def sidecar(archive: Archive, of: Member, *endings: str) -> Path | None:
    """Find the most specific file that applies to `of`, by the inheritance principle of BIDS."""
    found = [
        member
        for member in archive.members
        if member.name.name.rpartition("_")[2] in endings
        and member.name.parent in of.name.parents
        and _entities(member) <= _entities(of)
    ]
    best = max(found, key=lambda m: (len(m.name.parts), len(_entities(m))), default=None)
    return archive.unpack(best) if best else None


def parse_json(text: str, what: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"The {what} is not valid JSON{where}. Export it again.") from None
    return content if isinstance(content, dict) else {}


def with_sidecars(
    recording: Recording, archive: Archive, of: Member, encoding: str | None
) -> Recording:
    """Apply a recording's channels.tsv, events.tsv and JSON sidecar."""
    if path := sidecar(archive, of, "channels.tsv"):
        recording = _with_channel_table(recording, read_text(path, encoding))
    if path := sidecar(archive, of, "events.tsv"):
        events = read_event_table(split_rows(read_text(path, encoding), EVENTS), None).seconds(
            recording
        )
        bad_spans = tuple(dict.fromkeys(recording.bad_spans + marked_bad(events)))
        recording = replace(
            recording, events=(lambda: events) if events else recording.events, bad_spans=bad_spans
        )
    if path := sidecar(archive, of, "ieeg.json", "eeg.json", "meg.json"):
        mains = parse_json(read_text(path, None), "sidecar").get("PowerLineFrequency")
        recording = replace(recording, mains_hz=float(mains)) if mains in (50, 60) else recording
    return recording


def _with_channel_table(recording: Recording, text: str) -> Recording:
    """Take types and status from channels.tsv, and units where the file states none."""
    rows = split_rows(text, CHANNELS)
    titles = ({heading(cell): k for k, cell in enumerate(row.cells)} for row in rows[:20])
    columns = next((found for found in titles if "name" in found), None)
    if columns is None:
        raise InputError("The zip's channels.tsv has no column `name`. Mend it, or leave it out.")
    listed = {row[columns["name"]]: row for row in rows}
    known = {c.name: (c, listed[c.name]) for c in recording.channels if c.name in listed}
    types = {name: row[columns.get("type")] for name, (_, row) in known.items()}
    typed = stated_types(recording.channels, types)
    options = {
        "types": {new.name: new.type for new in typed if new not in recording.channels},
        "bad_channels": [
            n for n, (_, r) in known.items() if heading(r[columns.get("status")]) == "bad"
        ],
        "units": {
            name: _UNITS[scale]
            for name, (channel, row) in known.items()
            if channel.unit == "unstated"
            and (scale := volts_per_unit(row[columns.get("units")].encode()))
        },
    }
    recording = correct(recording, RecordingOptions.model_construct(**options), by="file")  # type: ignore[arg-type]
    if absent := [name for name in recording.names if name not in listed]:
        warning = f"The zip's channels.tsv does not list {listing(absent)}."
        return replace(recording, warnings=(*recording.warnings, warning))
    return recording


def coordinate_system(archive: Archive, of: Member) -> tuple[str, str | None]:
    """Read from a table's sidecar the name of its system, in lower case, and its unit."""
    path = sidecar(archive, of, "coordsystem.json")
    stated = parse_json(read_text(path, None), "coordsystem.json") if path else {}
    kind = "iEEG" if "iEEGCoordinateSystem" in stated else "EEG"
    system, unit = (
        str(stated.get(f"{kind}Coordinate{key}", "")).lower() for key in ("System", "Units")
    )
    if unit.startswith("voxel"):
        return system, "voxel"
    return system, unit if unit in ("m", "cm", "mm") else None


def frame_of(system: str) -> str | None:
    """Return our name for the frame of a BIDS coordinate system, if there is one."""
    return next((frame for start, frame in _FRAMES.items() if system.startswith(start)), None)


def in_system(listed: CoordinateTable, system: str, unit: str | None) -> CoordinateTable:
    """Give a table the unit and frame of its sidecar, and turn nose-first axes to RAS."""
    entries = listed.entries
    if system.startswith(_NOSE_FIRST):
        entries = tuple(
            replace(e, point=(-e.point[1], e.point[0], e.point[2])) if e.point else e
            for e in entries
        )
    return CoordinateTable(
        entries, unit or listed.unit, frame_of(system) or listed.frame, listed.warnings
    )
