"""Events from text: BIDS and other tables, AnyWave and BrainVision markers, MNE's lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from farfield._errors import InputError
from farfield.io._limits import EVENTS
from farfield.io._tables import TITLE_LINES, Row, heading, is_missing, split_rows
from farfield.io._text import to_number
from farfield.io.recordings._recording import Event, Recording

_ONSETS = ("onset", "onset time", "start", "start time", "time", "latency", "position", "times")
_SAMPLES = ("sample", "samples", "sample index", "sample number")
_LABELS = (
    *("trial type", "label", "description", "event", "event type", "type", "condition", "name"),
    *("annotation", "marker", "text", "value", "code", "event id", "trigger", "id"),
)
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("sample", "samples"), "sample"),
}
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,2}):(\d{1,2}(?:[.,]\d+)?)")


@dataclass(frozen=True)
class EventTable:
    """Events as a file gives them, in seconds or in samples of a recording."""

    events: tuple[Event, ...]
    in_samples: bool = False
    counts_from: int | None = 0
    """The number of the first sample; `None` if it is the recording's own, as in MNE."""
    warnings: tuple[str, ...] = ()

    def seconds(self, recording: Recording) -> tuple[Event, ...]:
        if not self.in_samples:
            return self.events
        first = recording.first_sample if self.counts_from is None else self.counts_from
        rate = recording.sfreq_hz
        return tuple(
            Event((e.onset_s - first) / rate, e.duration_s / rate, e.label) for e in self.events
        )


def parse_events(text: str, unit: str | None) -> EventTable:
    """Parse the text of any event file. `unit` overrules the one that its header states."""
    if re.match(r"\s*Brain ?Vision.*Marker File", text[:200]):
        return EventTable(tuple(brainvision_markers(text)), in_samples=True)
    # Under a lone title, a comma or a space is within the cell.
    first = text.lstrip().partition("\n")[0]
    is_lone = not re.search("[\t,;|]", first) and _column(Row(1, (first,)), _ONSETS)[0] is not None
    rows = split_rows(text, EVENTS, "\t" if is_lone else None)
    if re.match(r"\s*//\s*AnyWave", text, re.I):
        return _entries(rows, onset=2, duration=3, labels=[0, 1], unit="s")
    return read_event_table(rows, unit)


def brainvision_markers(text: str) -> list[Event]:
    """Parse a .vmrk file, with onsets and lengths in samples, counted from 0."""
    events = []
    for kind, label, position, length in re.findall(
        r"(?m)^[ \t]*Mk\d+\s*=([^,\n]*),([^,\n]*),\s*(\d{1,15})\s*(?:,\s*(\d{0,15}))?", text
    ):
        is_structure = kind.lower() in ("new segment", "bad interval")
        name = (kind if is_structure else label or kind).replace(r"\1", ",").strip()
        samples = int(length or 0)
        events.append(Event(int(position) - 1, samples if samples > 1 else 0, name))
    return events


def _column(row: Row, wanted: Sequence[str]) -> tuple[int | None, str | None]:
    """Find the best column with one of these titles, and the unit that the title adds."""
    titles = [heading(cell).replace(" in ", " ") for cell in row.cells]
    for title in wanted:
        for column, found in enumerate(titles):
            stem, _, last = found.rpartition(" ")
            if found == title or (stem == title and last in _UNITS):
                return column, _UNITS.get(last) if found != title else None
    return None, None


def read_event_table(rows: Sequence[Row], unit: str | None) -> EventTable:
    """Read events from rows, under a header or else by the rows' shape."""
    for k, row in enumerate(rows[:TITLE_LINES]):
        onset, stated = _column(row, _ONSETS)
        if onset is None:
            onset, stated = _column(row, _SAMPLES)[0], "sample"
        # `Start time, 10:32` in a title is no header: a header holds no value.
        if onset is not None and all(_time(cell) is None for cell in row.cells):
            body = [later for later in rows[k + 1 :] if later.cells != row.cells]
            return _under_header(row, body, onset, unit or stated)
    return _without_header([row for row in rows if not row.is_comment], unit)


