"""Where an implantation can locate a source, from its coordinates alone."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial import ConvexHull

from farfield._errors import InputError
from farfield._types import Floats, Given, Progress, no_progress
from farfield.forward._region import CLEARANCE
from farfield.forward._setup import Forward, ForwardParams, check_forward, make_forward
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._layout import contact_types
from farfield.localization._coverage import Conditions, expected_errors, noise_covariance
from farfield.report._coverage import ErrorMaps
from farfield.results._coverage import CoverageResult, Place, Volumes
from farfield.results._network import to_mm
from farfield.workflows._shafts import Position

_FEWEST_CONTACTS, _MOST_CONTACTS = 8, 1024
_MOST_SPOTS = 5
_SPOTS_APART = 0.025
"""In metres, so that the blind spots that are listed are different places."""


class ProposedShaft(Given):
    target_mm: Position
    """The deepest contact, in the electrodes' frame."""
    entry_mm: Position
    """A point further out on the shaft's line."""
    n_contacts: int | None = Field(None, ge=1, le=32)
    """By default, as many as fit between the two points."""
    pitch_mm: float = Field(3.5, ge=1, le=20)

    @model_validator(mode="after")
    def _has_a_direction(self) -> Self:
        if not 1 <= np.linalg.norm(np.subtract(self.entry_mm, self.target_mm)) <= 200:
            raise ValueError("entry_mm and target_mm must be 1 to 200 mm apart")
        return self

    def positions(self) -> Floats:
        way = np.subtract(self.entry_mm, self.target_mm)
        length = float(np.linalg.norm(way))
        count = self.n_contacts or min(int(length / self.pitch_mm + 1e-6) + 1, 32)
        return (self.target_mm + np.outer(np.arange(count), way * self.pitch_mm / length)) / 1e3


class CoverageParams(Given):
    moment_nam: float = Field(100.0, ge=0.01, le=1e5)
    """The source's peak, in nA·m. 100 gives up to 60 µV at 20 mm."""
    background_uv: float = Field(50.0, ge=0.01, le=1e4)
    """The SD of the background on each contact."""
    n_events: int = Field(50, ge=1, le=100_000)
    """How many spikes or trials are averaged."""
    contact_error_mm: float = Field(0.5, ge=0, le=5)
    """The SD, along each axis, of the error in a contact's position."""
    limit_mm: float = Field(10.0, ge=2, le=40)
    """A place is blind where the expected error is larger."""
    proposed_shafts: list[ProposedShaft] = Field([], max_length=16)
    targets_mm: list[Position] = Field([], max_length=100)
    """Places at which to state the error, in the electrodes' frame."""
    grid_mm: float = Field(4.0, ge=1.5, le=10)


@dataclass(frozen=True)
class Coverage:
    result: CoverageResult
    maps: ErrorMaps
    forward: Forward


@dataclass(frozen=True)
class _Implantation:
    contacts: Contacts
    """The real contacts, then the proposed ones."""
    n_real: int
    noise: Floats
    conditions: Conditions

    def errors(self, points: Floats) -> list[Floats]:
        """Of the real contacts, and of all if any are proposed."""
        where = self.contacts.positions
        return [
            expected_errors(where[:n], points, self.noise[:n, :n], self.conditions)
            for n in sorted({self.n_real, len(where)})
        ]

    def places(self, points: Floats, forward: Forward) -> list[Place]:
        if not len(points):
            return []
        distances = np.linalg.norm(points[:, None] - self.contacts.positions, axis=2)
        # The field at a contact itself is infinite.
        shifts = CLEARANCE * (distances.min(axis=1, keepdims=True) < 1e-4) * np.array([0.6, 0, 0.8])
        errors_mm = np.round(np.array(self.errors(points + shifts)).T * 1e3, 1)
        return [
            Place(
                position_mm=to_mm(point),
                error_mm=error_mm[0],
                proposed_error_mm=error_mm[1] if len(error_mm) > 1 else None,
                nearest_contact=self.contacts.names[away.argmin()],
                nearest_contact_mm=round(away.min() * 1e3, 1),
                label=label,
            )
            for point, error_mm, away, label in zip(
                points, errors_mm, distances[:, : self.n_real], forward.label(points), strict=True
            )
        ]


