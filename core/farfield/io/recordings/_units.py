"""Channels of the formats that give a label and a unit as free text."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from farfield.io._names import unique_names
from farfield.io._text import volts_per_unit
from farfield.io.recordings._channel_types import guess_types
from farfield.io.recordings._recording import ELECTRIC, Channel

_BLANK = {b"", b"-", b"?", b"n/a", b"na", b"none", b"unknown"}


def describe_channels(
    labels: Sequence[str], units: Sequence[bytes], rates_hz: Sequence[float]
) -> tuple[list[Channel], list[str]]:
    """Name, type and scale each channel. Returns the channels and the warnings."""
    names, warnings = unique_names(labels)
    scales = [volts_per_unit(unit) for unit in units]
    # With no voltage anywhere, an unknown unit is a misspelling and not another quantity.
    no_voltage = not any(scales)
    channels = []
    for name, kind, unit, scale, rate in zip(
        names, guess_types(names), units, scales, rates_hz, strict=True
    ):
        channel = Channel(name, kind, rate, "name", scale=scale or 1.0)
        if scale is None:
            blank = no_voltage or unit.strip().lower() in _BLANK
            if blank and kind not in ("stim", "misc"):
                channel = replace(channel, unit="unstated", scale=1e-6)
            elif kind in ELECTRIC:
                channel = replace(channel, unit="other", type="misc", typed_by="file")
            else:
                channel = replace(channel, unit="other")
        channels.append(channel)
    return channels, warnings


def main_rate(channels: Sequence[Channel]) -> float:
    """Return the rate of most brain channels; the fastest in a tie."""
    brain = [channel for channel in channels if channel.type in ELECTRIC] or channels
    counts = Counter(channel.sfreq_hz for channel in brain)
    return max(counts, key=lambda rate: (counts[rate], rate))
