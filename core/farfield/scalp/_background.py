"""Learn the background of an unaveraged recording, in space and time, and divide it out."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from farfield._types import Floats
from farfield.preprocessing._epochs import cut_epochs
from farfield.preprocessing._timeline import Timeline

_WINDOW_S = 0.5
_MOST_WINDOWS = 3000
_REWEIGHTINGS = 3
"""How often the windows are weighted anew, by their power after the whitening so far."""
_FLOOR, _FLOOR_BAND_HZ = 0.01, (8, 25)
"""This share of the band's mean spectrum is added everywhere, which bounds the filter's gain."""
_LOUD = 1.2
"""Power above this many times the median is weighted down."""
_BLOCK = 4096


@dataclass(frozen=True)
class Background:
    root: Floats
    """(taps, signals, signals): the filter that makes the background white within the band."""
    precision: Floats
    """(frequencies, signals, signals): the real part of the inverse cross-spectrum."""


def _windows(data: Floats, timeline: Timeline, length: int) -> Floats:
    """Cut (windows, signals, length), overlapping by half or spread over a long recording."""
    starts = timeline.with_room(np.arange(0, data.shape[1], length // 2), 0, length - 1)
    starts = starts[:: -(-len(starts) // _MOST_WINDOWS)]
    return cut_epochs(data, starts, np.arange(length)).transpose(1, 0, 2)


def _quiet_weights(power: Floats) -> Floats:
    """Weigh the usual power by 1, and more power by its inverse."""
    usual = _LOUD * np.median(power[power > 0])
    return usual / np.maximum(power, usual)


def learn_background(data: Floats, timeline: Timeline, high_hz: float) -> Background:
    """Estimate Welch's cross-spectrum of spatially white (signals, samples), and its inverse.

    Loud windows count less. The whitening filter passes nothing above `high_hz`.
    """
    length = 2 * round(_WINDOW_S * timeline.sfreq_hz / 2)
    taper = signal.get_window("hann", length)
    frequencies = fft.rfftfreq(length, 1 / timeline.sfreq_hz)
    x = fft.rfft(_windows(data, timeline, length) * taper / np.linalg.norm(taper)).T
    size, count = x.shape[1:]
    inside, eye = (frequencies <= high_hz)[:, None, None], np.eye(size)
    in_floor_band = (frequencies > _FLOOR_BAND_HZ[0]) & (frequencies < _FLOOR_BAND_HZ[1])
    white = x
    for _ in range(_REWEIGHTINGS):
        weights = _quiet_weights(np.sum(np.abs(white) ** 2, axis=(0, 1)))
        spectrum = (x * weights) @ x.conj().transpose(0, 2, 1) / weights.sum()
        # Few windows fix the small directions badly, and an amplifier's stop band holds no spike.
        spectrum += (size / count) ** 2 * spectrum * eye + min(1, size / count) * spectrum.conj()
        spectrum /= 1 + min(1, size / count)
        spectrum += _FLOOR * spectrum[in_floor_band].real.mean(axis=0)
        values, vectors = np.linalg.eigh(spectrum)
        values = np.maximum(values, 1e-9 * values.max())
        root = inside * (vectors / np.sqrt(values[:, None])) @ vectors.conj().transpose(0, 2, 1)
        white = root @ x
    taps = np.roll(fft.irfft(root, length, axis=0), length // 2, axis=0)
    taps *= signal.get_window(("tukey", 0.5), length)[:, None, None]
    gain = fft.rfft(taps, axis=0)
    return Background(taps[1:].astype(np.float32), (gain.conj().transpose(0, 2, 1) @ gain).real)


def _convolve(taps: Floats, data: Floats, timeline: Timeline) -> Floats:
    half, out = len(taps) // 2, np.zeros(data.shape, np.float32)
    for piece in timeline.pieces:
        padded, into = np.pad(data[:, piece], ((0, 0), (half, half))), out[:, piece]
        for start in range(0, into.shape[1], _BLOCK):
            block = into[:, start : start + _BLOCK]
            for first, tap in enumerate(taps[::-1], start):
                block += tap @ padded[:, first : first + block.shape[1]]
    return out


def divide_out(background: Background, data: Floats, timeline: Timeline) -> tuple[Floats, Floats]:
    """Filter (signals, samples) by the inverse cross-spectrum, weighting loud stretches down.

    Returns the filtered data and the weights (samples,). A matched filter for any waveform and any
    map is then a plain correlation.
    """
    white = _convolve(background.root, data, timeline)
    power, width = np.einsum("ij,ij->j", white, white, dtype=float), len(background.root)
    for piece in timeline.pieces:
        power[piece] = ndimage.uniform_filter1d(power[piece], width)
    weights = _quiet_weights(power).astype(np.float32)
    white *= weights
    return _convolve(background.root[::-1].transpose(0, 2, 1), white, timeline), weights
