"""Spikes that gamma activity precedes (Thomas 2023)."""

import numpy as np
from scipy import fft

from farfield._types import Bools, Floats, Ints
from farfield.preprocessing._epochs import (
    cut_epochs,
)
from farfield.preprocessing._timeline import Timeline

GAMMA_HZ = (30.0, 100.0)

# The spike starts half the width of the longest one before its peak, and lasts as long as the
# authors' do where they find no end.
_ONSET_S, _SPIKE_S = 0.035, 0.15
# The rest is the authors' rule: over the mean plus 2 SD of the half-seconds on either side, for
# three cycles, ending within 190 ms of the onset.
_BASELINE_S, _THRESHOLD_SD, _CYCLES, _WITHIN_S = 0.5, 2, 3, 0.19
_WAVELET_CYCLES = 7.7  # the Morlet wavelet that is nearest to their Morse wavelet
_VOICES = 12  # in an octave
_MARGIN_S = 0.15  # for the longest wavelet
_SPIKES_AT_ONCE = 256


def _has_run(above: Bools, length: int, within: int) -> Bools:
    """Whether each row has `length` true values in a row that end among its last `within`."""
    counts = np.cumsum(np.pad(above, ((0, 0), (1, 0))), axis=1)
    return ((counts[:, length:] - counts[:, :-length]) == length)[:, -within:].any(axis=1)


def preceded_by_gamma(
    course: Floats, spikes: Ints, timeline: Timeline, top_hz: float = GAMMA_HZ[1]
) -> Ints:
    """Keep the `spikes` (samples) before which gamma rises, at 30 Hz to `top_hz`.

    The spike itself is cut out first, or a large one would spread into the time before it. Spikes
    within 0.8 s of a gap are never counted.
    """
    sfreq_hz = timeline.sfreq_hz
    onset, width, side, margin = (
        round(s * sfreq_hz) for s in (_ONSET_S, _SPIKE_S, _BASELINE_S, _MARGIN_S)
    )
    offsets = np.arange(-margin - side - onset, width - onset + side + margin)
    spikes = timeline.with_room(spikes, 1 - offsets[0], offsets[-1])
    before, after = slice(margin, margin + side), slice(-margin - side, -margin)
    size = fft.next_fast_len(len(offsets))
    frequencies_hz = fft.fftfreq(size, 1 / sfreq_hz)
    centres_hz = GAMMA_HZ[0] * 2 ** np.arange(0, np.log2(top_hz / GAMMA_HZ[0]), 1 / _VOICES)
    found = []
    for part in np.array_split(spikes, 1 + len(spikes) // _SPIKES_AT_ONCE):
        # Slopes hold little of the slow waves, so cutting them leaves no step.
        slopes = cut_epochs(course, part, offsets) - cut_epochs(course, part, offsets - 1)
        slopes[:, before.stop : after.start] = 0
        spectra, has_gamma = fft.fft(slopes.astype(np.float32), size), np.zeros(len(part), bool)
        for centre_hz in centres_hz:
            wavelet = np.exp(-0.5 * (_WAVELET_CYCLES * (frequencies_hz / centre_hz - 1)) ** 2)
            sizes = np.abs(fft.ifft(spectra * wavelet.astype(np.float32)))[:, : len(offsets)]
            baseline = np.hstack([sizes[:, before], sizes[:, after]])
            threshold = baseline.mean(axis=1) + _THRESHOLD_SD * baseline.std(axis=1)
            cycles = int(np.ceil(_CYCLES * sfreq_hz / centre_hz))
            has_gamma |= _has_run(
                sizes[:, before] > threshold[:, None], cycles, round(_WITHIN_S * sfreq_hz)
            )
        found.append(part[has_gamma])
    return np.concatenate(found)
