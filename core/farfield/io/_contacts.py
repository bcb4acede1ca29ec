"""Located contacts."""

from dataclasses import dataclass

from farfield._types import Floats


@dataclass(frozen=True)
class Contacts:
    names: tuple[str, ...]
    positions: Floats
    """(contacts, 3), in metres, RAS."""
    shafts: tuple[str, ...]
    """Each contact's shaft."""
    frame: str
    """`mni`, `scanner`, `surface`, `acpc`, `head` or `unknown`."""
    warnings: tuple[str, ...] = ()
