"""Where a montage's signals were measured, and the locator that suits them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.linalg import null_space

from farfield._errors import InputError
from farfield._types import Floats, Ints
from farfield.forward._outside import GRID_MM, check_outside, make_outside
from farfield.forward._sensors import Sensors, eeg_sensors, is_scalp, meg_sensors, stored_electrodes
from farfield.forward._setup import check_forward, make_forward
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import MEG, Recording
from farfield.localization._locator import (
    AnyLocator,
    Inverse,
    LocateParams,
    Locator,
    OutsideLocator,
)
from farfield.localization._outside import kept_rows, projector_vectors, type_scales
from farfield.localization._scan import make_whitener
from farfield.localization._seeg import check_geometry
from farfield.preprocessing._geometry import Geometry, locate_montage
from farfield.preprocessing._montage import Montage
from farfield.separation._whitening import find_rank

_FEWEST_ROWS = 8
"""A dipole has six unknowns and the reference one, and a fit needs more signals than that."""


@dataclass(frozen=True)
class Prepared:
    locator: AnyLocator
    head_model: str
    warnings: list[str]


@dataclass(frozen=True)
class Content:
    """What is known of the signals that the maps come from."""

    covariance: Floats
    filters: Floats | None = None
    """(dimensions, signals): all that was kept of them. By default, the covariance's range."""
    is_noise: bool = False
    """Whether the covariance is of noise alone, and so fit to whiten by."""
    is_reduced: bool = False
    """Whether principal components were dropped, so that a map lacks its part along them."""


@dataclass(frozen=True)
class Implanted:
    geometry: Geometry
    anatomy: Anatomy | None
    n_signals: int
    grid_mm = LocateParams().grid_mm

    def check(self, params: LocateParams) -> None:
        check_geometry(self.geometry)
        check_forward(self.geometry.contacts, self.anatomy, params)

    def prepare(
        self, params: LocateParams, inverse: Inverse, content: Content, cache: Path
    ) -> Prepared:
        contacts = self.geometry.contacts
        check_geometry(self.geometry)
        forward = make_forward(contacts, self.anatomy, params, cache)
        missing = _unplaced(self.n_signals - len(self.geometry.rows))
        warnings = [*contacts.warnings, *forward.warnings, *missing]
        rows, unseen = self.geometry.rows, None
        if content.is_reduced:
            unseen = null_space(content.covariance[np.ix_(rows, rows)], rcond=1e-12)
            _check_rows(len(rows) - unseen.shape[1] - 1)
        locator = Locator(self.geometry, forward, params, inverse, unseen)
        return Prepared(locator, forward.head_name, warnings)


@dataclass(frozen=True)
class Outside:
    sensors: Sensors
    rows: Ints
    """The signals that can be modelled."""
    matrix: Floats
    """(rows, sensors)."""
    types: tuple[str, ...]
    """Of all signals."""
    unknown: Floats
    """(rows, patterns) that a map may hold or lack: projector vectors and the reference."""
    grid_mm = GRID_MM

    def check(self, params: LocateParams) -> None:
        _check_rows(len(self.rows))
        check_outside(self.sensors, params)

    def prepare(
        self, params: LocateParams, inverse: Inverse, content: Content, cache: Path
    ) -> Prepared:
        covariance = content.covariance[np.ix_(self.rows, self.rows)]
        scales = type_scales(np.diag(covariance), [self.types[row] for row in self.rows])
        filters = content.filters
        if filters is None or len(self.rows) < len(self.types):
            axes = np.linalg.eigh(covariance / np.outer(scales, scales))[1]
            filters = axes[:, len(axes) - find_rank(covariance) :].T / scales
        kept = kept_rows(filters, scales, self.unknown)
        _check_rows(len(kept))
        if content.is_noise:
            kept = make_whitener(kept @ covariance @ kept.T, np.eye(len(kept))) @ kept
        forward, chosen = make_outside(self.sensors, params), np.eye(len(self.types))[self.rows]
        locator = OutsideLocator(
            forward, kept @ chosen, kept @ self.matrix, params.weighting, inverse
        )
        missing = _unplaced(len(self.types) - len(self.rows))
        return Prepared(locator, forward.head_name, [*forward.warnings, *missing])


def _unplaced(count: int) -> list[str]:
    return [f"{count} channels have no position, and are left out of the fit."] if count else []


def _check_rows(count: int) -> None:
    if count < _FEWEST_ROWS:
        raise InputError(
            f"Locating a source takes at least {_FEWEST_ROWS} independent signals with known "
            f"positions, and there are {count}. Add channels, or raise n_components."
        )


def place(
    recording: Recording, montage: Montage, contacts: Contacts | None, anatomy: Anatomy | None
) -> Implanted | Outside:
    """Tell implanted contacts from MEG sensors and scalp electrodes, from headers alone."""
    known = match_contacts(recording, contacts).types
    types = tuple(known[name] for name in montage.inputs)
    projectors = projector_vectors(recording, montage.inputs)
    if set(types) & set(MEG):
        if not set(types) <= set(MEG) or montage.kind != "as_recorded":
            raise InputError(
                "MEG is located on its own and as recorded. Set channel_type to 'meg', and leave "
                "out `montage` and channels of other types."
            )
        sensors = meg_sensors(recording, montage.inputs, anatomy)
        return Outside(sensors, np.arange(len(types)), np.eye(len(types)), types, projectors)
    is_eeg = set(types) == {"eeg"}
    contacts = contacts or (stored_electrodes(recording, montage.inputs) if is_eeg else None)
    if contacts is None:
        raise InputError("Locating needs the contacts' positions. Add the input 'electrodes'.")
    geometry = locate_montage(montage, recording, contacts)
    if not is_eeg or (
        len(set(contacts.shafts)) < len(contacts.names) / 4
        and not is_scalp(geometry.contacts.positions)
    ):
        return Implanted(geometry, anatomy, len(montage.names))
    reference = np.round(geometry.matrix.sum(axis=1, keepdims=True), 9)
    unknown = np.hstack([reference, (montage.matrix @ projectors)[geometry.rows]])
    return Outside(
        eeg_sensors(geometry.contacts, anatomy),
        geometry.rows,
        geometry.matrix,
        ("eeg",) * len(montage.names),
        unknown[:, np.abs(unknown).max(axis=0) > 1e-6],
    )
