"""The `scalp-screening` job: a mesial temporal pattern in scalp EEG, without triggers."""

from farfield._types import Given
from farfield.results._scalp import ScreeningResult
from farfield.workflows._scalp_screening import check_screening, screen_recording
from farfield.workflows._scalp_signals import ScalpParams
from farfield_jobs._context import Context
from farfield_jobs._kind import JobKind, RecordingId


class ScreeningInputs(Given):
    recording: RecordingId


def _check(context: Context, params: ScalpParams) -> None:
    check_screening(context.recording(), params)


def _run(context: Context, params: ScalpParams) -> ScreeningResult:
    return screen_recording(context.recording(), params, context.progress)


KIND = JobKind(
    name="scalp-screening",
    summary="Screen a long scalp recording for a mesial temporal pattern, without triggers.",
    inputs=ScreeningInputs,
    params=ScalpParams,
    result=ScreeningResult,
    run=_run,
    check=_check,
    step_only=True,
    example={"inputs": {"recording": "<recording id>"}},
)
