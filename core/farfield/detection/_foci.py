"""One entry for each focus, however many components its spike was split into."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from farfield._sources import Sources
from farfield.detection._phases import Phase, group_phases
from farfield.localization._locator import Located
from farfield.localization._verdict import radius_finding
from farfield.results._network import GRADES


def _entry(
    members: Sequence[Located], counted: Sequence[Located], powers: dict[str, float]
) -> Located:
    """The focus, under the name and at the position of its most central component.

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


def one_per_focus(
    found: Sequence[Located], sources: Sources, doubtful: Collection[str]
) -> list[Located]:
    """Join the phases of each spike. Foci keep the order of their first components.

    `doubtful` components join the focus whose phases they are. They neither move it, nor join two.
    """
    assert sources.maps is not None
    rows = sources.rows([one.source.name for one in found])
    powers = {
        name: float(values @ values) * (1 + len(sources.spikes[name]))
        for name, values in zip(sources.names, sources.maps.T.astype(float), strict=True)
    }
    phases = [
        Phase(
            np.array(one.source.position_mm) / 1e3,
            one.source.confidence_radius_mm / 1e3,
            one.is_dipole,
            sources.maps[:, row],
            sources.courses[row],
            sources.spikes[one.source.name],
        )
        for one, row in zip(found, rows, strict=True)
    ]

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
