"""Real implantations from the folder FARFIELD_TEST_DATA, and simulated patients in them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.forward._analytic import Sphere
from farfield.forward._bem import make_bem
from farfield.forward._head import HeadModel
from farfield.forward._patch import unit_vectors
from farfield.forward._shell import middle, shell_of
from farfield.io._open import open_contacts
from farfield.io.anatomy._template import template
from farfield.io.electrodes._contacts import Contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield.simulation._seeg import Patch, Scene, displace, simulate_seeg
from farfield_jobs._context import StoredFile

_TABLES = (
    ("seeg-spikes/sample_seeg_electrodes_mni.tsv", "mni"),
    ("seeg-anatomy/sample_seeg_electrodes.tsv", "surface"),
    ("electrodes/grenoble/sub-01_ses-postimp_space-IXI549Space_electrodes.tsv", "mni"),
    ("electrodes/oregon/sub-1_space-ACPC_electrodes.tsv", "acpc"),
    ("electrodes/tvb/seeg_39.txt", "scanner"),
    ("electrodes/utrecht/sub-RESP0749_ses-1_electrodes.tsv", "acpc"),
    ("electrodes/ds005670/sub-02_electrodes.tsv", "scanner"),
)
COUNT = len(_TABLES)
_ROOM = 0.008


@dataclass(frozen=True)
class Patient:
    """An implantation as it is stated and as it truly is.

    MNI coordinates are localized in the template's BEM, so they are simulated in a sphere. The
    others are localized in an infinite medium, and simulated in a BEM of a skull's shape.
    """

    contacts: Contacts
    true_positions: Floats
    head: HeadModel
    brain: Floats
    """Places for sources."""

    def place(
        self, rng: np.random.Generator, near_mm: float, far_mm: float, surrounded: bool | None
    ) -> Floats:
        """A point at that distance from the nearest contact. `None` takes either kind."""
        distances = KDTree(self.contacts.positions).query(self.brain)[0] * 1e3
        points = rng.permutation(self.brain[(distances >= near_mm) & (distances <= far_mm)])
        return next(p for p in points if surrounded in (None, self.surrounds(p)))

    def surrounds(self, point: Floats) -> bool:
        """Whether three or more shafts are within 35 mm, and not all on one side."""
        offsets, shafts = self.contacts.positions - point, np.array(self.contacts.shafts)
        distances = np.linalg.norm(offsets, axis=1)
        rows = [np.where(shafts == name, distances, 1).argmin() for name in np.unique(shafts)]
        ways = [offsets[row] / distances[row] for row in rows if distances[row] < 0.035]
        return len(ways) >= 3 and bool(np.linalg.norm(np.mean(ways, axis=0)) < 0.6)

    def files(self, folder: Path, data: Floats, sfreq_hz: float) -> dict[str, Path | StoredFile]:
        table = write_contacts(folder / "electrodes.tsv", self.contacts)
        return {
            "recording": write_edf(folder / "seeg.edf", self.contacts.names, data, sfreq_hz),
            "electrodes": StoredFile(path=table, options={"frame": self.contacts.frame}),
        }

    def record(
        self, folder: Path, patches: Sequence[Patch], scene: Scene, seed: int
    ) -> dict[str, Path | StoredFile]:
        data = simulate_seeg(self.head, self.true_positions, patches, scene, seed).data
        return self.files(folder, data, scene.sfreq_hz)


def make_patient(index: int, scene: Scene, rng: np.random.Generator, cache: Path) -> Patient:
    name, frame = _TABLES[index % COUNT]
    contacts = open_contacts(Path(os.environ["FARFIELD_TEST_DATA"]) / name, {"frame": frame}, cache)
    contacts = replace(contacts, names=tuple(name.replace("´", "'") for name in contacts.names))
    stated = contacts.positions
    true = displace(stated, scene, rng)
    skull = template().meshes["inner_skull"]
    shell = shell_of(skull, middle(skull.vertices))
    points = rng.uniform(stated.min(axis=0) - 0.03, stated.max(axis=0) + 0.03, (40_000, 3))
    points = points[shell.grown(stated, _ROOM, 0.04).depth(points) > _ROOM]
    head: HeadModel
    if frame == "mni":
        centre = shell.centre + 0.005 * unit_vectors(1, rng)[0]
        radius = np.linalg.norm(stated - centre, axis=1).max() + _ROOM
        head = Sphere(centre, max(radius, 0.078))
        points = points[np.linalg.norm(points - centre, axis=1) < head.radius - _ROOM]
    else:
        head = make_bem([shell.grown(stated, _ROOM, 0.04)], true, cache)
    return Patient(contacts, true, head, points)
