"""Where standard electrodes lie, from their names alone, and which maps are basal temporal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

from farfield._types import Bools, Floats
from farfield.io._names import Site, parse_channels, parse_site

_ALIASES = {"T1": "FT9", "T2": "FT10", "SP1": "FT9", "SP2": "FT10"}
_TEMPORAL = re.compile(r"(?:F|FT|T|TP|P|FFT|FTT|TTP|TPP)(?:[7-9]|10)H?|T[1-6]|(?:A|M|SP)[12]")
_CENTRE = np.array([0.0, -0.018, 0.005])
"""Of the template head's scalp."""
_EARS = ("A", "M")
_MOST_ON_OTHER_SIDE = 0.7
"""A map is bilateral if a temporal electrode opposite its peak has over this share of it."""


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    labels: tuple[str, ...]
    """The names without prefix and reference."""
    directions: Floats
    """(channels, 3): unit vectors, right, front and up. NaN for a name that is not standard."""
    temporal: Bools

    @property
    def placed(self) -> Bools:
        return np.isfinite(self.directions[:, 0])

    def peak(self, values: Floats) -> str:
        """Name the electrode that a map weighs most, which is its label in Ternisien 2023."""
        return self.names[int(np.abs(values).argmax())]

    def is_basal_temporal(self, values: Floats) -> bool:
        """Whether a map peaks on a temporal electrode, and on one side only.

        The median is taken off first, for the reference. The map's label must be temporal too.
        """
        centred = values - np.median(values)
        best = int(np.abs(centred).argmax())
        opposite = self.temporal & (self.directions[:, 0] * self.directions[best, 0] < 0)
        mirrored = centred[opposite] * centred[best] > _MOST_ON_OTHER_SIDE * centred[best] ** 2
        return bool(
            self.temporal[best] and self.temporal[np.abs(values).argmax()] and not mirrored.any()
        )

    def smoothness(self, width: float) -> Floats:
        """The correlation between electrodes of a field that varies over `width` head radii."""
        apart = np.linalg.norm(self.directions[:, None] - self.directions, axis=2)
        return np.where(np.isnan(apart), np.eye(len(apart)), np.exp(-0.5 * (apart / width) ** 2))

    def nearness(self, electrode: str, width: float) -> Floats:
        """1 at a standard electrode, falling over `width` head radii, and 0 without a place."""
        apart = np.linalg.norm(self.directions - _direction([parse_site(electrode)]), axis=1)
        return np.nan_to_num(np.exp(-0.5 * (apart / width) ** 2))


@cache
def _standard() -> dict[str, Floats]:
    positions = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    return {name.upper(): position - _CENTRE for name, position in positions.items()}


def _direction(sites: Sequence[Site]) -> Floats:
    names = [_ALIASES.get(str(site.folded), str(site.folded)) for site in sites]
    middle = np.mean([_standard().get(name, np.full(3, np.nan)) for name in names], axis=0)
    return middle / np.linalg.norm(middle)


def flattened(directions: Floats) -> Floats:
    """Project directions as seen from above, with Fpz, T7 and Oz at a radius of about 1."""
    radius = np.arccos(directions[:, 2]) / (np.pi / 2)
    azimuth = np.arctan2(directions[:, 1], directions[:, 0])
    return radius[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]


def make_layout(names: Sequence[str]) -> Layout:
    """Place channels by their standard names.

    A bipolar channel lies between its electrodes. An ear is a reference, not one of a pair.
    """
    pairs = [
        [one.plus] if not one.minus or one.minus.folded.shaft in _EARS else [one.plus, one.minus]
        for one in parse_channels(names)
    ]
    temporal = [any(_TEMPORAL.fullmatch(str(site.folded)) for site in pair) for pair in pairs]
    labels = tuple("-".join(map(str, pair)) for pair in pairs)
    return Layout(tuple(names), labels, np.array([*map(_direction, pairs)]), np.array(temporal))