def _contacts(table: Contacts, params: CoverageParams) -> tuple[Contacts, Contacts]:
    """The intracranial contacts, and the same with the proposed ones after them."""
    kinds = contact_types(table.names, table.positions)
    real = both = table.take([row for row, kind in enumerate(kinds) if kind != "eeg"])
    if not _FEWEST_CONTACTS <= len(real.names) <= _MOST_CONTACTS:
        raise InputError(
            f"Coverage takes {_FEWEST_CONTACTS} to {_MOST_CONTACTS} intracranial contacts, and the "
            f"table has {len(real.names)}. Give the coordinates of one implantation."
        )
    for number, shaft in enumerate(params.proposed_shafts, 1):
        added, name = shaft.positions(), f"new {number}"
        both = replace(
            both,
            names=(*both.names, *(f"{name}.{k + 1}" for k in range(len(added)))),
            positions=np.vstack([both.positions, added]),
            shafts=(*both.shafts, *[name] * len(added)),
        )
    return real, both


def _space(params: CoverageParams) -> ForwardParams:
    return ForwardParams(head_model="infinite", grid_mm=params.grid_mm)


def check_coverage(contacts: Contacts, anatomy: Anatomy | None, params: CoverageParams) -> None:
    """Refuse contacts, or an anatomy, of which no map can be made."""
    check_forward(_contacts(contacts, params)[1], anatomy, _space(params))


def _volumes(errors: Floats, params: CoverageParams) -> Volumes:
    errors_mm, cell_cm3 = errors * 1e3, (params.grid_mm / 10) ** 3
    return Volumes(
        mapped_cm3=round(len(errors) * cell_cm3, 1),
        within_5_mm_cm3=round(np.sum(errors_mm <= 5) * cell_cm3, 1),
        covered_cm3=round(np.sum(errors_mm <= params.limit_mm) * cell_cm3, 1),
        blind_cm3=round(np.sum(errors_mm > params.limit_mm) * cell_cm3, 1),
    )


def _blind_spots(points: Floats, excess: Floats, contacts: Contacts) -> Floats:
    """The worst of the points within the contacts' hull whose error exceeds the limit."""
    spots, blind = np.empty((0, 3)), points[np.argsort(-excess)[: np.sum(excess > 0)]]
    faces = ConvexHull(contacts.positions, qhull_options="QJ").equations
    for face in faces:
        blind = blind[blind @ face[:3] + face[3] < 0]
    while len(blind) and len(spots) < _MOST_SPOTS:
        spots = np.vstack([spots, blind[0]])
        blind = blind[np.linalg.norm(blind - blind[0], axis=1) >= _SPOTS_APART]
    return spots


def map_coverage(
    contacts: Contacts,
    anatomy: Anatomy | None,
    cache: Path,
    params: CoverageParams,
    progress: Progress = no_progress,
) -> Coverage:
    """Map the localization error to expect on a grid, without and with the proposed shafts."""
    real, both = _contacts(contacts, params)
    forward = make_forward(both, anatomy, _space(params), cache)
    conditions = Conditions(
        moment=params.moment_nam * 1e-9,
        background_sd=params.background_uv * 1e-6,
        n_events=params.n_events,
        contact_sd=params.contact_error_mm / 1e3,
    )
    noise = noise_covariance(both.positions, forward.region, conditions)
    implantation = _Implantation(both, len(real.names), noise, conditions)
    progress(0.1, "mapping the error")
    points = forward.space.points
    errors = implantation.errors(points)
    warnings = [*real.warnings, *forward.warnings]
    if not forward.region.bounds:
        warnings.append("No skull is known, so the volumes count places outside the head too.")
    spots = _blind_spots(points, errors[0] - params.limit_mm / 1e3, real)
    result = CoverageResult(
        frame=real.frame,
        current=_volumes(errors[0], params),
        proposed=_volumes(errors[1], params) if params.proposed_shafts else None,
        blind_spots=implantation.places(spots, forward),
        targets=implantation.places(np.reshape(params.targets_mm, (-1, 3)) / 1e3, forward),
        warnings=warnings,
    )
    return Coverage(result, ErrorMaps(forward.space, errors, [real, both][: len(errors)]), forward)
