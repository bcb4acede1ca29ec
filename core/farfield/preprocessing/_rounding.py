"""The quantization noise that a file's integers leave in the signals."""

import numpy as np

from farfield._types import Floats
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._load import Signals

# The stretch in which each channel's quantization step is sought.
_SAMPLE_S = 5.0
# A channel that takes fewer values, such as a square wave, shows no step.
_FEWEST_STEPS = 8


def rounding_covariance(recording: Recording, signals: Signals) -> Floats:
    """Estimate the covariance (signals, signals) of quantization noise, in squared SI units.

    It is white noise of step² / 12 on each channel, passed through the filter and the montage.
    Data that were re-referenced and then saved as integers have lost a rank that only this noise
    fills.
    """
    timeline, montage = signals.timeline, signals.montage
    start_s = float(timeline.starts_s[0])
    length_s = min(_SAMPLE_S, (timeline.bounds[1] - 1) / timeline.sfreq_hz)
    gaps = np.diff(np.sort(recording.read(montage.inputs, start_s, start_s + length_s)), axis=1)
    steps = np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf)
    steps[np.count_nonzero(gaps, axis=1) < _FEWEST_STEPS] = 0
    rate_hz = next(c.sfreq_hz for c in recording.channels if c.name == montage.inputs[0])
    low, high = signals.band_hz or (0, timeline.sfreq_hz / 2)
    kept = min(high - low, timeline.sfreq_hz / 2) / (rate_hz / 2)
    # Whole numbers less their mean all round the same way, so the noise may also be common to all.
    noise = kept * (np.diag(steps**2) + np.outer(steps, steps)) / 12
    return montage.matrix @ noise @ montage.matrix.T
