"""Locate maps of intracranial contacts, and put each location in the words of a result."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from farfield._types import Bools, Floats
from farfield.analyses._network import LocatedSource, SecondDipole, SourceMethod, to_mm
from farfield.forward._setup import Forward, ForwardParams
from farfield.localization._fit import Model, Weighting
from farfield.localization._locate import Location, locate
from farfield.localization._measured import MeasuredMap
from farfield.localization._scan import scan
from farfield.localization._seeg import seeg_model
from farfield.localization._sloreta import sloreta
from farfield.localization._verdict import Finding, conclude, fit_findings, shaft_findings
from farfield.preprocessing._geometry import Geometry

Inverse = Literal["dipole_scan", "sloreta"]

_GOF_REGION = 0.9
_SLORETA_REGION = 0.5


class LocateParams(ForwardParams):
    weighting: Weighting = "errors"
    """`none` is the papers' plain scan. `data` whitens it by the recording's covariance. `errors`
    whitens it by the map's noise and the errors of head model, extent and contact positions."""
    contact_error_mm: float = Field(0.5, ge=0, le=5)
    """The SD, along each axis, of the error in a contact's position."""


@dataclass(frozen=True)
class Located:
    source: LocatedSource
    image: Floats
    """Goodness of fit or sLORETA amplitude, at each point of the source space."""
    region: Bools
    values: Floats
    """The map on the located rows, less what leaked into it."""


@dataclass(frozen=True)
class Locator:
    geometry: Geometry
    forward: Forward
    params: LocateParams
    inverse: Inverse = "dipole_scan"

    @cached_property
    def model(self) -> Model:
        contact_sd = self.params.contact_error_mm / 1e3
        return seeg_model(self.geometry, self.forward, self.params.weighting, contact_sd)

    def __call__(
        self, name: str, method: SourceMethod, measured: MeasuredMap, *doubts: Finding
    ) -> Located:
        """Locate a map of all the montage's signals. `doubts` join the verdict's reasons."""
        measured = measured.of_rows(np.eye(len(measured.covariance))[self.geometry.rows])
        location = locate(self.model, measured)
        image = location.grid_gof
        region = image >= _GOF_REGION * image.max()
        if self.inverse == "sloreta":
            location, image = self._sloreta(location, measured)
            region = image >= _SLORETA_REGION
        contacts, space = self.geometry.contacts, self.forward.space
        reliability, reasons = conclude(
            [
                *fit_findings(location, measured),
                *shaft_findings(location.position, contacts),
                *doubts,
            ]
        )
        distances = np.linalg.norm(contacts.positions - location.position, axis=1)
        source = LocatedSource(
            name=name,
            method=method,
            position_mm=to_mm(location.position),
            gof=round(location.gof, 4),
            confidence_radius_mm=round(location.radius * 1e3, 1),
            reliability=reliability,
            reasons=reasons,
            region_volume_mm3=round(region.sum() * (space.spacing * 1e3) ** 3),
            nearest_contact=contacts.names[distances.argmin()],
            nearest_contact_mm=round(distances.min() * 1e3, 1),
            label=self.forward.label(location.position[None])[0],
            second_dipole=_second(location.second),
        )
        return Located(source, image, region, location.values)

    def _sloreta(self, dipole: Location, measured: MeasuredMap) -> tuple[Location, Floats]:
        """Move to sLORETA's peak. The radius grows to keep all that the dipole's radius held."""
        lead, projector = self.model.lead, self.model.projector
        gain = (lead.grid @ projector.astype(np.float32)).transpose(0, 2, 1)
        image = sloreta(gain, (projector @ measured.values)[None], lead.space.normals)[0]
        peak = int(image.argmax())
        position = lead.space.points[peak]
        gof = scan(lead.grid[[peak]], projector, measured.values[None])[0, 0]
        radius = dipole.radius + float(np.linalg.norm(position - dipole.position))
        return replace(dipole, position=position, radius=radius, gof=float(gof)), image


def _second(location: Location | None) -> SecondDipole | None:
    if location is None:
        return None
    return SecondDipole(
        position_mm=to_mm(location.position), confidence_radius_mm=round(location.radius * 1e3, 1)
    )
