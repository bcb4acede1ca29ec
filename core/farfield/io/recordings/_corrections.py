"""A recording with a user's corrections, or a sidecar's, laid over it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeVar

import mne
import numpy as np

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._decoding import decoding
from farfield.io._names import find_channels, listing, parse_site, tidy
from farfield.io._options import RecordingOptions
from farfield.io._tables import heading
from farfield.io._text import volts_per_unit
from farfield.io.recordings._channel_types import auxiliary_type, guess_types
from farfield.io.recordings._recording import (
    ELECTRIC,
    MEG,
    Channel,
    ChannelType,
    Recording,
    Segment,
)

T = TypeVar("T")

_STATED: dict[str, ChannelType] = {
    "seeg": "seeg",
    "dbs": "seeg",
    "ecog": "ecog",
    "eeg": "eeg",
    "ecg": "ecg",
    "ekg": "ecg",
    "eog": "eog",
    "heog": "eog",
    "veog": "eog",
    "emg": "emg",
    "trig": "stim",
    "stim": "stim",
    **dict.fromkeys(("misc", "other", "audio", "pd", "eyegaze", "pupil", "sysclock"), "misc"),
    **dict.fromkeys(("adc", "dac", "ref", "resp", "gsr", "temp", "ppg"), "misc"),
}


def stated_types(channels: Sequence[Channel], stated: Mapping[str, str]) -> tuple[Channel, ...]:
    """Take the types that BIDS or EEGLAB states, but not a brain type for EKG, DC and the like."""

    def typed(channel: Channel) -> Channel:
        kind = _STATED.get(heading(stated.get(channel.name, "")).replace(" ", ""))
        if kind is None or channel.type in (*MEG, "ref_meg"):
            return channel
        if kind in ELECTRIC and auxiliary_type(parse_site(channel.name)):
            return channel
        return replace(channel, type=kind, typed_by="file")

    return tuple(map(typed, channels))


def correct(
    recording: Recording, options: RecordingOptions, by: Literal["file", "user"] = "user"
) -> Recording:
    """Apply names, types, units, bad channels and bad spans to a recording.

    The options may call a renamed channel by either name.
    """
    channels = _renamed(recording, options.rename)
    names = [channel.name for channel in channels]
    current = dict(zip(recording.names, names, strict=True)) | {name: name for name in names}

    def keyed(given: Mapping[str, T]) -> dict[str, T]:
        found = find_channels([current.get(name, name) for name in given], names)
        return dict(zip(found, given.values(), strict=True))

    types, units = keyed(options.types), keyed(options.units)
    bad = keyed(dict.fromkeys(options.bad_channels))
    for k, channel in enumerate(channels):
        if (kind := types.get(channel.name)) is not None:
            if kind in (*MEG, "ref_meg") and kind != channel.type:
                raise InputError(
                    f"{channel.name} cannot be typed {kind}: the file has no such coil."
                )
            channel = replace(channel, type=kind, typed_by=by)
        unit = units.get(channel.name, options.unit if channel.type in ELECTRIC else None)
        if unit and (channel.unit != "uncalibrated" or channel.name in units):
            channel = replace(channel, unit="V", scale=volts_per_unit(unit.encode()) or 1.0)
        channels[k] = replace(channel, bad=channel.bad or channel.name in bad)
    for span in options.bad_spans:
        if span.start_s >= recording.duration_s or span.stop_s <= 0:
            raise InputError(
                f"The bad span from {span.start_s:g} to {span.stop_s:g} s is outside the "
                f"recording, which lasts {recording.duration_s:g} s."
            )
    spans = tuple(Segment(span.start_s, span.stop_s) for span in options.bad_spans)
    return replace(_with_channels(recording, channels), bad_spans=recording.bad_spans + spans)


def _renamed(recording: Recording, rename: Mapping[str, str]) -> list[Channel]:
    if not rename:
        return list(recording.channels)
    new = dict(zip(find_channels(rename, recording.names), map(tidy, rename.values()), strict=True))
    names = [new.get(name) or name for name in recording.names]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"`rename` would give two channels the name {listing(twice)}.")
    return [
        replace(channel, name=name, type=guess if channel.typed_by == "name" else channel.type)
        for channel, name, guess in zip(recording.channels, names, guess_types(names), strict=True)
    ]


def _with_channels(recording: Recording, channels: Sequence[Channel]) -> Recording:
    pairs = {new.name: (old, new) for old, new in zip(recording.channels, channels, strict=True)}

    def read(names: Sequence[str], start_s: float, stop_s: float) -> Floats:
        chosen = [pairs[name] for name in names]
        values = recording.read([old.name for old, _ in chosen], start_s, stop_s)
        factors = np.array([new.scale / old.scale for old, new in chosen])
        return values if (factors == 1).all() else values * factors[:, None]

    info = None if recording.info is None else _updated(recording.info, channels)
    return replace(recording, channels=tuple(channels), read=read, info=info)


def _updated(info: mne.Info, channels: Sequence[Channel]) -> mne.Info:
    stated = info.get_channel_types()
    names = {old: c.name for old, c in zip(info.ch_names, channels, strict=True) if old != c.name}
    types = {c.name: c.type for c, old in zip(channels, stated, strict=True) if c.type != old}
    bads = [channel.name for channel in channels if channel.bad]
    if not names and not types and set(bads) == set(info["bads"]):
        return info
    info = info.copy()
    with decoding("FIF header"):
        mne.rename_channels(info, names)
        # MNE will not retype a channel that a projector names; no analysis reads its type there.
        projected = {name for p in info["projs"] for name in p["data"]["col_names"]}
        free = {name: kind for name, kind in types.items() if name not in projected}
        info.set_channel_types(free, on_unit_change="ignore")
        info["bads"] = bads
    return info
