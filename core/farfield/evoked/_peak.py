"""The map of the trials' mean at its peak."""

from dataclasses import dataclass

import numpy as np

from farfield._types import Floats
from farfield.evoked._epochs import Trials
from farfield.localization._measured import MOST_BLOCKS, MeasuredMap
from farfield.separation._whitening import moments


@dataclass(frozen=True)
class Peak:
    latency_s: float
    measured: MeasuredMap


def without_mean(data: Floats, trials: Trials) -> Floats:
    """Subtract the trials' mean at every event from a copy of (signals, samples)."""
    rest, mean = data.copy(), trials.mean(data)
    for first in trials.samples + trials.offsets[0]:
        rest[:, first : first + len(trials.offsets)] -= mean
    return rest


def evoked_peak(data: Floats, trials: Trials, scales: Floats | None = None) -> Peak:
    """Measure the map where the mean's size, averaged over channels, is largest.

    `data` is (channels, samples). `scales` brings channels of different units to a common size.
    """
    offset, covariance = moments(without_mean(data, trials))
    blocks = trials.pooled(data, MOST_BLOCKS) - offset[:, None]
    sizes = np.abs(blocks.mean(axis=0)) / (1 if scales is None else scales[:, None])
    peak = int(sizes.mean(axis=0).argmax())
    return Peak(float(trials.times_s[peak]), MeasuredMap(blocks[:, None, :, peak], covariance))
