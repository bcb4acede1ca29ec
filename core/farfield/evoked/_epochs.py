"""Trials: windows of equal length around events."""

from dataclasses import dataclass

import numpy as np

from farfield._errors import InputError, LimitError
from farfield._types import Floats, Ints
from farfield.evoked._events import FEWEST_TRIALS
from farfield.preprocessing._epochs import cut_epochs
from farfield.preprocessing._timeline import Timeline

_WINDOW_S = (-0.2, 0.8)
_SHORTEST_S = 0.1
"""The default window shrinks no further, however fast the events come."""
_FEWEST_SAMPLES = 8
_MOST_TRIALS = 20_000


@dataclass(frozen=True)
class Trials:
    samples: Ints
    """The sample of each trial's event."""
    offsets: Ints
    """The window's samples, counted from the event."""
    sfreq_hz: float

    @property
    def times_s(self) -> Floats:
        return self.offsets / self.sfreq_hz

    def cut(self, data: Floats) -> Floats:
        """Cut (..., samples) into (..., trials, times)."""
        return cut_epochs(data, self.samples, self.offsets)

    def mean(self, data: Floats) -> Floats:
        """Average the trials of (signals, samples) into (signals, times)."""
        return self.pooled(data, 1)[0]

    def pooled(self, data: Floats, most: int) -> Floats:
        """Sum consecutive trials into at most `most` blocks, as (blocks, signals, times).

        The blocks are scaled so that their mean is the mean of the trials.
        """
        parts = np.array_split(self.samples, min(most, len(self.samples)))
        blocks = np.zeros((len(parts), len(data), len(self.offsets)), np.float32)
        for block, part in zip(blocks, parts, strict=True):
            for first in part + self.offsets[0]:
                block += data[:, first : first + len(self.offsets)]
        return blocks * np.float32(len(parts) / len(self.samples))


def default_window(onsets_s: Floats) -> tuple[float, float]:
    """Choose -0.2 to 0.8 s, shrunk to the median interval between events if that is shorter."""
    share = float(np.clip(np.median(np.diff(onsets_s)) / np.ptp(_WINDOW_S), _SHORTEST_S, 1))
    return _WINDOW_S[0] * share**2, share + _WINDOW_S[0] * share**2


def make_trials(
    onsets_s: Floats, timeline: Timeline, window_s: tuple[float, float] | None = None
) -> Trials:
    """Keep the events whose whole window lies within one gap-free piece of the data.

    Parameters
    ----------
    onsets_s : array, shape (events,)
        Seconds from the recording's first sample.
    timeline : Timeline
        The samples that were loaded.
    window_s : (float, float), optional
        The start and end of a trial, from its event. By default, `default_window`.

    Returns
    -------
    Trials
    """
    start_s, stop_s = window_s or default_window(onsets_s)
    offsets = np.arange(round(start_s * timeline.sfreq_hz), round(stop_s * timeline.sfreq_hz))
    if len(offsets) < _FEWEST_SAMPLES:
        raise InputError(
            f"The window holds {len(offsets)} samples, and a test takes {_FEWEST_SAMPLES}. "
            "Lengthen window_s, or raise resample_hz."
        )
    samples = timeline.with_room(np.unique(timeline.samples(onsets_s)), -offsets[0], offsets[-1])
    if len(samples) < FEWEST_TRIALS:
        raise InputError(
            f"Only {len(samples)} of {len(onsets_s)} events have their whole window in usable "
            f"data, and a test takes {FEWEST_TRIALS}. Check that the events are this recording's "
            "and in the right unit, shorten window_s, or set reject to false."
        )
    if len(samples) > _MOST_TRIALS:
        raise LimitError(
            f"There are {len(samples):,} trials, and the limit is {_MOST_TRIALS:,}. Choose fewer "
            "labels, or a shorter time range."
        )
    return Trials(samples, offsets, timeline.sfreq_hz)
