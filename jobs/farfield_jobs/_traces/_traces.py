"""A recording's channels or a job's sources, as rows to look at."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._types import Answer, Floats
from farfield.io._names import listing
from farfield.io.recordings._recording import INTRACRANIAL, Recording, Segment, sample_range
from farfield.io.uploads._summaries import SpanSummary
from farfield.preprocessing._montage import make_montage
from farfield.stats._robust import robust_sd

TraceMontage = Literal["as_recorded", "bipolar"]

_BLOCK_VALUES = 2**22
_EXCERPTS = 5


class Trace(Answer):
    name: str
    type: str
    """A channel's type, or `source`."""
    unit: str
    """As for channels. A source's is `other`."""
    sfreq_hz: float
    bad: bool = False
    chosen: bool = False
    """A source that its job passes on to later steps."""
    spikes_s: list[float] = Field([])
    """Where a source's spikes peak."""
    background: float = 0
    """A robust standard deviation over a few seconds, by which to set the gain."""


class Outline(Answer):
    traces: list[Trace]
    segments: list[SpanSummary]
    """The stretches without a gap, on the recording's clock."""


@dataclass(frozen=True)
class Traces:
    rows: Sequence[Trace]
    segments: Sequence[Segment]
    read: Callable[[list[int], float, float], Floats]
    """Samples of rows of one rate, from a start to a stop within one segment."""

    def find(self, names: Sequence[str]) -> list[int]:
        known = {trace.name: row for row, trace in enumerate(self.rows)}
        if unknown := [name[:100] for name in names if name not in known]:
            raise InputError(
                f"There is no trace named {listing(unknown)}. The traces include {listing(known)}."
            )
        return [known[name] for name in names]

    def by_rate(self, rows: Sequence[int]) -> Iterator[tuple[float, list[int]]]:
        """Each sampling rate, with the places in `rows` that have it."""
        rates = [self.rows[row].sfreq_hz for row in rows]
        for rate in dict.fromkeys(rates):
            yield rate, [place for place, other in enumerate(rates) if other == rate]

    def blocks(
        self, rows: list[int], segment: Segment, first: int, stop: int
    ) -> Iterator[tuple[int, Floats]]:
        """These samples of a segment in parts of bounded size, each with its first sample."""
        rate, length = self.rows[rows[0]].sfreq_hz, max(_BLOCK_VALUES // len(rows), 1)
        for begin in range(first, stop, length):
            times = (
                segment.start_s + sample / rate for sample in (begin, min(begin + length, stop))
            )
            yield begin, self.read(rows, *times)


def channel_traces(recording: Recording, montage: TraceMontage) -> Traces:
    rows = [
        Trace(name=c.name, type=c.type, unit=c.unit, sfreq_hz=c.sfreq_hz, bad=c.bad)
        for c in recording.channels
    ]

    def read(wanted: list[int], start_s: float, stop_s: float) -> Floats:
        return recording.read([rows[row].name for row in wanted], start_s, stop_s)

    recorded = Traces(rows, recording.segments, read)
    return _bipolar(recorded, recording) if montage == "bipolar" else recorded


def _bipolar(recorded: Traces, recording: Recording) -> Traces:
    implanted = [
        trace.name
        for trace in recorded.rows
        if trace.type in INTRACRANIAL and trace.sfreq_hz == recording.sfreq_hz
    ]
    if not implanted:
        raise InputError("A bipolar montage needs SEEG or ECoG channels. Use as_recorded.")
    montage = make_montage("bipolar", implanted, recording, None)
    inputs = np.array(recorded.find(montage.inputs))
    # A channel that is already bipolar has one term.
    terms = [inputs[np.r_[np.flatnonzero(w > 0), np.flatnonzero(w < 0)]] for w in montage.matrix]
    rows = [
        recorded.rows[pair[0]].model_copy(
            update={"name": name, "bad": any(recorded.rows[row].bad for row in pair)}
        )
        for name, pair in zip(montage.names, terms, strict=True)
    ]

    def read(wanted: list[int], start_s: float, stop_s: float) -> Floats:
        needed = sorted({int(row) for k in wanted for row in terms[k]})
        values = dict(zip(needed, recorded.read(needed, start_s, stop_s), strict=True))
        return np.array(
            [values[terms[k][0]] - sum(values[r] for r in terms[k][1:]) for k in wanted]
        )

    return Traces(rows, recorded.segments, read)


def source_traces(sources: Sources) -> Traces:
    timeline, rate = sources.timeline, sources.timeline.sfreq_hz
    stops_s = timeline.starts_s + np.diff(timeline.bounds) / rate
    segments = [Segment(*map(float, span)) for span in zip(timeline.starts_s, stops_s, strict=True)]
    rows = [
        Trace(
            name=name,
            type="source",
            unit="other",
            sfreq_hz=rate,
            chosen=name in sources.chosen,
            spikes_s=np.sort(timeline.times(sources.spikes[name])).round(4).tolist(),
        )
        for name in sources.names
    ]

    def read(wanted: list[int], start_s: float, stop_s: float) -> Floats:
        piece, first, stop = sample_range(segments, rate, start_s, stop_s)
        return sources.courses[:, timeline.pieces[piece]][wanted, first:stop]

    return Traces(rows, segments, read)


def outline(traces: Traces) -> Outline:
    backgrounds = np.zeros(len(traces.rows))
    for rate, rows in traces.by_rate(range(len(traces.rows))):
        backgrounds[rows] = _backgrounds(traces, rows, rate)
    return Outline(
        traces=[
            trace.model_copy(update={"background": float(background)})
            for trace, background in zip(traces.rows, backgrounds, strict=True)
        ],
        segments=[SpanSummary(**vars(segment)) for segment in traces.segments],
    )


def _backgrounds(traces: Traces, rows: list[int], rate: float) -> Floats:
    """Estimate each row's robust SD.

    The median over excerpts spread along the longest segment, so that no one artefact counts.
    """
    segment = max(traces.segments, key=lambda s: s.stop_s - s.start_s)
    total = round((segment.stop_s - segment.start_s) * rate)
    length = min(max(round(rate), 16), 1024, total)
    spreads = []
    for first in np.linspace(0, total - length, _EXCERPTS + 2).astype(int)[1:-1]:
        for _, block in traces.blocks(rows, segment, first, first + length):
            values = np.nan_to_num(block.astype(float), posinf=0, neginf=0)
            spreads.append(robust_sd(values, centre=True))
    return np.median(spreads or [np.zeros(len(rows))], 0)
