"""Open an upload by its content, whatever it was called."""

import functools
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield.io import _bids, _limits
from farfield.io._archive import Archive, Member, as_fif, choose, gunzipped, is_zip, only, read_head
from farfield.io._names import listing
from farfield.io._options import ElectrodeOptions, EventOptions, RecordingOptions, parse_options
from farfield.io._tables import encoding_warnings, from_workbook, read_text
from farfield.io.dicom._datasets import class_of, is_dicom
from farfield.io.dicom._waveform import read_waveform
from farfield.io.dicom._waveform_copy import EEG_CLASSES
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._coordinate_formats import fif_coordinates, parse_coordinates
from farfield.io.electrodes._coordinate_tables import CoordinateTable, read_coordinate_table
from farfield.io.electrodes._positions import locate_contacts
from farfield.io.events._event_tables import EventTable, parse_events, read_event_table
from farfield.io.recordings._brainvision import is_brainvision, read_brainvision
from farfield.io.recordings._corrections import correct
from farfield.io.recordings._edf import read_edf
from farfield.io.recordings._edf_annotations import read_annotations
from farfield.io.recordings._edf_header import is_edf, read_header
from farfield.io.recordings._eeglab import is_matlab, read_eeglab
from farfield.io.recordings._fif import read_fif
from farfield.io.recordings._fif_tags import is_fif, outline_fif
from farfield.io.recordings._recording import Event, Recording
from farfield.io.recordings._triggers import trigger_events

_COORDINATE_SUFFIXES = (".tsv", ".csv", ".txt", ".xlsx", ".fcsv", ".elc", ".sfp", ".locs", ".fif")
_EVENT_SUFFIXES = (".tsv", ".csv", ".txt", ".xlsx", ".mrk", ".vmrk", ".eve")


def open_recording(path: Path, options: Mapping[str, Any], cache: Path) -> Recording:
    """Open a recording of any supported format, told by its content.

    Only the header is read. Samples and annotations are read when asked for.

    Parameters
    ----------
    path : Path
        EDF, BDF, FIF, EEGLAB or DICOM EEG, gzipped or not, or a zip of a recording's files.
    options : mapping
        The fields of `RecordingOptions`.
    cache : Path
        A folder for what is unpacked. It must outlive the recording.

    Returns
    -------
    Recording
    """
    given = parse_options(RecordingOptions, options)
    path = gunzipped(path, cache)
    if is_zip(read_head(path)):
        recording = _zipped_recording(Archive(path, cache), given, cache)
    else:
        recording = _single_recording(path, given, cache)
    return completed(recording, given)


def completed(recording: Recording, options: RecordingOptions) -> Recording:
    """Apply the user's corrections to a reader's recording, and add its triggers to the events."""
    fixed = correct(recording, options)
    annotations = functools.cache(fixed.events)

    def events() -> tuple[Event, ...]:
        return tuple(sorted((*annotations(), *trigger_events(fixed)), key=lambda e: e.onset_s))

    warnings = fixed.warnings
    if unstated := [channel.name for channel in fixed.channels if channel.unit == "unstated"]:
        warnings += (
            f"The unit of {listing(unstated)} is blank or unknown, and was taken for microvolts. "
            "Set `unit` if that is wrong.",
        )
    return replace(
        fixed, events=functools.cache(events), annotations=annotations, warnings=warnings
    )


def _is_recording(head: bytes) -> bool:
    return any(test(head) for test in (is_edf, is_fif, is_matlab, is_brainvision, is_dicom))


def _single_recording(path: Path, options: RecordingOptions, cache: Path) -> Recording:
    head = read_head(path)
    if is_edf(head):
        return read_edf(path, options)
    if is_fif(head):
        return read_fif([as_fif(path, cache)], options.partial)
    if is_matlab(head):
        return read_eeglab(path, cache, lambda name: None, options.partial)
    if is_dicom(head):
        return read_waveform(path, cache)
    if is_brainvision(head):
        raise InputError(
            "This is a BrainVision header without its data. Zip the .vhdr, .eeg and .vmrk files "
            "together, and send the zip."
        )
    if not head:
        raise InputError("The file is empty. Check the export, and send it again.")
    raise InputError(
        "The file is not a recording in a format that is read here: EDF, BDF, FIF, EEGLAB .set, "
        "DICOM EEG, or a zip of BrainVision, EEGLAB, split FIF or BIDS files."
    )


def _zipped_recording(archive: Archive, options: RecordingOptions, cache: Path) -> Recording:
    heads = archive.heads
    found = [m for m in archive.members if _is_recording(heads[m]) and m.name.suffix != ".mat"]
    found = [m for m in found if not is_dicom(heads[m])] or _waveforms(archive, found)
    # A BIDS folder may also keep the data that it was made from, and what was made of it.
    main = [m for m in found if not {"sourcedata", "derivatives"} & set(m.name.parts)]
    members = choose(found if options.entry else main or found, options.entry, "recording")
    fifs = {
        as_fif(archive.unpack(member), cache): member for member in members if is_fif(heads[member])
    }
    if len(fifs) == len(members):
        recording = read_fif(list(fifs), options.partial)
        member = next(fifs[path] for path in fifs if outline_fif(path).has_samples)
    else:
        asides = {member for path, member in fifs.items() if not outline_fif(path).has_samples}
        member = only([member for member in members if member not in asides], "recordings")
        recording = member_recording(archive, member, options, cache)
    return _bids.with_sidecars(recording, archive, member, options.encoding)


