"""Located contacts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from farfield._types import Floats
from farfield.results._channels import LeftOut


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
    left_out: tuple[LeftOut, ...] = ()
    """Rows of the table that hold no located contact."""
    unit: str = "mm"
    """The unit that the file's numbers were read in."""

    def take(self, rows: Sequence[int]) -> "Contacts":
        return replace(
            self,
            names=tuple(self.names[row] for row in rows),
            positions=self.positions[list(rows)],
            shafts=tuple(self.shafts[row] for row in rows),
        )
