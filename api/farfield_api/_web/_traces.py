"""Traces to draw: a recording's channels, or a job's sources."""

from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from farfield._sources import ARTIFACT
from farfield_api._access import Caller
from farfield_api._query import listed
from farfield_api._recordings import recording_inputs
from farfield_jobs._traces._envelopes import ChannelWindow, Envelopes, Window
from farfield_jobs._traces._traces import Outline, TraceMontage
from farfield_store._errors import ConflictError

router = APIRouter(prefix="/v1", tags=["traces"])


def _split(window: Window) -> Window:
    return window.model_copy(update={"channels": listed(window.channels)})


def _answer(caller: Caller, function: str, *args: object) -> Response:
    return Response(caller.sandbox.call(function, *args), media_type="application/json")


def _sources(caller: Caller, id: str) -> Path:
    with caller.access() as access:
        job = access.job(id)
        if job.state != "succeeded":
            raise ConflictError("The job has not succeeded, so it has no traces.")
        found = {artifact.name: artifact.sha256 for artifact in job.artifacts}
    if ARTIFACT not in found:
        raise HTTPException(
            422, f"This job has no {ARTIFACT}. Name one that has, such as a separation step."
        )
    return caller.store.blobs.path(found[ARTIFACT])


@router.get("/recordings/{id}/traces", response_model=Outline)
def read_recording_traces(
    id: str, caller: Caller, montage: TraceMontage = "as_recorded"
) -> Response:
    """What there is to draw. `bipolar` pairs the neighbours on each shaft."""
    return _answer(caller, "channel_outline", *recording_inputs(caller, id), montage)


@router.get("/recordings/{id}/envelopes", response_model=Envelopes)
def read_recording_envelopes(
    id: str, caller: Caller, window: Annotated[ChannelWindow, Query()]
) -> Response:
    """The least and greatest sample in each column of a window, unfiltered."""
    return _answer(caller, "channel_envelopes", *recording_inputs(caller, id), _split(window))


@router.get("/jobs/{id}/traces", response_model=Outline)
def read_job_traces(id: str, caller: Caller) -> Response:
    """The sources of a job that has the artifact `sources.npz`, with their spikes."""
    return _answer(caller, "source_outline", _sources(caller, id))


@router.get("/jobs/{id}/envelopes", response_model=Envelopes)
def read_job_envelopes(id: str, caller: Caller, window: Annotated[Window, Query()]) -> Response:
    """The least and greatest value of the sources in each column of a window."""
    return _answer(caller, "source_envelopes", _sources(caller, id), _split(window))
