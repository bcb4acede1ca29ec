"""Put two recordings on the same samples."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from farfield._errors import InputError
from farfield._types import Floats
from farfield.comparison._clocks import Clock
from farfield.preprocessing._timeline import Timeline

_LEAST_S = 5.0


@dataclass(frozen=True)
class Shared:
    """The time that both recordings hold, on the sources' clock."""

    sources: Floats
    channels: Floats
    timeline: Timeline


def share_samples(
    sources: Floats, timeline: Timeline, channels: Floats, other: Timeline, clock: Clock
) -> Shared:
    """Interpolate `channels` at the sources' samples. A gap in either is a gap in both."""
    samples = np.arange(timeline.bounds[-1])
    times_s = clock(timeline.times(samples))
    nearest = other.samples(times_s)
    kept = samples[nearest >= 0]
    if len(kept) < _LEAST_S * timeline.sfreq_hz:
        raise InputError(
            f"With an offset of {clock.offset_s:g} s the recordings share "
            f"{len(kept) / timeline.sfreq_hz:.1f} s, and a comparison needs {_LEAST_S:g} s. "
            "Check offset_s, its sign, and the time range."
        )
    own = np.searchsorted(timeline.bounds, kept, "right")
    theirs = np.searchsorted(other.bounds, nearest[kept], "right") - 1
    joints = np.flatnonzero(np.diff(own) | np.diff(theirs)) + 1
    bounds = np.r_[0, joints, len(kept)]
    common = Timeline(timeline.sfreq_hz, timeline.times(kept[bounds[:-1]]), bounds)
    moved, pieces = np.empty((len(channels), len(kept)), np.float32), other.pieces
    for piece in common.pieces:
        k = theirs[piece.start]
        at = (times_s[kept[piece]] - other.starts_s[k]) * other.sfreq_hz
        for row, course in enumerate(channels[:, pieces[k]]):
            moved[row, piece] = map_coordinates(course, [at], order=3, mode="mirror")
    return Shared(sources[:, kept], moved, common)
