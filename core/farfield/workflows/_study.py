"""What the steps of a workflow are given."""

from dataclasses import dataclass
from pathlib import Path

from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.localization._sensor_array import Implanted, Outside, place
from farfield.preprocessing._montage import Montage


@dataclass(frozen=True)
class Study:
    """A recording, with what is known of its sensors and of the head."""

    recording: Recording
    contacts: Contacts | None
    anatomy: Anatomy | None
    cache: Path
    """A folder for what can be made again, such as the solution of a BEM."""

    def sensor_array(self, montage: Montage) -> Implanted | Outside:
        return place(self.recording, montage, self.contacts, self.anatomy)
