"""A fast discharge: a rhythm above the alpha band that appears and then lasts for seconds."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from farfield._types import Floats
from farfield.preprocessing._timeline import Timeline

_LOWEST_HZ = 15.0  # above alpha and most spindles
_STEP_S = 0.5  # between spectra of one second
_SHORTEST_S = 3.0  # normal bursts of beta are shorter
_LEAST_RISE = 25.0  # in power, over the quiet level at that frequency
_LEAST_PEAKEDNESS = 6.0  # that rise over the median rise of all frequencies
_QUIET_PER_QUARTILE = 1.7  # the quiet level, from a quartile that a long seizure does not raise
_HIGHEST_SHARE = 0.4  # of the sampling rate, below the edge of the anti-aliasing filter
_MAINS_HZ, _NEAR_MAINS_HZ = (50, 60, 100, 120), 2.5


@dataclass(frozen=True)
class Discharge:
    onset_s: float
    duration_s: float
    frequency_hz: float
    rise: float
    """Power at the rhythm's frequency, over the quiet level there."""


def short_spectra(course: Floats, size: int, step: int) -> Floats:
    """Compute one-sided power in centred Hann windows, as (windows, frequencies), on any scale."""
    windows = sliding_window_view(course, size)[::step]
    windows = windows - windows.mean(axis=1, keepdims=True)
    windows *= signal.get_window("hann", size).astype(windows.dtype)
    power = np.square(np.abs(fft.rfft(windows)))
    power[:, 1 : (size + 1) // 2] *= 2
    return power


def _lower_quartile(power: Floats) -> Floats:
    """Give each column's lower quartile. NumPy sorts several times faster than it finds one."""
    ordered = np.sort(np.ascontiguousarray(power.T))
    below, share = divmod((len(power) - 1) / 4, 1)
    return (1 - share) * ordered[:, int(below)] + share * ordered[:, int(below) + 1]


def find_discharge(course: Floats, timeline: Timeline) -> Discharge | None:
    """Find the first stretch with a narrow peak far above the quiet spectrum, unlike muscle."""
    size = int(timeline.sfreq_hz)
    for piece, start_s in zip(timeline.pieces, timeline.starts_s, strict=True):
        if piece.stop - piece.start < 2 * _SHORTEST_S * size or size < 4 * _LOWEST_HZ:
            continue
        frequency, step = fft.rfftfreq(size, 1 / timeline.sfreq_hz), int(_STEP_S * size)
        mains = np.abs(frequency[:, None] - _MAINS_HZ).min(axis=1) < _NEAR_MAINS_HZ
        fast = (frequency >= _LOWEST_HZ) & (frequency < _HIGHEST_SHARE * size) & ~mains
        power = short_spectra(course[piece], size, step)
        power[:, mains] = 0
        power = ndimage.uniform_filter1d(power, 5)[:, fast]
        quiet = _QUIET_PER_QUARTILE * _lower_quartile(power)
        rise = power / np.maximum(quiet, 1e-3 * quiet.max() + 1e-30)
        peak = rise.max(axis=1)
        rhythmic = peak > _LEAST_RISE
        rhythmic[rhythmic] = peak[rhythmic] > _LEAST_PEAKEDNESS * np.median(rise[rhythmic], axis=1)
        for (run,) in ndimage.find_objects(ndimage.label(ndimage.median_filter(rhythmic, 3))[0]):
            if (run.stop - run.start) * _STEP_S >= _SHORTEST_S:
                return Discharge(
                    onset_s=float(start_s + (run.start * step + size / 2) / timeline.sfreq_hz),
                    duration_s=(run.stop - run.start) * _STEP_S,
                    frequency_hz=float(np.median(frequency[fast][rise[run].argmax(axis=1)])),
                    rise=float(np.median(peak[run])),
                )
    return None
