"""The `spikes` job: events and rates for each channel or source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from farfield._errors import InputError
from farfield._threads import threads
from farfield._types import Answer, Floats, Ints, part_of
from farfield.detection._gamma import GAMMA_HZ, preceded_by_gamma
from farfield.detection._janca import detect_spikes
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._timeline import Timeline
from farfield.report._markers import Marker, render_marker
from farfield.report._page import Block, Section, Table, counted
from farfield.report._stack import spike_images
from farfield.report._tsv import write_tsv
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import JobKind
from farfield_jobs._seeg._markers import MarkedChannel, locate_channels, marked_channels
from farfield_jobs._signals import SignalInputs, check_signals, sources_of

_JANCA_THRESHOLD = 3.65
_LOWEST_RATE_HZ = 64
_SHORTEST_S = 2
_LOWEST_GAMMA_TOP_HZ = 45
_MAX_LISTED = 200_000
_MAX_SHOWN = 10
_RATES = ("n_spikes", "rate_per_min", "n_gamma_spikes", "gamma_rate_per_min")


class SpikesParams(SignalParams):
    band_hz: tuple[float, float] | None = (1.0, 100.0)
    """The pass band, wide enough for gamma activity. Null gives no filter."""
    components: list[str] | None = None
    """With `sources`, the ones to count. By default, those that their job chose."""
    threshold: float | None = Field(None, ge=1, le=100)
    """The envelope's least height over its background. By default 3.65, and for a source the
    spikes that its job marked."""

    def is_default(self, name: str) -> bool:
        """Stored jobs may hold the band that all other kinds default to."""
        usual = name == "band_hz" and self.band_hz == SignalParams().band_hz
        return usual or super().is_default(name)


class SpikingChannel(MarkedChannel):
    n_spikes: int
    rate_per_min: float
    times_s: list[float] | None
    """On the recording's clock. Null past 200,000 spikes in all: `events.tsv` holds them."""
    n_gamma_spikes: int | None = None
    """The spikes that gamma activity precedes (Thomas 2023). Null without a `gamma_band_hz`."""
    gamma_rate_per_min: float | None = None


class SpikesResult(Answer):
    frame: str | None
    channels: list[SpikingChannel]
    """Channels or sources, the highest rate first."""
    duration_s: float
    """The time analysed, without gaps and artefacts."""
    gamma_band_hz: tuple[float, float] | None = None
    """What the signals hold of 30 to 100 Hz. Null if they end below 45 Hz."""
    warnings: list[str]


@dataclass(frozen=True)
class _Detected:
    channels: list[MarkedChannel]
    data: Floats
    timeline: Timeline
    spikes: list[Ints]
    warnings: list[str]
    band_hz: Sequence[float] | None
    """The filter that the signals have passed."""

    @property
    def gamma_band_hz(self) -> tuple[float, float] | None:
        top_hz = min(GAMMA_HZ[1], 0.4 * self.timeline.sfreq_hz, (self.band_hz or GAMMA_HZ)[1])
        return (GAMMA_HZ[0], top_hz) if top_hz >= _LOWEST_GAMMA_TOP_HZ else None

    def gamma_spikes(self) -> list[Ints] | None:
        if (band_hz := self.gamma_band_hz) is None:
            return None
        with threads() as each:
            return each(
                lambda row: preceded_by_gamma(
                    self.data[row], self.spikes[row], self.timeline, band_hz[1]
                ),
                range(len(self.spikes)),
            )


def spike_marker(result: SpikesResult, recording: Recording, contacts: Contacts | None) -> Marker:
    highest = [f"{c.name} ({c.rate_per_min:.3g})" for c in result.channels[:5] if c.n_spikes]
    summary = f"No spike was found in {result.duration_s:,.0f} s."
    if highest:
        summary = f"The most spikes per minute in {result.duration_s:,.0f} s: {', '.join(highest)}."
    return Marker(
        title="Spike rate",
        unit="spikes per minute",
        summary=summary,
        values=np.array([channel.rate_per_min for channel in result.channels]),
        positions=locate_channels([c.recorded for c in result.channels], recording, contacts),
        warnings=result.warnings,
    )


def _check(context: Context, params: SpikesParams) -> None:
    check_signals(context, params, params.components)
    if (params.resample_hz or _LOWEST_RATE_HZ) < _LOWEST_RATE_HZ:
        raise InputError(f"Finding spikes needs a resample_hz of {_LOWEST_RATE_HZ} or more.")
    if params.band_hz and (params.band_hz[1] <= 10 or params.band_hz[0] >= 60):
        raise InputError("Spikes are found between 10 and 60 Hz. Widen band_hz to include that.")


