"""When the deep spikes of a scalp recording occur, how large they are, and their spread."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from farfield._errors import InputError
from farfield._types import Floats, Given, Progress, no_progress, part_of
from farfield.evoked._events import FEWEST_TRIALS, Onsets, choose_onsets
from farfield.io._names import find_channels, listing, parse_channels, parse_site
from farfield.io.recordings._recording import Event, Recording
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._selection import Selection, select_channels
from farfield.results._scalp import DepthChannel, DepthCheck, TriggersResult
from farfield.scalp._depth import measure_spread, spike_peaks
from farfield.scalp._paper import LATEST_S, walsh_alpha
from farfield.workflows._scalp_signals import fitting, read_epoch, scalp_recording

_SPIKE = re.compile(r"spike|sharp|pointe|(?<![a-z])(?:ied|iis|spk)s?(?![a-z])", re.I)
_SAME_SPIKE_S = 0.1
"""Triggers closer than this mark one spike."""
_MESIAL_CONTACTS = 5
_ACTIVE_SHARE = 0.25
"""A depth channel is active if this share of the spikes pass Walsh's test on it."""
_MOST_CHECKED_VALUES = 2**24
"""Bounds the memory that the depth epochs take."""


class TriggersParams(Given):
    event_labels: list[str] | None = Field(None, min_length=1, max_length=1000)
    """The labels of the events to pool. By default those that say spike, or else the commonest."""
    depth_channel: str | None = Field(None, min_length=1, max_length=200)
    """A depth channel or a pair of neighbours, as `B1-B2`. Without `events`, its spikes are the
    triggers."""
    depth_offset_s: float = Field(0.0, ge=-1e6, le=1e6)
    """When `depth_recording` starts, on the clock of `recording`."""
    mesial_channels: list[str] | None = Field(None, min_length=1, max_length=1000)
    """The depth contacts in mesial structures. By default, contacts 1 to 5 of every shaft."""


@dataclass(frozen=True)
class ScalpFiles:
    """A scalp recording, and what may time its deep spikes."""

    recording: Recording
    events: Sequence[Event] | None = None
    depth_recording: Recording | None = None

    @property
    def depth(self) -> Recording:
        """The recording that holds the depth channels, if any does."""
        return self.depth_recording or scalp_recording(self.recording)

    def marks(self) -> Sequence[Event]:
        """The given events, or else the recording's own."""
        return self.recording.events() if self.events is None else self.events


@dataclass(frozen=True)
class Triggers:
    result: TriggersResult
    onsets_s: Floats
    """On the scalp recording's clock."""
    amplitudes: Floats
    """Each spike's size on a depth channel, in volts. Empty without such a channel."""


def marked_onsets(files: ScalpFiles, params: TriggersParams) -> Onsets | None:
    """The triggers, unless they are still to be detected."""
    if params.depth_channel and files.events is None:
        return None
    events, notes = files.marks(), []
    spikes = [event for event in events if _SPIKE.search(event.label)]
    if params.event_labels is None and 0 < len(spikes) < len(events):
        notes.append(f"Of {len(events)} events, {len(spikes)} are labelled as spikes.")
        events = spikes
    if len(events) < FEWEST_TRIALS:
        raise InputError(
            f"Too few epochs for a verdict: it takes at least {FEWEST_TRIALS} triggers, and there "
            f"are {len(events)}. Add more as the input 'events', choose `event_labels`, name a "
            '`depth_channel`, or do without triggers by detector "screening".'
        )
    onsets = choose_onsets(events, params.event_labels)
    kept = [onsets.times_s[0]]
    for time_s in onsets.times_s[1:]:
        if time_s - kept[-1] >= _SAME_SPIKE_S:
            kept.append(time_s)
    if doubled := len(onsets.times_s) - len(kept):
        notes.append(f"{doubled} triggers came within 100 ms of another, and were dropped.")
    return Onsets(np.array(kept), (*notes, *onsets.warnings))


def _one_signal(recording: Recording, name: str) -> SignalParams:
    """How to load a recorded channel, or a pair of recorded neighbours."""
    pair, choice = parse_channels([name])[0], {"channels": [name], "montage": "as_recorded"}
    if pair.minus and parse_site(name).folded not in {
        parse_site(n).folded for n in recording.names
    }:
        choice = {"channels": [str(pair.plus), str(pair.minus)], "montage": "bipolar"}
    return SignalParams.model_validate(choice | {"resample_hz": 512, "reject": False})


def _shafts(recording: Recording) -> Selection | None:
    """Bipolar depth channels at their own rate, if there are any that Walsh's test allows."""
    plain = SignalParams(channel_type="seeg", montage="bipolar", band_hz=None, resample_hz=None)
    try:
        selection = select_channels(recording, None, plain)
        walsh_alpha(selection.sfreq_hz)
    except InputError:
        return None
    return selection


