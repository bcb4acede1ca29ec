"""Choose channels by their shaft and their distance from a point."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._names import listing, parse_site
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import Recording

Millimetres = Annotated[float, Field(ge=-2000, le=2000)]
Position = tuple[Millimetres, Millimetres, Millimetres]


def find_shafts(wanted: Sequence[str], contacts: Contacts) -> list[str]:
    """The table's own names for shafts that a user typed, in any clear spelling."""

    def spelling(shaft: str) -> str:
        return parse_site(f"{shaft[:100]} 1").folded.shaft

    known, found = list(dict.fromkeys(contacts.shafts)), []
    for name in wanted:
        same = [name] if name in known else [s for s in known if spelling(s) == spelling(name)]
        if len(same) != 1:
            raise InputError(
                f"There is no shaft '{name[:40]}'. The shafts are {listing(known, 30)}."
            )
        found += same
    return found


def channels_of(recording: Recording, contacts: Contacts, marked: Sequence[bool]) -> list[str]:
    """The channels that record any of the marked contacts."""
    rows = match_contacts(recording, contacts).rows
    return [name for name, own in rows.items() if any(marked[row] for row in own)]


def distances_mm(positions: Floats, centre_mm: Sequence[float]) -> Floats:
    return np.linalg.norm(positions * 1e3 - centre_mm, axis=1)
