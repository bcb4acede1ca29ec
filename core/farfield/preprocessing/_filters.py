"""Zero-phase filtering and downsampling, a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import ceil
from threading import Lock

import mne
import numpy as np
from scipy import fft, signal

from farfield._errors import InputError
from farfield._threads import core_count, threads
from farfield._types import Floats
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._timeline import Timeline

# The usual length of a block, and the values that one thread transforms at once.
_BLOCK_SAMPLES = 2**15
_BLOCK_VALUES = 2**21
# A band that must be fitted to the rate ends at this share of the Nyquist frequency, which leaves
# the rest for the filter's transition. The other two say the same of the rate.
_EDGE_OF_NYQUIST = 0.8
_EDGE_OF_RATE, _RATE_OVER_EDGE = 0.4, 2.5
# Blocks are multiples of the resampling ratio's denominator, so it is kept small.
_LARGEST_DENOMINATOR = 2000
# The mains and its multiples, up to 2 kHz or more.
_MOST_HARMONICS = 40
# Half the length and half the width of a notch, which give the stop band that `_notches` states.
_NOTCH_HALF_S, _NOTCH_HALF_HZ = 1.4, 0.85
# A notch needs this much room below the Nyquist frequency.
_NOTCH_ROOM_HZ = 2


@dataclass(frozen=True)
class Passband:
    """What is kept of a recording: the resolved band and rate."""

    sfreq_hz: float
    band_hz: tuple[float, float] | None
    ratio: Fraction
    """The new rate over the recording's."""
    warnings: tuple[str, ...] = ()

    @property
    def new_sfreq_hz(self) -> float:
        return self.sfreq_hz * self.ratio.numerator / self.ratio.denominator

    def new_length(self, n_samples: int) -> int:
        return ceil(n_samples * self.ratio)


def resolve_band(sfreq_hz: float, params: SignalParams) -> Passband:
    """Fit the default band and rate to the recording and to each other, or refuse a choice."""
    band, warnings = params.band_hz, []
    rate = min(params.resample_hz or sfreq_hz, sfreq_hz)
    if band and band[1] >= rate / 2 and rate < sfreq_hz and params.is_default("resample_hz"):
        while rate < _RATE_OVER_EDGE * band[1]:
            rate *= 2
        rate = min(rate, sfreq_hz)
        warnings.append(f"The rate is {rate:g} Hz, since band_hz reaches {band[1]:g} Hz.")
    if band and band[1] >= rate / 2:
        limit = "the recording's" if rate == sfreq_hz else "resample_hz's"
        if not params.is_default("band_hz") or band[0] >= _EDGE_OF_RATE * rate:
            raise InputError(
                f"band_hz reaches {band[1]:g} Hz, but {limit} Nyquist frequency is "
                f"{rate / 2:g} Hz. Choose a band below it."
            )
        band = (band[0], _EDGE_OF_RATE * rate)
        warnings.append(f"The band ends at {band[1]:g} Hz, below {limit} Nyquist frequency.")
    if (
        isinstance(params.notch_hz, float | int)
        and params.notch_hz + _NOTCH_ROOM_HZ >= sfreq_hz / 2
    ):
        raise InputError(
            f"notch_hz must be below the recording's Nyquist frequency, {sfreq_hz / 2:g} Hz."
        )
    ratio = Fraction(rate / sfreq_hz).limit_denominator(
        max(_LARGEST_DENOMINATOR, ceil(sfreq_hz / rate))
    )
    return Passband(sfreq_hz, band, ratio, tuple(warnings))


def design_filter(passband: Passband, notch_hz: float | None) -> Floats:
    """Design one zero-phase FIR filter for the band, the notches and anti-aliasing.

    Returns an odd number of symmetric taps at the recording's rate. `notch_hz` is the mains
    frequency, whose harmonics are removed too.
    """
    sfreq_hz, nyquist = passband.sfreq_hz, passband.new_sfreq_hz / 2

    def fir(low: float | None, high: float | None, **widths: float) -> Floats:
        return mne.filter.create_filter(None, sfreq_hz, low, high, verbose="error", **widths)

    taps: Floats = np.ones(1)
    reach = nyquist
    if passband.band_hz or passband.ratio < 1:
        low, high = passband.band_hz or (0.0, _EDGE_OF_NYQUIST * nyquist)
        # MNE's default transition band, kept below the new Nyquist frequency.
        width = min(max(high / 4, 2.0), max(nyquist - high, 0.01), sfreq_hz / 2 - high)
        taps, reach = fir(None, high, h_trans_bandwidth=width), high + width
        if low:
            taps = signal.fftconvolve(taps, fir(low, None))
    lines = (notch_hz or 0.0) * np.arange(1.0, _MOST_HARMONICS + 1)
    # The high-pass has already removed lines far below its edge.
    lowest = 0.75 * passband.band_hz[0] if passband.band_hz else 0
    lines = lines[(lines > lowest) & (lines < min(reach, sfreq_hz / 2 - _NOTCH_ROOM_HZ))]
    return signal.fftconvolve(taps, _notches(lines, sfreq_hz)) if len(lines) else taps


