"""What a job sees of the world: its inputs, a folder for artifacts, and a progress line."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from farfield._errors import InputError
from farfield._types import Progress, no_progress
from farfield.io._open import open_contacts, open_events, open_recording
from farfield.io.anatomy._anatomy import Anatomy, open_anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Event, Recording
from farfield_pacs._exchange import Exchange, Images


class StoredFile(BaseModel):
    """An upload, with the options of the revision that the job names."""

    path: Path
    options: dict[str, Any] = {}


class StoredJob(BaseModel):
    """A job that another one reads. `result` is `None` until it has succeeded."""

    id: str
    kind: str
    params: dict[str, Any]
    inputs: dict[str, "StoredFile | StoredJob"] = {}
    steps: dict[str, "StoredJob"] = {}
    result: dict[str, Any] | None = None
    artifacts: dict[str, Path] = {}
    provenance: dict[str, Any] = {}


@dataclass(frozen=True)
class NewUpload:
    """An artifact that is also stored as an upload of the subject, if its job succeeds."""

    id: uuid.UUID
    kind: str
    artifact: str
    options: Mapping[str, Any]
    images: Images | None = None
    """The series that it was made of, which only the subject's link may keep."""


@dataclass(frozen=True)
class Context:
    """One job's inputs and outputs."""

    inputs: Mapping[str, StoredFile | StoredJob]
    cache: Path
    """A folder shared between jobs, for what can be made again."""
    output: Path | None = None
    """The empty folder for artifacts; `None` while a job is only being checked."""
    steps: Mapping[str, StoredJob] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """This job's record so far, for the report."""
    progress: Progress = no_progress
    new_uploads: list[NewUpload] = field(default_factory=list)
    exchange: Exchange | None = None

    def has(self, role: str) -> bool:
        return role in self.inputs

    def file(self, role: str) -> StoredFile:
        found = self.inputs.get(role)
        if not isinstance(found, StoredFile):
            raise InputError(f"This job needs the input '{role}'. Add the id of an upload.")
        return found

    def job(self, role: str) -> StoredJob:
        found = self.inputs.get(role)
        if not isinstance(found, StoredJob):
            raise InputError(f"This job needs the input '{role}'. Add the id of a job.")
        return found

    def pacs_exchange(self) -> Exchange:
        if self.exchange is None:
            raise RuntimeError("Only the service can run a job that works with a PACS.")
        return self.exchange

    def of(self, job: StoredJob) -> "Context":
        """The inputs that another job saw."""
        return Context(job.inputs, self.cache, steps=job.steps, provenance=job.provenance)

    def recording(self, role: str = "recording") -> Recording:
        stored = self.file(role)
        return open_recording(stored.path, stored.options, self.cache)

    def contacts(self, role: str = "electrodes") -> Contacts:
        stored = self.file(role)
        return open_contacts(stored.path, stored.options, self.cache)

    def contacts_if_any(self, role: str = "electrodes") -> Contacts | None:
        return self.contacts(role) if self.has(role) else None

    def anatomy_if_any(self, role: str = "anatomy") -> Anatomy | None:
        if not self.has(role):
            return None
        stored = self.file(role)
        return open_anatomy(stored.path, stored.options, self.cache)

    def events(self, recording: Recording, role: str = "events") -> tuple[Event, ...]:
        stored = self.file(role)
        return open_events(stored.path, stored.options, recording, self.cache)

    def events_if_any(self, recording: Recording) -> tuple[Event, ...] | None:
        return self.events(recording) if self.has("events") else None

    def artifact(self, name: str) -> Path:
        """Where to write the artifact of this name."""
        if self.output is None:
            raise RuntimeError("A job that is only being checked has no artifacts.")
        return self.output / name

    def upload(self, kind: str, artifact: str, **options: Any) -> str:
        """Have an artifact stored as an upload of this kind, and return the id it will have."""
        self.new_uploads.append(NewUpload(uuid.uuid4(), kind, artifact, options))
        return str(self.new_uploads[-1].id)

    def upload_series(self, artifact: str, images: Images) -> str:
        """Likewise for the anatomy that was made of the linked MR series."""
        self.new_uploads.append(NewUpload(uuid.uuid4(), "anatomy", artifact, {}, images))
        return str(self.new_uploads[-1].id)
