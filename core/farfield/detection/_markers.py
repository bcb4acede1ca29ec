"""What the markers share: each channel's name, and where its value is drawn."""

from collections.abc import Sequence

import numpy as np

from farfield._types import Floats
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._montage import Montage
from farfield.results._markers import MarkedChannel

_WIDEST_PAIR = 3
"""In units of the usual distance between a pair's contacts."""


def marked_channels(
    montage: Montage, recording: Recording, contacts: Contacts | None
) -> list[MarkedChannel]:
    mixing = np.eye(len(montage.names)) if montage.kind == "average" else montage.matrix
    recorded = [[montage.inputs[k] for k in np.flatnonzero(row)] for row in mixing]
    return [
        MarkedChannel(
            name=name,
            recorded=inputs,
            position_mm=tuple(np.round(position * 1000, 3))
            if np.isfinite(position).all()
            else None,
        )
        for name, inputs, position in zip(
            montage.names, recorded, locate_channels(recorded, recording, contacts), strict=True
        )
    ]


def locate_channels(
    recorded: Sequence[Sequence[str]], recording: Recording, contacts: Contacts | None
) -> Floats:
    """Give the position of each channel, as (channels, 3) in metres, or NaN for no contact.

    A pair that runs from the end of a grid's row to the start of the next is NaN too, since its
    middle lies over other contacts.
    """
    positions, widths = np.full((len(recorded), 3), np.nan), np.zeros(len(recorded))
    if contacts is None:
        return positions
    matched = match_contacts(recording, contacts).rows
    for index, names in enumerate(recorded):
        if names and all(name in matched for name in names):
            ends = contacts.positions[[row for name in names for row in matched[name]]]
            positions[index], widths[index] = ends.mean(axis=0), np.linalg.norm(ends[0] - ends[-1])
    if widths.any():
        positions[widths > max(_WIDEST_PAIR * np.median(widths[widths > 0]), 0.025)] = np.nan
    return positions
