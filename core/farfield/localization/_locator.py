"""Locate maps, and put each location in the words of a result."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from farfield._types import Bools, Floats
from farfield.forward._outside import OutsideForward
from farfield.forward._setup import Forward, ForwardParams
from farfield.localization._dipole import POOR_FIT, Location, locate
from farfield.localization._export_maps import write_map, write_volume
from farfield.localization._fit import Model, Weighting
from farfield.localization._measured import MeasuredMap
from farfield.localization._outside import outside_findings, outside_model, tolerances
from farfield.localization._scan import scan
from farfield.localization._seeg import seeg_model
from farfield.localization._sloreta import sloreta
from farfield.localization._verdict import (
    Finding,
    brain_findings,
    conclude,
    fit_findings,
    shaft_findings,
    skull_findings,
)
from farfield.preprocessing._geometry import Geometry
from farfield.results._network import LocatedSource, SecondDipole, SourceMethod, to_mm

Inverse = Literal["dipole_scan", "sloreta"]

GOF_REGION = 0.9
"""A source's region is where the goodness of fit is at least this share of its best."""
SLORETA_REGION = 0.5
"""For sLORETA, it is where the amplitude is at least this share of its peak."""
_SD_TO_RADIUS = 2.8
"""95% of a three-dimensional normal error lies within this many SD."""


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
    """The map on the model's rows, less what leaked into it."""
    is_dipole: bool = True
    """Whether one dipole explains the map, within what errors account for."""

    def judged(self, probability: float | None, judgement: str) -> "Located":
        """Add what is known of whether the source is epileptic."""
        said = {
            "probability": probability,
            "judgement": judgement,
            "components": [self.source.name],
        }
        return replace(self, source=self.source.model_copy(update=said))


class AnyLocator(ABC):
    """Locates maps for one kind of sensor, and gives each a radius and a verdict."""

    inverse: Inverse

    @property
    @abstractmethod
    def model(self) -> Model: ...

    @property
    @abstractmethod
    def frame(self) -> str: ...

    @abstractmethod
    def to_rows(self, n_signals: int) -> Floats:
        """(rows of the model, signals of the montage)."""

    @abstractmethod
    def findings(self, position: Floats) -> Iterable[Finding]:
        """How well the sensors see this place."""

    @abstractmethod
    def surroundings(self, position: Floats) -> dict[str, Any]:
        """The fields of a source that say what lies near."""

    @abstractmethod
    def write_map(self, stem: Path, values: Floats) -> None: ...

    def _widened(self, radius: float) -> float:
        """Add the errors that leave no trace in a map."""
        return radius

    def __call__(
        self,
        name: str,
        method: SourceMethod,
        measured: MeasuredMap,
        *doubts: Finding,
        at: Floats | None = None,
    ) -> Located:
        """Locate a map of all the montage's signals. `doubts` join the verdict's reasons.

        `at` is a position found otherwise, which is kept and given a radius and a verdict.
        """
        measured = measured.of_rows(self.to_rows(len(measured.covariance)))
        location = locate(self.model, measured)
        location = replace(location, radius=self._widened(location.radius))
        image, space = location.grid_gof, self.model.lead.space
        region = self._region(image)
        if self.inverse == "sloreta":
            image = self._sloreta(measured)
            region, peak = image >= SLORETA_REGION, int(image.argmax())
            location = self._moved(
                location, measured, space.points[peak], self.model.lead.grid[[peak]]
            )
        elif at is not None:
            location = self._moved(location, measured, at, self.model.lead.at(at[None]))
        reliability, reasons = conclude(
            [*fit_findings(location, measured), *self.findings(location.position), *doubts]
        )
        source = LocatedSource(
            name=name,
            method=method,
            position_mm=to_mm(location.position),
            gof=round(location.gof, 4),
            confidence_radius_mm=round(location.radius * 1e3, 1),
            reliability=reliability,
            reasons=reasons,
            region_volume_mm3=round(region.sum() * (space.spacing * 1e3) ** 3),
            second_dipole=_second(location.second),
            **self.surroundings(location.position),
        )
        is_dipole = location.second is None and location.misfit <= POOR_FIT
        return Located(source, image, region, location.values, is_dipole)

    def _region(self, gof: Floats) -> Bools:
        return gof >= GOF_REGION * gof.max()

    def _sloreta(self, measured: MeasuredMap) -> Floats:
        lead, projector = self.model.lead, self.model.projector
        gain = (lead.grid @ projector.astype(np.float32)).transpose(0, 2, 1)
        return sloreta(gain, (projector @ measured.values)[None], lead.space.normals)[0]

    def _moved(
        self, dipole: Location, measured: MeasuredMap, position: Floats, gain: Floats
    ) -> Location:
        """Move a location, and grow its radius to keep all that the dipole's radius held."""
        gof = scan(gain, self.model.projector, measured.values[None])[0, 0]
        radius = dipole.radius + float(np.linalg.norm(position - dipole.position))
        return replace(dipole, position=position, radius=radius, gof=float(gof))


