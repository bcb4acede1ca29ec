"""From what a caller has at hand, MNE objects, tables and paths, to the objects of a study."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol, TypeAlias, runtime_checkable

import mne
import numpy as np
from mne.io.constants import FIFF
from numpy.typing import ArrayLike

from farfield._errors import InputError
from farfield.forward._sensors import stored_electrodes
from farfield.io._local_files import PathLike, existing, open_local_anatomy, open_local_recording
from farfield.io._names import tidy
from farfield.io._open import completed, open_contacts, open_events
from farfield.io._options import ElectrodeOptions, RecordingOptions
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._coordinate_formats import (
    listed_positions,
    mne_positions,
    parse_coordinates,
)
from farfield.io.electrodes._coordinate_tables import CoordinateTable, Entry
from farfield.io.electrodes._positions import locate_contacts
from farfield.io.events._event_tables import EventTable, parse_events
from farfield.io.recordings._raw import read_raw
from farfield.io.recordings._recording import Event, Recording
from farfield.workflows._params import parse_params
from farfield.workflows._study import Study


@runtime_checkable
class DataFrame(Protocol):
    """What is used of a pandas table, so that pandas need not be installed."""

    @property
    def index(self) -> Any: ...

    def to_csv(self, *args: Any, **kwargs: Any) -> Any: ...


RawLike: TypeAlias = mne.io.BaseRaw | PathLike
ElectrodesLike: TypeAlias = (
    Contacts | PathLike | DataFrame | Mapping[str, ArrayLike] | mne.channels.DigMontage | mne.Info
)
EventsLike: TypeAlias = PathLike | DataFrame | mne.Annotations | ArrayLike


def read_contacts(
    electrodes: ElectrodesLike, *, unit: str | None = None, frame: str | None = None
) -> Contacts:
    """Read the positions of SEEG contacts or EEG electrodes, and check that they are plausible.

    Parameters
    ----------
    electrodes : path, DataFrame, mapping, mne.channels.DigMontage or mne.Info
        A file (TSV, CSV, Excel, 3D Slicer, ELC, FIF, or a zip with BIDS sidecars), a table with
        names and the columns x, y and z, or a mapping from each name to ``(x, y, z)``.
    unit : {"mm", "cm", "m"}, optional
        By default as the source states, or else inferred from the distance between contacts.
    frame : {"mni", "scanner", "surface", "acpc", "head", "unknown"}, optional
        What the positions are in; nothing is transformed. By default as the source states, or
        else "unknown", which rules out the MNI template. ``Raw.set_montage`` moves positions to
        the head frame, or just calls them so: to keep their own frame, pass the montage itself.

    Returns
    -------
    Contacts
        ``names``, ``positions`` (contacts, 3) in metres and RAS, ``shafts``, ``frame`` and
        ``warnings``.

    Raises
    ------
    InputError
        If no position can be read, or the unit or a position is impossible.
    """
    options = parse_params(ElectrodeOptions, {"unit": unit, "frame": frame})
    if isinstance(electrodes, Contacts):
        if options.frame not in (None, electrodes.frame) or options.unit not in (
            None,
            electrodes.unit,
        ):
            raise InputError(
                f"These contacts were read in {electrodes.unit}, in the frame {electrodes.frame}. "
                "Give another `unit` or `frame` to read_contacts, with their file or table."
            )
        return electrodes
    if isinstance(electrodes, mne.Info | mne.channels.DigMontage):
        return locate_contacts(_from_mne(electrodes), options)
    if isinstance(electrodes, Mapping):
        entries = (_entry(row, *item) for row, item in enumerate(electrodes.items(), 1))
        return locate_contacts(CoordinateTable(tuple(entries)), options)
    if isinstance(electrodes, DataFrame):
        is_named = all(isinstance(label, str) for label in electrodes.index)
        text = electrodes.to_csv(sep="\t", na_rep="n/a", index=is_named, index_label="name")
        return locate_contacts(parse_coordinates(text, options.frame), options)
    path = existing(electrodes, "electrodes", "a path, a table, a mapping or a DigMontage")
    with working_folder() as folder:
        return open_contacts(path, dict(options), folder)


def _from_mne(source: mne.Info | mne.channels.DigMontage) -> CoordinateTable:
    found = mne_positions(source)
    if any(frame == FIFF.FIFFV_MNE_COORD_MRI_VOXEL for *_, frame in found):
        raise InputError("The montage is in voxels. Transform it to the MRI frame first.")
    return listed_positions(found, "The montage")


def _entry(row: int, name: object, position: Any) -> Entry:
    """A position of None or NaN is a contact that was not located."""
    if position is None:
        return Entry(row, tidy(str(name)), None)
    try:
        x, y, z = np.asarray(position, float).reshape(3).tolist()
    except (TypeError, ValueError):
        raise InputError(
            f"Entry {row} of `electrodes` is not three numbers. Map each name to (x, y, z)."
        ) from None
    return Entry(row, tidy(str(name)), (x, y, z) if np.isfinite([x, y, z]).all() else None)


@contextmanager
def working_folder(cache: PathLike | None = None) -> Iterator[Path]:
    """The user's cache or a temporary folder. MNE is quiet until the exit."""
    with mne.use_log_level("error"), TemporaryDirectory(prefix="farfield-") as scratch:
        folder = Path(scratch if cache is None else cache).expanduser().absolute()
        if folder.is_file():
            raise InputError("The path given as `cache` is a file. Name a folder.")
        folder.mkdir(parents=True, exist_ok=True)
        yield folder


