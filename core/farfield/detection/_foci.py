"""One entry for each focus, however many components its spike was split into.

A spike that travels, or whose slow wave has a field of its own, needs several maps, and ICA gives
each a component: a phase of the spike. Two foci that fire in turn give the same picture, but lie
farther apart, and the size of one's spike says little about the other's.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from farfield._sources import Sources
from farfield._types import Floats, Ints
from farfield.detection._model import EPILEPTIC
from farfield.detection._peaks import nearest_of
from farfield.localization._locator import Located
from farfield.localization._verdict import radius_finding
from farfield.results._network import GRADES

# Distances, in metres. Nearer than the first, sources are one place whenever they fire. The second
# holds nearly all neighbouring phases of a spike that crosses 9 cm² (benchmarks/foci.py). Up to the
# third, the width of such a patch when it is folded, there must be further signs.
_SAME_PLACE, _NEIGHBOURING, _ONE_PATCH = 0.007, 0.014, 0.026
_DISTINCT = 0.02  # nearer to a focus than this, a doubtful component may be one of its phases
_LONGEST_LAG_S = 0.3  # from a spike to its slow wave
_LAG_TOLERANCE_S = 0.025  # the jitter of a lag that still counts as steady
_SAME_CHANNELS = 0.4  # of the power of each map
_TOGETHER = 0.5  # of the rarer source's spikes
_FEWEST_TOGETHER = 3  # pairs of spikes; any one or two fit some lag
_IN_PROPORTION = 0.45  # a correlation of heights that chance seldom gives to 20 spikes
_FEWEST_PAIRS = 8  # of spikes, for a correlation of their heights
# Normal waves seldom keep time with a focus's spikes. This is a cautious choice, and not fitted.
_ODDS_OF_KEEPING_TIME = 20


@dataclass(frozen=True)
class Phase:
    """A located component, as a possible phase of a spike."""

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
    """Pair the spikes of two sources that follow one another at their commonest lag."""
    if not len(one.spikes) or not len(other.spikes):
        return one.spikes[:0], other.spikes[:0]
    nearest = nearest_of(other.spikes, one.spikes)
    lags = (nearest - one.spikes) / sfreq_hz
    tried = np.arange(-_LONGEST_LAG_S, _LONGEST_LAG_S, _LAG_TOLERANCE_S / 4)
    fits = np.abs(lags - tried[:, None]) <= _LAG_TOLERANCE_S
    kept = fits[fits.sum(axis=1).argmax()]
    return one.spikes[kept], nearest[kept]


def _timing(one: Phase, other: Phase, sfreq_hz: float) -> tuple[bool, bool]:
    """Whether two sources fire together, and whether their heights then keep in proportion."""
    first, second = _paired(one, other, sfreq_hz)
    if len(first) < max(_FEWEST_TOGETHER, _TOGETHER * min(len(one.spikes), len(other.spikes))):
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
    """Group the sources into foci, each a list of indices, in the order of their first."""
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


def _entry(
    members: Sequence[Located], counted: Sequence[Located], powers: dict[str, float]
) -> Located:
    """Describe a focus, under the name and at the position of its most central component.

    Only the `counted` members place it. Each weighs by its power over its radius.
    """
    positions = np.array([one.source.position_mm for one in counted])
    weights = np.array(
        [powers[one.source.name] / one.source.confidence_radius_mm for one in counted]
    )
    centre = np.average(positions, axis=0, weights=weights)
    offsets_mm = np.linalg.norm(positions - centre, axis=1)
    central = counted[int(offsets_mm.argmin())]
    source, names = central.source, [one.source.name for one in members]
    spread_mm = float(np.sqrt(np.average(offsets_mm**2, weights=weights)))
    radius_mm = round(float(np.hypot(source.confidence_radius_mm + offsets_mm.min(), spread_mm)), 1)
    before, after = radius_finding(source.confidence_radius_mm), radius_finding(radius_mm)
    reasons = [after.reason if reason == before.reason else reason for reason in source.reasons]
    if GRADES.index(after.grade) > GRADES.index(source.reliability):
        reasons.sort(key=lambda reason: reason != after.reason)
    reasons.append(
        f"{', '.join(names)} are phases of one spike, and the radius covers their spread."
    )
    likeliest = max((one.source for one in counted), key=lambda one: one.probability or 0)
    changes = {
        "components": names,
        "confidence_radius_mm": radius_mm,
        "reliability": max(source.reliability, after.grade, key=GRADES.index),
        "reasons": reasons,
        "probability": likeliest.probability,
        "judgement": likeliest.judgement,
    }
    return replace(central, source=source.model_copy(update=changes))


def _phase(one: Located, sources: Sources) -> Phase:
    assert sources.maps is not None
    source, row = one.source, sources.names.index(one.source.name)
    return Phase(
        np.array(source.position_mm) / 1e3,
        source.confidence_radius_mm / 1e3,
        one.is_dipole,
        sources.maps[:, row],
        sources.courses[row],
        sources.spikes[source.name],
    )


def one_per_focus(
    found: Sequence[Located], sources: Sources, doubtful: Collection[str]
) -> list[Located]:
    """Join the phases of each spike. Foci keep the order of their first components.

    `doubtful` components join the focus whose phases they are. They neither move it, nor join two.
    """
    assert sources.maps is not None
    powers = {
        name: float(values @ values) * (1 + len(sources.spikes[name]))
        for name, values in zip(sources.names, sources.maps.T.astype(float), strict=True)
    }
    phases = [_phase(one, sources) for one in found]

    def grouped(indices: Sequence[int]) -> list[list[int]]:
        groups = group_phases([phases[k] for k in indices], sources.timeline.sfreq_hz)
        return [[indices[k] for k in group] for group in groups]

    foci = grouped([k for k, one in enumerate(found) if one.source.name not in doubtful])
    counted, apart = [list(focus) for focus in foci], list[int]()
    for k in (k for k, one in enumerate(found) if one.source.name in doubtful):
        homes = (
            focus for focus, own in zip(foci, counted, strict=True) if len(grouped([*own, k])) == 1
        )
        next(homes, apart).append(k)
    rest = grouped(apart)
    return [
        _entry([found[k] for k in focus], [found[k] for k in own], powers)
        if len(focus) > 1
        else found[focus[0]]
        for focus, own in zip([*foci, *rest], [*counted, *rest], strict=True)
    ]


def confirmed_by_timing(
    candidate: Located, foci: Sequence[Located], sources: Sources
) -> Located | None:
    """Judge a candidate anew if it is a distinct dipole that fires with an epileptic focus.

    A faint leader would otherwise stay out of the links, and its follower be named in its place.
    Gives `None` unless that makes it epileptic.
    """
    own, others = _phase(candidate, sources), [_phase(one, sources) for one in foci]
    distances = [np.linalg.norm(own.position - other.position) for other in others]
    if not own.is_dipole or min(distances, default=0) < max(own.radius, _DISTINCT):
        return None
    before = candidate.source.probability or 0
    odds = _ODDS_OF_KEEPING_TIME * before / (1 - before)
    for focus, other in zip(foci, others, strict=True):
        count = len(_paired(own, other, sources.timeline.sfreq_hz)[0])
        keeps_time = count >= max(_FEWEST_PAIRS, _TOGETHER * len(own.spikes))
        if keeps_time and odds / (1 + odds) >= EPILEPTIC:
            said = f"{count} faint spikes keep a steady lag to those of {focus.source.name}."
            changes = {"probability": round(odds / (1 + odds), 4), "judgement": said}
            return replace(candidate, source=candidate.source.model_copy(update=changes))
    return None
