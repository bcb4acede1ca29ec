"""Coherence, imaginary coherence (Nolte 2004) and the weighted phase lag index (Vinck 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from farfield._types import Bools, Floats, Progress, no_progress
from farfield.connectivity._graph import lag_agreement
from farfield.connectivity._significance import FamilyTest
from farfield.connectivity._windows import Windows

Complexes = NDArray[np.complexfloating]
SpectralMethod = Literal["coherence", "imaginary_coherence", "wpli"]
SPECTRAL: tuple[SpectralMethod, ...] = get_args(SpectralMethod)

MIN_BLOCKS = 16
"""Fewer blocks have too few patterns of signs for a link to stand out among them."""
_MAX_BLOCKS = 64  # bounds the time of the surrogates
_ROUNDING = 1e-5  # a smaller imaginary part is rounding error, and no lag
_RIVAL = 0.9  # a second peak of this share of the highest leaves the lag in doubt


@dataclass(frozen=True)
class Spectra:
    frequencies_hz: Floats
    coefficients: Complexes
    """(signals, windows, frequencies), scaled so that the powers sum to 1 over the windows."""
    apart: Bools
    """The windows that share no sample with each other."""


@dataclass(frozen=True)
class SpectralCoupling:
    by_frequency: Floats
    """(signals, signals, frequencies). Imaginary coherence keeps its sign here."""
    strength: Floats
    """(bands, signals, signals): the mean size over each band's frequencies."""
    p_value: Floats | None
    lag_s: Floats
    direction: Floats


def window_spectra(signals: Floats, windows: Windows, sfreq_hz: float, keep: Bools) -> Spectra:
    """Transform each centred window under a Hann taper. `keep` chooses the frequencies."""
    taper = np.hanning(windows.length)
    coefficients = np.empty((len(signals), len(windows.starts), keep.sum()), np.complex128)
    for w, start in enumerate(windows.starts):
        part = signals[:, start : start + windows.length].astype(float)
        coefficients[:, w] = fft.rfft((part - part.mean(axis=1, keepdims=True)) * taper)[:, keep]
    size = np.linalg.norm(coefficients, axis=1, keepdims=True)
    coefficients /= np.where(size > 0, size, 1)
    frequencies_hz = np.fft.rfftfreq(windows.length, 1 / sfreq_hz)[keep]
    return Spectra(frequencies_hz, coefficients.astype(np.complex64), windows.blocks() >= 0)


def spectral_coupling(
    method: SpectralMethod,
    spectra: Spectra,
    bands: Sequence[Bools],
    lags_s: Floats,
    surrogates: tuple[int, int],
    progress: Progress = no_progress,
) -> SpectralCoupling:
    """Measure the coupling of every pair in each band, and test it against surrogates.

    `bands` mark frequencies of `spectra`; `surrogates` are their number and their seed. A surrogate
    inverts one signal in a random half of the blocks of time. That keeps both spectra and the
    course of their power, and loses only the steady phase between them.
    """
    n, n_apart = len(spectra.coefficients), int(spectra.apart.sum())
    averaging = np.array([band / band.sum() for band in bands], np.float32).T
    n_blocks = min(n_apart, _MAX_BLOCKS)
    firsts = np.arange(n_blocks) * n_apart // n_blocks
    test, flips = FamilyTest(surrogates[0]), _flips(n_blocks, *surrogates)
    phases = np.exp(-2j * np.pi * np.outer(spectra.frequencies_hz, lags_s)).astype(np.complex64)
    by_frequency = np.zeros((n, n, len(averaging)), np.float32)
    scores, (lag_s, direction) = np.zeros((len(bands), n, n)), np.zeros((2, n, n))
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        cross = spectra.coefficients[i] * spectra.coefficients[j].conj()
        cross.imag *= np.abs(cross.imag).sum(axis=0) > _ROUNDING
        by_frequency[i, j] = _measure(method, cross, np.ones((1, len(cross)), np.float32))[0]
        apart = cross[spectra.apart]
        blocks = np.add.reduceat(apart, firsts)
        scores[:, i, j] = test.score(np.abs(_measure(method, blocks, flips, apart)) @ averaging)
        lag_s[i, j], direction[i, j] = _delay(blocks, phases, lags_s)
        if j == n - 1:
            progress(1 - ((n - 2 - i) / n) ** 2, "Measuring coupling")
    by_frequency += by_frequency.swapaxes(0, 1) * (-1 if method == "imaginary_coherence" else 1)
    return SpectralCoupling(
        by_frequency,
        np.minimum(np.abs(by_frequency) @ averaging, 1).transpose(2, 0, 1).astype(float),
        test.p_values(scores + scores.swapaxes(1, 2)) if n_blocks >= MIN_BLOCKS else None,
        lag_s - lag_s.T,
        direction - direction.T,
    )


def _flips(n_blocks: int, n_surrogates: int, seed: int) -> Floats:
    signs = np.random.default_rng(seed).choice([-1, 1], (n_surrogates, n_blocks))
    return np.vstack([np.ones(n_blocks), signs]).astype(np.float32)


def _measure(
    method: SpectralMethod, cross: Complexes, signs: Floats, windows: Complexes | None = None
) -> Floats:
    """Measure for each row of `signs`. If `cross` sums blocks, `windows` are its terms."""
    imaginary = signs @ np.ascontiguousarray(cross.imag)
    if method == "coherence":
        return (signs @ np.ascontiguousarray(cross.real)) ** 2 + imaginary**2
    if method == "imaginary_coherence":
        return imaginary
    total = np.abs((cross if windows is None else windows).imag).sum(axis=0)
    return np.abs(imaginary) / np.where(total > 0, total, 1)


def _delay(blocks: Complexes, phases: Complexes, lags_s: Floats) -> tuple[float, float]:
    """Find the lag and direction at the peak of the cross-correlation, weighted by coherence.

    Either polarity counts. A narrow rhythm has a like peak every half period, so names no leader.
    """
    profiles = ((blocks * np.abs(blocks.sum(axis=0)) ** 2) @ phases).real
    total = profiles.sum(axis=0)
    size = np.abs(total)
    best = size.argmax()
    if not size[best]:
        return 0.0, 0.0
    peaks, _ = signal.find_peaks(np.pad(size, 1), height=_RIVAL * size[best])
    clear = len(peaks) == 1
    return lags_s[best], lag_agreement(profiles * np.sign(total[best]), lags_s) if clear else 0.0
