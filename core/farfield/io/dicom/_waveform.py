"""DICOM scalp EEG waveforms as recordings (DICOM PS3.3, C.10.9 and C.10.10)."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import Dataset

from farfield._types import Floats
from farfield.io import _limits
from farfield.io._archive import derived_from, write_once
from farfield.io._decoding import decoding
from farfield.io._names import listing, parse_site
from farfield.io.dicom._datasets import number_of, read_dataset
from farfield.io.dicom._waveform_copy import bare_copy, encoded
from farfield.io.dicom._waveform_groups import (
    Track,
    read_group,
    run_over,
    samples_of,
    span_of,
    tracks_of,
)
from farfield.io.recordings._gaps import marked_bad
from farfield.io.recordings._recording import (
    ELECTRIC,
    INTRACRANIAL,
    Channel,
    Event,
    Recording,
    Segment,
    sample_range,
)
from farfield.io.recordings._units import describe_channels

_BAD_STATUSES = {"DISCONNECTED", "INVALID", "TEST DATA"}


def read_waveform(path: Path, cache: Path) -> Recording:
    """Open a DICOM EEG. Its samples are mapped from copies in `cache`."""
    with decoding("DICOM EEG"):
        header = _unpacked(path, cache)
        _limits.SEGMENTS.check(len(header.WaveformSequence), "The recording has")
        groups = [
            read_group(item, derived_from(path, cache, f"group-{k}"))
            for k, item in enumerate(header.WaveformSequence)
        ]
        mains_hz = number_of(header.WaveformSequence[0], "PowerlineFrequency", 0) or None
    main, tracks, warnings = _simultaneous(tracks_of(groups))
    spans = [span_of(run) for run in main]
    origin = spans[0].start_s
    segments = tuple(
        Segment(round(span.start_s - origin, 9), round(span.stop_s - origin, 9)) for span in spans
    )
    channels, notes = _channels(tracks)
    places = {c.name: (c, *place) for c, place in zip(channels, _columns(tracks), strict=True)}
    events = _events(header, origin - min(group.start_s for group in groups))

    def read_one(name: str, start_s: float, stop_s: float) -> Floats:
        channel, track, column = places[name]
        index, first, stop = sample_range(segments, channel.sfreq_hz, start_s, stop_s)
        run = run_over(track, spans[index])
        assert run is not None
        before = round((spans[index].start_s - run[0].start_s) * channel.sfreq_hz)
        return samples_of(run, column, before + first, before + stop) * channel.scale

    return Recording(
        main[0][0].sfreq_hz,
        tuple(channels),
        segments,
        lambda names, start_s, stop_s: np.array([read_one(n, start_s, stop_s) for n in names]),
        lambda: events,
        (*warnings, *notes),
        format="dicom",
        bad_spans=marked_bad(events),
        mains_hz=mains_hz,
    )


def _unpacked(path: Path, cache: Path) -> Dataset:
    """Return the header, and move the samples once to the cache: pydicom loads them whole."""
    target = derived_from(path, cache, "waveform")
    if not target.exists():
        copy = bare_copy(read_dataset(path))
        for k, group in enumerate(copy.WaveformSequence):
            write_once(derived_from(path, cache, f"group-{k}"), [group.WaveformData])
            del group.WaveformData
        write_once(target, [encoded(copy)])
    return read_dataset(target)


def _simultaneous(tracks: Sequence[Track]) -> tuple[Track, list[Track], list[str]]:
    """Return the track with most of the EEG, all those recorded throughout it, and warnings."""

    def worth(track: Track) -> tuple[int, int]:
        brain = sum(channel.type in ELECTRIC for channel in _channels([track])[0])
        return brain, sum(group.stored.size for run in track for group in run)

    main = max(tracks, key=worth)
    kept, others = [], []
    for track in tracks:
        if all(run_over(track, span_of(run)) for run in main):
            kept.append(track)
        else:
            others += [lead.label for lead in track[0][0].leads]
    warning = f"Left out, because they were not recorded throughout the EEG: {listing(others)}."
    return main, kept, [warning] if others else []


def _columns(tracks: Sequence[Track]) -> list[tuple[Track, int]]:
    return [(track, column) for track in tracks for column in range(len(track[0][0].leads))]


def _channels(tracks: Sequence[Track]) -> tuple[list[Channel], list[str]]:
    columns = _columns(tracks)
    _limits.CHANNELS.check(len(columns), "The header declares")
    leads = [track[0][0].leads[column] for track, column in columns]
    channels, warnings = describe_channels(
        [lead.label for lead in leads],
        [(lead.unit or "").encode() for lead in leads],
        [track[0][0].sfreq_hz for track, _ in columns],
    )
    for k, (lead, (track, column)) in enumerate(zip(leads, columns, strict=True)):
        statuses = {status for run in track for group in run for status in group.statuses[column]}
        channel = replace(channels[k], bad=bool(statuses & _BAD_STATUSES))
        if lead.unit is None or "UNCALIBRATED" in statuses:
            channel = replace(channel, unit="uncalibrated", scale=1.0)
        if channel.type in INTRACRANIAL and parse_site(lead.source).is_scalp:
            channel = replace(channel, type="eeg")
        channels[k] = channel
    if names := [c.name for c in channels if c.unit == "uncalibrated" and c.type != "stim"]:
        warnings.append(f"Uncalibrated, as the header says or leaves unsaid: {listing(names)}.")
    return channels, warnings


def _events(header: Dataset, shift_s: float) -> tuple[Event, ...]:
    events = []
    for note in header.WaveformAnnotationSequence:
        start, stop = map(float, note.ReferencedTimeOffsets)
        events.append(Event(start - shift_s, max(stop - start, 0), note.UnformattedTextValue or ""))
    return tuple(events)
