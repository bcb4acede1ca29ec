"""What later jobs read from a separation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farfield import _sources
from farfield._errors import InputError
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.localization import _measured
from farfield.preprocessing._geometry import Geometry, locate_montage
from farfield.preprocessing._montage import Montage, make_montage
from farfield.results._separation import SeparationResult
from farfield.workflows._separation import Separation
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._separation import DECOMPOSITION


def separation_of(job: StoredJob) -> StoredJob:
    """The separation that a job is, has as a step, or was given."""
    given = job.inputs.get("sources")
    if job.kind == "separation":
        return job
    if "separation" in job.steps:
        return job.steps["separation"]
    if isinstance(given, StoredJob):
        return separation_of(given)
    raise InputError(f"A {job.kind} job has no components. Name a separation job as 'sources'.")


@dataclass(frozen=True)
class Separated:
    """A finished separation."""

    job: StoredJob

    @cached_property
    def result(self) -> SeparationResult:
        return SeparationResult.model_validate(self.job.result)

    @cached_property
    def sources(self) -> _sources.Sources:
        return _sources.load_sources(self.job.artifacts[_sources.ARTIFACT])

    @cached_property
    def maps(self) -> dict[str, _measured.MeasuredMap]:
        return _measured.load_maps(self.job.artifacts[_measured.ARTIFACT])

    def geometry(self, context: Context, contacts: Contacts) -> Geometry:
        recording = context.of(self.job).recording()
        return locate_montage(self.montage(recording, contacts), recording, contacts)

    def montage(self, recording: Recording, contacts: Contacts | None) -> Montage:
        kind, inputs = self.job.params["montage"], self.result.recorded_channels
        return make_montage(kind, inputs, recording, contacts)

    def restored(self, recording: Recording, contacts: Contacts | None) -> Separation:
        """The object that the job stored, with its montage on these contacts."""
        with np.load(self.job.artifacts[DECOMPOSITION]) as stored:
            mixing, unmixing, mean = stored["mixing"], stored["unmixing"], stored["mean"]
        montage = self.montage(recording, contacts)
        return Separation(self.result, self.sources, self.maps, mixing, unmixing, mean, montage)
