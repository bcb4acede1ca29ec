"""The normal recordings and the real spikes in FARFIELD_TEST_DATA, and cases made of both.

The background is from the MNI Open iEEG Atlas (Frauscher 2018). The spikes are from Andrzejak
2001, the Kleen lab, RIPPLELAB and Cook 2013. They are picked by size here (model-labelled).
"""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import edfio
import numpy as np
from scipy import signal
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.forward._analytic import Sphere
from farfield.forward._layers import inner_skull
from farfield.forward._patch import unit_vectors
from farfield.io.anatomy._template import template
from farfield.simulation._files import write_edf
from farfield.simulation._seeg import Patch, RealBackground, Scene, displace, simulate_seeg
from farfield.simulation._shapes import SpikeShapes, cut_shapes
from farfield_jobs._context import StoredFile

FOLDS = 5
POLYSPIKES = ("bonn-F070", "ripplelab_1-2", "ripplelab_2-0", "ripplelab_2-2")
_MOST_SHAPES = 40


def data_folder() -> Path:
    return Path(os.environ["FARFIELD_TEST_DATA"])


def normal_names() -> list[str]:
    return sorted(path.stem for path in (data_folder() / "seeg-normal").glob("*.edf"))


def fold_of(name: str) -> int:
    """All recordings of a patient share a fold."""
    patients = sorted({one.split("_")[0] for one in normal_names()})
    return patients.index(name.split("_")[0]) % FOLDS


def _largest(course: Floats, sfreq_hz: float) -> SpikeShapes:
    band = signal.butter(2, [8, 60], "bandpass", fs=sfreq_hz, output="sos")
    size = np.abs(signal.sosfiltfilt(band, course))
    peaks = signal.find_peaks(size, 5 * np.median(size) / 0.6745, distance=0.6 * sfreq_hz)[0]
    peaks = peaks[np.argsort(-size[peaks])[:_MOST_SHAPES]]
    peaks = peaks[size[peaks] > 0.5 * np.median(size[peaks[:8]])]
    return cut_shapes(course, peaks, sfreq_hz)


@cache
def real_shapes() -> dict[str, SpikeShapes]:
    """The largest spikes of each real channel that has clear ones."""
    folder, shapes = data_folder() / "real-spikes", {}
    with np.load(folder / "bonn.npz") as bonn:
        for name, course in zip(bonn["names"], bonn["data"].astype(float), strict=True):
            if name not in ("F029", "F076", "F010"):  # these repeat other clips' spikes
                shapes[f"bonn-{name}"] = _largest(course, float(bonn["sfreq_hz"]))
    for name, rows in (("kleen", [3]), ("ripplelab_1", [0, 2]), ("ripplelab_2", [0, 2])):
        with np.load(folder / f"{name}.npz") as stored:
            for row in rows:
                shapes[f"{name}-{row}"] = _largest(stored["data"][row], float(stored["sfreq_hz"]))
    first = edfio.read_edf(data_folder() / "seizures/neurovista.edf").signals[0]
    rate = first.sampling_frequency
    shapes["neurovista"] = _largest(first.data[: int(290 * rate)], rate)
    return shapes


@dataclass(frozen=True)
class Normal:
    """A minute of bipolar SEEG that the atlas's authors judged free of spikes."""

    recording: Path
    electrodes: Path
    channels: tuple[str, ...]
    sfreq_hz: float
    background: RealBackground
    contacts: Floats
    """(contacts, 3), in metres."""

    @classmethod
    def read(cls, name: str) -> "Normal":
        folder = data_folder() / "seeg-normal"
        recording, table = folder / f"{name}.edf", folder / f"{name[:4]}_electrodes_mni.tsv"
        edf = edfio.read_edf(recording)
        rows = [line.split("\t") for line in table.read_text().splitlines()[1:]]
        names = [row[0] for row in rows]
        montage = np.zeros((len(edf.labels), len(names)))
        for weights, label in zip(montage, edf.labels, strict=True):
            weights[[names.index(end) for end in label.split("-")]] = 1, -1
        data = np.array([one.data * 1e-6 for one in edf.signals], np.float32)
        contacts = np.array([row[1:4] for row in rows], float) / 1e3
        rate = edf.signals[0].sampling_frequency
        return cls(recording, table, edf.labels, rate, RealBackground(data, montage), contacts)

    def inputs(self, folder: Path, data: Floats | None = None) -> dict[str, Path | StoredFile]:
        """The inputs of a job, on the recording as it is or with other samples."""
        recording = self.recording
        if data is not None:
            recording = write_edf(folder / "seeg.edf", self.channels, data, self.sfreq_hz)
        electrodes = StoredFile(path=self.electrodes, options={"frame": "mni"})
        return {"recording": recording, "electrodes": electrodes}

    @property
    def middles(self) -> Floats:
        return np.abs(self.background.montage) @ self.contacts / 2

    def place(self, rng: np.random.Generator) -> Floats:
        """A point in the template's skull, 8 to 18 mm from the nearest channel."""
        points = self.middles[rng.integers(len(self.middles), size=2000)]
        points = points + rng.uniform(-0.018, 0.018, points.shape)
        distances = KDTree(self.middles).query(points)[0]
        skull = inner_skull(template())
        assert skull is not None
        inside = skull.depth(points) > 0.008
        return points[inside & (distances >= 0.008) & (distances <= 0.018)][0]

    def with_spikes(
        self, shapes: SpikeShapes, size_sd: float, per_minute: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """The samples with a patch's spikes added, the patch's position, and its time course.

        The patch lies in a sphere, and the contacts are off their stated places. The analysis
        knows neither: it uses the template's BEM.
        """
        patch = Patch(
            self.place(rng),
            unit_vectors(1, rng)[0],
            size_sd,
            rng.uniform(0.003, 0.008),
            shapes=shapes,
        )
        duration_s = self.background.data.shape[1] / self.sfreq_hz
        count = round(per_minute * duration_s / 60)
        pause_s = min(0.8, 0.6 * duration_s / count)
        free_s = np.sort(rng.uniform(0, duration_s - 2 - count * pause_s, count))
        peaks_s = tuple(1 + free_s + pause_s * np.arange(count))
        scene = Scene(duration_s, self.sfreq_hz, peaks_s=peaks_s)
        centre = np.array([0, -0.018, 0.012])
        reach = np.linalg.norm(np.vstack([self.contacts, patch.position]) - centre, axis=1).max()
        head = Sphere(centre, max(0.085, reach + 0.008))
        true, seed = displace(self.contacts, scene, rng), int(rng.integers(2**32))
        made = simulate_seeg(head, true, [patch], scene, seed, self.background)
        return made.data, patch.position, made.courses[0]
