"""Find bad channels, large artefacts and the mains frequency.

Spikes and seizures are the signal here, so size alone condemns nothing that a brain could make.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from farfield._types import Bools, Floats
from farfield.io.recordings._recording import ChannelType
from farfield.preprocessing._survey import Spectra, Windows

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
