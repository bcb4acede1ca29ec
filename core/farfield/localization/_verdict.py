"""How far to trust a location, with the reasons."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from farfield._types import Floats
from farfield.forward._brain import is_in_brain, misfit
from farfield.forward._shell import Shell
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.localization._dipole import POOR_FIT, Location
from farfield.localization._measured import MeasuredMap
from farfield.results._network import GRADES, Reliability

_REACH_MM = 40.0  # a shaft further from a source tells little of it
_ONE_SIDED = 0.8  # the length of the mean unit vector towards the shafts
_NEAR_MM = 30
# Past the first of each pair a location is uncertain, and past the second unreliable.
_RADIUS_MM, _INSTABILITY_MM, _GOF = (8, 20), (6, 20), (0.6, 0.3)
_CLEAR_EVIDENCE = 2  # twice the excess of peaks that is just significant


@dataclass(frozen=True)
class Finding:
    grade: Reliability
    reason: str


def _grade(value: float, good: float, bad: float) -> Reliability:
    return GRADES[int(value > good) + int(value > bad)]


def radius_finding(radius_mm: float) -> Finding:
    return Finding(_grade(radius_mm, *_RADIUS_MM), f"The 95% radius is {radius_mm:.1f} mm.")


def fit_findings(location: Location, measured: MeasuredMap) -> Iterator[Finding]:
    """Grade the radius, the stability and the fit, for any kind of sensor."""
    radius_mm, moves_mm = location.radius * 1e3, location.instability * 1e3
    yield radius_finding(round(radius_mm, 1))
    if location.is_centre:
        yield Finding("uncertain", "Several places fit about as well, and this is their centre.")
    yield Finding(
        _grade(moves_mm, *_INSTABILITY_MM),
        f"Resampling the recording moves it by up to {moves_mm:.1f} mm.",
    )
    explains = f"A dipole explains {location.gof:.0%} of the map"
    if location.second:
        apart_mm = np.linalg.norm(location.position - location.second.position) * 1e3
        yield Finding("uncertain", f"The map needs two dipoles, {apart_mm:.0f} mm apart.")
    elif location.misfit > POOR_FIT:
        reason = f"{explains}, and leaves {location.misfit:.1f} times what errors account for."
        yield Finding(_grade(location.misfit, POOR_FIT, 3 * POOR_FIT), reason)
    else:
        yield Finding(_grade(-location.gof, -_GOF[0], -_GOF[1]), f"{explains}.")
    if measured.evidence < _CLEAR_EVIDENCE:
        yield Finding("uncertain", "Its spikes barely stand out from the peaks of the background.")


def shaft_findings(position: Floats, contacts: Contacts) -> Iterator[Finding]:
    """Grade the distance, and whether three shafts surround the source (López-Madrona 2023)."""
    offsets = (contacts.positions - position) * 1e3
    distances = np.linalg.norm(offsets, axis=1)
    nearest_mm = float(distances.min())
    yield Finding(
        _grade(nearest_mm, _NEAR_MM, _REACH_MM), f"The nearest contact is {nearest_mm:.1f} mm away."
    )
    shafts = np.array(contacts.shafts)
    closest = [np.where(shafts == name, distances, np.inf).argmin() for name in np.unique(shafts)]
    near = [row for row in closest if distances[row] <= _REACH_MM]
    within = f"within {_REACH_MM:.0f} mm"
    if len(near) < 3:
        count = ("No shaft is", "Only one shaft is", "Only two shafts are")[len(near)]
        yield Finding("uncertain", f"{count} {within}; three should surround it.")
    elif np.linalg.norm(np.mean(offsets[near] / distances[near, None], axis=0)) > _ONE_SIDED:
        yield Finding("uncertain", f"The {len(near)} shafts {within} all lie on one side.")
    else:
        yield Finding("reliable", f"{len(near)} shafts {within} surround it.")


def brain_findings(
    position: Floats, anatomy: Anatomy | None, skull: Shell | None
) -> Iterator[Finding]:
    if anatomy is not None and not is_in_brain(position, anatomy, skull):
        whose = "the MNI template's" if anatomy.is_template else "the anatomy's"
        yield Finding("uncertain", f"It lies outside {whose} brain, where no source can be.")


def skull_findings(
    contacts: Contacts, anatomy: Anatomy | None, skull: Shell | None
) -> Iterator[Finding]:
    """Doubt a skull that does not hold the contacts: it is another head's, or in another frame."""
    advice = "Check the coordinates' frame and registration."
    if anatomy is None and contacts.frame == "mni":
        yield Finding("uncertain", f"The template's skull does not fit the contacts. {advice}")
    elif skull is not None and (count := misfit(contacts.positions, skull)):
        outside = f"{count} of {len(contacts.names)} contacts lie outside it"
        yield Finding("uncertain", f"The skull does not fit: {outside}. {advice}")


def conclude(findings: Sequence[Finding]) -> tuple[Reliability, list[str]]:
    """Give the worst grade, and the reasons, the worst first."""
    ordered = sorted(findings, key=lambda finding: -GRADES.index(finding.grade))
    return ordered[0].grade, [finding.reason for finding in ordered]
