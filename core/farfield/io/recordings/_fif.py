"""FIF recordings: raw, in one file or in parts, and evoked."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import mne
import numpy as np
from mne.io.constants import FIFF

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._decoding import decoding
from farfield.io._names import parse_site
from farfield.io.recordings._channel_types import auxiliary_type
from farfield.io.recordings._fif_tags import Outline, outline_fif
from farfield.io.recordings._gaps import split_at_marks
from farfield.io.recordings._recording import (
    ELECTRIC,
    Channel,
    ChannelType,
    Condition,
    Event,
    Recording,
    Segment,
    Unit,
    sample_range,
)

_TYPES: dict[str, ChannelType] = {kind: kind for kind in get_args(ChannelType)}
_TYPES["dbs"] = "seeg"
_UNITS: dict[int, Unit] = {
    FIFF.FIFF_UNIT_V: "V",
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
}
# What a head model needs. Every other field of the header is emptied.
_KEPT = {
    *("sfreq", "highpass", "lowpass", "line_freq", "nchan", "ch_names", "chs", "bads", "dig"),
    *("dev_head_t", "ctf_head_t", "dev_ctf_t", "projs", "comps", "proc_history", "maxshield"),
    *("custom_ref_applied", "kit_system_id", "gantry_angle"),
}


class _Parts(mne.io.Raw):
    """MNE's reader, made to follow a given list of parts and never a name stored in a file.

    This overrides a private method, since no public call serves: given a path, MNE opens whatever
    file it names as the next part, and given a file object, it loads all samples.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self._following = list(paths[1:])
        super().__init__(paths[0], allow_maxshield="yes")

    def _read_raw_file(self, *args: Any, **kwargs: Any) -> tuple[Any, Path | None, float]:
        raw, _, buffer_s = super()._read_raw_file(*args, **kwargs)
        return raw, self._following.pop(0) if self._following else None, buffer_s


def read_fif(paths: Sequence[Path], partial: bool) -> Recording:
    """Read the one recording among these files, whatever their names and order."""
    outlines = [outline_fif(path) for path in paths]
    raws = sorted((o for o in outlines if o.is_raw), key=lambda o: (o.has_previous, o.first_sample))
    evoked = [outline for outline in outlines if outline.is_evoked]
    if sum(not outline.has_previous for outline in raws or evoked) > 1:
        raise InputError(
            "The zip holds several FIF recordings. Choose one with `entry`, or upload each alone."
        )
    with decoding("FIF file"):
        if raws:
            return _read_raw(raws, partial)
        if evoked:
            return _read_evoked(evoked[0].path)
    raise InputError(
        "This FIF file holds neither a continuous recording nor evoked responses. Epochs, "
        "covariances, transforms and head models are not recordings."
    )


def _missing_parts(parts: Sequence[Outline], partial: bool) -> list[str]:
    def after(k: int) -> str:
        ending = f", whose name ends in '{parts[k].next_ending}'," if parts[k].next_ending else ""
        return f"Part {k + 2} of this split FIF recording{ending} is missing."

    mend = "Upload all the parts in one zip"
    first = ["The first part of this split FIF recording is missing."] * parts[0].has_previous
    if len(parts) > 1 and (partial or not first):
        for k, (one, other) in enumerate(pairwise(_Parts([part.path]) for part in parts)):
            if other.first_samp != one.last_samp + 1:
                raise InputError(f"{after(k)} {mend}.")
    missing = first + [after(len(parts) - 1)] * parts[-1].has_next
    if missing and not partial:
        raise InputError(f"{missing[0]} {mend}, or send partial=true to read what there is.")
    return missing


def _read_raw(parts: Sequence[Outline], partial: bool) -> Recording:
    warnings = _missing_parts(parts, partial)
    return from_mne(_Parts([part.path for part in parts]), warnings)


def from_mne(raw: mne.io.BaseRaw, warnings: list[str]) -> Recording:
    """Wrap `raw`, with a clock that starts at its first sample. Samples are read on demand."""
    sfreq_hz = float(raw.info["sfreq"])
    marks = raw.annotations
    events = tuple(
        Event(float(onset - raw.first_time), float(duration), str(label))
        for onset, duration, label in zip(
            marks.onset, marks.duration, marks.description, strict=True
        )
    )
    segments, bad_spans = split_at_marks(int(raw.n_times), sfreq_hz, events)
    rows = {name: row for row, name in enumerate(raw.ch_names)}

    def read(names: Sequence[str], start_s: float, stop_s: float) -> Floats:
        return read_mne(raw, [rows[name] for name in names], segments, start_s, stop_s)

    recording = _recording(raw.info, segments, read, events, warnings)
    return replace(recording, first_sample=int(raw.first_samp), bad_spans=bad_spans)


