"""Prepare sources' time courses, so that their transients decide the links."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from farfield._types import Floats
from farfield.preprocessing._timeline import Timeline

HIGH_PASS_HZ = 6.0
_SNIPPET_S = 0.25  # about a spike and its slow wave
_FEWEST_SNIPPETS = 8  # to learn the mixing from
_QUIET_SHARE = 0.6  # of the snippets, which are taken for background
_LEAST_EIGENVALUE = 0.1


def without_slow_waves(courses: Floats, timeline: Timeline) -> Floats:
    """High-pass each piece at zero phase: slow background holds most power and little timing."""
    sos = butter(1, HIGH_PASS_HZ, "highpass", fs=timeline.sfreq_hz, output="sos")
    filtered = np.empty(courses.shape, np.float32)
    for piece in timeline.pieces:
        pad = min(piece.stop - piece.start - 1, round(timeline.sfreq_hz / HIGH_PASS_HZ))
        for row, course in enumerate(courses):
            filtered[row, piece] = sosfiltfilt(sos, course[piece], padlen=pad)
    return filtered


def without_leakage(courses: Floats, sfreq_hz: float) -> Floats:
    """Undo instantaneous mixing by symmetric orthogonalization (Colclough 2015).

    The mixing is learnt between the spikes, because spikes that overlap in time correlate without
    any leakage.
    """
    size = max(round(_SNIPPET_S * sfreq_hz), 2)
    snippets = courses[:, : courses.shape[1] // size * size].reshape(len(courses), -1, size)
    peaks = np.ptp(snippets, axis=2)
    typical = np.median(peaks, axis=1, keepdims=True)
    if snippets.shape[1] < _FEWEST_SNIPPETS or not typical.all():
        return courses
    loudest = (peaks / typical).max(axis=0)
    background = snippets[:, loudest <= np.quantile(loudest, _QUIET_SHARE)].reshape(
        len(courses), -1
    )
    scale = background.std(axis=1, dtype=np.float64)
    if not scale.all():
        return courses
    variances, axes = np.linalg.eigh(np.corrcoef(background))
    # The floor keeps two copies of one source from turning into their amplified difference.
    unmixing = (axes / np.sqrt(np.maximum(variances, _LEAST_EIGENVALUE))) @ axes.T / scale
    return unmixing.astype(np.float32) @ courses
