"""The input of kinds that work on either a job's sources or a recording's channels."""

from collections.abc import Sequence
from typing import Self

from pydantic import AliasChoices, Field, model_validator

from farfield._errors import InputError
from farfield._sources import ARTIFACT, Sources, load_sources
from farfield._types import Given, Progress
from farfield.connectivity._coherence import NamedSignals, channel_signals, source_signals
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._selection import select_channels
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import ElectrodesId, JobId, RecordingId


class SignalInputs(Given):
    sources: JobId | None = Field(None, validation_alias=AliasChoices("sources", "job"))
    """A job that yields sources, such as a separation."""
    recording: RecordingId | None = None
    """In place of `sources`, to work on channels."""
    electrodes: ElectrodesId | None = None

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.sources is None) == (self.recording is None):
            raise ValueError("Give exactly one of the inputs 'sources' and 'recording'.")
        return self


def sources_of(job: StoredJob, components: Sequence[str] | None = None) -> Sources:
    """A job's final sources: its own, else its localization's, else another step's.

    `components` that the final sources lack are sought in the earlier steps.
    """
    named = [job.steps[name] for name in ("localization", "separation") if name in job.steps]
    candidates = (job, *named, *job.steps.values())
    paths = [one.artifacts[ARTIFACT] for one in candidates if ARTIFACT in one.artifacts]
    if not paths:
        raise InputError(f"A {job.kind} job yields no sources. Name a separation job instead.")
    for sources in map(load_sources, dict.fromkeys(paths)):
        if set(components or ()) <= set(sources.names):
            return sources
    return load_sources(paths[0])


def check_signals(context: Context, params: SignalParams, components: Sequence[str] | None) -> int:
    """Refuse what can be refused early. Returns the number of signals, or 0 if not yet known."""
    if not context.has("sources"):
        if components is not None:
            raise InputError("'components' names a job's sources. For a recording use 'channels'.")
        selection = select_channels(context.recording(), context.contacts_if_any(), params)
        return len(selection.montage.names)
    if chosen := [name for name in SignalParams.model_fields if not params.is_default(name)]:
        raise InputError(
            f"Only a recording takes {', '.join(chosen)}. Set that on the job that makes the "
            "sources, and choose among them with 'components'."
        )
    return len(set(components or ()))


def read_signals(
    context: Context, params: SignalParams, components: Sequence[str] | None, progress: Progress
) -> NamedSignals:
    if context.has("sources"):
        return source_signals(sources_of(context.job("sources"), components), components)
    signals = load_signals(context.recording(), context.contacts_if_any(), params, progress)
    return channel_signals(signals)