def read_mne(
    raw: mne.io.BaseRaw, rows: list[int], segments: Sequence[Segment], start_s: float, stop_s: float
) -> Floats:
    """Read (rows, samples) from a Raw, whose clock is its sample count."""
    index, first, stop = sample_range(segments, raw.info["sfreq"], start_s, stop_s)
    before = round(segments[index].start_s * raw.info["sfreq"])
    if first == stop:
        return np.empty((len(rows), 0))
    with decoding("recording"):
        return raw.get_data(rows, before + first, before + stop)


def _read_evoked(path: Path) -> Recording:
    everything = mne.read_evokeds(path, proj=False, allow_maxshield="yes")
    averages = [evoked for evoked in everything if evoked.kind == "average"] or everything
    sfreq_hz, conditions, start = float(averages[0].info["sfreq"]), [], 0
    for evoked in averages:
        segment = Segment(start / sfreq_hz, (start + len(evoked.times)) / sfreq_hz)
        zero_s = segment.start_s - float(evoked.times[0])
        conditions.append(Condition(evoked.comment or "", segment, zero_s, int(evoked.nave)))
        start += len(evoked.times)
    segments = tuple(condition.segment for condition in conditions)

    def read(names: Sequence[str], start_s: float, stop_s: float) -> Floats:
        index, first, stop = sample_range(segments, sfreq_hz, start_s, stop_s)
        evoked = averages[index]
        return evoked.data[[evoked.ch_names.index(name) for name in names], first:stop]

    events = tuple(Event(condition.zero_s, 0.0, condition.name) for condition in conditions)
    recording = _recording(averages[0].info, segments, read, events, [])
    return replace(recording, format="fif-evoked", conditions=tuple(conditions))


def _recording(
    info: mne.Info,
    segments: tuple[Segment, ...],
    read: Callable[[Sequence[str], float, float], Floats],
    events: tuple[Event, ...],
    warnings: list[str],
) -> Recording:
    sfreq_hz = float(info["sfreq"])
    channels = []
    for sensor, stated in zip(info["chs"], info.get_channel_types(), strict=True):
        name, kind = sensor["ch_name"], _TYPES.get(stated, "misc")
        unit: Unit = _UNITS.get(sensor["unit"], "other")
        channel = Channel(name, kind, sfreq_hz, unit=unit, bad=name in info["bads"])
        # Converters give one type to every channel, EKG and DC too.
        if kind in ELECTRIC and (guess := auxiliary_type(parse_site(name))):
            channel = replace(channel, type=guess, typed_by="name")
        channels.append(channel)
    if info.get("maxshield"):
        warnings.append(
            "The file was recorded with MaxShield and has not been through MaxFilter, so fields "
            "are distorted and positions may be wrong."
        )
    return Recording(
        sfreq_hz,
        tuple(channels),
        segments,
        read,
        lambda: events,
        tuple(warnings),
        _without_identity(info),
        format="fif",
        mains_hz=info["line_freq"] or None,
    )


def _without_identity(info: mne.Info) -> mne.Info:
    """Copy the fields that a head model needs. MNE's `anonymize` keeps those it does not know."""
    fields = {
        key: value if key in _KEPT else [] if isinstance(value, list) else None
        for key, value in info.copy().items()
    }
    # The rank of MaxFiltered data is read from `max_info`.
    fields["proc_history"] = [
        {"max_info": {"sss_info": {}, "max_st": {}, "sss_ctc": {}, "sss_cal": {}} | kept}
        for step in info["proc_history"]
        if (kept := {k: v for k, v in step.get("max_info", {}).items() if k == "sss_info"})
    ]
    info = mne.Info(fields)
    for k, projector in enumerate(info["projs"]):
        if projector["desc"] != "Average EEG reference":
            projector["desc"] = f"projector {k + 1}"
    return info
