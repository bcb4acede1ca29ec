"""Whether a map is of a source at a contact, or of one far from them all."""

import numpy as np

from farfield._types import Floats
from farfield.io.electrodes._contacts import Contacts
from farfield.results._evoked import Locality

# A dipole that points at a shaft of 3.5 mm pitch bends the map this much from 6 mm away.
_SHARP = 0.35


def locality(potentials: Floats, contacts: Contacts) -> Locality | None:
    """Tell a source beside a contact from a remote one, by its map (López-Madrona 2023).

    A local map peaks at one contact and falls abruptly at the next. The measure is how far the
    peak and its two neighbours depart from a line, over the peak's height. It is `None` where the
    peak's shaft has fewer than three contacts.
    """
    values = potentials - np.median(potentials)
    peak = int(np.abs(values).argmax())
    shaft = np.flatnonzero(np.array(contacts.shafts) == contacts.shafts[peak])
    if len(shaft) < 3 or values[peak] == 0:
        return None
    where = contacts.positions
    three = shaft[np.argsort(np.linalg.norm(where[shaft] - where[peak], axis=1))[:3]]
    middle = three[np.linalg.norm(where[three] - where[three].mean(axis=0), axis=1).argmin()]
    bend = values[middle] - (values[three].sum() - values[middle]) / 2
    return "local" if abs(bend / values[peak]) > _SHARP else "remote"
