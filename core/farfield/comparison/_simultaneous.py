"""Relate sources to a simultaneous SEEG recording, in time and in space."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from farfield._errors import InputError
from farfield._types import Floats
from farfield.comparison._clocks import align_triggers
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import Recording
from farfield.results._comparison import Alignment

_TRIGGER_JITTER_S = 0.002
"""How far two records of one trigger may differ, beyond a sample of each recording."""
_TOUCHING = 0.001 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
"""A contact, and the six points 1 mm from it."""


@dataclass(frozen=True)
class Origin:
    """What is known of where the sources come from."""

    recording: Recording | None
    is_same_recording: bool
    """Whether that recording is the SEEG itself."""
    positions: Floats | None = None
    """(sources, 3), in metres."""
    frame: str = "unknown"
    has_same_contacts: bool = False
    """Whether they were located with the SEEG's own table, so that even an unknown frame is one."""


@dataclass(frozen=True)
class Placed:
    positions: Floats | None
    """(sources, 3), in the contacts' frame."""
    warnings: tuple[str, ...] = ()


def align_recordings(origin: Origin, seeg: Recording) -> tuple[Alignment, list[str]]:
    """Relate the SEEG's clock to the sources' by the triggers that both hold."""
    if origin.is_same_recording:
        return Alignment(by="same_recording", offset_s=0), []
    if origin.recording is None:
        raise InputError("The sources have no recording to take triggers from. Give offset_s.")
    both = origin.recording, seeg
    first_s, second_s = (np.array([event.onset_s for event in one.events()]) for one in both)
    tolerance_s = _TRIGGER_JITTER_S + sum(1 / one.sfreq_hz for one in both)
    fit, warnings = align_triggers(first_s, second_s, tolerance_s), []
    if fit.regular:
        warnings.append(
            "The triggers are evenly spaced and equal in number, so the first was paired with the "
            "first. If the recordings began at different triggers, give offset_s."
        )
    if (span_s := np.ptp(fit.matched_s)) < both[0].duration_s / 4:
        warnings.append(f"The shared triggers span only {span_s:.0f} s, so drift is poorly known.")
    alignment = Alignment(
        by="triggers",
        offset_s=fit.clock.offset_s,
        drift_ppm=fit.clock.drift * 1e6,
        n_triggers=len(fit.matched_s),
        residual_ms=fit.residual_s * 1e3,
    )
    return alignment, warnings


def outside_grey(
    recording: Recording, contacts: Contacts, anatomy: Anatomy | None
) -> tuple[list[str], list[str]]:
    """List the channels with a contact over 1 mm from grey matter, and any warnings."""
    if anatomy is None or anatomy.brain is None or not anatomy.brain.grey:
        return [], ["No segmentation marks the grey matter, so white-matter contacts are kept."]
    try:
        placed = anatomy.in_frame(contacts.frame)
    except InputError as error:
        return [], [f"White-matter contacts are kept. {error}"]
    assert placed.brain is not None
    labels = placed.brain.at(contacts.positions[:, None] + _TOUCHING)
    grey = np.isin(labels, placed.brain.grey).any(axis=1)
    if grey.sum() < 2:
        raise InputError(
            "The segmentation puts fewer than two contacts in grey matter. Check the electrodes' "
            "frame and unit, and that the anatomy is this patient's."
        )
    matched = match_contacts(recording, contacts).rows
    return [name for name, rows in matched.items() if not np.take(grey, rows).all()], [
        *placed.warnings
    ]


def place_sources(origin: Origin, wanted: str, anatomy: Anatomy | None) -> Placed:
    """Move the sources into the frame `wanted`, or say why they cannot be."""
    positions, frame = origin.positions, origin.frame
    if positions is None:
        return _unplaced("the sources have no positions. Name a localization or a workflow")
    if frame == wanted and (frame != "unknown" or origin.has_same_contacts):
        return Placed(positions)
    if "unknown" in (frame, wanted):
        whose = "contacts'" if wanted == "unknown" else "sources'"
        return _unplaced(f"the {whose} frame is unknown. Set the electrodes' option `frame`")
    apart = f"the sources are in the frame '{frame}' and the contacts in '{wanted}'"
    if anatomy is None:
        mend = ", with its head-to-MRI transform (-trans.fif)" if "head" in (frame, wanted) else ""
        return _unplaced(f"{apart}. Add an anatomy that links them{mend}")
    try:
        start, end = anatomy.in_frame(frame), anatomy.in_frame(wanted)
    except InputError as error:
        return _unplaced(f"{apart}. {str(error).rstrip('.')}")
    affine = np.linalg.inv(end.to_frame[anatomy.frame]) @ start.to_frame[anatomy.frame]
    return Placed(apply_affine(affine, positions), (*start.warnings, *end.warnings))


def _unplaced(why: str) -> Placed:
    return Placed(None, (f"No distance is given, because {why}.",))
