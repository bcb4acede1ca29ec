"""Gaps, joints and bad spans that a format states as annotations."""

from collections.abc import Sequence

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io.recordings._recording import Event, Segment, without

_JOINTS = {"edge boundary", "bad boundary", "boundary", "new segment"}
_SKIP = "bad_acq_skip"


def split_at_marks(
    n_samples: int, sfreq_hz: float, events: Sequence[Event]
) -> tuple[tuple[Segment, ...], tuple[Segment, ...]]:
    """Split a recording at its annotated joints and gaps. Returns segments and bad spans."""
    if not 1e-3 < sfreq_hz < 1e7:
        raise InputError("The header holds no valid sampling rate. Export the recording again.")
    gaps = []
    for event in events:
        label = event.label.lower()
        start = round(event.onset_s * sfreq_hz) / sfreq_hz
        stop = round((event.onset_s + event.duration_s) * sfreq_hz) / sfreq_hz
        if label in _JOINTS:
            gaps.append(Segment(start, start))
        elif label == _SKIP:
            gaps.append(Segment(start, stop))
    _limits.SEGMENTS.check(len(gaps), "The recording has")
    segments = without([Segment(0.0, n_samples / sfreq_hz)], gaps)
    if not segments:
        raise InputError("The recording holds no samples. Export it again.")
    return tuple(segments), marked_bad(events)


def marked_bad(events: Sequence[Event]) -> tuple[Segment, ...]:
    """Return the spans of annotations that start with "bad", as MNE does."""
    return tuple(
        Segment(event.onset_s, event.onset_s + event.duration_s)
        for event in events
        if event.duration_s > 0
        and event.label.lower().startswith("bad")
        and event.label.lower() not in (*_JOINTS, _SKIP)
    )