def read_anatomy(anatomy: PathLike | None, cache: Path) -> Anatomy | None:
    return None if anatomy is None else open_local_anatomy(existing(anatomy, "anatomy"), cache)


def read_recording(raw: RawLike, cache: Path, role: str = "raw") -> Recording:
    """Wrap a Raw, or open a file. `role` is the argument's name, for errors."""
    if isinstance(raw, mne.io.BaseRaw):
        return completed(read_raw(raw), RecordingOptions())
    return open_local_recording(existing(raw, role, "an mne.io.Raw or a path"), cache)


def read_events(events: EventsLike | None, raw: RawLike, study: Study) -> tuple[Event, ...] | None:
    """Put a caller's events on the recording's clock, which starts at its first sample."""
    if events is None:
        return None
    if isinstance(events, str | os.PathLike):
        return open_events(existing(events, "events"), {}, study.recording, study.cache)
    if isinstance(events, DataFrame):
        text = events.to_csv(sep="\t", na_rep="n/a", index=False)
        return parse_events(text, None).seconds(study.recording)
    if isinstance(events, mne.Annotations):
        onsets_s = events.onset - _first_sample_s(events, raw)
        if not np.isfinite(onsets_s).all():
            raise InputError("An annotation's onset is not a finite number. Remove it.")
        marks = zip(onsets_s.tolist(), events.duration.tolist(), events.description, strict=True)
        return tuple(Event(onset_s, length_s, str(label)) for onset_s, length_s, label in marks)
    return _array_events(events).seconds(study.recording)


def _first_sample_s(annotations: mne.Annotations, raw: RawLike) -> float:
    """When the recording's first sample falls, on the annotations' clock."""
    if annotations.orig_time is None:
        # An undated Raw's own annotations include its first_time, and new ones do not.
        if isinstance(raw, mne.io.BaseRaw) and raw.annotations.orig_time is None:
            return raw.first_time if np.isin(annotations.onset, raw.annotations.onset).all() else 0
        return 0
    if not isinstance(raw, mne.io.BaseRaw) or raw.info["meas_date"] is None:
        raise InputError(
            "The annotations have an orig_time, and the recording's date is not known. Give `raw` "
            "as a Raw with a meas_date, or `events` as seconds from the first sample."
        )
    return float(raw.first_time + (raw.info["meas_date"] - annotations.orig_time).total_seconds())


def _array_events(events: Any) -> EventTable:
    allowed = (
        "`events` must be a path, a table, mne.Annotations, an MNE array of whole numbers of shape "
        "(events, 3), or a list of finite times in seconds."
    )
    try:
        values = np.asarray(events, float)
    except (TypeError, ValueError):
        raise InputError(allowed) from None
    if not np.isfinite(values).all():
        raise InputError(allowed)
    if values.ndim == 1:
        return EventTable(tuple(Event(time_s, 0, "event") for time_s in values.tolist()))
    if values.shape[1:] != (3,) or (values % 1).any():
        raise InputError(allowed)
    coded = (Event(sample, 0, str(int(code))) for sample, _, code in values.tolist())
    return EventTable(tuple(coded), in_samples=True, counts_from=None)


@contextmanager
def open_study(
    raw: RawLike,
    electrodes: ElectrodesLike | None = None,
    anatomy: PathLike | None = None,
    *,
    frame: str | None = None,
    unit: str | None = None,
    cache: PathLike | None = None,
    needs_contacts: bool = False,
) -> Iterator[Study]:
    """Open a caller's inputs. The recording's samples can be read only until the exit.

    With `needs_contacts`, the recording's montage stands in for missing `electrodes`.
    """
    with working_folder(cache) as folder:
        recording = read_recording(raw, folder)
        if electrodes is None and (needs_contacts or frame or unit):
            if stored_electrodes(recording, recording.names) is None:
                raise InputError(
                    "The recording has no montage. Give the contacts' positions as `electrodes`."
                )
            electrodes = recording.info
        contacts = None if electrodes is None else read_contacts(electrodes, unit=unit, frame=frame)
        yield Study(recording, contacts, read_anatomy(anatomy, folder), folder)
