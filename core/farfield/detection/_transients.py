"""The transients of a time course that stand out most from what surrounds them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from farfield._types import Floats, Ints
from farfield.detection._discharge import short_spectra
from farfield.detection._peaks import LEAST_SD
from farfield.preprocessing._timeline import Timeline
from farfield.stats._robust import robust_sd

Analytic = NDArray[np.complex64]

# Corners of the band searched: above drift, and below the mains so that every sensor has it.
_SEARCH_HZ = (1, 3, 42, 49)
# The spectra of a spike and of a sharp wave fall off as Gaussians of about these widths.
_WIDTHS_HZ = (22, 8)
_APART_S = 0.25  # nearer peaks are one polyspike
_EDGE_S = 0.35  # left out at the ends of a piece, where the filters ring
# The surroundings of a transient. Those before it count more, since a slow wave follows a spike.
_BEFORE_S, _AFTER_S, _WEIGHT_BEFORE = (0.1, 0.6), (0.15, 0.6), 0.77
_MOST_SPECTRA = 600  # enough for a median, and bounds the time on a long recording


class BandPasses:
    """A time course, ready to be filtered at zero phase in several bands, piece by piece."""

    def __init__(self, course: Floats, timeline: Timeline) -> None:
        self._sfreq_hz, self._pieces = timeline.sfreq_hz, []
        for piece in timeline.pieces:
            part = course[piece].astype(np.float32)
            pad = min(len(part) - 1, int(timeline.sfreq_hz))
            padded = np.pad(part - part.mean(), pad, "reflect")
            size = fft.next_fast_len(len(padded), real=True)
            self._pieces.append((fft.rfft(padded, size), size, slice(pad, pad + len(part))))

    def shaped(self, frequencies_hz: Floats, gains: Floats) -> Analytic:
        """Filter by `gains` at `frequencies_hz`, and give the analytic signal."""
        parts = []
        for spectrum, size, kept in self._pieces:
            gain = np.interp(fft.rfftfreq(size, 1 / self._sfreq_hz), frequencies_hz, 2 * gains)
            parts.append(fft.ifft(spectrum * gain.astype(np.float32), size)[kept])
        return np.concatenate(parts)

    def between(self, corners_hz: tuple[float, float, float, float]) -> Analytic:
        """Filter by a trapezoid with these corners, and give the analytic signal."""
        return self.shaped(np.array(corners_hz, float), np.array([0.0, 1, 1, 0]))


@dataclass(frozen=True)
class Transients:
    samples: Ints
    """Every peak of the envelope, the most prominent first."""
    prominences: Floats
    """Each one's height, in SD of its background."""
    analytic: Analytic
    """The whole time course, filtered to show them best."""


def _background_spectrum(course: Floats, sfreq_hz: float) -> tuple[Floats, Floats]:
    """Give the frequencies and the median power of half-seconds, which spikes hardly raise."""
    size = int(sfreq_hz / 2)
    power = np.median(short_spectra(course, size, max(size // 2, len(course) // _MOST_SPECTRA)), 0)
    frequencies_hz = fft.rfftfreq(size, 1 / sfreq_hz)
    # Where a filter has emptied the spectrum, there is nothing to win back.
    return frequencies_hz, np.maximum(power, 1e-3 * power[frequencies_hz > 9].max() + 1e-30)


def _ranked(analytic: Analytic, timeline: Timeline) -> Transients:
    """Rank the envelope's peaks by their height over the background.

    Half of that background is the whole recording, and half the peak's surroundings.
    """
    envelope, sfreq_hz = np.abs(analytic), timeline.sfreq_hz
    power = np.square(envelope) / 2

    def mean_power(span_s: tuple[float, float], side: int) -> Floats:
        mean = ndimage.uniform_filter1d(power, int((span_s[1] - span_s[0]) * sfreq_hz))
        shift = int(np.mean(span_s) * sfreq_hz)
        return np.pad(mean, shift, "edge")[shift + side * shift :][: len(mean)]

    near = _WEIGHT_BEFORE * mean_power(_BEFORE_S, -1) + (1 - _WEIGHT_BEFORE) * mean_power(
        _AFTER_S, 1
    )
    overall = robust_sd(analytic.real[::2], floor=LEAST_SD)
    prominence = envelope / np.sqrt((np.abs(near) + overall**2) / 2 + 1e-30)
    edge = int(_EDGE_S * sfreq_hz)
    peaks = signal.find_peaks(prominence, distance=_APART_S * sfreq_hz)[0]
    peaks = timeline.with_room(peaks, edge, edge)
    peaks = peaks[np.argsort(-prominence[peaks], kind="stable")]
    return Transients(peaks, prominence[peaks], analytic)


def find_transients(
    course: Floats, bands: BandPasses, timeline: Timeline, count: int
) -> Transients:
    """Whiten the course, and filter it for spikes or for sharp waves.

    The filter is the one under which the first `count` transients are more prominent. A transient
    may have any shape and either polarity.
    """
    frequencies_hz, power = _background_spectrum(course, timeline.sfreq_hz)
    grid_hz = np.arange(_SEARCH_HZ[-1] + 1.0)
    whitener = np.interp(grid_hz, _SEARCH_HZ, [0, 1, 1, 0])
    whitener /= np.sqrt(np.interp(grid_hz, frequencies_hz, power / power.max()))
    found = [
        _ranked(bands.shaped(grid_hz, whitener * np.exp(-0.5 * (grid_hz / width) ** 2)), timeline)
        for width in _WIDTHS_HZ
    ]
    return max(found, key=lambda one: np.log(one.prominences[:count]).sum())
