"""What workflows share: presets, handing parameters on to steps, and building on earlier runs."""

from collections.abc import Mapping
from typing import Any, TypeVar

from farfield._errors import InputError
from farfield._types import Given
from farfield_jobs._context import Context, StoredJob

G = TypeVar("G", bound=Given)


def with_preset(given: Any, presets: Mapping[str, Mapping[str, Any]]) -> Any:
    """Fill in the values of the preset that `given` names. What the user set stays."""
    if isinstance(given, dict) and isinstance(given.get("preset"), str):
        return {**presets.get(given["preset"], {}), **given}
    return given


def share(params: Given, model: type[G], **own: Any) -> G:
    """A step's parameters: `own`, and the workflow's values of the same names."""
    common = {name: value for name, value in params if name in model.model_fields}
    return model.model_validate(common | own)


def first_run(job: StoredJob) -> StoredJob:
    """The job of this kind that ran the steps which its reruns take over."""
    earlier = job.inputs.get("sources")
    return (
        first_run(earlier) if isinstance(earlier, StoredJob) and earlier.kind == job.kind else job
    )


def steps_of(context: Context) -> dict[str, StoredJob]:
    """A workflow's own steps, and those of the run that it was given as `sources`."""
    earlier = first_run(context.job("sources")).steps if context.has("sources") else {}
    return {**earlier, **context.steps}


def check_same_recording(context: Context, earlier: StoredJob) -> None:
    if context.of(earlier).file("recording").path != context.file("recording").path:
        raise InputError("'sources' were separated from another recording. Name that one.")


def check_rerun(context: Context, kind: str, *roles: str) -> None:
    """`sources` must be such a workflow, on this recording and the same files in `roles`."""
    earlier = context.job("sources")
    if earlier.kind != kind:
        raise InputError(f"The input 'sources' must be a job of kind {kind}, not {earlier.kind}.")
    check_same_recording(context, earlier)
    for role in roles:
        if earlier.inputs.get(role) != context.inputs.get(role):
            raise InputError(
                f"The input '{role}' differs from that of 'sources', or was corrected since. "
                "Give the same, or leave 'sources' out to run every step again."
            )