@dataclass(frozen=True)
class Locator(AnyLocator):
    """Locates the maps of intracranial contacts."""

    geometry: Geometry
    forward: Forward
    params: LocateParams
    inverse: Inverse = "dipole_scan"
    unseen: Floats | None = None
    """(rows, patterns) that were removed from the maps."""

    @cached_property
    def model(self) -> Model:
        contact_sd = self.params.contact_error_mm / 1e3
        return seeg_model(
            self.geometry, self.forward, self.params.weighting, contact_sd, self.unseen
        )

    @property
    def frame(self) -> str:
        return self.geometry.contacts.frame

    def to_rows(self, n_signals: int) -> Floats:
        return np.eye(n_signals)[self.geometry.rows]

    def findings(self, position: Floats) -> Iterable[Finding]:
        contacts, anatomy, skull = self.geometry.contacts, self.forward.anatomy, self.forward.skull
        yield from skull_findings(contacts, anatomy, skull)
        yield from brain_findings(position, anatomy, skull)
        yield from shaft_findings(position, contacts)

    def surroundings(self, position: Floats) -> dict[str, Any]:
        contacts = self.geometry.contacts
        distances = np.linalg.norm(contacts.positions - position, axis=1)
        return {
            "nearest_contact": contacts.names[distances.argmin()],
            "nearest_contact_mm": round(distances.min() * 1e3, 1),
            "label": self.forward.label(position[None])[0],
        }

    def write_map(self, stem: Path, values: Floats) -> None:
        write_map(stem, self.forward, values, self.frame)


@dataclass(frozen=True)
class OutsideLocator(AnyLocator):
    """Locates the maps of MEG sensors and scalp electrodes."""

    forward: OutsideForward
    from_signals: Floats
    """(rows, signals)."""
    from_sensors: Floats
    """(rows, sensors)."""
    weighting: Weighting
    inverse: Inverse = "dipole_scan"

    @cached_property
    def model(self) -> Model:
        return outside_model(self.forward, self.from_sensors, self.weighting)

    @property
    def frame(self) -> str:
        return self.forward.sensors.frame

    def to_rows(self, n_signals: int) -> Floats:
        return self.from_signals

    def findings(self, position: Floats) -> Iterable[Finding]:
        return outside_findings(position, self.forward)

    def surroundings(self, position: Floats) -> dict[str, Any]:
        anatomy = self.forward.sensors.anatomy
        return {"label": anatomy.brain.name(position) if anatomy and anatomy.brain else None}

    def write_map(self, stem: Path, values: Floats) -> None:
        write_volume(stem, self.forward.space, values, self.frame)

    def _widened(self, radius: float) -> float:
        return float(np.hypot(radius, _SD_TO_RADIUS * tolerances(self.forward).place))

    def _region(self, gof: Floats) -> Bools:
        """The interval of confidence (Pizzo 2019): under twice the best residual."""
        best = gof.max()
        return gof >= max(2 * best - 1, 0.8 if best > 0.8 else 0)


def _second(location: Location | None) -> SecondDipole | None:
    if location is None:
        return None
    return SecondDipole(
        position_mm=to_mm(location.position), confidence_radius_mm=round(location.radius * 1e3, 1)
    )
