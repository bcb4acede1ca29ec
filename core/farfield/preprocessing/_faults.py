"""Find bad channels, large artefacts and the mains frequency.

Spikes and seizures are the signal here, so size alone condemns nothing that a brain could make.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from farfield._types import Bools, Floats, Progress, no_progress
from farfield.io.recordings._recording import ChannelType, Recording, Segment

LARGEST_SAMPLE = 1e18
"""A larger value counts as not a number: its square would be near the end of float32's range."""
# Values that are read at once, that are measured at once, and that all excerpts may hold.
_BLOCK_VALUES = 2**22
_CACHED_VALUES = 2**17
_EXCERPT_VALUES = 2**22

# The peak-to-peak size within a second that no brain gives one sensor, and that none gives to
# nearly all of them at once.
_BEYOND_BRAIN: dict[ChannelType, tuple[float, float]] = {
    "seeg": (15e-3, 2e-3),
    "ecog": (15e-3, 2e-3),
    "eeg": (4e-3, 1e-3),
    "mag": (1e-10, 3e-11),
    "grad": (3e-9, 1e-9),
}
# The size must also be this many times the channel's usual one: for one sensor, and for nearly all.
_LONE_SWING, _COMMON_SWING = 20, 10
# A channel is compared with the others of its type only if there are this many.
_FEWEST_PEERS = 5
# What befalls more than this share of the channels at once is a fault of the moment.
_MOST_CHANNELS = 0.75
# A large swing on fewer than this share of the channels is theirs alone; on more than the second,
# it is common to all.
_FEW_CHANNELS, _NEARLY_ALL_CHANNELS = 0.25, 0.8
# A channel is bad if more than this share of its windows is missing, flat or too large.
_BAD_WINDOWS = 0.2
# A channel is flat if it never reaches the usual size of its peers divided by this.
_FAINTNESS = 100

# Shares of samples at the end of the range. A channel is saturated above the first, or above the
# second if that is spread over `_MOST_WINDOWS`. Above the third, a window's amplifier is blocked.
_SATURATED, _CLIPPED, _BLOCKED = 0.3, 0.05, 0.2
_MOST_WINDOWS = 0.6
# A good channel earns a warning with the first share in one window and the second overall.
_CLIPPED_ONCE, _CLIPPED_OVERALL = 0.02, 1e-3

# Noise is judged from the fast band, which lies above the default pass band, against the slow one.
_FAST_HZ, _SLOW_HZ = 70, 15
# The low quantile over excerpts, so that only what is nearly always there counts.
_STEADY_QUANTILE = 0.25
# Fast activity over that of the peers: enough alone, and enough if it is white or out of
# proportion to the channel's slow activity.
_VERY_NOISY, _NOISY = 15, 5
_WHITE_RATIO, _OUT_OF_PROPORTION = 0.5, 2
# Fast activity that correlates this well with another channel's may be a source, and is kept.
_SHARED_CORRELATION = 0.3

# In windows. A seizure lasts longer than a knock on the cable, and spikes come more often.
_LONGEST_BURST = 5
_WINDOWS_PER_BURST = 60

# The mains line's half-width, and the distances from it at which the floor is measured.
_LINE_HZ, _FLOOR_FROM_HZ, _FLOOR_TO_HZ = 0.6, 2, 6
# The line's power over the floor must exceed the first, plus the second over the number of
# excerpts: few excerpts give a rough spectrum, in which chance peaks are higher.
_LINE_HEIGHT, _LINE_HEIGHT_BY_CHANCE = 2.5, 16
# Over channels, so the line need show on only a fifth of them.
_LINE_QUANTILE = 0.8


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


@dataclass(frozen=True)
class Faults:
    channels: dict[int, str]
    """What is wrong with each bad row."""
    clipped: list[int]
    """Good rows that reach the end of their range now and then."""


def find_mains(spectra: Spectra) -> float | None:
    """Return 50 or 60 Hz, whichever stands further above the spectrum around it, if either does."""
    f = spectra.frequencies_hz
    threshold = _LINE_HEIGHT + _LINE_HEIGHT_BY_CHANCE / len(spectra.coefficients)
    heights = {}
    for mains in (50.0, 60.0):
        away = np.abs(f - mains)
        line, beside = away <= _LINE_HZ, (away >= _FLOOR_FROM_HZ) & (away <= _FLOOR_TO_HZ)
        if line.any() and beside.sum() >= 4:
            floor = np.median(np.abs(spectra.coefficients[..., beside]) ** 2, axis=2, keepdims=True)
            ratios = np.abs(spectra.coefficients[..., line]) ** 2 / np.where(floor, floor, np.inf)
            heights[mains] = np.quantile(np.median(ratios, axis=0).max(1), _LINE_QUANTILE)
    best = max(heights, key=heights.__getitem__, default=None)
    return best if best and heights[best] > threshold else None


def _peak_to_peak(windows: Windows) -> Floats:
    return np.nan_to_num(windows.highs - windows.lows)


def _usual(sizes: Floats) -> Floats:
    """Compute each channel's median size over the windows in which it moves."""
    return np.array([np.median(row[row > 0]) if row.any() else 0.0 for row in sizes])


def _clipping(windows: Windows) -> Floats:
    """Compute the share of each window that rests at its channel's extreme."""
    highs, lows = np.nan_to_num(windows.highs, nan=-np.inf), np.nan_to_num(windows.lows, nan=np.inf)
    top = np.where(highs == highs.max(1, keepdims=True), windows.stuck_high, 0)
    bottom = np.where(lows == lows.min(1, keepdims=True), windows.stuck_low, 0)
    return np.nan_to_num(np.minimum(top + bottom, 1))


