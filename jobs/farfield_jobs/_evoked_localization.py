"""The `evoked-localization` job: where each response lies, and where the evoked peak does."""

from pydantic import AliasChoices, Field

from farfield._errors import InputError
from farfield._types import Given
from farfield.forward._setup import check_forward
from farfield.localization import _measured
from farfield.localization._locator import LocateParams
from farfield.localization._seeg import check_geometry
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._selection import select_channels
from farfield.results._evoked import EvokedLocalizationResult, EvokedResult
from farfield.workflows._responses import locate_responses
from farfield_jobs._context import Context
from farfield_jobs._evoked import signal_params
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobId, JobKind
from farfield_jobs._localization import export_locations
from farfield_jobs._separated import Separated, separation_of


class EvokedLocalizationInputs(Given):
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """An `evoked` job."""
    electrodes: ElectrodesId
    anatomy: AnatomyId | None = None


def _check(context: Context, params: LocateParams) -> None:
    job = context.job("sources")
    if job.kind != "evoked":
        raise InputError(f"The input 'sources' must be a job of kind evoked, not {job.kind}.")
    separation = separation_of(job)
    seen = context.of(separation)
    recording = seen.recording()
    montage = select_channels(recording, seen.contacts_if_any(), signal_params(separation)).montage
    geometry = locate_montage(montage, recording, context.contacts())
    check_geometry(geometry)
    check_forward(geometry.contacts, context.anatomy_if_any(), params)


def _run(context: Context, params: LocateParams) -> EvokedLocalizationResult:
    job, contacts = context.job("sources"), context.contacts()
    located = locate_responses(
        EvokedResult.model_validate(job.result),
        _measured.load_maps(job.artifacts[_measured.ARTIFACT]),
        Separated(separation_of(job)).geometry(context, contacts),
        contacts,
        context.anatomy_if_any(),
        context.cache,
        params,
        context.progress,
    )
    export_locations(context, located.found, located.locator)
    return located.result


KIND = JobKind(
    name="evoked-localization",
    summary="Locate the responses of an evoked job, and the evoked peak for comparison.",
    inputs=EvokedLocalizationInputs,
    params=LocateParams,
    result=EvokedLocalizationResult,
    run=_run,
    check=_check,
    step_only=True,
    example={"inputs": {"sources": "<evoked job id>", "electrodes": "<electrodes id>"}},
)
