"""The Epileptogenicity Index (Bartolomei 2008): how early and how fast a channel discharges."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from farfield._types import Floats
from farfield.preprocessing._timeline import Timeline

WINDOW_S = 1.0
STEP_S = 0.25
BASELINE_S = 3.0
"""The first seconds start the running mean."""
SHORTEST_S = 2.0
"""A shorter rise is a spike or an artefact."""
_TAU_S = 1.0  # τ of the index, which keeps the first channel's denominator above zero
_GAP_S = 10.0  # after a longer gap, the baseline starts anew
_ABRUPT_S = 3.0  # an alarm this soon after its start dates the start well
_WEIGHED_S = 10.0  # only so much of a discharge counts as evidence
_RECRUITS_FOR_S = 60.0  # a discharge chains later ones to its seizure for this long at most
_SEIZURE_THRESHOLDS = 3  # a seizure holds a discharge of this many times the alarm's level
_NEAR_MAINS_HZ = 2.5  # beyond the main lobe of a Hann window of one second

Band = tuple[float, float]


@dataclass(frozen=True)
class EnergyRatio:
    values: Floats
    """(channels, windows); NaN where a channel is flat."""
    timeline: Timeline
    """Of the windows' centres."""

    @property
    def times_s(self) -> Floats:
        return self.timeline.times(np.arange(self.values.shape[1]))


@dataclass(frozen=True)
class Discharge:
    channel: int
    start_s: float
    stop_s: float
    evidence: float
    """The Page–Hinkley sum over its first seconds."""
    abrupt: bool
    """Whether the alarm followed soon on the start, which is otherwise poorly dated."""


