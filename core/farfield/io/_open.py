"""Open an upload by its content, whatever it was called."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield.io._contacts import Contacts
from farfield.io._coordinate_tables import read_coordinate_table
from farfield.io._corrections import correct
from farfield.io._edf import read_edf
from farfield.io._edf_header import is_edf
from farfield.io._electrodes import locate_contacts
from farfield.io._event_tables import Marks, parse_events
from farfield.io._fif import read_fif
from farfield.io._fif_tags import is_fif
from farfield.io._options import ElectrodeOptions, EventOptions, RecordingOptions, parse_options
from farfield.io._recording import Event, Recording
from farfield.io._tables import read_text, split_rows
from farfield.io._triggers import trigger_events


def open_recording(path: Path, options: Mapping[str, Any], cache: Path) -> Recording:
    given = parse_options(RecordingOptions, options)
    with path.open("rb") as file:
        head = file.read(256)
    if is_edf(head):
        recording = read_edf(path, given)
    elif is_fif(head):
        recording = read_fif([path], given.partial)
    else:
        raise InputError("The file is empty, or not an EDF, BDF or FIF recording.")
    fixed = correct(recording, given)
    return replace(fixed, events=lambda: (*fixed.events(), *trigger_events(fixed)))


def open_contacts(path: Path, options: Mapping[str, Any], cache: Path) -> Contacts:
    given = parse_options(ElectrodeOptions, options)
    rows = split_rows(read_text(path, given.encoding))
    return locate_contacts(read_coordinate_table(rows, given.frame), given)


def read_marks(path: Path, options: EventOptions) -> Marks:
    return parse_events(read_text(path, options.encoding), options.unit)


def open_events(path: Path, options: Mapping[str, Any], recording: Recording) -> tuple[Event, ...]:
    return read_marks(path, parse_options(EventOptions, options)).seconds(recording)
