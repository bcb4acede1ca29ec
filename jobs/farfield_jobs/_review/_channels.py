"""Where to draw each channel of a map."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import apply_affine

from farfield._types import Floats
from farfield.forward._sensors import fit_sphere
from farfield.io._names import parse_channels
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import MEG, Recording
from farfield.preprocessing._geometry import middles
from farfield.results._network import to_mm
from farfield.scalp._layout import flattened, make_layout
from farfield_jobs._review._parts import Parts
from farfield_jobs._review._shapes import MapChannel


def _channels(names: Sequence[str], discs: Floats | None = None) -> list[MapChannel]:
    """Describe the channels of a map.

    Discs are of use only if most channels have one.
    """
    placed = np.zeros(len(names), bool) if discs is None else np.isfinite(discs).all(axis=1)
    channels = [
        MapChannel(name=name, shaft=pair.plus.shaft)
        for name, pair in zip(names, parse_channels(names), strict=True)
    ]
    if discs is not None and placed.mean() > 0.5:
        for row in np.flatnonzero(placed):
            channels[row].disc = round(float(discs[row, 0]), 3), round(float(discs[row, 1]), 3)
    return channels


def scalp_channels(names: Sequence[str]) -> list[MapChannel]:
    return _channels(names, flattened(make_layout(names).directions))


def _helmet(recording: Recording, names: Sequence[str]) -> Floats | None:
    if recording.info is None or recording.info["dev_head_t"] is None:
        return None
    stored = {sensor["ch_name"]: sensor["loc"][:3] for sensor in recording.info["chs"]}
    places = np.array([stored.get(name, np.full(3, np.nan)) for name in names])
    if not (np.isfinite(places).all() and places.any(axis=1).all()):
        return None
    places = apply_affine(recording.info["dev_head_t"]["trans"], places)
    rays = places - fit_sphere(places).centre
    return flattened(rays / np.linalg.norm(rays, axis=1, keepdims=True))


def channel_types(parts: Parts, names: Sequence[str]) -> list[str]:
    """Give each channel's type.

    Empty for a channel that a montage derives, or whose recording is gone.
    """
    known = match_contacts(parts.recording, parts.contacts).types if parts.recording else {}
    return [known.get(name, "") for name in names]


def map_channels(parts: Parts, names: Sequence[str]) -> list[MapChannel]:
    recorded = parts.separated.result.recorded_channels if parts.separated else names
    types = set(channel_types(parts, recorded))
    if parts.recording and types <= set(MEG):
        return _channels(names, _helmet(parts.recording, names))
    if types == {"eeg"}:
        return scalp_channels(names)
    channels = _channels(names)
    if parts.contacts:
        _place(channels, parts, parts.contacts)
    return channels


def _place(channels: list[MapChannel], parts: Parts, contacts: Contacts) -> None:
    separated = parts.separated
    if separated and parts.context.of(separated.job).has("recording"):
        geometry = separated.geometry(parts.context, contacts)
        for row, position in zip(geometry.rows, middles(geometry), strict=True):
            channels[row].position_mm = to_mm(position)
