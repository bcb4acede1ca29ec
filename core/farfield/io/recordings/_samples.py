"""A stretch of samples, as recorded."""

import numpy as np

from farfield._errors import InputError
from farfield._types import Answer
from farfield.io import _limits
from farfield.io._names import find_channels, listing
from farfield.io.recordings._recording import Recording, Segment


class Samples(Answer):
    sfreq_hz: float
    channels: list[str]
    start_s: float
    """The time of the first sample."""
    values: list[list[float | None]]
    """A row for each channel, in volts or tesla. Null where the file holds no number."""


def read_samples(
    recording: Recording, channels: list[str] | None, start_s: float | None, stop_s: float | None
) -> Samples:
    """Read unfiltered samples; by default of the main rate's channels, to the segment's end."""
    rates = {channel.name: channel.sfreq_hz for channel in recording.channels}
    names = find_channels(channels or [], recording.names) or [
        name for name, rate in rates.items() if rate == recording.sfreq_hz
    ]
    sfreq_hz = rates[names[0]]
    if others := [name for name in names if rates[name] != sfreq_hz]:
        raise InputError(
            f"{names[0]} is sampled at {sfreq_hz:g} Hz and {others[0]} at {rates[others[0]]:g} Hz. "
            "Ask for channels of one sampling rate at a time."
        )
    spans = _spans(recording, start_s, stop_s, sfreq_hz)
    count = len(names) * sfreq_hz * (spans[-1].stop_s - spans[0].start_s)
    _limits.SAMPLE_VALUES.check(count, "The request is for", "Name fewer channels or seconds")
    values = np.hstack([recording.read(names, span.start_s, span.stop_s) for span in spans])
    finite = np.isfinite(values)
    rows = values if finite.all() else np.where(finite, values, np.array(None))
    return Samples.model_construct(
        sfreq_hz=sfreq_hz, channels=names, start_s=spans[0].start_s, values=rows.tolist()
    )


def _spans(
    recording: Recording, start_s: float | None, stop_s: float | None, sfreq_hz: float
) -> list[Segment]:
    """Split the range by segment, on whole samples. Only a joint may lie between the parts."""
    start = recording.segments[0].start_s if start_s is None else start_s
    stop = np.inf if stop_s is None else stop_s
    if not 0 <= start < min(stop, recording.duration_s):
        raise InputError(
            f"The range is empty or outside the recording: start_s must be before stop_s, and "
            f"between 0 and {recording.duration_s:g} s."
        )
    stop, half = min(stop, recording.duration_s), 0.5 / sfreq_hz
    spans, reached = [], start
    for segment in recording.segments:
        if segment.start_s - half <= reached < min(segment.stop_s, stop) - half / 2:
            offset = max(round((reached - segment.start_s) * sfreq_hz), 0) / sfreq_hz
            reached = min(segment.stop_s, stop)
            spans.append(Segment(min(segment.start_s + offset, reached), reached))
    if reached < stop - half and (stop_s is not None or not spans):
        near = [s for s in recording.segments if s.stop_s >= start] or recording.segments
        raise InputError(
            f"The recording has a gap at {reached:g} s. Ask within one segment: "
            f"{listing((f'{s.start_s:g} to {s.stop_s:g} s' for s in near), 4)}."
        )
    if not spans:
        raise InputError("The range is shorter than one sample. Make stop_s later.")
    return spans
