"""Bad channels, large artefacts and the mains.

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
_FEWEST_PEERS = 5
_LONGEST_BURST = 5


@dataclass(frozen=True)
class Faults:
    channels: dict[int, str]
    """What is wrong with each bad row."""
    clipped: list[int]
    """Good rows that reach the end of their range now and then."""


def find_mains(spectra: Spectra) -> float | None:
    """50 or 60 Hz, whichever stands further above the spectrum around it, if either does."""
    f = spectra.frequencies_hz
    # Few excerpts give a rough spectrum, in which chance peaks are higher.
    threshold = 2.5 + 16 / len(spectra.coefficients)
    heights = {}
    for mains in (50.0, 60.0):
        line, beside = np.abs(f - mains) <= 0.6, (np.abs(f - mains) >= 2) & (np.abs(f - mains) <= 6)
        if line.any() and beside.sum() >= 4:
            floor = np.median(np.abs(spectra.coefficients[..., beside]) ** 2, axis=2, keepdims=True)
            ratios = np.abs(spectra.coefficients[..., line]) ** 2 / np.where(floor, floor, np.inf)
            heights[mains] = np.quantile(np.median(ratios, axis=0).max(1), 0.8)
    best = max(heights, key=heights.__getitem__, default=None)
    return best if best and heights[best] > threshold else None


def _sizes(windows: Windows) -> Floats:
    return np.nan_to_num(windows.highs - windows.lows)


def _usual(sizes: Floats) -> Floats:
    """Each channel's median size over the windows in which it moves."""
    return np.array([np.median(row[row > 0]) if row.any() else 0.0 for row in sizes])


def _clipping(windows: Windows) -> Floats:
    """The share of each window that rests at its channel's extreme."""
    highs, lows = np.nan_to_num(windows.highs, nan=-np.inf), np.nan_to_num(windows.lows, nan=np.inf)
    top = np.where(highs == highs.max(1, keepdims=True), windows.stuck_high, 0)
    bottom = np.where(lows == lows.min(1, keepdims=True), windows.stuck_low, 0)
    return np.nan_to_num(np.minimum(top + bottom, 1))


def _too_large(windows: Windows, types: Sequence[ChannelType], level: int, times: float) -> Bools:
    sizes = _sizes(windows)
    usual = _usual(sizes)[:, None]
    limits = np.array([_BEYOND_BRAIN.get(kind, (np.inf, np.inf))[level] for kind in types])[:, None]
    # Where the background itself is past the limit, the unit is wrong and sizes mean nothing.
    return (sizes > limits) & (sizes > times * usual) & (usual < limits)


def find_bad_channels(windows: Windows, spectra: Spectra, types: Sequence[ChannelType]) -> Faults:
    sizes, clipping, missing = _sizes(windows), _clipping(windows), np.isnan(windows.highs)
    # What befalls most channels at once is a fault of the moment, not of a channel.
    shared = ((sizes == 0) | (clipping > 0.05)).mean(0) > 0.75
    own = ~shared if not shared.all() else np.ones_like(shared)
    huge = _too_large(windows, types, 0, 20)
    clipped = clipping[:, own].mean(1)
    always = (clipping[:, own] > 0).mean(1) > 0.6
    tests = {
        "holds values that are not numbers": missing[:, own].mean(1) > 0.2,
        "flat": ((sizes[:, own] == 0).mean(1) > 0.2) & (not shared.all()) | ~sizes.any(1),
        "saturated": ((clipped > 0.3) | ((clipped > 0.05) & always)) & (not shared.all()),
        "full of large artefacts": (huge & (huge.mean(0) < 0.25)).mean(1) > 0.2,
    }
    bad: dict[int, str] = {}
    for reason, failed in tests.items():
        bad = dict.fromkeys(np.flatnonzero(failed).tolist(), reason) | bad
    usual = _usual(sizes)
    for kind in set(types):
        peers = np.array([k for k, other in enumerate(types) if other == kind and k not in bad])
        if len(peers) >= _FEWEST_PEERS:
            faint = sizes[peers].max(1) < np.median(usual[peers]) / 100
            bad |= dict.fromkeys(peers[faint].tolist(), "flat")
            bad |= dict.fromkeys(peers[_noisy(spectra, peers) & ~faint].tolist(), "very noisy")
    now_and_then = np.flatnonzero((clipping[:, own] > 0.02).any(1) & (clipped > 1e-3)).tolist()
    return Faults(bad, [row for row in now_and_then if row not in bad])


def _noisy(spectra: Spectra, peers: np.ndarray[tuple[int, ...], np.dtype[np.int_]]) -> Bools:
    """Channels whose fast activity is always far above their peers', and is theirs alone.

    A source strong enough to do this would show on a neighbour too.
    """
    f = spectra.frequencies_hz
    near_mains = (np.abs((f + 25) % 50 - 25) < 2) | (np.abs((f + 30) % 60 - 30) < 2)
    fast, slow = (f > min(70, f[-1] / 2)) & ~near_mains, (f >= 1) & (f < min(15, f[-1] / 4))
    if fast.sum() < 8 or not slow.any():
        return np.zeros(len(peers), bool)
    coefficients = spectra.coefficients[:, peers]

    def excess(band: Bools) -> Floats:
        level = np.quantile(np.linalg.norm(coefficients[..., band], axis=2), 0.25, axis=0)
        return level / np.median(level) if np.median(level) > 0 else np.zeros(len(peers))

    noise, activity = excess(fast), excess(slow)
    sizes = np.median(np.abs(coefficients), axis=0)
    is_white = sizes[:, fast].mean(1) > 0.5 * sizes[:, slow].mean(1)
    suspects = (noise > 15) | ((noise > 5) & (is_white | (noise > 2 * activity)))
    rows = coefficients[..., fast].transpose(1, 0, 2).reshape(len(peers), -1)
    norms = np.linalg.norm(rows, axis=1)
    for row in np.flatnonzero(suspects):
        likeness = np.abs((rows @ rows[row].conj()).real) / np.maximum(norms * norms[row], 1e-300)
        suspects[row] = np.delete(likeness, row).max() < 0.3
    return suspects


def find_artefacts(windows: Windows, types: Sequence[ChannelType]) -> Bools:
    """Windows with a dropout, a blocked amplifier, or a swing that no brain makes."""
    dead = ((_sizes(windows) == 0) | (_clipping(windows) > 0.2)).mean(0) > 0.75
    everywhere = _too_large(windows, types, 1, 10).mean(0) > 0.8
    # A seizure lasts longer than a knock on the cable, and spikes come more often.
    runs, count = ndimage.label(everywhere)
    lengths = np.bincount(runs)
    bursts = everywhere & (lengths[runs] <= _LONGEST_BURST) & (len(types) >= _FEWEST_PEERS)
    bursts &= count <= max(2, len(everywhere) / 60)
    return dead | bursts | _too_large(windows, types, 0, 20).any(0)