def _run(context: Context, params: SpikesParams) -> SpikesResult:
    found = (_in_sources if context.has("sources") else _in_channels)(context, params)
    timeline, contacts = found.timeline, context.contacts_if_any()
    order = sorted(range(len(found.channels)), key=lambda row: -len(found.spikes[row]))
    times_s = [timeline.times(samples).round(4).tolist() for samples in found.spikes]
    listed = sum(map(len, times_s)) <= _MAX_LISTED
    gamma, per_min = found.gamma_spikes(), 60 / timeline.duration_s
    result = SpikesResult(
        frame=contacts.frame if contacts and context.has("recording") else None,
        channels=[
            SpikingChannel(
                **dict(found.channels[row]),
                n_spikes=len(times_s[row]),
                rate_per_min=60 * len(times_s[row]) / timeline.duration_s,
                times_s=times_s[row] if listed else None,
                n_gamma_spikes=len(gamma[row]) if gamma else None,
                gamma_rate_per_min=len(gamma[row]) * per_min if gamma else None,
            )
            for row in order
        ],
        duration_s=timeline.duration_s,
        gamma_band_hz=found.gamma_band_hz,
        warnings=found.warnings,
    )
    events = sorted(
        (t, c.name) for c, own in zip(found.channels, times_s, strict=True) for t in own
    )
    write_tsv(
        context.artifact("events.tsv"),
        ["onset", "duration", "trial_type", "channel"],
        ((time_s, 0, "spike", name) for time_s, name in events),
    )
    write_tsv(
        context.artifact("rates.tsv"),
        ["channel", *_RATES],
        ((c.name, *(getattr(c, field) for field in _RATES)) for c in result.channels),
    )
    if context.has("recording"):
        context.progress(0.9, "Drawing the report")
        _write_report(context, params, result, found, order)
    return result


def _in_channels(context: Context, params: SpikesParams) -> _Detected:
    recording, contacts = context.recording(), context.contacts_if_any()
    signals = load_signals(recording, contacts, params, part_of(context.progress, 0, 0.6))
    context.progress(0.6, "Finding spikes")
    spikes = _detect(signals.data, signals.timeline, params)
    channels = marked_channels(signals.montage, recording, contacts)
    return _Detected(
        channels, signals.data, signals.timeline, spikes, signals.warnings, signals.band_hz
    )


def _in_sources(context: Context, params: SpikesParams) -> _Detected:
    sources = sources_of(context.job("sources"), params.components)
    rows = sources.rows(params.components)
    names, data = [sources.names[row] for row in rows], sources.courses[rows]
    spikes = _detect(data, sources.timeline, params)
    if params.threshold is None:
        marked = [sources.spikes.get(name, np.empty(0, int)) for name in names]
        spikes = [old if len(old) else new for old, new in zip(marked, spikes, strict=True)]
    channels = [MarkedChannel(name=name, recorded=[], position_mm=None) for name in names]
    return _Detected(channels, data, sources.timeline, spikes, [], _band_of(context.job("sources")))


def _band_of(job: StoredJob) -> Sequence[float] | None:
    """The filter of the job that first read the recording."""
    earlier = job.inputs.get("sources")
    return _band_of(earlier) if isinstance(earlier, StoredJob) else job.params.get("band_hz")


def _detect(data: Floats, timeline: Timeline, params: SpikesParams) -> list[Ints]:
    """An empty answer must mean that there are none, so too little to search is refused."""
    longest_s = np.diff(timeline.bounds).max() / timeline.sfreq_hz
    if timeline.sfreq_hz < _LOWEST_RATE_HZ or longest_s < _SHORTEST_S:
        raise InputError(
            f"Finding spikes needs {_SHORTEST_S} s without a gap at {_LOWEST_RATE_HZ} Hz or more, "
            f"and these signals have {longest_s:.3g} s at {timeline.sfreq_hz:g} Hz."
        )
    threshold = params.threshold or _JANCA_THRESHOLD
    with threads() as each:
        return each(lambda course: detect_spikes(course, timeline, threshold), list(data))


def _write_report(
    context: Context,
    params: SpikesParams,
    result: SpikesResult,
    found: _Detected,
    order: Sequence[int],
) -> None:
    contacts = context.contacts_if_any()
    spiking = [channel for channel in result.channels if channel.n_spikes]
    shown = list(order[: min(len(spiking), _MAX_SHOWN)])
    names, spikes = (
        [found.channels[row].name for row in shown],
        [found.spikes[row] for row in shown],
    )
    table = Table(
        ["Channel", "Spikes", "Per minute", "After gamma, per minute"],
        [
            [
                c.name,
                str(c.n_spikes),
                f"{c.rate_per_min:.1f}",
                "–" if c.gamma_rate_per_min is None else f"{c.gamma_rate_per_min:.1f}",
            ]
            for c in spiking[: 2 * _MAX_SHOWN]
        ],
        (1, 2, 3),
        f"{counted(len(spiking), 'channel')} of {len(order)} had a spike; rates.tsv lists all. The "
        "detector also marks sharp artefacts, so check the traces.",
    )
    details: list[Block] = (
        [*spike_images(names, found.data[shown], found.timeline, spikes), table] if shown else []
    )
    page = render_marker(
        spike_marker(result, context.recording(), contacts),
        contacts,
        Section("The busiest channels", details),
        params.model_dump(mode="json"),
        context.provenance,
    )
    context.artifact("report.html").write_text(page, encoding="utf-8")


KIND = JobKind(
    name="spikes",
    summary="Detect interictal spikes, and give their times and rates for each channel or source.",
    inputs=SignalInputs,
    params=SpikesParams,
    result=SpikesResult,
    run=_run,
    check=_check,
    example={
        "inputs": {"recording": "<recording id>", "electrodes": "<electrodes id>"},
        "params": {"montage": "bipolar"},
    },
)
