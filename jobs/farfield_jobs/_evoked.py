"""The `evoked` job: which sources of a separation respond to the events."""

import numpy as np
from pydantic import AliasChoices, Field

from farfield import _sources
from farfield._types import Given
from farfield.localization import _measured
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._selection import select_channels
from farfield.results._evoked import TRIALS, EvokedResult
from farfield.workflows._responses import ResponseParams, check_trials, find_responses
from farfield.workflows._separation import check_component_names
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import EventsId, JobId, JobKind
from farfield_jobs._separated import Separated, separation_of


class EvokedInputs(Given):
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """A separation, or a workflow that has one."""
    events: EventsId | None = None
    """By default, the recording's own annotations and triggers."""


def signal_params(separation: StoredJob) -> SignalParams:
    return SignalParams.model_validate({n: separation.params[n] for n in SignalParams.model_fields})


def _check(context: Context, params: ResponseParams) -> None:
    separation = separation_of(context.job("sources"))
    seen = context.of(separation)
    recording = seen.recording()
    chosen = select_channels(recording, seen.contacts_if_any(), signal_params(separation))
    count = len(separation.result["components"] if separation.result else chosen.montage.names)
    check_component_names(params.components, count)
    check_trials(recording, chosen, context.events_if_any(recording), params)


def _run(context: Context, params: ResponseParams) -> EvokedResult:
    job = separation_of(context.job("sources"))
    recording, contacts = context.of(job).recording(), context.of(job).contacts_if_any()
    separation, events = (
        Separated(job).restored(recording, contacts),
        context.events_if_any(recording),
    )
    found = find_responses(
        recording, contacts, separation, signal_params(job), events, params, context.progress
    )
    _sources.save_sources(context.artifact(_sources.ARTIFACT), found.sources)
    _measured.save_maps(context.artifact(_measured.ARTIFACT), found.maps)
    np.savez(context.artifact(TRIALS), allow_pickle=False, **found.trials)
    return found.result


KIND = JobKind(
    name="evoked",
    summary="Find the sources of a separation that respond to events, with their single trials.",
    inputs=EvokedInputs,
    params=ResponseParams,
    result=EvokedResult,
    run=_run,
    check=_check,
    example={"inputs": {"sources": "<separation job id>", "events": "<events id>"}},
)
