"""The recording filtered and whitened so that a spike stands highest above this background."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from farfield._types import Floats
from farfield.preprocessing._timeline import Timeline
from farfield.separation._whitening import Whitening, make_whitening

# The spectrum of a bump 25 ms wide at half height falls as a Gaussian of about this width.
_SPIKE_WIDTH_HZ = 17.0
_PASS_HZ = ([2, 6, 42, 49], [0, 1, 1, 0])  # above slow waves, below the mains


@dataclass(frozen=True)
class SpikeBand:
    white: Floats
    """(samples, dimensions), of unit covariance."""
    whitening: Whitening
    """From the filtered components to `white`."""
    timeline: Timeline


def _matched_filter(courses: Floats, timeline: Timeline) -> Floats:
    """A spike's spectrum over the typical component's power, as a zero-phase kernel."""
    longest = max(timeline.pieces, key=lambda piece: piece.stop - piece.start)
    sample = courses[:: max(1, len(courses) // 24), longest][:, : int(120 * timeline.sfreq_hz)]
    size = min(2 * int(timeline.sfreq_hz / 4), sample.shape[1])
    frequency, power = signal.welch(sample, timeline.sfreq_hz, nperseg=size, average="median")
    power = ndimage.gaussian_filter1d(np.median(power, axis=0), 1)
    # Where the user's own filter has emptied the spectrum, there is nothing to win back.
    floor = 0.01 * power[np.searchsorted(frequency, min(10, frequency[-1])) :].max()
    gain = np.exp(-0.5 * (frequency / _SPIKE_WIDTH_HZ) ** 2) / np.maximum(power, floor + 1e-30)
    kernel = np.fft.fftshift(np.fft.irfft(gain * np.interp(frequency, *_PASS_HZ)))[1:]
    kernel *= signal.windows.hann(len(kernel))
    return (kernel / np.linalg.norm(kernel)).astype(np.float32)


def make_spike_band(courses: Floats, timeline: Timeline) -> SpikeBand:
    """Filter (components, samples) in time, piece by piece, then whiten across components."""
    kernel = _matched_filter(courses, timeline)
    half = len(kernel) // 2
    filtered = np.empty_like(courses)
    for piece in timeline.pieces:
        for row in range(0, len(courses), 16):
            padded = np.pad(courses[row : row + 16, piece], ((0, 0), (half, half)), "reflect")
            filtered[row : row + 16, piece] = signal.oaconvolve(padded, kernel[None], "valid", 1)
    whitening = make_whitening(filtered)
    return SpikeBand(whitening.apply(filtered), whitening, timeline)
