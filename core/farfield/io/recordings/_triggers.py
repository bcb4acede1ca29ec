"""Events from trigger channels."""

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io import _limits
from farfield.io.recordings._recording import Channel, Event, Recording

# Samples read at once, and changes of level held in memory.
_CHUNK = 2**20
_MOST_CHANGES = 10**7
# Levels within this of whole numbers are codes, unless they are noise: many changes, most of them
# within a few samples, and by a small share of the channel's range.
_CODE_TOLERANCE = 0.2
_NOISE_CHANGES, _NOISE_SAMPLES, _NOISE_SHARE = 100, 2.5, 0.05
# On a MEGIN system these hold the sum of the single lines, which would count each event twice.
_SUMS = ("STI101", "STI 014")


def trigger_events(recording: Recording) -> list[Event]:
    """Find an event wherever a trigger channel steps to a code, which becomes its label."""
    triggers = [channel for channel in recording.channels if channel.type == "stim"]
    sums = [channel for name in _SUMS for channel in triggers if channel.name == name]
    return [event for channel in sums[:1] or triggers for event in _steps(recording, channel)]


def _steps(recording: Recording, channel: Channel) -> list[Event]:
    times, levels = _changes(recording, channel)
    if len(levels) < 2:
        return []
    lengths = np.diff(times, append=recording.duration_s)
    codes = _codes(levels, lengths)
    keep = np.flatnonzero(np.diff(codes, prepend=np.nan))
    times, codes = times[keep], codes[keep]
    # A fall to another code is a shorter pulse ending on top of a longer one, not a new event.
    rises = np.flatnonzero((codes[1:] != 0) & (np.abs(codes[1:]) > np.abs(codes[:-1]))) + 1
    _limits.EVENTS.check(len(rises), "A trigger channel has", "Set its type to misc")
    return [Event(float(times[k]), 0.0, f"{codes[k]:.0f}") for k in rises]


def _changes(recording: Recording, channel: Channel) -> tuple[Floats, Floats]:
    """Find the times at which the level changes, and the new levels, in the file's own unit."""
    times, levels, last, count = [], [], np.nan, 0
    step_s = _CHUNK / channel.sfreq_hz
    for segment in recording.segments:
        for start in np.arange(segment.start_s, segment.stop_s, step_s):
            values = recording.read([channel.name], start, min(start + step_s, segment.stop_s))[0]
            values = np.nan_to_num(values / channel.scale)
            if recording.format == "bdf" and channel.name.lower() == "status":
                # BioSemi keeps the amplifier's state in the upper byte.
                values = np.rint(values).astype(np.int64) & 0xFFFF
            changed = np.flatnonzero(np.diff(values, prepend=last))
            times.append(start + changed / channel.sfreq_hz)
            levels.append(values[changed])
            last = values[-1] if len(values) else last
            count += len(changed)
            if count > _MOST_CHANGES:
                raise InputError(
                    f"{channel.name} changes too often for a trigger channel. Set its type to misc."
                )
    return np.concatenate(times), np.concatenate(levels).astype(float)


def _codes(levels: Floats, lengths: Floats) -> Floats:
    """Convert levels to codes. An analogue pulse becomes 1 above half its height."""
    whole, height = np.rint(levels), np.ptp(levels)
    is_restless = (
        len(levels) > _NOISE_CHANGES
        and np.median(lengths) < _NOISE_SAMPLES * lengths[lengths > 0].min()
    )
    is_noisy = is_restless and np.median(np.abs(np.diff(levels))) < _NOISE_SHARE * height
    if np.abs(levels - whole).max() < _CODE_TOLERANCE and np.ptp(whole) and not is_noisy:
        return whole
    excursion = np.abs(levels - np.quantile(levels, 0.5, weights=lengths, method="inverted_cdf"))
    return (excursion > excursion.max() / 2).astype(float)
