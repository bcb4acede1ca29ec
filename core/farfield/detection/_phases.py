"""Which sources are phases of one spike at one place.

A spike that travels, or whose slow wave has a field of its own, needs several maps, and ICA gives
each a component. Two foci that fire in turn give the same picture, but lie farther apart, and the
size of one's spike says little about the other's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from farfield._types import Floats, Ints

# Distances, in metres. Nearer than the first, sources are one place whenever they fire. The second
# holds nearly all neighbouring phases of a spike that crosses 9 cm² (benchmarks/foci.py). Up to the
# third, the width of such a patch when it is folded, there must be further signs.
_SAME_PLACE, _NEIGHBOURING, _ONE_PATCH = 0.007, 0.014, 0.026
_LONGEST_LAG_S = 0.3  # from a spike to its slow wave
_LAG_TOLERANCE_S = 0.025
_SAME_CHANNELS = 0.4  # of the power of each map
_TOGETHER = 0.5  # of the rarer source's spikes
_IN_PROPORTION = 0.45  # a correlation of heights that chance seldom gives to 20 spikes
_FEWEST_PAIRS = 8


@dataclass(frozen=True)
class Phase:
    position: Floats
    """In metres."""
    radius: float
    """How far off the position may be, in metres."""
    is_dipole: bool
    """Whether one dipole explains its map."""
    values: Floats
    """Its map."""
    course: Floats
    spikes: Ints


def _paired(one: Phase, other: Phase, sfreq_hz: float) -> tuple[Ints, Ints]:
    """The spikes of each that follow one another at their commonest lag."""
    if not len(one.spikes) or not len(other.spikes):
        return one.spikes[:0], other.spikes[:0]
    after = np.searchsorted(other.spikes, one.spikes)
    sides = other.spikes[np.clip([after - 1, after], 0, len(other.spikes) - 1)]
    nearest = sides[np.abs(sides - one.spikes).argmin(axis=0), np.arange(len(after))]
    lags = (nearest - one.spikes) / sfreq_hz
    tried = np.arange(-_LONGEST_LAG_S, _LONGEST_LAG_S, _LAG_TOLERANCE_S / 4)
    fits = np.abs(lags - tried[:, None]) <= _LAG_TOLERANCE_S
    kept = fits[fits.sum(axis=1).argmax()]
    return one.spikes[kept], nearest[kept]


def _timing(one: Phase, other: Phase, sfreq_hz: float) -> tuple[bool, bool]:
    """Whether two sources fire together, and whether their heights then keep in proportion."""
    first, second = _paired(one, other, sfreq_hz)
    if len(first) < max(3, _TOGETHER * min(len(one.spikes), len(other.spikes))):
        return False, False
    heights = np.abs([one.course[first], other.course[second]])
    varied = len(first) >= _FEWEST_PAIRS and np.ptp(heights, axis=1).all()
    return True, bool(varied and np.corrcoef(heights)[0, 1] > _IN_PROPORTION)


def _overlap(one: Phase, other: Phase) -> bool:
    """Whether two maps have most of their power on the same channels."""
    powers = np.square([one.values - np.median(one.values), other.values - np.median(other.values)])
    shares = powers / (powers.sum(axis=1, keepdims=True) + 1e-60)
    return bool(shares.min(axis=0).sum() > _SAME_CHANNELS)


def group_phases(phases: Sequence[Phase], sfreq_hz: float) -> list[list[int]]:
    """The indices of each focus's sources, in the order of its first."""
    foci, farther = DisjointSet(range(len(phases))), []
    for (i, one), (j, other) in combinations(enumerate(phases), 2):
        distance = np.linalg.norm(one.position - other.position)
        # Positions that are too loose to tell apart count as neighbours. So do sources on the same
        # contacts of which one is no dipole, for then its position says little.
        near = np.clip(max(one.radius, other.radius), _NEIGHBOURING, _ONE_PATCH)
        is_near = distance < near or (
            not (one.is_dipole and other.is_dipole) and _overlap(one, other)
        )
        if is_near or distance < _ONE_PATCH:
            together, in_proportion = _timing(one, other, sfreq_hz)
            if distance < _SAME_PLACE or (together and is_near):
                foci.merge(i, j)
            elif in_proportion:
                farther.append((i, j))
    # Two clean dipoles are two foci. A wide patch shows as a poor dipole, or in further phases.
    is_wide = [foci.subset_size(k) > 1 or not one.is_dipole for k, one in enumerate(phases)]
    for i, j in farther:
        if is_wide[i] or is_wide[j]:
            foci.merge(i, j)
    return sorted(sorted(focus) for focus in foci.subsets())