def _under_header(header: Row, body: Sequence[Row], onset: int, unit: str | None) -> EventTable:
    if unit is None and heading(header[onset]) == "latency":
        raise InputError(
            "A column headed `latency` may hold seconds, milliseconds or samples. Give `unit`."
        )
    width = len(header.cells)
    for row in body:
        if not row.is_comment and to_number(row[width]) is not None and row[onset + 1].isdigit():
            raise InputError(
                f"Row {row.line} has more cells than the header. If its commas are decimal, save "
                "the table with tabs or semicolons between the cells."
            )
    labels = [column for title in _LABELS if (column := _column(header, [title])[0]) is not None]
    duration, duration_unit = _column(header, ("duration", "length"))
    end = _column(header, ("offset", "end", "stop", "end time", "stop time"))[0]
    marks = _entries(body, onset, end if duration is None else duration, labels, unit or "s")
    if duration is None and end is not None:
        spans = (replace(e, duration_s=max(e.duration_s - e.onset_s, 0)) for e in marks.events)
        return replace(marks, events=tuple(spans))
    if duration_unit and duration_unit != (unit or "s"):
        if "sample" in (duration_unit, unit):
            raise InputError("Onsets and durations must both be in samples, or neither.")
        factor = 1e-3 if duration_unit == "ms" else 1e3
        spans = (replace(e, duration_s=e.duration_s * factor) for e in marks.events)
        return replace(marks, events=tuple(spans))
    return marks


def _time(cell: str) -> float | None:
    if clock := _CLOCK.fullmatch(cell):
        return int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    number = to_number(cell)
    return number if number is not None and abs(number) < 1e15 else None


def _check_decimal_marks(rows: Sequence[Row], column: int) -> None:
    """Refuse mixed decimal marks: beside 12.5, the comma of 1,200 may be either kind."""
    for mark, other in (",.", ".,"):
        doubtful = [r for r in rows if re.fullmatch(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}", r[column])]
        if doubtful and any(re.fullmatch(rf"\d+[{other}]\d+", row[column]) for row in rows):
            raise InputError(
                f"The onset in row {doubtful[0].line} has a '{mark}', and others have a '{other}'. "
                "Write all with one decimal mark and no thousands separator."
            )


def _entries(
    rows: Sequence[Row], onset: int, duration: int | None, labels: Sequence[int], unit: str
) -> EventTable:
    _check_decimal_marks(rows, onset)
    events, skipped, clocks = [], 0, False
    for row in rows:
        if row.is_comment:
            continue
        start, length = _time(row[onset]), _time(row[duration])
        is_note = sum(map(bool, row.cells)) == 1 and not row[onset][:1].isdigit()
        if start is None and (is_missing(row[onset]) or is_note):
            skipped += 1
            continue
        if start is None or (length is None and not is_missing(row[duration])):
            raise InputError(
                f"Row {row.line} has an onset or a duration that is not a number. Give seconds "
                "from the start of the recording, without a unit, a date or a thousands separator."
            )
        clocks |= ":" in row[onset]
        per_second = 1000 if unit == "ms" else 1
        label = next((row[column] for column in labels if not is_missing(row[column])), "event")
        events.append(Event(start / per_second, max(length or 0.0, 0.0) / per_second, label))
    warnings = [f"{skipped} rows without an onset were left out."] * bool(skipped)
    warnings += ["Times like 01:02:03 were read as time since the first sample."] * clocks
    return EventTable(tuple(events), unit == "sample", warnings=tuple(warnings))


def _without_header(rows: Sequence[Row], unit: str | None) -> EventTable:
    shapes = ["".join("t" if _time(c) is None else "n" for c in row.cells if c) for row in rows]
    first = next((k for k, shape in enumerate(shapes) if "n" in shape), len(rows))
    rows, shapes = rows[first:], shapes[first:]
    if rows and unit in (None, "sample") and _is_mne_list(rows):
        return _mne_list(rows)
    shape = shapes[0] if shapes else ""
    if shape.startswith("tnnn") and rows[0][1].lstrip("-").isdigit():
        return _entries(rows, onset=2, duration=3, labels=[0, 1], unit=unit or "s")
    layouts = {"n": (0, None, []), "nt": (0, None, [1]), "tn": (1, None, [0]), "nnt": (0, 1, [2])}
    if shape not in layouts:
        raise InputError(
            "No events were found. Give a table with a column `onset` in seconds, and if you "
            "like `duration` and `trial_type`, or one of the other listed formats."
        )
    return _entries(rows, *layouts[shape], unit or "s")


def _is_mne_list(rows: Sequence[Row]) -> bool:
    """Whether the rows are an event list of MNE.

    Sample, optionally seconds, previous code, code; MNE-C may add a comment.
    """
    timed = to_number(rows[0][3]) is not None
    whole = (0, 2, 3) if timed else (0, 1, 2)
    return all(re.fullmatch(r"-?\d{1,15}", row[column]) for row in rows for column in whole)


def _mne_list(rows: Sequence[Row]) -> EventTable:
    code = 3 if to_number(rows[0][3]) is not None else 2
    events = tuple(Event(int(row[0]), 0, row[code]) for row in rows if int(row[code]))
    # MNE-C starts its lists with a line of code 0 at the recording's first sample.
    first = int(rows[0][0]) if code == 3 and not int(rows[0][2]) and not int(rows[0][3]) else None
    return EventTable(events, in_samples=True, counts_from=first)
