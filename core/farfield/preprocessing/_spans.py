"""The stretches of a recording that a job's time range and annotation leave."""

from bisect import bisect_right
from collections.abc import Sequence

from farfield._errors import InputError
from farfield.io.recordings._recording import Recording, Segment, without
from farfield.preprocessing._params import SignalParams

# A shorter span is dropped as a sliver.
_FEWEST_SAMPLES = 4


def choose_spans(
    recording: Recording, params: SignalParams, sfreq_hz: float
) -> tuple[Segment, ...]:
    """Choose the gap-free spans within the time range and annotation, without the bad spans."""
    end = recording.duration_s
    wanted = [Segment(params.start_s or 0.0, min(params.stop_s or end, end))]
    if wanted[0].start_s >= end:
        raise InputError(f"start_s is {params.start_s:g} s, but the recording ends at {end:g} s.")
    outside = without([Segment(0.0, end)], wanted)
    if params.annotation is not None:
        outside += _gaps(_annotated(recording, params.annotation), end)
    spans = cut(recording.segments, [*outside, *recording.bad_spans], sfreq_hz)
    if not spans:
        raise InputError(
            "The chosen time range holds no samples: it is too short, lies in a gap or a bad span, "
            "or misses the annotation. See the recording's `segments`."
        )
    return spans


def cut(spans: Sequence[Segment], holes: Sequence[Segment], sfreq_hz: float) -> tuple[Segment, ...]:
    """Remove `holes` from `spans`, on whole samples and without leaving slivers."""
    left = []
    for span in spans:
        for piece in without([span], holes):
            first = round((piece.start_s - span.start_s) * sfreq_hz)
            stop = round((piece.stop_s - span.start_s) * sfreq_hz)
            if stop - first >= _FEWEST_SAMPLES:
                left.append(
                    Segment(span.start_s + first / sfreq_hz, span.start_s + stop / sfreq_hz)
                )
    return tuple(left)


def _gaps(spans: Sequence[Segment], end: float) -> list[Segment]:
    return without([Segment(0.0, end)], spans)


def _annotated(recording: Recording, text: str) -> list[Segment]:
    """Find the spans annotated with this text, or the evoked conditions of this name."""

    def plain(label: str) -> str:
        return " ".join(label.casefold().split())

    averages = [c.segment for c in recording.conditions if plain(c.name) == plain(text)]
    if averages:
        return averages
    events = (recording.annotations or recording.events)()
    onsets = [*sorted(event.onset_s for event in events), float("inf")]
    spans = [
        Segment(e.onset_s, e.onset_s + e.duration_s)
        if e.duration_s
        else Segment(e.onset_s, onsets[bisect_right(onsets, e.onset_s)])
        for e in events
        if plain(e.label) == plain(text)
    ]
    if not spans:
        raise InputError(
            f"None of the recording's {len(events)} annotations has the text given as "
            "`annotation`. The preview lists them with show_annotations=true."
        )
    return spans
