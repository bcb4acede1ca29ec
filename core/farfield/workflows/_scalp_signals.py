"""The scalp channels of a recording, for the steps that look for a deep source in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from farfield._errors import InputError
from farfield._types import Floats, Given, Ints
from farfield.io._names import listing, parse_channels
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._selection import Selection, select_channels
from farfield.preprocessing._timeline import Timeline
from farfield.scalp._layout import Layout
from farfield.workflows._params import share

_FEWEST_CHANNELS, _USUAL_CHANNELS, _MOST_CHANNELS = 4, 8, 260


class ScalpParams(Given):
    channels: list[str] | None = Field(None, min_length=1)
    """The scalp channels to use. By default, the good channels of type `eeg`."""
    exclude: list[str] = Field([])
    """Scalp channels to leave out."""
    start_s: Annotated[float, Field(ge=0)] | None = None
    stop_s: Annotated[float, Field(gt=0)] | None = None
    reject: bool = True
    """Leave out flat, saturated and very noisy channels, and large artefacts."""
    alpha: float = Field(0.01, ge=0.005, le=0.1)
    """The p-value at or below which a source counts as detected."""
    seed: int = Field(0, ge=0, lt=2**32)


def scalp_recording(recording: Recording) -> Recording:
    """Type `T1` to `T6` as scalp electrodes, not as a shaft, if all names are standard ones."""
    electric = [c for c in recording.channels if c.type in ("eeg", "seeg")]
    sites = [one.plus for one in parse_channels([c.name for c in electric])]
    if not (all(site.is_scalp for site in sites) and any(c.type == "eeg" for c in electric)):
        return recording
    pairs = zip(electric, sites, strict=True)
    old = {c.name for c, site in pairs if c.typed_by == "name" and site.folded.shaft == "T"}
    channels = [replace(c, type="eeg") if c.name in old else c for c in recording.channels]
    return replace(recording, channels=tuple(channels))


def scalp_selection(recording: Recording, params: ScalpParams) -> Selection:
    """The channels and times to use, at the recording's own rate."""
    if params.start_s and params.stop_s and params.stop_s <= params.start_s:
        raise InputError("stop_s must be after start_s.")
    plain = share(params, SignalParams, channel_type="eeg", band_hz=None, resample_hz=None)
    selection = select_channels(recording, None, plain)
    check_channels(selection.montage.names)
    return selection


def check_channels(names: Sequence[str]) -> None:
    if not _FEWEST_CHANNELS <= len(names) <= _MOST_CHANNELS:
        raise InputError(
            f"This analysis takes {_FEWEST_CHANNELS} to {_MOST_CHANNELS} scalp channels, and has "
            f"{len(names)}: {listing(names)}. Name `channels`, or correct the channels' types."
        )


def check_temporal(layout: Layout) -> None:
    if not layout.temporal.any():
        raise InputError(
            "A basal temporal map takes a temporal electrode with a standard name, such as FT9, "
            f"F7, T7 or T3, and the channels are {listing(layout.names)}. Rename them."
        )


def layout_warnings(layout: Layout) -> list[str]:
    warnings = []
    if len(layout.names) < _USUAL_CHANNELS:
        warnings.append(f"{len(layout.names)} electrodes are few: the method was tried on 8 to 25.")
    if strange := [n for n, placed in zip(layout.names, layout.placed, strict=True) if not placed]:
        warnings.append(f"Used, but without a standard name and so a place: {listing(strange)}.")
    return warnings


def fitting(onsets_s: Floats, timeline: Timeline) -> Ints:
    """The indices of the triggers whose epoch lies within one piece."""
    samples, half = timeline.samples(onsets_s), round(timeline.sfreq_hz / 2)
    return np.flatnonzero(np.isin(samples, timeline.with_room(samples, half, half)))


def read_epoch(
    recording: Recording, names: Sequence[str], timeline: Timeline, onset_s: float
) -> Floats:
    """Read one unfiltered epoch, (channels, times). `timeline` is at the channels' own rate."""
    half = round(timeline.sfreq_hz / 2)
    start_s, stop_s = timeline.times(
        timeline.samples(np.array([onset_s])) + np.array([-half, half])
    )
    return recording.read(names, start_s, stop_s)