def _notches(lines_hz: Floats, sfreq_hz: float) -> Floats:
    """Design notches that remove all within 0.25 Hz of each line, and nothing past 1.5 Hz.

    The filter is one minus a narrow band-pass at each line.
    """
    half = round(_NOTCH_HALF_S * sfreq_hz)
    low_pass = signal.firwin(2 * half + 1, _NOTCH_HALF_HZ, fs=sfreq_hz)
    phases = 2 * np.pi * np.arange(-half, half + 1) / sfreq_hz
    taps = -2 * low_pass * np.cos(np.outer(lines_hz, phases)).sum(0)
    taps[half] += 1
    return taps


def filter_blocks(
    read: Callable[[slice, int, int], Floats],
    shape: tuple[int, int],
    taps: Floats,
    ratio: Fraction,
) -> Iterator[tuple[slice, slice, Floats]]:
    """Filter and resample a gap-free stretch by overlap-save. Yields rows, samples and values.

    The ends are mirrored, so an offset leaves no step to ring. Cutting the spectrum resamples.
    """
    (n_rows, n_samples), up, down, half = shape, ratio.numerator, ratio.denominator, len(taps) // 2
    margin = ceil((half + 8 * (ratio < 1) / ratio) / down) * down
    wanted = min(max(_BLOCK_SAMPLES, 8 * margin), n_samples) + 2 * margin
    size = fft.next_fast_len(ceil(wanted / down), real=True) * down
    new_size, step, at_once = size * up // down, size - 2 * margin, max(_BLOCK_VALUES // size, 1)
    gain = fft.rfft(np.roll(np.pad(taps, (0, size - len(taps))), -half)).real
    gain = (gain[: new_size // 2 + 1] * float(ratio)).astype(np.float32)
    reading = Lock()

    def filter_block(corner: tuple[int, int]) -> tuple[slice, slice, Floats]:
        first, row = corner
        rows, stop = slice(row, row + at_once), min(first + step, n_samples)
        into = slice(first * up // down, ceil(stop * ratio))
        low, high = max(first - margin, 0), min(stop + margin, n_samples)
        with reading:
            values = read(rows, low, high)
        if margin:
            before, offset = margin - (first - low), values.mean(1, keepdims=True)
            block = np.subtract(values, offset, out=np.empty(values.shape, np.float32))
            if high - low < size:
                block = np.pad(block, ((0, 0), (before, size - before - high + low)), "reflect")
            values = fft.irfft(fft.rfft(block)[:, : len(gain)] * gain, new_size)
            values = values[:, margin * up // down :] + offset * taps.sum()
        return rows, into, values[:, : into.stop - into.start]

    corners = list(product(range(0, n_samples, step), range(0, n_rows, at_once)))
    wave = 2 * min(core_count(), 4)
    for done in range(0, len(corners), wave):
        with threads() as spread:
            blocks = spread(filter_block, corners[done : done + wave])
        yield from blocks


def filtered(courses: Floats, timeline: Timeline, passband: Passband) -> tuple[Floats, Timeline]:
    """Filter and resample time courses (signals, samples) as a recording would be."""
    taps, lengths = design_filter(passband, None), np.diff(timeline.bounds).tolist()
    bounds = np.cumsum([0, *map(passband.new_length, lengths)])
    new = Timeline(passband.new_sfreq_hz, timeline.starts_s, bounds)
    data = np.empty((len(courses), bounds[-1]), np.float32)
    for old, piece in zip(timeline.pieces, new.pieces, strict=True):

        def read(rows: slice, first: int, stop: int, part: Floats = courses[:, old]) -> Floats:
            return part[rows, first:stop]

        for rows, into, values in filter_blocks(read, courses[:, old].shape, taps, passband.ratio):
            data[rows, piece][:, into] = values
    return data, new
