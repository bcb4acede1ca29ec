"""Where a montage's signals were measured."""

from dataclasses import dataclass

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, Ints
from farfield.io._names import listing
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._montage import Montage


@dataclass(frozen=True)
class Geometry:
    """The contacts behind a montage's signals.

    Signals `rows` equal `matrix @ potentials`, up to a multiple of `matrix @ ones`.
    """

    rows: Ints
    """The montage's signals that can be modelled."""
    contacts: Contacts
    matrix: Floats
    """(rows, contacts)."""


def middles(geometry: Geometry) -> Floats:
    """Return each signal's contact, or the point between its contacts: (rows, 3), in metres."""
    weights = np.abs(geometry.matrix)
    return weights @ geometry.contacts.positions / weights.sum(axis=1, keepdims=True)


def no_match(recording: Recording, contacts: Contacts) -> InputError:
    """Make the error for a recording none of whose channels matches a contact."""
    return InputError(
        f"No channel matches a contact. The channels are named {listing(recording.names, 5)}, "
        f"and the contacts {listing(contacts.names, 5)}. Check that both files are of this "
        "implantation, or map the names with the correction `rename`."
    )


def locate_montage(montage: Montage, recording: Recording, contacts: Contacts) -> Geometry:
    """Express a montage's signals in the potentials of located contacts, for the lead field.

    A signal that involves a channel without a position is left out of `Geometry.rows`.
    """
    matched = match_contacts(recording, contacts).rows
    recorded = np.zeros((len(montage.inputs), len(contacts.names)))
    for row, name in zip(recorded, montage.inputs, strict=True):
        found = list(matched.get(name, ()))
        row[found] = (1, -1)[: len(found)]
    # An average is one more common reference, so it needs no position.
    mixing = np.eye(len(montage.inputs)) if montage.kind == "average" else montage.matrix
    rows = np.flatnonzero(~(mixing[:, ~recorded.any(1)] != 0).any(1))
    if not len(rows):
        raise no_match(recording, contacts)
    matrix = mixing[rows] @ recorded
    used = list(dict.fromkeys(np.nonzero(matrix)[1].tolist()))
    return Geometry(rows, contacts.take(used), matrix[:, used])
