"""Find the steps and files behind a job, of which some may have been deleted since."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from farfield._errors import InputError
from farfield._types import Answer
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._separated import Separated, separation_of
from farfield_jobs._workflow import steps_of


@dataclass(frozen=True)
class Parts:
    job: StoredJob
    cache: Path

    @cached_property
    def context(self) -> Context:
        return Context(self.job.inputs, self.cache, steps=self.job.steps)

    @cached_property
    def steps(self) -> dict[str, StoredJob]:
        """The steps by name. A bare localization stands for the step it would be in a workflow."""
        if self.job.kind == "localization":
            return {"lcmv" if self.job.params["method"] == "lcmv" else "localization": self.job}
        return steps_of(self.context)

    @cached_property
    def separated(self) -> Separated | None:
        with suppress(InputError):
            return Separated(separation_of(self.job))
        return None

    @cached_property
    def recording(self) -> Recording | None:
        reader = self._holder("recording")
        return reader.recording() if reader else None

    @cached_property
    def contacts(self) -> Contacts | None:
        """The contacts, if they are in the frame of the job's positions."""
        reader = self._holder("electrodes")
        contacts = reader.contacts() if reader else None
        frame = (self.job.result or {}).get("frame")
        return contacts if contacts and frame in (None, contacts.frame) else None

    def _holder(self, role: str) -> Context | None:
        if role in self.job.provenance.get("inputs", ()) or self.context.has(role):
            return self.context if self.context.has(role) else None
        earlier = self.context.of(self.separated.job) if self.separated else None
        return earlier if earlier and earlier.has(role) else None


def view_as_json(view: Callable[..., Answer], job: dict[str, Any], cache: Path, *more: str) -> str:
    """Compute a view of a stored job as JSON, in a child process that imports only the science."""
    return view(Parts(StoredJob.model_validate(job), cache), *more).model_dump_json()