def energy_ratio(
    data: Floats, timeline: Timeline, slow_hz: Band, fast_hz: Band, mains_hz: float | None
) -> EnergyRatio:
    """Compute the energy ratio ER, fast energy over slow energy, in sliding windows.

    Parameters
    ----------
    data : array, shape (n_channels, n_samples)
    timeline : Timeline
    slow_hz, fast_hz : tuple of float
        Each band, from its low edge up to but without its high edge.
    mains_hz : float or None
        Its harmonics are left out of both bands.

    Returns
    -------
    EnergyRatio
        For windows of `WINDOW_S`, every `STEP_S`.
    """
    sfreq_hz = timeline.sfreq_hz
    size, step = round(WINDOW_S * sfreq_hz), round(STEP_S * sfreq_hz)
    frequency = fft.rfftfreq(size, 1 / sfreq_hz)
    clean = np.full(len(frequency), True)
    if mains_hz:
        harmonic = mains_hz * np.maximum(np.rint(frequency / mains_hz), 1)
        clean = np.abs(frequency - harmonic) > _NEAR_MAINS_HZ
    bands = np.array([clean & (frequency >= a) & (frequency < b) for a, b in (slow_hz, fast_hz)])
    taper = signal.get_window("hann", size)
    trends = np.linalg.qr(np.vander(np.arange(size), 2))[0]
    pieces = [piece for piece in timeline.pieces if piece.stop - piece.start >= size]
    bounds = np.cumsum([0, *((p.stop - p.start - size) // step + 1 for p in pieces)])
    values = np.full((len(data), bounds[-1]), np.nan)
    for course, ratios in zip(data, values, strict=True):
        for piece, start, stop in zip(pieces, bounds, bounds[1:], strict=False):
            windows = sliding_window_view(course[piece], size)[::step]
            spectra = fft.rfft((windows - windows @ trends @ trends.T) * taper)
            slow, fast = bands @ (np.abs(spectra) ** 2).T
            # Where an amplifier saturates or drops out, what is left is rounding error.
            alive = slow + fast > 1e-6 * np.quantile(slow + fast, 0.75)
            np.divide(fast, slow, ratios[start:stop], where=alive & (slow > 0) & (fast > 0))
    starts_s = timeline.times(np.array([piece.start for piece in pieces], int)) + WINDOW_S / 2
    return EnergyRatio(values, Timeline(sfreq_hz / step, starts_s, bounds))


def find_discharges(ratio: EnergyRatio, least_rise: float, threshold: float) -> list[Discharge]:
    """Find lasting rises of ER by more than the factor `least_rise`, by the Page–Hinkley test.

    The test runs on log ER, whose scatter is alike on all channels, so one setting serves them all.
    """
    rate_hz, times_s, found = ratio.timeline.sfreq_hz, ratio.times_s, []
    # A baseline outlasts a short gap, such as an artefact cut from the middle of a seizure.
    for run in np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(times_s) > _GAP_S) + 1):
        for channel, values in enumerate(np.log(ratio.values[:, run])):
            for start, sums in _page_hinkley(values, np.log(least_rise), threshold, rate_hz):
                start_s, stop_s = times_s[run[[start, start + len(sums) - 1]]].tolist()
                evidence = float(max(sums[: round(_WEIGHED_S * rate_hz)]))
                abrupt = bool(max(sums[: round(_ABRUPT_S * rate_hz)]) > threshold)
                if len(sums) >= SHORTEST_S * rate_hz:
                    found.append(Discharge(channel, start_s, stop_s, evidence, abrupt))
    return found


def _page_hinkley(
    values: Floats, bias: float, threshold: float, rate_hz: float
) -> Iterator[tuple[int, list[float]]]:
    """Yield each alarm's start, at the cumulative sum's minimum, and the sums up to their peak.

    A rise stays out of the running mean, and ends when the sum falls `threshold` below its peak.
    """
    known = values[np.isfinite(values)]
    count = round(BASELINE_S * rate_hz)
    if len(known) < count:
        return
    mean, peak = float(np.median(known[:count])), 0.0
    sums: list[float] = []
    for index, value in enumerate([*values.tolist(), -np.inf]):
        excess = 0.0 if value != value else value - mean
        sums.append((sums[-1] if sums else 0) + (excess - bias) / rate_hz)
        peak = max(peak, sums[-1])
        if sums[-1] > max(peak - threshold, 0):
            continue
        if peak > threshold:
            yield index + 1 - len(sums), sums[: sums.index(peak) + 1]
        elif index < len(values):
            count += len(sums)
            mean += (sums[-1] * rate_hz + bias * len(sums)) / count
        sums, peak = [], 0.0


def seizures(discharges: Sequence[Discharge], threshold: float) -> list[list[Discharge]]:
    """Chain the discharges that overlap in time, and keep chains with a strong one, best first.

    A false alarm that ends before the seizure is in no chain with it, so it cannot set the onset.
    """
    chains: list[list[Discharge]] = []
    open_until = -np.inf
    for discharge in sorted(discharges, key=lambda d: d.start_s):
        if discharge.start_s > open_until:
            chains.append([])
        chains[-1].append(discharge)
        open_until = max(open_until, min(discharge.stop_s, discharge.start_s + _RECRUITS_FOR_S))
    strong = [c for c in chains if max(d.evidence for d in c) >= _SEIZURE_THRESHOLDS * threshold]
    return sorted(strong, key=lambda chain: -sum(d.evidence for d in chain))


def detection_times(seizure: Sequence[Discharge], n_channels: int) -> Floats:
    """Give each channel's first start in seconds, or NaN. None precedes the first abrupt one."""
    onset_s = min((d.start_s for d in seizure if d.abrupt), default=-np.inf)
    times_s = np.full(n_channels, np.nan)
    for d in seizure:
        if d.stop_s > onset_s:
            times_s[d.channel] = np.fmin(times_s[d.channel], max(d.start_s, onset_s))
    return times_s


def epileptogenicity_index(ratio: EnergyRatio, detected_s: Floats, horizon_s: float) -> Floats:
    """Compute EIᵢ = Σ ER over [tᵢ, tᵢ + H] / (tᵢ − t₀ + τ), over its largest value.

    Parameters
    ----------
    ratio : EnergyRatio
    detected_s : array, shape (n_channels,)
        tᵢ, the start of each channel's fast discharge, in seconds, or NaN. The earliest is t₀.
    horizon_s : float
        H, in seconds.

    Returns
    -------
    array, shape (n_channels,)
        From 0, for a channel without a discharge, to 1.

    References
    ----------
    Bartolomei, Chauvel and Wendling (2008).
    """
    times_s, index = ratio.times_s, np.zeros(len(detected_s))
    for channel in np.flatnonzero(np.isfinite(detected_s)):
        since_s = times_s - detected_s[channel] + STEP_S / 2
        energy = np.nansum(ratio.values[channel, (since_s >= 0) & (since_s < horizon_s)])
        index[channel] = energy / (detected_s[channel] - np.nanmin(detected_s) + _TAU_S)
    return index / (index.max(initial=0) or 1)
