"""The spike detector of Janca 2015: peaks of an envelope above its own log-normal background."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from farfield._types import Floats, Ints
from farfield.preprocessing._timeline import Timeline

# The corners of a trapezoid that follows the authors' Chebyshev filter of 10 to 60 Hz, whose gain
# is about 0.07 at 8 Hz and 0.67 at 10 Hz. More alpha would raise the threshold and hide spikes.
_CORNERS_HZ = (7.5, 11.5, 56.0, 63.0)
_RATE_HZ = 200.0  # the authors' sampling rate, which is enough for the background
_WINDOW_S = 5  # the authors' window for the background
_MERGE_S = 0.12  # nearer peaks are one spike
_EDGE_S = 0.25  # left out at the ends of a piece, where the filter rings
THRESHOLD = 3.65
"""The authors' own multiple of the background."""


def analytic_signal(course: Floats, sfreq_hz: float) -> NDArray[np.complexfloating]:
    """Filter to the band of spikes at zero phase, and give the analytic signal."""
    pad = min(len(course) - 1, int(sfreq_hz))
    padded = np.pad(course - course.mean(), pad, "reflect", reflect_type="odd")
    size = fft.next_fast_len(len(padded), real=True)
    frequency = fft.rfftfreq(size, 1 / sfreq_hz)
    gain = np.interp(frequency, _CORNERS_HZ, [0, 2, 2, 0])
    spectrum = fft.rfft(padded, size)
    spectrum *= gain
    return fft.ifft(spectrum, size)[pad : pad + len(course)]


def _background(envelope: Floats, sfreq_hz: float) -> Floats:
    """Fit a log-normal to the envelope in sliding windows, and give its mode plus its median."""
    stride = max(1, int(sfreq_hz // _RATE_HZ))
    log = np.log(np.maximum(envelope[::stride], 1e-6 * envelope.max()), dtype=float)
    width = min(len(log), int(_WINDOW_S * sfreq_hz / stride))

    def slide(values: Floats) -> Floats:
        return ndimage.uniform_filter1d(values, width)

    mean = slide(log)
    variance: Floats = slide(log**2) - mean**2
    mean, variance = slide(slide(mean)), slide(slide(variance))
    return np.repeat(np.exp(mean - variance) + np.exp(mean), stride)[: len(envelope)]


def detect_spikes(course: Floats, timeline: Timeline, threshold: float = THRESHOLD) -> Ints:
    """Find the spikes of one signal.

    Parameters
    ----------
    course : array, shape (n_samples,)
        In any unit. The mains must be removed beforehand.
    timeline : Timeline
        Each piece is searched alone. Those that are flat or under a second long are passed over.
    threshold : float
        The envelope's least height, as a multiple of its background.

    Returns
    -------
    array of int, shape (n_spikes,)
        The samples at which the envelope of each spike peaks, in order.

    References
    ----------
    Janca et al. (2015).
    """
    sfreq_hz = timeline.sfreq_hz
    edge = int(np.ceil(_EDGE_S * sfreq_hz))
    found = [np.empty(0, int)]
    for piece in timeline.pieces:
        part = course[piece]
        if len(part) < 4 * edge or np.ptp(part) == 0:
            continue
        envelope = np.abs(analytic_signal(part, sfreq_hz))
        peaks, _ = signal.find_peaks(
            envelope,
            height=threshold * _background(envelope, sfreq_hz),
            distance=max(1, _MERGE_S * sfreq_hz),
        )
        found.append(piece.start + peaks[(peaks >= edge) & (peaks < len(part) - edge)])
    return np.concatenate(found)
