"""What an epileptologist looks for in a source's events, as numbers.

The measures follow the usual criteria of a discharge (Kane 2017): it is sharp, it interrupts its
background, and a slow wave follows. They are ratios within one time course, so the same ones serve
SEEG, MEG and scalp EEG.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import trim_mean

from farfield._types import Floats, Ints
from farfield.detection._peaks import PEAK_REACH_S, snap_to_peaks
from farfield.detection._transients import BandPasses, Transients, find_transients
from farfield.preprocessing._epochs import (
    centred_offsets,
    cut_epochs,
    prevailing_polarity,
    window_offsets,
)
from farfield.preprocessing._timeline import Timeline

FEWEST_SPIKES = 5  # fewer are not judged, since a few large waves occur in any recording
SLOWEST_HZ = 60.0  # the least sampling rate at which a spike has a shape
SHORTEST_S = 3.0  # the least duration that can hold several spikes

# Corners of the filters: for a spike, for its slow wave, for both, and for a step.
_SHARP_HZ, _SLOW_HZ = (5, 10, 42, 49), (0.3, 1, 4, 7)
_WHOLE_HZ, _WIDE_HZ = (0.3, 1, 42, 49), (0.3, 1, 70, 80)
# Windows, from an event's peak. The spike model was fitted with these, and with the values below:
# after a change, fit it again.
_AT_PEAK_S, _SPIKE_S, _BEFORE_SPIKE_S = (-0.05, 0.05), (-0.06, 0.06), (-0.2, -0.06)
_SLOW_WAVE_S, _BEFORE_SLOW_WAVE_S, _COMPLEX_S = (0, 0.4), (-0.55, -0.15), (-0.1, 0.3)
# This many events of a minute are judged. The number grows as the root of the duration: a long
# normal recording has larger waves to offer, but a real focus may fire only now and then.
_JUDGED_IN_A_MINUTE = 8
# A spike is over half as prominent as the judged ones, and beyond nearly all peaks of noise.
_SPIKE_SHARE, _SPIKE_SD = 0.55, 3.6
_CLEAR_SD = (4.5, 8.5)  # from the highest peaks of noise to where an event counts in full
_PULSE_S = (0.4, 1.5)  # 40 to 150 beats a minute
_PULSE_TOLERANCE = 0.15  # a resting heart varies less from its usual interval
_FEWEST_BEATS = 15  # fewer intervals can be regular by chance
_STEP_S = 0.005  # an electrode pop rises within this time, and a spike does not
_WITH_A_FIELD = 0.85  # a step seen on several contacts may be a very sharp spike
_ONE_CONTACT = 0.85  # of a map's energy on two channels, since a bipolar montage doubles a pop


@dataclass(frozen=True)
class Measures:
    """Of the most prominent events. Sizes are natural logarithms of ratios."""

    events: Ints
    """The samples of the events that were measured."""
    spikes: Ints
    """The samples of all events of about their prominence, at their peaks."""
    polarity: int
    """1 where most peak upward, and otherwise -1."""
    prominence: float
    """Their height over the SD of their background."""
    interruption: float
    """Their height over the RMS of the 200 ms before. Low for the crests of a rhythm."""
    abundance: float
    """How many more events stand clear of the background, weighted by how far."""
    unevenness: float
    """The largest wave over them. High where one or two isolated waves make a component."""
    slow_wave: float
    """Activity under 5 Hz after them, over that before them."""
    likeness: float
    """The correlation of each with the sum of the others."""
    bluntness: float
    """Their height under 5 Hz, over that above 8 Hz. High for sleep waves and blinks."""
    pulse: float
    """The share of their intervals that are as regular as a heart's."""
    pop: float
    """The share of their height that is gained in 5 ms. Less where the map has a field."""


def _interquartile_mean(values: Floats) -> float:
    """Average the middle half, which one or two artefacts cannot move."""
    return float(trim_mean(values, 0.25))


def _rms(waves: Floats) -> Floats:
    return np.sqrt(np.mean(np.square(waves, dtype=float), axis=1)) + 1e-30


def _likeness(waves: Floats) -> Floats:
    """Correlate each of (n_events, n_times) with the sum of the others."""
    shapes = waves - waves.mean(axis=1, keepdims=True)
    shapes = shapes / _rms(shapes)[:, None]
    others = shapes.sum(axis=0) - shapes
    return np.mean(shapes * others, axis=1) / _rms(others)


