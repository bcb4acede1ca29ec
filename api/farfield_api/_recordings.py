"""What only recordings have: samples, and a preview of what a job would use."""

from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from farfield.io.recordings._samples import Samples
from farfield.preprocessing._preview import Preview, PreviewParams
from farfield_api._access import Caller
from farfield_api._query import given_in, listed, parameters_of
from farfield_api._revisions import companion
from farfield_store._describe import Describer

router = APIRouter(prefix="/v1/recordings", tags=["recordings"])

_Seconds = Annotated[float | None, Query(allow_inf_nan=False)]
_Channels = Annotated[list[str] | None, Query(description="Repeated, or separated by commas.")]


def recording_inputs(
    caller: Caller, id: str, electrodes: str | None = None
) -> tuple[dict[str, Any], Path]:
    with caller.access() as access:
        found = {"recording": access.upload("recording", id)}
        subject_id = found["recording"].subject_id
        if electrodes:
            found["electrodes"] = companion(
                access, "electrodes", "electrodes", electrodes, subject_id
            )
        describe = Describer(access.session, caller.store.blobs)
        inputs = {role: describe.file(upload) for role, upload in found.items()}
    return inputs, caller.store.settings.cache(subject_id)


@router.get("/{id}/samples", response_model=Samples)
def read_samples(
    id: str,
    caller: Caller,
    channels: _Channels = None,
    start_s: _Seconds = None,
    stop_s: _Seconds = None,
) -> Response:
    """Values in volts or tesla, a row for each channel, with the current corrections."""
    names = listed(channels or [])
    answer = caller.sandbox.call("samples", *recording_inputs(caller, id), names, start_s, stop_s)
    return Response(answer, media_type="application/json")


@router.get(
    "/{id}/preview",
    response_model=Preview,
    openapi_extra={"parameters": parameters_of(PreviewParams)},
)
def preview_recording(
    id: str, caller: Caller, request: Request, electrodes: str | None = None
) -> Response:
    """Which channel matches which contact, what would be left out and why, and the mains."""
    inputs = recording_inputs(caller, id, electrodes)
    params = given_in(request, PreviewParams, beside=["electrodes"])
    return Response(caller.sandbox.call("preview", *inputs, params), media_type="application/json")
