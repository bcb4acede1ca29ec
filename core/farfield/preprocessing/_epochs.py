"""Epochs around events: cutting them, aligning them on their peaks, and the mean spike.

Events are sample numbers. A window is given by its `offsets`, the samples counted from the event.
"""

from dataclasses import dataclass

import numpy as np

from farfield._types import Floats, Ints
from farfield.preprocessing._timeline import Timeline

_SPIKE_WINDOW_S = (-0.2, 0.4)  # a baseline, the spike, and the slow wave that follows
_BAND_QUANTILES = (0.1, 0.9)


def window_offsets(start_s: float, stop_s: float, sfreq_hz: float) -> Ints:
    """Make the offsets from `start_s` to `stop_s`, with both ends, as `mne.Epochs` does."""
    return np.arange(round(start_s * sfreq_hz), round(stop_s * sfreq_hz) + 1)


def centred_offsets(half: int) -> Ints:
    """Make the offsets from `half` samples before an event to `half` after it."""
    return np.arange(-half, half + 1)


def epoch_indices(events: Ints, offsets: Ints, n_samples: int) -> Ints:
    """Give the samples of each epoch, as (n_events, n_offsets), clipped to `n_samples`."""
    return np.clip(events[:, None] + offsets, 0, n_samples - 1)


def cut_epochs(data: Floats, events: Ints, offsets: Ints, axis: int = -1) -> Floats:
    """Cut one epoch around each event.

    Parameters
    ----------
    data : array, shape (..., n_samples, ...)
    events : array of int, shape (n_events,)
        An epoch that passes an end of the data repeats the sample there. To drop such epochs,
        and those that cross a gap, choose the events with `events_with_room`.
    offsets : array of int, shape (n_offsets,)
    axis : int
        The axis of time.

    Returns
    -------
    array, shape (..., n_events, n_offsets, ...)
    """
    index: list[slice | Ints] = [slice(None)] * data.ndim
    index[axis] = epoch_indices(events, offsets, data.shape[axis])
    return data[tuple(index)]


def events_with_room(events: Ints, offsets: Ints, timeline: Timeline) -> Ints:
    """Keep the events that lie, with their whole epoch, within one gap-free piece."""
    return timeline.with_room(events, max(-offsets[0], 0), max(offsets[-1], 0))


def prevailing_polarity(epochs: Floats) -> int:
    """Give -1 if most of (n_events, n_offsets) reach further down than up, and otherwise 1."""
    return -1 if np.median(epochs.max(axis=1) + epochs.min(axis=1)) < 0 else 1


def align_to_peaks(course: Floats, events: Ints, reach: int) -> Ints:
    """Move each event to the highest point of `course` within `reach` samples."""
    near = epoch_indices(events, centred_offsets(reach), len(course))
    return near[np.arange(len(near)), course[near].argmax(axis=1)]


@dataclass(frozen=True)
class MeanSpike:
    """The mean of a source's spikes. Each array has the shape (n_times,)."""

    times_s: Floats
    mean: Floats
    low: Floats
    """The 10th percentile of the spikes."""
    high: Floats
    """The 90th percentile."""
    count: int


def evenly_spaced(events: Ints, most: int) -> Ints:
    """Keep at most `most` events, spread evenly from the first to the last."""
    return events[np.linspace(0, len(events) - 1, min(most, len(events))).astype(int)]


def mean_spike(
    course: Floats, spikes: Ints, timeline: Timeline, most: int | None = None
) -> MeanSpike | None:
    """Average a time course from 0.2 s before its spikes to 0.4 s after them.

    At most `most` spikes count, spread evenly. Gives `None` if no spike has a whole epoch.
    """
    start_s, stop_s = _SPIKE_WINDOW_S
    step_s = 1 / timeline.sfreq_hz
    offsets = window_offsets(min(start_s, -step_s), max(stop_s, step_s), timeline.sfreq_hz)
    spikes = events_with_room(spikes, offsets, timeline)
    if not len(spikes):
        return None
    epochs = cut_epochs(course, spikes if most is None else evenly_spaced(spikes, most), offsets)
    low, high = np.quantile(epochs, _BAND_QUANTILES, axis=0)
    return MeanSpike(offsets / timeline.sfreq_hz, epochs.mean(axis=0), low, high, len(epochs))