def pulse_share(samples: Ints, sfreq_hz: float) -> float:
    """Give the share of the intervals between events that a heart could have made."""
    if len(samples) < _FEWEST_BEATS:
        return 0.0
    intervals_s = np.diff(samples) / sfreq_hz
    if not _PULSE_S[0] < (usual_s := np.median(intervals_s)) < _PULSE_S[1]:
        return 0.0
    return float(np.mean(np.abs(intervals_s / usual_s - 1) < _PULSE_TOLERANCE))


def is_on_one_contact(pattern: Floats) -> bool:
    energy = np.sort(np.square(pattern, dtype=float))
    return bool(energy[-2:].sum() > _ONE_CONTACT * energy.sum())


def _spikes(found: Transients, count: int, sfreq_hz: float) -> tuple[Ints, Ints, int]:
    """Give the peaks of the prominent transients, those of all spikes, and their polarity.

    In a run of spikes each lowers its neighbours' prominence, so there their size decides.
    """
    course, sizes = found.analytic.real, np.abs(found.analytic[found.samples])
    is_prominent, is_large = (
        (values > _SPIKE_SHARE * np.median(values[:count])) & (found.prominences > _SPIKE_SD)
        for values in (found.prominences, sizes)
    )
    is_spike = is_prominent | (is_large & (is_prominent.sum() >= FEWEST_SPIKES))
    offsets = centred_offsets(int(PEAK_REACH_S * sfreq_hz))
    polarity = prevailing_polarity(cut_epochs(course, found.samples[:count], offsets))
    prominent, spikes = (
        snap_to_peaks(polarity * course, found.samples[kept], sfreq_hz)
        for kept in (is_prominent, is_spike)
    )
    return prominent, spikes, polarity


def measure(course: Floats, pattern: Floats, timeline: Timeline) -> Measures | None:
    """Measure the most prominent events of a time course.

    Parameters
    ----------
    course : array, shape (n_samples,)
        In any unit.
    pattern : array, shape (n_channels,)
        The source's map, with channel types scaled alike.
    timeline : Timeline

    Returns
    -------
    Measures or None
        `None` for a course that is flat, or too short or too slow to hold several spikes.
    """
    sfreq_hz = timeline.sfreq_hz
    if sfreq_hz < SLOWEST_HZ or timeline.duration_s < SHORTEST_S:
        return None
    count = max(FEWEST_SPIKES, round(_JUDGED_IN_A_MINUTE * np.sqrt(timeline.duration_s / 60)))
    bands = BandPasses(course, timeline)
    found = find_transients(course, bands, timeline, count)
    if len(found.samples) <= count:
        return None
    events, prominences = found.samples[:count], found.prominences

    def cut(values: Floats, start_s: float, stop_s: float) -> Floats:
        return cut_epochs(values, events, window_offsets(start_s, stop_s, sfreq_hz))

    sharp, slow = bands.between(_SHARP_HZ), bands.between(_SLOW_HZ).real
    heights = cut(np.abs(sharp), -PEAK_REACH_S, PEAK_REACH_S).max(axis=1) + 1e-30
    waves = cut(bands.between(_WIDE_HZ).real, *_SPIKE_S)
    steps = (
        np.abs(np.diff(waves)).max(axis=1) * sfreq_hz * _STEP_S / (np.ptp(waves, axis=1) + 1e-30)
    )
    prominent, spikes, polarity = _spikes(found, count, sfreq_hz)
    clear = np.clip(prominences[: 6 * count] - _CLEAR_SD[0], 0, _CLEAR_SD[1] - _CLEAR_SD[0])
    sizes = np.abs(found.analytic[found.samples])
    largest = np.sort(sizes)[-max(1, count // _JUDGED_IN_A_MINUTE)]
    return Measures(
        events=events,
        spikes=spikes,
        polarity=polarity,
        prominence=_interquartile_mean(np.log(prominences[:count])),
        interruption=_interquartile_mean(np.log(heights / _rms(cut(sharp.real, *_BEFORE_SPIKE_S)))),
        abundance=float(np.log1p(clear.sum() * _JUDGED_IN_A_MINUTE / count)),
        unevenness=float(np.log(largest / np.median(sizes[:count]))),
        slow_wave=_interquartile_mean(
            np.log(_rms(cut(slow, *_SLOW_WAVE_S)) / _rms(cut(slow, *_BEFORE_SLOW_WAVE_S)))
        ),
        likeness=_interquartile_mean(_likeness(cut(bands.between(_WHOLE_HZ).real, *_COMPLEX_S))),
        bluntness=_interquartile_mean(
            np.log(np.abs(cut(slow, *_AT_PEAK_S)).max(axis=1) / heights + 1e-30)
        ),
        pulse=pulse_share(prominent, sfreq_hz),
        pop=_interquartile_mean(steps) * (1 if is_on_one_contact(pattern) else _WITH_A_FIELD),
    )