def check_triggers(files: ScalpFiles, params: TriggersParams) -> None:
    """Refuse what the headers and the events show to be impossible."""
    depth = files.depth
    if params.depth_offset_s and files.depth_recording is None:
        raise InputError("depth_offset_s needs the input 'depth_recording'.")
    if params.depth_channel:
        select_channels(depth, None, _one_signal(depth, params.depth_channel))
    find_channels(params.mesial_channels or [], depth.names)
    marked_onsets(files, params)


def _depth_check(
    recording: Recording, onsets_s: Floats, mesial: Sequence[str] | None
) -> DepthCheck | None:
    """Measure the spikes on every bipolar depth channel. One is mesial if its deeper contact is."""
    if (shafts := _shafts(recording)) is None:
        return None
    montage, timeline = shafts.montage, shafts.timeline
    if not len(onsets_s := onsets_s[fitting(onsets_s, timeline)]):
        return None
    stride = int(len(onsets_s) * len(montage.names) * shafts.sfreq_hz // _MOST_CHECKED_VALUES) + 1
    epochs = [read_epoch(recording, montage.inputs, timeline, t) for t in onsets_s[::stride]]
    bipolar = np.stack(
        [montage.matrix @ np.nan_to_num(one, posinf=0, neginf=0) for one in epochs], 1
    )
    spread = measure_spread(bipolar, shafts.sfreq_hz)
    sites = dict(zip(montage.inputs, parse_channels(montage.inputs), strict=True))
    deep = [name for name, one in sites.items() if (one.plus.number or 0) <= _MESIAL_CONTACTS]
    deep = find_channels(mesial, recording.names) if mesial else deep
    channels = [
        DepthChannel(
            name=name,
            mesial=montage.inputs[montage.matrix[row].argmax()] in deep,
            amplitude_uv=round(spread.amplitudes[row] * 1e6, 1),
            latency_ms=round(spread.latencies_s[row] * 1e3, 1),
            outlying_share=round(spread.outlying[row], 3),
            active=spread.outlying[row] >= _ACTIVE_SHARE,
        )
        for row, name in enumerate(montage.names)
    ]
    return DepthCheck(
        mesial_only={c.mesial for c in channels if c.active} == {True}, channels=channels
    )


def _depth_warnings(depth: DepthCheck) -> list[str]:
    active = [channel for channel in depth.channels if channel.active]
    if not active:
        return ["No depth channel shows a spike at the triggers. Check that the clocks agree."]
    warnings = []
    if lateral := [channel.name for channel in active if not channel.mesial]:
        warnings.append(
            f"The network is not mesial only: the spikes also show on {listing(lateral)}. What "
            "reaches the scalp may come from there."
        )
    if early := [channel.name for channel in active if channel.latency_ms < -LATEST_S * 1e3]:
        warnings.append(f"The spikes peak before the triggers on {listing(early)}.")
    return warnings


def find_triggers(
    files: ScalpFiles, params: TriggersParams, progress: Progress = no_progress
) -> Triggers:
    """Time the deep spikes, measure their sizes, and check how far they spread in the SEEG."""
    recording, marked = files.depth, marked_onsets(files, params)
    warnings, name = list(marked.warnings if marked else ()), params.depth_channel
    offset_s, loading = params.depth_offset_s, part_of(progress, 0, 0.6)
    if name and marked is None:
        signals = load_signals(recording, None, _one_signal(recording, name), loading)
        onsets_s = signals.timeline.times(spike_peaks(signals.data[0], signals.timeline))
    else:
        assert marked is not None
        onsets_s = marked.times_s - offset_s
    progress(0.6, "checking the depth channels")
    depth = _depth_check(recording, onsets_s, params.mesial_channels)
    if depth and not name and (active := [c for c in depth.channels if c.active]):
        name = max(active, key=lambda channel: channel.amplitude_uv).name
    amplitudes = np.empty(0)
    if name:
        if marked:
            signals = load_signals(recording, None, _one_signal(recording, name))
        samples, name = signals.timeline.samples(onsets_s), signals.montage.names[0]
        amplitudes = np.where(samples >= 0, np.abs(signals.data[0, samples]), 0)
    if not offset_s and abs(recording.duration_s - files.recording.duration_s) > 0.5:
        warnings.append(
            "The two recordings differ in length, and were taken to start together. If they do "
            "not, set depth_offset_s."
        )
    result = TriggersResult(
        origin="events"
        if files.events is not None
        else "annotations"
        if marked
        else "depth_channel",
        n_triggers=len(onsets_s),
        amplitude_channel=name,
        depth=depth,
        warnings=warnings + (_depth_warnings(depth) if depth else []),
    )
    return Triggers(result, onsets_s + offset_s, amplitudes)
