"""Measurements from which faults are judged: of every second, and of a spread of excerpts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from farfield._types import Floats, Progress, no_progress
from farfield.io.recordings._recording import Recording, Segment

LARGEST_SAMPLE = 1e18
"""A larger value counts as not a number: its square would be near the end of float32's range."""
# Values that are read at once, that are measured at once, and that all excerpts may hold.
_BLOCK_VALUES = 2**22
_CACHED_VALUES = 2**17
_EXCERPT_VALUES = 2**22


@dataclass(frozen=True)
class Windows:
    """Windows of about a second. Arrays are (channels, windows)."""

    spans: list[Segment]
    highs: Floats
    lows: Floats
    """NaN where the window holds a value that is not a number."""
    stuck_high: Floats
    """The share of samples that repeat the window's highest value."""
    stuck_low: Floats


def _blocks(span: Segment, sfreq_hz: float, n_channels: int) -> Iterator[tuple[int, int, int]]:
    """Yield the first sample, count and length of runs of windows. The last takes the rest."""
    n_samples, length = round((span.stop_s - span.start_s) * sfreq_hz), max(round(sfreq_hz), 8)
    whole, step = max(n_samples // length - 1, 0), max(_BLOCK_VALUES // (length * n_channels), 1)
    for window in range(0, whole, step):
        yield window * length, min(step, whole - window), length
    yield whole * length, 1, n_samples - whole * length


def _extremes(values: Floats) -> Floats:
    """Measure the arrays of `Windows`, stacked, on (channels, windows, samples)."""
    highs, lows = values.max(2), values.min(2)
    stuck = np.zeros((2, *highs.shape))
    for share, extreme in zip(stuck, (highs, lows), strict=True):
        there = values == extreme[..., None]
        repeats = there[..., 1:] & there[..., :-1]
        some = repeats.any(2)
        share[some] = repeats[some].mean(1)
    valid = (np.abs(highs) < LARGEST_SAMPLE) & (np.abs(lows) < LARGEST_SAMPLE)
    return np.where(valid, np.stack([highs, lows, *stuck]), np.nan)


def survey_windows(
    recording: Recording,
    names: Sequence[str],
    spans: Sequence[Segment],
    sfreq_hz: float,
    progress: Progress = no_progress,
) -> Windows:
    """Measure the extremes of each channel in every second of the spans."""
    windows: list[Segment] = []
    measures, total_s, done_s = [], sum(span.stop_s - span.start_s for span in spans), 0.0
    for span in spans:
        for first, count, length in _blocks(span, sfreq_hz, len(names)):
            edges = span.start_s + (first + length * np.arange(count + 1)) / sfreq_hz
            values = recording.read(names, edges[0], edges[-1]).reshape(len(names), count, length)
            parts = np.array_split(values, 1 + values.size // _CACHED_VALUES)
            measures.append(np.concatenate([_extremes(part) for part in parts], axis=1))
            windows += map(Segment, edges[:-1].tolist(), edges[1:].tolist())
            done_s += edges[-1] - edges[0]
            progress(min(done_s / total_s, 1.0), "checking the signals")
    return Windows(windows, *np.concatenate(measures, axis=2))


def spread_excerpts(
    spans: Sequence[Segment], sfreq_hz: float, n_channels: int, most: int = 24
) -> list[Segment]:
    """Choose excerpts of one length, up to 2 s, spread evenly over the spans."""
    lengths = [round((span.stop_s - span.start_s) * sfreq_hz) for span in spans]
    length = min(max(round(2 * sfreq_hz), 8), max(lengths))
    places = np.cumsum([0] + [n // length for n in lengths])
    count = min(most, places[-1], max(_EXCERPT_VALUES // (length * n_channels), 4))
    excerpts = []
    for place in ((np.arange(count) + 0.5) * places[-1] / count).astype(int):
        k = int(np.searchsorted(places, place, "right")) - 1
        start = spans[k].start_s + float(place - places[k]) * length / sfreq_hz
        excerpts.append(Segment(start, start + length / sfreq_hz))
    return excerpts


@dataclass(frozen=True)
class Spectra:
    """The Fourier coefficients of excerpts of a recording."""

    frequencies_hz: Floats
    coefficients: np.ndarray[tuple[int, ...], np.dtype[np.complex128]]
    """(excerpts, channels, frequencies)."""


def survey_spectra(
    recording: Recording, names: Sequence[str], excerpts: Sequence[Segment], sfreq_hz: float
) -> Spectra:
    """Compute the Hann-windowed spectrum of each excerpt and channel."""
    coefficients = []
    for excerpt in excerpts:
        values = recording.read(names, excerpt.start_s, excerpt.stop_s)
        values = np.where(np.abs(values) < LARGEST_SAMPLE, values, 0.0)
        window = signal.get_window("hann", values.shape[1])
        coefficients.append(fft.rfft((values - values.mean(1, keepdims=True)) * window))
    return Spectra(fft.rfftfreq(len(window), 1 / sfreq_hz), np.array(coefficients))
