"""A component's mean wave and spectrum, from a bounded part of its time course."""

import numpy as np
from scipy.signal import periodogram

from farfield._types import Floats, Ints
from farfield.preprocessing._epochs import (
    cut_epochs,
    evenly_spaced,
    mean_spike,
)
from farfield.preprocessing._timeline import Timeline
from farfield.stats._robust import robust_zscore
from farfield_jobs._review._shapes import Spectrum, Wave, rounded

_SEGMENT_S = 2.0
_MOST_SEGMENTS = 60
_MOST_EPOCHS = 500
_MOST_POINTS = 200
_FREQUENCIES = 100
_FLOOR_DB = -60


def segments(course: Floats, timeline: Timeline) -> Floats:
    """Cut (segments, samples), spread evenly over the recording, and none across a joint."""
    length = min(round(_SEGMENT_S * timeline.sfreq_hz), int(np.diff(timeline.bounds).max()))
    starts = [np.arange(one.start, one.stop - length + 1, length) for one in timeline.pieces]
    kept = evenly_spaced(np.concatenate(starts), _MOST_SEGMENTS)
    return cut_epochs(course, kept, np.arange(length))


def spectrum(stretches: Floats, sfreq_hz: float) -> Spectrum | None:
    """Compute the mean power spectrum, in decibels below its peak.

    Thinned on a logarithmic axis by the greatest value, so that a narrow peak stays.
    """
    frequencies_hz, power = periodogram(stretches.astype(float), sfreq_hz, "hann")
    used = frequencies_hz >= 1
    frequencies_hz, power = frequencies_hz[used], power.mean(axis=0)[used]
    if len(power) < 2 or not power.max() > 0:
        return None
    edges = np.unique(np.geomspace(1, len(power), _FREQUENCIES).astype(int))[1:] - 1
    peaks = [rows[power[rows].argmax()] for rows in np.split(np.arange(len(power)), edges)]
    shares = np.maximum(power[peaks] / power.max(), 10 ** (_FLOOR_DB / 10))
    return Spectrum(
        frequencies_hz=rounded(frequencies_hz[peaks], 2), power_db=rounded(10 * np.log10(shares), 1)
    )


def _thinned(times_s: Floats, **lines: Floats) -> dict[str, object]:
    """The fields of a wave. The mean's peak is among the points that are kept."""
    step = -(-len(times_s) // _MOST_POINTS)
    first = int(np.abs(lines["mean"]).argmax()) % step
    axis = {"start_ms": times_s[first] * 1e3, "step_ms": (times_s[1] - times_s[0]) * step * 1e3}
    return axis | {name: rounded(line[first::step], 2) for name, line in lines.items()}


def spike_wave(course: Floats, timeline: Timeline, spikes: Ints, background: Floats) -> Wave | None:
    """Average the spikes, in robust SDs of `background`. Gives `None` if there are none."""
    if (spike := mean_spike(course, spikes, timeline, _MOST_EPOCHS)) is None:
        return None
    mean, low, high = robust_zscore(np.array([spike.mean, spike.low, spike.high]), background)
    lines = _thinned(spike.times_s, mean=mean, low=low, high=high)
    return Wave.model_validate(lines | {"around": "spike", "unit": "sd", "n": spike.count})


def mean_response(
    course: Floats, timeline: Timeline, onsets_s: Floats, times_s: Floats, gain: float
) -> Wave:
    """Average the trials, in microvolts.

    `gain` is the volts that one unit of the time course puts on its largest channel.
    """
    offsets = np.rint(times_s * timeline.sfreq_hz).astype(int)
    samples = timeline.samples(onsets_s)
    epochs = cut_epochs(course, evenly_spaced(samples, _MOST_EPOCHS), offsets) * (gain * 1e6)
    mean, error = epochs.mean(axis=0), 1.96 * epochs.std(axis=0) / np.sqrt(len(epochs))
    lines = _thinned(times_s, mean=mean, low=mean - error, high=mean + error)
    return Wave.model_validate(lines | {"around": "event", "unit": "uv", "n": len(epochs)})


def average(volts: Floats, times_s: Floats, count: int) -> Wave:
    lines = _thinned(times_s, mean=volts * 1e6)
    return Wave.model_validate(lines | {"around": "trigger", "unit": "uv", "n": count})
