"""The multiplex groups of a DICOM EEG, and how they lie in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io.dicom._datasets import first_item, number_of, values_of
from farfield.io.dicom._waveform_copy import start_s
from farfield.io.recordings._recording import Segment

_SAMPLE_TYPES = {
    **{"SB": "i1", "UB": "u1", "SS": "<i2", "US": "<u2"},
    **{"SL": "<i4", "UL": "<u4", "SV": "<i8", "UV": "<u8"},
}
_DIFFERENTIAL = "109006"


@dataclass(frozen=True)
class Lead:
    label: str
    source: str
    unit: str | None
    """`None` where the samples are in arbitrary units."""


@dataclass(frozen=True)
class Group:
    leads: tuple[Lead, ...]
    sfreq_hz: float
    start_s: float
    stored: np.memmap
    """By sample and channel."""
    gains: Floats
    baselines: Floats
    statuses: tuple[frozenset[str], ...]

    @property
    def stop_s(self) -> float:
        return self.start_s + len(self.stored) / self.sfreq_hz


Run = list[Group]
"""Groups of the same channels that follow each other without a gap."""
Track = list[Run]
"""All that was recorded of some channels."""


def read_group(item: Dataset, data: Path) -> Group:
    """Check a multiplex group's header, and map its samples from the file `data`."""
    channels = item.ChannelDefinitionSequence
    shape = (int(item.NumberOfWaveformSamples), int(item.NumberOfWaveformChannels))
    sfreq_hz = number_of(item, "SamplingFrequency", 0)
    kind = _SAMPLE_TYPES.get(item.WaveformSampleInterpretation)
    if kind is None or np.dtype(kind).itemsize * 8 != item.WaveformBitsAllocated:
        raise _damaged("its samples are not plain whole numbers")
    if not 1e-3 < sfreq_hz < 1e7 or not abs(start_s(item)) < 1e9:
        raise _damaged("a multiplex group has no valid sampling rate or time offset")
    if len(channels) != shape[1]:
        raise _damaged(f"it declares {shape[1]} channels and defines {len(channels)}")
    # A value is padded to an even length.
    if data.stat().st_size - shape[0] * shape[1] * np.dtype(kind).itemsize not in (0, 1):
        raise _damaged("it is truncated, or its count of samples is wrong")
    gains = np.array([_gain(channel) for channel in channels])
    baselines = np.array([number_of(channel, "ChannelBaseline", 0) for channel in channels])
    if not np.isfinite([gains, baselines]).all():
        raise _damaged("a channel's sensitivity or baseline is not a number")
    return Group(
        tuple(map(_lead, channels)),
        sfreq_hz,
        start_s(item),
        np.memmap(data, kind, "r", shape=shape),
        gains,
        baselines,
        tuple(frozenset(values_of(channel, "ChannelStatus")) for channel in channels),
    )


def _damaged(what: str) -> InputError:
    return InputError(f"The DICOM EEG is damaged: {what}. Export it again.")


def _gain(channel: Dataset) -> float:
    factors = ("ChannelSensitivity", "ChannelSensitivityCorrectionFactor")
    return float(np.prod([number_of(channel, keyword, 1) for keyword in factors]))


def _lead(channel: Dataset) -> Lead:
    source = str(first_item(channel, "ChannelSourceSequence").get("CodeMeaning") or "")
    label = str(channel.get("ChannelLabel") or "")
    if source and (not label or label.isdigit()):
        label = "-".join([source, *_reference(channel)])
    unit = str(first_item(channel, "ChannelSensitivityUnitsSequence").get("CodeValue") or "")
    return Lead(label, source, unit if number_of(channel, "ChannelSensitivity", 0) else None)


def _reference(channel: Dataset) -> list[str]:
    """Find the lead that is subtracted, which follows the modifier "differential signal"."""
    modifiers = channel.get("ChannelSourceModifiersSequence") or ()
    codes = [modifier.get("CodeValue") for modifier in modifiers]
    following = modifiers[codes.index(_DIFFERENTIAL) + 1 :] if _DIFFERENTIAL in codes else ()
    return [str(lead.CodeMeaning) for lead in following[:1] if lead.get("CodeMeaning")]


def tracks_of(groups: Sequence[Group]) -> list[Track]:
    """Sort multiplex groups into tracks.

    Groups hold other channels of the same time, or the same channels of another time.
    """
    tracks: list[Track] = []
    for group in sorted(groups, key=lambda group: group.start_s):
        slack = 0.5 / group.sfreq_hz
        for track in tracks:
            last = track[-1][-1]
            gap = group.start_s - last.stop_s
            if (last.leads, last.sfreq_hz) == (group.leads, group.sfreq_hz) and gap > -slack:
                if gap > slack:
                    track.append([])
                track[-1].append(group)
                break
        else:
            tracks.append([[group]])
    return tracks


def span_of(run: Run) -> Segment:
    count = sum(len(group.stored) for group in run)
    return Segment(run[0].start_s, run[0].start_s + count / run[0].sfreq_hz)


def run_over(track: Track, span: Segment) -> Run | None:
    """Find the run that holds all of a span."""
    slack = 0.5 / track[0][0].sfreq_hz
    for run in track:
        own = span_of(run)
        if own.start_s - slack < span.start_s and span.stop_s < own.stop_s + slack:
            return run
    return None


def samples_of(run: Run, column: int, first: int, stop: int) -> Floats:
    """Read one channel in its own unit, counting from the run's first sample."""
    pieces = []
    for group in run:
        stored = group.stored[max(first, 0) : max(stop, 0), column]
        pieces.append(stored * group.gains[column] + group.baselines[column])
        first, stop = first - len(group.stored), stop - len(group.stored)
    values = np.concatenate(pieces)
    # Rounding at another rate than the main one can ask for one sample past the end.
    return np.pad(values, (0, max(stop, 0)), "edge") if len(values) else values
