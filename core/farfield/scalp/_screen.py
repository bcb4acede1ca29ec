"""Look for a mesial temporal pattern without triggers, as Ternisien 2023 proposes in closing.

ICA is fitted on every other segment and tested on the rest, and then the reverse, because ICA
makes even Gaussian noise look peaked on the samples that it was fitted to.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from farfield._errors import InputError
from farfield._types import Bools, Floats, Ints
from farfield.preprocessing._epochs import cut_epochs
from farfield.preprocessing._timeline import Timeline
from farfield.scalp._layout import Layout
from farfield.scalp._paper import REJECT_V
from farfield.separation._decompose import Solver, decompose
from farfield.separation._whitening import make_whitening

BAND_HZ = (4.0, 45.0)
SEGMENT_S = 3.0
FEWEST_SEGMENTS = 30
LEVEL = 0.05
"""The share of Gaussian segments that count as super-Gaussian."""
_VISIBLE_SD = 6.0
"""A segment with a peak beyond this many of its channel's usual SD is set aside."""
_SURROGATES = 1000
_MOST_COMPONENTS = 25
_MOST_FITTED = 600
"""ICA is fitted on at most this many segments, spread evenly."""


@dataclass(frozen=True)
class Pattern:
    values: Floats
    is_basal_temporal: bool
    n_segments: int
    n_peaked: int
    p_peaked: float
    """Against Gaussian segments of the same spectra."""
    p_polarity: float
    """Against peaks that point either way, as those of muscle and of waxing rhythms do."""


def segment_starts(timeline: Timeline) -> Ints:
    length = round(SEGMENT_S * timeline.sfreq_hz)
    starts = [np.arange(p.start, p.stop - length + 1, length) for p in timeline.pieces]
    return np.concatenate(starts)


def cut_segments(data: Floats, timeline: Timeline) -> Floats:
    """Cut (channels, samples) into (channels, segments, times), none across a gap."""
    length = round(SEGMENT_S * timeline.sfreq_hz)
    return cut_epochs(data, segment_starts(timeline), np.arange(length))


def check_segments(count: int) -> None:
    if count < FEWEST_SEGMENTS:
        raise InputError(
            f"Without triggers it takes {FEWEST_SEGMENTS * SEGMENT_S:.0f} s of clean signal, "
            f"and there are {count * SEGMENT_S:.0f} s, so there is no verdict. Use a longer "
            "recording, or add the input 'events'."
        )


def quiet_segments(segments: Floats) -> Bools:
    """Mark those of (channels, segments, times) without an artefact or a visible spike."""
    peaks, usual = np.abs(segments).max(axis=2), np.median(segments.std(axis=2), axis=1)
    return np.all(peaks <= np.minimum(_VISIBLE_SD * usual, REJECT_V)[:, None], axis=0)


def _gaussian_limit(segments: Floats, rng: np.random.Generator) -> float:
    """Find the kurtosis that only `LEVEL` of (segments, times) pass with random phases."""
    spectra = fft.rfft(segments[rng.integers(len(segments), size=_SURROGATES)])
    surrogates = fft.irfft(spectra * np.exp(2j * np.pi * rng.random(spectra.shape)))
    return float(np.quantile(stats.kurtosis(surrogates, axis=1), 1 - LEVEL))


def _pattern(segments: Floats, values: Floats, layout: Layout, rng: np.random.Generator) -> Pattern:
    peaked = stats.kurtosis(segments, axis=1) > _gaussian_limit(segments, rng)
    return Pattern(
        values,
        layout.is_basal_temporal(values),
        len(segments),
        int(peaked.sum()),
        float(stats.binom.sf(peaked.sum() - 1, len(segments), LEVEL)),
        float(stats.ttest_1samp(stats.skew(segments, axis=1), 0, alternative="greater").pvalue),
    )


def find_patterns(
    segments: Floats, layout: Layout, rounding: Floats | None, seed: int
) -> list[Pattern]:
    """Fit ICA on each half of (channels, segments, times), and test it on the other half."""
    rng, patterns = np.random.default_rng(seed), []
    for half in (0, 1):
        fitted, tested = segments[:, half::2], segments[:, 1 - half :: 2]
        data = fitted[:, :: -(-fitted.shape[1] // _MOST_FITTED)].reshape(len(segments), -1)
        whitening = make_whitening(data, _MOST_COMPONENTS, rounding=rounding)
        ica = decompose(data, whitening, Solver(seed=seed))
        for row, values in zip(ica.unmixing, ica.mixing.T, strict=True):
            patterns.append(_pattern(np.tensordot(row, tested, 1), values, layout, rng))
    return patterns


def rank_patterns(patterns: list[Pattern]) -> list[tuple[float, Pattern]]:
    """Rank the basal temporal patterns by their Bonferroni-corrected p-values."""
    basal = [one for one in patterns if one.is_basal_temporal]
    basal.sort(key=lambda one: max(one.p_peaked, one.p_polarity))
    return [(min(1, len(basal) * max(one.p_peaked, one.p_polarity)), one) for one in basal]
