"""The recording filtered and whitened so that a spike stands highest above this background."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from farfield._threads import threads
from farfield._types import Floats, Ints
from farfield.preprocessing._timeline import Timeline
from farfield.separation._whitening import Whitening, make_whitening

# The spectrum of a bump 25 ms wide at half height falls as a Gaussian of about this width.
_SPIKE_WIDTH_HZ = 17.0
_PASS_HZ = ([2, 6, 42, 49], [0, 1, 1, 0])  # above slow waves, below the mains
_MOST_S = 1000.0  # of a long recording that is searched, which bounds time and memory
_EXCERPT_S = 10.0  # the length of each stretch that is then taken


@dataclass(frozen=True)
class SpikeBand:
    white: Floats
    """(samples, dimensions), of unit covariance."""
    whitening: Whitening
    """From the filtered components to `white`."""
    timeline: Timeline
    """Of `white`, which holds only excerpts of a long recording."""
    kernel: Floats
    excerpts: list[slice]
    """The samples of the whole recording that `white` holds."""

    def unfiltered(self, directions: Floats, courses: Floats) -> Floats:
        """Apply spatial filters at all frequencies, giving (directions, samples of `white`)."""
        weights = (directions @ self.whitening.matrix).astype(np.float32)
        return np.hstack([weights @ courses[:, piece] for piece in self.excerpts])

    def in_recording(self, samples: Ints) -> Ints:
        """Convert samples of `white` to samples of the whole recording."""
        piece = np.searchsorted(self.timeline.bounds, samples, "right") - 1
        starts = np.array([excerpt.start for excerpt in self.excerpts])
        return samples + (starts - self.timeline.bounds[:-1])[piece]

    def course(self, direction: Floats, courses: Floats, timeline: Timeline) -> Floats:
        """Compute `white @ direction` for the whole of the components' time courses."""
        weights = direction @ self.whitening.matrix
        mixed = weights.astype(np.float32) @ courses
        filtered = [_convolved(mixed[None, piece], self.kernel)[0] for piece in timeline.pieces]
        return np.concatenate(filtered) - float(weights @ self.whitening.mean)


def _convolved(courses: Floats, kernel: Floats) -> Floats:
    half = len(kernel) // 2
    padded = np.pad(courses, ((0, 0), (half, half)), "reflect")
    return signal.oaconvolve(padded, kernel[None], "valid", 1)


def _excerpts(timeline: Timeline) -> tuple[list[slice], Timeline]:
    """Choose every piece, or of a long recording evenly spread stretches of `_MOST_S` in all."""
    if timeline.duration_s <= _MOST_S:
        return timeline.pieces, timeline
    size = int(_EXCERPT_S * timeline.sfreq_hz)
    edges = np.union1d(np.arange(0, timeline.bounds[-1], size), timeline.bounds)
    wanted = np.linspace(0, timeline.bounds[-1] // size - 1, int(_MOST_S / _EXCERPT_S)).round()
    kept = np.flatnonzero(np.isin(edges[:-1] // size, wanted))
    starts, stops = edges[kept], edges[kept + 1]
    sample = Timeline(timeline.sfreq_hz, timeline.times(starts), np.cumsum([0, *(stops - starts)]))
    return list(map(slice, starts, stops)), sample


def _matched_filter(courses: Floats, timeline: Timeline) -> Floats:
    """Make a zero-phase kernel of a spike's spectrum over the typical component's power."""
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
    pieces, sample = _excerpts(timeline)
    filtered = np.empty((len(courses), sample.bounds[-1]), np.float32)

    def fill(row: int) -> None:
        for piece, into in zip(pieces, sample.pieces, strict=True):
            filtered[row : row + 8, into] = _convolved(courses[row : row + 8, piece], kernel)

    with threads() as spread:
        spread(fill, range(0, len(courses), 8))
    whitening = make_whitening(filtered)
    return SpikeBand(whitening.apply(filtered), whitening, sample, kernel, pieces)
