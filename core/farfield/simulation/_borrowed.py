"""What a simulation takes from real recordings: their background, and the shapes of spikes."""

from dataclasses import replace

import numpy as np

from farfield._errors import InputError
from farfield._sources import Sources
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._timeline import Timeline
from farfield.simulation._shapes import ShapeName, SpikeShapes, cut_shapes, drawn_shapes

_SHORTEST_S = 5
_MOST_SHAPES = 200


def real_samples(
    recording: Recording,
    contacts: Contacts | None,
    duration_s: float,
    channels: list[str] | None = None,
) -> Signals:
    """Read the longest unbroken stretch of the first `duration_s`, above 0.5 Hz, at its own rate.

    Without the high-pass, drift would count as background and inflate the sources.
    """
    band_hz, stop_s = (0.5, 0.45 * recording.sfreq_hz), recording.segments[0].start_s + duration_s
    params = SignalParams(channels=channels, band_hz=band_hz, resample_hz=None, stop_s=stop_s)
    signals = load_signals(recording, contacts, params)
    piece = max(signals.timeline.pieces, key=lambda one: one.stop - one.start)
    timeline = Timeline.whole(piece.stop - piece.start, signals.timeline.sfreq_hz)
    if timeline.duration_s < _SHORTEST_S:
        raise InputError(
            f"A real background takes {_SHORTEST_S} s without a gap or an artefact, and the "
            f"recording has {timeline.duration_s:.1f} s. Use a longer one, or raise duration_s."
        )
    return replace(signals, data=signals.data[:, piece], timeline=timeline)


def spike_shapes(sources: Sources | None, name: ShapeName | None, seed: int) -> SpikeShapes | None:
    """Cut the spikes of the first of `sources` that has any, or draw shapes of this name."""
    if sources is None:
        return drawn_shapes(name, np.random.default_rng([seed, 2])) if name else None
    timeline, second = sources.timeline, int(sources.timeline.sfreq_hz)
    for row in sources.rows(None):
        spikes = sources.spikes.get(sources.names[row], np.empty(0, int))
        if len(peaks := timeline.with_room(spikes, second, second)[:_MOST_SHAPES]):
            return cut_shapes(sources.courses[row], peaks, timeline.sfreq_hz)
    raise InputError("The input 'sources' has no spiking source. Name a job that found one.")
