"""The `evoked-localization` job: where each response lies, and where the evoked peak does."""

from collections.abc import Iterator

from pydantic import AliasChoices, Field

from farfield._errors import InputError
from farfield._types import Given
from farfield.forward._setup import check_forward, make_forward
from farfield.localization import _measured
from farfield.localization._locator import LocateParams, Locator
from farfield.localization._seeg import check_geometry
from farfield.localization._verdict import Finding
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._selection import select_channels
from farfield.results._evoked import PEAK, EvokedResult, Response
from farfield.results._localization import LocalizationResult
from farfield.results._network import LocatedSource
from farfield_jobs._components._separated import Separated, separation_of
from farfield_jobs._context import Context
from farfield_jobs._evoked._evoked import signal_params
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobId, JobKind
from farfield_jobs._locations._localization import export_locations

_MOST_LOCATED = 8


class EvokedLocalizationInputs(Given):
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """An `evoked` job."""
    electrodes: ElectrodesId
    anatomy: AnatomyId | None = None


class EvokedLocalizationResult(LocalizationResult):
    evoked_peak: LocatedSource | None
    """The scan of the channels' mean at its peak. Null when nothing responds."""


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


def _doubts(response: Response, refined: bool) -> Iterator[Finding]:
    if response.p_value > 0.05:
        yield Finding("unreliable", "Random signs of the trials often give as large a response.")
    elif not response.clear:
        yield Finding(
            "uncertain", "The response barely stands out from random signs of the trials."
        )
    if not response.transient:
        yield Finding("uncertain", "It lasts all through the window, like a rhythm in step.")
    if response.added:
        yield Finding("uncertain", "A reviewer accepted it; the test found no response of its own.")
    if response.added or not refined:
        yield Finding("uncertain", "The radius leaves out what ICA mixes into a component's map.")


def _run(context: Context, params: LocateParams) -> EvokedLocalizationResult:
    job, contacts = context.job("sources"), context.contacts()
    evoked = EvokedResult.model_validate(job.result)
    geometry = Separated(separation_of(job)).geometry(context, contacts)
    check_geometry(geometry)
    context.progress(0, "making the head model")
    forward = make_forward(geometry.contacts, context.anatomy_if_any(), params, context.cache)
    locator = Locator(geometry, forward, params)
    maps, responses = _measured.load_maps(job.artifacts[_measured.ARTIFACT]), evoked.responses
    found, peak = [], None
    for done, one in enumerate(responses[:_MOST_LOCATED]):
        context.progress(0.1 + 0.9 * done / (len(responses) + 1), f"locating {one.name}")
        found.append(locator(one.name, "ica", maps[one.name], *_doubts(one, evoked.refined)))
    if found:
        mixed = Finding("uncertain", "The mean's peak may be noise, or hold several sources.")
        peak = locator(PEAK, "evoked", maps[PEAK], mixed).source
    export_locations(context, found, locator)
    warnings = [*contacts.warnings, *forward.warnings]
    if len(responses) > _MOST_LOCATED:
        warnings.append(f"Of {len(responses)} responses, the strongest {len(found)} were located.")
    return EvokedLocalizationResult(
        frame=contacts.frame,
        head_model=forward.head_name,
        sources=[one.source for one in found],
        evoked_peak=peak,
        warnings=warnings,
    )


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