def _too_large(windows: Windows, types: Sequence[ChannelType], level: int, times: float) -> Bools:
    """Mark the windows past column `level` of `_BEYOND_BRAIN` and `times` the usual size."""
    sizes = _peak_to_peak(windows)
    usual = _usual(sizes)[:, None]
    limits = np.array([_BEYOND_BRAIN.get(kind, (np.inf, np.inf))[level] for kind in types])[:, None]
    # Where the background itself is past the limit, the unit is wrong and sizes mean nothing.
    return (sizes > limits) & (sizes > times * usual) & (usual < limits)


def find_bad_channels(windows: Windows, spectra: Spectra, types: Sequence[ChannelType]) -> Faults:
    """Find channels that are flat, saturated, very noisy, or full of artefacts or NaN.

    `types` has an entry for each row of `windows` and `spectra`.
    """
    sizes, clipping, missing = _peak_to_peak(windows), _clipping(windows), np.isnan(windows.highs)
    shared = ((sizes == 0) | (clipping > _CLIPPED)).mean(0) > _MOST_CHANNELS
    own = ~shared if not shared.all() else np.ones_like(shared)
    huge = _too_large(windows, types, 0, _LONE_SWING)
    clipped = clipping[:, own].mean(1)
    always = (clipping[:, own] > 0).mean(1) > _MOST_WINDOWS
    tests = {
        "holds values that are not numbers": missing[:, own].mean(1) > _BAD_WINDOWS,
        "flat": ((sizes[:, own] == 0).mean(1) > _BAD_WINDOWS) & (not shared.all()) | ~sizes.any(1),
        "saturated": ((clipped > _SATURATED) | ((clipped > _CLIPPED) & always))
        & (not shared.all()),
        "full of large artefacts": (huge & (huge.mean(0) < _FEW_CHANNELS)).mean(1) > _BAD_WINDOWS,
    }
    bad: dict[int, str] = {}
    for reason, failed in tests.items():
        bad = dict.fromkeys(np.flatnonzero(failed).tolist(), reason) | bad
    usual = _usual(sizes)
    for kind in set(types):
        peers = np.array([k for k, other in enumerate(types) if other == kind and k not in bad])
        if len(peers) >= _FEWEST_PEERS:
            faint = sizes[peers].max(1) < np.median(usual[peers]) / _FAINTNESS
            bad |= dict.fromkeys(peers[faint].tolist(), "flat")
            bad |= dict.fromkeys(peers[_noisy(spectra, peers) & ~faint].tolist(), "very noisy")
    now_and_then = np.flatnonzero(
        (clipping[:, own] > _CLIPPED_ONCE).any(1) & (clipped > _CLIPPED_OVERALL)
    ).tolist()
    return Faults(bad, [row for row in now_and_then if row not in bad])


def _noisy(spectra: Spectra, peers: np.ndarray[tuple[int, ...], np.dtype[np.int_]]) -> Bools:
    """Mark channels whose fast activity is always far above their peers', and is theirs alone.

    A source strong enough to do this would show on a neighbour too.
    """
    f = spectra.frequencies_hz
    near_mains = (np.abs((f + 25) % 50 - 25) < 2) | (np.abs((f + 30) % 60 - 30) < 2)
    fast = (f > min(_FAST_HZ, f[-1] / 2)) & ~near_mains
    slow = (f >= 1) & (f < min(_SLOW_HZ, f[-1] / 4))
    if fast.sum() < 8 or not slow.any():
        return np.zeros(len(peers), bool)
    coefficients = spectra.coefficients[:, peers]

    def excess(band: Bools) -> Floats:
        level = np.quantile(
            np.linalg.norm(coefficients[..., band], axis=2), _STEADY_QUANTILE, axis=0
        )
        return level / np.median(level) if np.median(level) > 0 else np.zeros(len(peers))

    noise, activity = excess(fast), excess(slow)
    sizes = np.median(np.abs(coefficients), axis=0)
    is_white = sizes[:, fast].mean(1) > _WHITE_RATIO * sizes[:, slow].mean(1)
    suspects = (noise > _VERY_NOISY) | (
        (noise > _NOISY) & (is_white | (noise > _OUT_OF_PROPORTION * activity))
    )
    rows = coefficients[..., fast].transpose(1, 0, 2).reshape(len(peers), -1)
    norms = np.linalg.norm(rows, axis=1)
    for row in np.flatnonzero(suspects):
        correlation = np.abs((rows @ rows[row].conj()).real) / np.maximum(
            norms * norms[row], 1e-300
        )
        suspects[row] = np.delete(correlation, row).max() < _SHARED_CORRELATION
    return suspects


def find_artefacts(windows: Windows, types: Sequence[ChannelType]) -> Bools:
    """Mark the windows with a dropout, a blocked amplifier, or a swing that no brain makes."""
    dead = ((_peak_to_peak(windows) == 0) | (_clipping(windows) > _BLOCKED)).mean(
        0
    ) > _MOST_CHANNELS
    everywhere = _too_large(windows, types, 1, _COMMON_SWING).mean(0) > _NEARLY_ALL_CHANNELS
    runs, count = ndimage.label(everywhere)
    lengths = np.bincount(runs)
    bursts = everywhere & (lengths[runs] <= _LONGEST_BURST) & (len(types) >= _FEWEST_PEERS)
    bursts &= count <= max(2, len(everywhere) / _WINDOWS_PER_BURST)
    return dead | bursts | _too_large(windows, types, 0, _LONE_SWING).any(0)