def _waveforms(archive: Archive, members: list[Member]) -> list[Member]:
    """Keep the EEG objects of a DICOM export, which also has a DICOMDIR, images or video."""
    return [member for member in members if class_of(archive.unpack(member)) in EEG_CLASSES]


def member_recording(
    archive: Archive, member: Member, options: RecordingOptions, cache: Path
) -> Recording:
    """Open the recording whose header is `member`, with the files beside it that it needs."""

    def find_data(name: str) -> Path | None:
        data = archive.companion(member, name, (".fdt",))
        return archive.extract(data) if data else None

    if is_brainvision(archive.heads[member]):
        return read_brainvision(archive, member, options)
    if is_matlab(archive.heads[member]):
        return read_eeglab(archive.unpack(member), cache, find_data, options.partial)
    return _single_recording(archive.unpack(member), options, cache)


def open_contacts(path: Path, options: Mapping[str, Any], cache: Path) -> Contacts:
    """Read the coordinates of contacts from a table or another program's file.

    Parameters
    ----------
    path : Path
        The file, or a zip that holds it.
    options : mapping
        The fields of `ElectrodeOptions`. The unit is inferred if not stated; the frame never is.
    cache : Path
        A folder for what is unpacked.

    Returns
    -------
    Contacts
        Positions are (contacts, 3), in metres, RAS.
    """
    given = parse_options(ElectrodeOptions, options)
    path = gunzipped(path, cache)
    archive = Archive(path, cache) if is_zip(read_head(path)) else None
    if archive is None or archive.is_workbook:
        return locate_contacts(_coordinate_table(path, given, cache), given)
    tables = [m for m in archive.members if m.name.name.endswith(("electrodes.tsv", ".mrk.json"))]
    tables = tables or [m for m in archive.members if m.name.suffix in _COORDINATE_SUFFIXES]
    members = choose(tables, given.entry, "coordinate file")
    systems = {member: _bids.coordinate_system(archive, member) for member in members[:20]}
    in_frame = [m for m in systems if given.frame and _bids.frame_of(systems[m][0]) == given.frame]
    member = only(in_frame or members, "coordinate files")
    listed = _bids.in_system(
        _coordinate_table(archive.unpack(member), given, cache), *systems[member]
    )
    return locate_contacts(listed, given)


def _coordinate_table(path: Path, options: ElectrodeOptions, cache: Path) -> CoordinateTable:
    head = read_head(path)
    if is_fif(head):
        return fif_coordinates(as_fif(path, cache))
    if is_zip(head):
        return from_workbook(path, lambda rows: read_coordinate_table(rows, options.frame))
    if _is_recording(head):
        raise InputError("This is a recording, not a coordinate file. Send the table of contacts.")
    listed = parse_coordinates(read_text(path, options.encoding), options.frame)
    doubts = encoding_warnings(path, options.encoding, (entry.name for entry in listed.entries))
    return replace(listed, warnings=listed.warnings + doubts)


def open_events(
    path: Path, options: Mapping[str, Any], recording: Recording, cache: Path | None = None
) -> tuple[Event, ...]:
    """Read events, in order, in seconds from the recording's first sample."""
    with tempfile.TemporaryDirectory() as folder:
        marks = read_event_file(path, parse_options(EventOptions, options), cache or Path(folder))
    return marks.seconds(recording)


def read_event_file(path: Path, options: EventOptions, cache: Path) -> EventTable:
    """Read events, in order, in the file's own unit: seconds or samples."""
    marks = _events_of_file(gunzipped(path, cache), options, cache)
    if not marks.events:
        raise InputError("The file holds no events: no rows, annotations or triggers.")
    _limits.EVENTS.check(len(marks.events), "The file has")
    return replace(marks, events=tuple(sorted(marks.events, key=lambda event: event.onset_s)))


def _events_of_file(path: Path, options: EventOptions, cache: Path) -> EventTable:
    head = read_head(path)
    if is_zip(head):
        archive = Archive(path, cache)
        if archive.is_workbook:
            return _events_of_table(path, options)
        tables = [m for m in archive.members if m.name.name.endswith("events.tsv")]
        if not tables and not any(map(_is_recording, archive.heads.values())):
            tables = [m for m in archive.members if m.name.suffix in _EVENT_SUFFIXES]
        if tables:
            member = only(choose(tables, options.entry, "events"), "event tables")
            return _events_of_table(archive.unpack(member), options)
    elif not _is_recording(head):
        return _events_of_table(path, options)
    return _events_of_recording(path, head, options, cache)


def _events_of_table(path: Path, options: EventOptions) -> EventTable:
    if is_zip(read_head(path)):
        return from_workbook(path, lambda rows: read_event_table(rows, options.unit))
    marks = parse_events(read_text(path, options.encoding), options.unit)
    doubts = encoding_warnings(path, options.encoding, (event.label for event in marks.events))
    return replace(marks, warnings=marks.warnings + doubts)


def _events_of_recording(path: Path, head: bytes, options: EventOptions, cache: Path) -> EventTable:
    if is_edf(head) and not (header := read_header(path, partial=False)).has_samples:
        return EventTable(tuple(read_annotations(path, header, options.encoding)))
    if is_fif(head) and not (outline := outline_fif(path)).has_samples:
        events = (Event(sample, 0, str(code)) for sample, _, code in outline.event_list if code)
        return EventTable(tuple(events), in_samples=True, counts_from=None)
    shared = {"encoding": options.encoding, "entry": options.entry}
    return EventTable(open_recording(path, shared, cache).events())
