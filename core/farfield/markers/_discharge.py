"""A fast discharge: a rhythm above the alpha band that appears and then lasts for seconds."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from farfield._types import Floats
from farfield.preprocessing._timeline import Timeline

_LOWEST_HZ = 15.0
_STEP_S = 0.5
_SHORTEST_S = 3.0
_LEAST_RISE = 25.0
_LEAST_PEAKEDNESS = 6.0


@dataclass(frozen=True)
class Discharge:
    onset_s: float
    duration_s: float
    frequency_hz: float
    rise: float
    """Power at the rhythm's frequency, over the quiet level there."""


def find_discharge(course: Floats, timeline: Timeline) -> Discharge | None:
    """The first stretch with a narrow peak far above the quiet spectrum. Muscle is not narrow."""
    size = int(timeline.sfreq_hz)
    for piece, start_s in zip(timeline.pieces, timeline.starts_s, strict=True):
        if piece.stop - piece.start < 2 * _SHORTEST_S * size or size < 4 * _LOWEST_HZ:
            continue
        frequency, times, power = signal.spectrogram(
            course[piece], timeline.sfreq_hz, "hann", size, size - int(_STEP_S * size)
        )
        mains = np.abs(frequency[:, None] - [50, 60, 100, 120]).min(axis=1) < 2.5
        power = ndimage.uniform_filter1d(np.where(mains[:, None], 0, power), 5, axis=0)
        fast = (frequency >= _LOWEST_HZ) & (frequency < 0.4 * size) & ~mains
        quiet = 1.7 * np.quantile(power[fast], 0.25, axis=1, keepdims=True)
        rise = power[fast] / np.maximum(quiet, 1e-3 * quiet.max() + 1e-30)
        peak = rise.max(axis=0)
        rhythmic = (peak > _LEAST_RISE) & (peak > _LEAST_PEAKEDNESS * np.median(rise, axis=0))
        for (run,) in ndimage.find_objects(ndimage.label(ndimage.median_filter(rhythmic, 3))[0]):
            if (run.stop - run.start) * _STEP_S >= _SHORTEST_S:
                return Discharge(
                    onset_s=float(start_s + times[run.start]),
                    duration_s=(run.stop - run.start) * _STEP_S,
                    frequency_hz=float(np.median(frequency[fast][rise[:, run].argmax(axis=0)])),
                    rise=float(np.median(peak[run])),
                )
    return None
